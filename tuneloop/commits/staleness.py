"""What a measurement rests on, and whether any of that has moved since."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

from tuneloop.commits.changes import settings_touched
from tuneloop.device import paths
from tuneloop.device.calibration import Calibration, Target


def basis_paths(calibration: Calibration, target: Target, changed: Collection[str]) -> list[str]:
    """The natives, configs and biases on which the evidence for changing some paths rests.

    A record of a measurement rests on nothing, since it changes nothing that plays. A gain in a
    gate stays one under a new classifier, so the acquisition counts only for the readout.
    """
    touched = settings_touched(calibration, changed)
    if not touched:
        return []
    roots = calibration.roots(target)
    if not touched & {"probe", "classifier"}:
        acquisitions = {f"configs.{calibration.qubits[qubit].acquisition}" for qubit in target}
        roots = [root for root in roots if root not in acquisitions]
    return roots + neighbour_biases(calibration, target)


def neighbour_biases(calibration: Calibration, target: Target) -> list[str]:
    """The paths of the flux offsets around a target, which shift it by crosstalk and coupling.

    Those are of the qubits that it is paired with, and of every coupler but those that play only
    in other pairs' gates.
    """
    near: set[str | None] = set()
    far: set[str] = set()
    for first in calibration.qubits:
        for second in calibration.qubits:
            if first < second and calibration.pair_key(first, second):
                lines = calibration.footprint((first, second))
                (near if {first, second} & set(target) else far).update(lines)
    near |= {coupler.flux for coupler in calibration.couplers.values()} - far
    own = calibration.footprint(target)
    elements = (*calibration.qubits.values(), *calibration.couplers.values())
    return [f"configs.{e.flux}.offset" for e in elements if e.flux and e.flux in near - own]


def find_moved(document: Any, expected: Mapping[str, Any]) -> str | None:
    """Say which of the `expected` values, by path, a platform's document no longer has."""
    for path, value in expected.items():
        for place, was, now in _differences(path, value, paths.lookup(document, path)):
            if now is not None or not _left_to_default(document, place):
                return f"{place} has since been changed from {was!r:.40} to {now!r:.40}"
    return None


def _differences(path: str, was: Any, now: Any) -> Iterable[tuple[str, Any, Any]]:
    """Fields that only one side has are defaults, which vary with Qibolab's version."""
    if isinstance(was, dict) and isinstance(now, dict):
        for key in (key for key in was if key in now):
            yield from _differences(f"{path}.{key}", was[key], now[key])
    elif isinstance(was, list) and isinstance(now, list) and len(was) == len(now):
        for index, both in enumerate(zip(was, now, strict=True) if was != now else ()):
            yield from _differences(f"{path}.{index}", *both)
    elif was != now:
        yield path, was, now


def _left_to_default(document: Any, path: str) -> bool:
    parent_path, _, field = path.rpartition(".")
    parent = paths.lookup(document, parent_path)
    return isinstance(parent, dict) and field not in parent
