"""When each step last passed on each target of a platform."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from tuneloop import durable
from tuneloop.device.calibration import Calibration, Target
from tuneloop.device.platform_folder import data_home
from tuneloop.device.targets import label, parse_label
from tuneloop.errors import BadInput, TuneloopError

FRESHNESS_VERSION = 1
_LOCK_TIMEOUT_S = 30.0

Passes = dict[str, dict[str, float]]
"""Unix times, by target and step."""


def read_passes(platform: Path, calibration: Calibration, targets: Iterable[Target]) -> Passes:
    """A target whose values anyone has changed since has none."""
    stored, passes = _read(_path(platform)), {}
    for target in targets:
        entry = stored.get(label(target), {})
        unchanged = entry.get("values") == _fingerprint(calibration, target)
        passes[label(target)] = entry["passes"] if unchanged else {}
    return passes


def write_passes(
    platform: Path, calibration: Calibration, passes: Mapping[str, Mapping[str, float]]
) -> None:
    """Note the passes of some targets, as holding for the values in `calibration`."""
    path = _path(platform)
    path.parent.mkdir(parents=True, exist_ok=True)
    busy = TuneloopError(f"Another process holds {path}. Wait for it, or stop it.")
    with durable.locked(path.with_suffix(".lock"), _LOCK_TIMEOUT_S, busy):
        stored = _read(path) | {
            name: {"values": _fingerprint(calibration, parse_label(name)), "passes": times}
            for name, times in passes.items()
        }
        durable.write_record(path, {"targets": stored}, FRESHNESS_VERSION)


def _read(path: Path) -> dict[str, Any]:
    try:
        return dict(durable.read_record(path, FRESHNESS_VERSION)["targets"])
    except BadInput:
        return {}  # Without it nothing is fresh, which is always safe.


def _path(platform: Path) -> Path:
    return data_home() / "freshness" / f"{platform.name}-{_digest(str(platform))}.json"


def _fingerprint(calibration: Calibration, target: Target) -> str:
    roots = calibration.roots(target)
    return _digest(json.dumps([calibration.get(root) for root in roots], sort_keys=True))


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]
