"""Which qubits a monitor is leaving alone, kept between runs so that cron rounds back off too."""

import hashlib
from collections.abc import Mapping, Sequence
from pathlib import Path

from tuneloop import durable
from tuneloop.device.platform_folder import data_home
from tuneloop.errors import BadInput

BACKOFF_VERSION = 1


def read_backoff(platform: Path) -> tuple[dict[str, int], dict[str, int]]:
    """By qubit: recalibrations in a row that did not help, and rounds of rest still due."""
    try:
        record = durable.read_record(_path(platform), BACKOFF_VERSION)
    except BadInput:
        return {}, {}
    return record.get("in_vain", {}), record.get("resting", {})


def write_backoff(
    platform: Path, watched: Sequence[str], in_vain: Mapping[str, int], resting: Mapping[str, int]
) -> None:
    """Replace the entries of the `watched` qubits. Another monitor may keep the others'."""

    def merge(stored: Mapping[str, int], own: Mapping[str, int]) -> dict[str, int]:
        of_others = {name: count for name, count in stored.items() if name not in watched}
        return of_others | {name: count for name, count in own.items() if name in watched}

    stored_in_vain, stored_resting = read_backoff(platform)
    record = {"in_vain": merge(stored_in_vain, in_vain), "resting": merge(stored_resting, resting)}
    _path(platform).parent.mkdir(parents=True, exist_ok=True)
    durable.write_record(_path(platform), record, BACKOFF_VERSION)


def _path(platform: Path) -> Path:
    digest = hashlib.sha256(bytes(platform)).hexdigest()[:16]
    return data_home() / "pacing" / f"{platform.name}-{digest}.json"
