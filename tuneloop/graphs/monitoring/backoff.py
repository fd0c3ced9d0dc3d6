"""Which qubits a monitor is leaving alone, kept between runs so that cron rounds back off too."""

import hashlib
from collections.abc import Mapping, Sequence
from pathlib import Path

from tuneloop import durable
from tuneloop.device.platform_folder import data_home
from tuneloop.errors import BadInput

PACING_VERSION = 1


def read_pacing(platform: Path) -> tuple[dict[str, int], dict[str, int]]:
    """By qubit: recalibrations in a row that did not help, and rounds of rest still due."""
    try:
        record = durable.read_record(_path(platform), PACING_VERSION)
    except BadInput:
        return {}, {}
    return record.get("in_vain", {}), record.get("resting", {})


def write_pacing(
    platform: Path, watched: Sequence[str], in_vain: Mapping[str, int], resting: Mapping[str, int]
) -> None:
    """Replace the entries of the `watched` qubits. Another monitor may keep the others'."""
    record = {
        key: {name: n for name, n in stored.items() if name not in watched}
        | {name: n for name, n in own.items() if name in watched}
        for key, stored, own in zip(
            ("in_vain", "resting"), read_pacing(platform), (in_vain, resting), strict=True
        )
    }
    _path(platform).parent.mkdir(parents=True, exist_ok=True)
    durable.write_record(_path(platform), record, PACING_VERSION)


def _path(platform: Path) -> Path:
    digest = hashlib.sha256(bytes(platform)).hexdigest()[:16]
    return data_home() / "pacing" / f"{platform.name}-{digest}.json"
