"""A number to tune, and the changes to a platform that set it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from tuneloop.device import paths
from tuneloop.device.calibration import Calibration, Target
from tuneloop.errors import BadInput


@dataclass(frozen=True)
class Binding:
    """A value on a platform, and the changes that set it."""

    current: float
    changes: Callable[[float, Calibration], dict[str, Any]]
    """Given a value, and the calibration with the earlier knobs already set."""
    grid: float | None = None
    line: str | None = None
    """The channel that it acts on, where that depends on the platform."""


Binder = Callable[[Calibration, Target], Binding]


def tie_paths(calibration: Calibration, group: Sequence[str], tie: str = "same") -> Binding:
    """The first path holds the value. The others take it too, or keep their ratio or offset."""
    olds = [paths.require(calibration.document, path) for path in group]
    for path, old in zip(group, olds, strict=True):
        if isinstance(old, bool) or not isinstance(old, int | float):
            raise BadInput(f"The path {path!r} holds {old!r:.40}. Point it at a number.")
    lead = olds[0]
    if tie == "ratio" and lead == 0 and olds[1:]:
        raise BadInput(f"{group[0]} is 0, so no ratio to it can be kept. Give it a rough value.")
    whole = all(isinstance(old, int) for old in olds)

    def follow(old: float, value: float) -> float:
        if tie != "same" and old != lead:
            moved = old * (value / lead) if tie == "ratio" else old + (value - lead)
            value = old if value == lead else float(f"{moved:.12g}")
        return round(value) if whole else value

    def changes(value: float, _: Calibration) -> dict[str, Any]:
        return {path: follow(old, value) for path, old in zip(group, olds, strict=True)}

    grid = None
    if whole:
        grid = 1.0
    elif group[0].endswith(".duration"):
        grid = calibration.grid
    return Binding(float(lead), changes, grid=grid)
