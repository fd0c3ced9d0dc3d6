"""What a set of changes amounts to: their sum, and which of a target's settings they touch."""

from collections.abc import Iterable, Mapping
from typing import Any, Literal

from tuneloop.device import paths
from tuneloop.device.calibration import Calibration, Change

Setting = Literal["pulse", "frequency", "bias", "probe", "classifier", "flux pulse", "other"]
"""`pulse` and `frequency` are a drive's; `flux pulse` is any part of a pair's gate."""

CLASSIFIER_FIELDS = ("threshold", "iq_angle", "state_iq_values")


def is_record(path: str) -> bool:
    """Whether a path leads into calibration.json, which records measurements and plays nothing."""
    return path.startswith(f"{paths.CALIBRATION}.")


def changes_settings(changed: Iterable[str]) -> bool:
    """Whether any of these paths is one of the chip's settings, in parameters.json."""
    return not all(map(is_record, changed))


def new_values(changes: Mapping[str, Change]) -> dict[str, Any]:
    return {path: change.new for path, change in changes.items()}


def old_values(changes: Mapping[str, Change]) -> dict[str, Any]:
    return {path: change.old for path, change in changes.items()}


def settings_touched(calibration: Calibration, changed: Iterable[str]) -> set[Setting]:
    """The kinds of setting that these paths belong to."""
    return {_kind(calibration, path) for path in changed if not is_record(path)}


def _kind(calibration: Calibration, path: str) -> Setting:
    keys = paths.split(calibration.document, path)
    if keys[:2] == ("native_gates", "two_qubit"):
        return "flux pulse"
    if keys[:2] == ("native_gates", "single_qubit") and len(keys) > 3:
        return "probe" if keys[3] == "MZ" else "pulse"
    if keys[0] == "configs" and len(keys) > 1:
        channel = keys[1]
        for element in (*calibration.qubits.values(), *calibration.couplers.values()):
            if channel == element.flux:
                return "bias"
            if channel in (element.drive, *element.extra, *element.cross.values()):
                return "frequency"
            if channel == element.acquisition and keys[-1] in CLASSIFIER_FIELDS:
                return "classifier"
            if channel in (element.probe, element.acquisition):
                return "probe"
    return "other"


def compose_changes(successive: Iterable[Mapping[str, Change]]) -> dict[str, Change]:
    """Successive changes as one, with none inside another: each first old and last new value."""
    made = [(path, change) for changes in successive for path, change in changes.items()]
    touched = {path for path, _ in made}
    groups: dict[str, list[tuple[str, Change]]] = {}
    for path, change in made:
        groups.setdefault(paths.enclosing(path, touched), []).append((path, change))
    composed = {
        outer: Change(
            old=_overlaid(outer, [(path, change.old) for path, change in reversed(group)]),
            new=_overlaid(outer, [(path, change.new) for path, change in group]),
        )
        for outer, group in groups.items()
    }
    return {path: change for path, change in composed.items() if change.old != change.new}


def _overlaid(outer: str, values: list[tuple[str, Any]]) -> Any:
    """The value at `outer` once each value is set in turn, at `outer` or inside it."""
    whole = None
    for path, value in values:
        inner = path.removeprefix(outer).removeprefix(".")
        whole = paths.replaced(whole, paths.split(whole, inner), value) if inner else value
    return whole
