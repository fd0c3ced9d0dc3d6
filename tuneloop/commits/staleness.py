"""What a measurement rests on, and whether any of that has moved since."""

import itertools
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from tuneloop.commits.changes import settings_touched
from tuneloop.device import paths
from tuneloop.device.calibration import Calibration, Target


def basis_paths(calibration: Calibration, target: Target, changed: Collection[str]) -> list[str]:
    """The natives, configs and biases on which the evidence for changing some paths rests.

    A record of a measurement rests on nothing, since it changes nothing that plays. A better gate
    is still better under a new classifier, so the acquisition's config counts only for changes
    to the readout.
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
    for pair in itertools.combinations(sorted(calibration.qubits), 2):
        if not calibration.pair_key(*pair):
            continue
        if set(pair) & set(target):
            near |= calibration.footprint(pair)
        else:
            far |= calibration.footprint(pair)
    near |= {coupler.flux for coupler in calibration.couplers.values()} - far
    near -= calibration.footprint(target)
    elements = (*calibration.qubits.values(), *calibration.couplers.values())
    return [f"configs.{each.flux}.offset" for each in elements if each.flux and each.flux in near]


def find_moved(document: Any, expected: Mapping[str, Any]) -> str | None:
    """Say which of the `expected` values, by path, a platform's document no longer has."""
    for path, value in expected.items():
        for place, was, now in _differences(path, value, paths.lookup(document, path)):
            if now is not None or not _left_to_default(document, place):
                return f"{place} has since been changed from {was!r:.40} to {now!r:.40}"
    return None


def _differences(path: str, was: Any, now: Any) -> Iterable[tuple[str, Any, Any]]:
    """The path, the old and the new value of each place that differs.

    A field that only one side has is passed over. It is a default, and those vary with Qibolab's
    version.
    """
    if isinstance(was, dict) and isinstance(now, dict):
        for key in was:
            if key in now:
                yield from _differences(f"{path}.{key}", was[key], now[key])
    elif was == now:
        return
    elif isinstance(was, list) and isinstance(now, list) and len(was) == len(now):
        for index, (old, new) in enumerate(zip(was, now, strict=True)):
            yield from _differences(f"{path}.{index}", old, new)
    else:
        yield path, was, now


def _left_to_default(document: Any, path: str) -> bool:
    parent_path, _, field = path.rpartition(".")
    parent = paths.lookup(document, parent_path)
    return isinstance(parent, dict) and field not in parent
