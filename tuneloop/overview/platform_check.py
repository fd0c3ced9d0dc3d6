"""What a platform is ready for, found without playing on it."""

import dataclasses
import shlex
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tuneloop.device.calibration import Calibration
from tuneloop.device.platform_folder import PlatformFolder, find_platform, open_device
from tuneloop.device.targets import Targets, as_labels, resolve
from tuneloop.errors import BadInput, explain_write_errors
from tuneloop.overview.readiness import Readiness, assess_targets, listed_targets, stray_pairs
from tuneloop.runs.prepare import open_platform


@dataclass(frozen=True)
class PlatformCheck:
    """What `check` found.

    Attributes:
        platform: The platform's folder.
        notes: What holds for the whole platform, such as a platform.py that does not load.
        targets: How each qubit and pair stands, by its name.
    """

    platform: str
    notes: list[str]
    targets: dict[str, Readiness]

    def to_json(self) -> dict[str, Any]:
        """The object that `tuneloop check --json` prints."""
        targets = [dataclasses.asdict(target) for target in self.targets.values()]
        return {"platform": self.platform, "notes": self.notes, "targets": targets}


def check_platform(targets: Targets, platform: str | Path | None, simulate: bool) -> PlatformCheck:
    """Assess the targets on the whole platform or, failing that, on its JSON files alone."""
    platform_folder, notes = find_platform(platform), []
    with explain_write_errors():
        try:
            calibration = None if simulate else _read_whole(platform_folder)
        except BadInput as error:
            calibration = None
            notes.append(f"{error} Until then it can only be rehearsed.")
        flags = "" if platform is None else f" --platform {shlex.quote(str(platform))}"
        if calibration is None:
            calibration, damage = _read_json_alone(platform_folder)
            notes += ["This is from the JSON files alone, with channels told by name.", *damage]
            flags += " --simulate"
    if stray := stray_pairs(calibration):
        notes.append(
            f"In parameters.json, {', '.join(stray)} under native_gates.two_qubit name qubits that "
            f"the platform does not have. Rename them after {', '.join(calibration.qubits)}."
        )
    labels = [] if targets == () else as_labels(targets)
    chosen = resolve(calibration, labels) if labels else listed_targets(calibration)
    found = {
        each.target: dataclasses.replace(each, command=each.command and each.command + flags)
        for each in assess_targets(calibration, chosen)
    }
    return PlatformCheck(str(platform_folder.path), notes, found)


def _read_whole(platform_folder: PlatformFolder) -> Calibration:
    with open_platform(platform_folder, simulate=False) as (device, _, _):
        return device.calibration


def _read_json_alone(platform_folder: PlatformFolder) -> tuple[Calibration, list[str]]:
    """The platform's values on a twin, and the notes on pulses that Qibolab cannot load."""
    from tuneloop.device.twin_copies import write_twin_copy
    from tuneloop.twin.builders.rehearsal import UNLOADABLE

    with tempfile.TemporaryDirectory() as scratch:
        twin = Path(scratch, "rehearsal")
        notes = write_twin_copy(platform_folder, twin, refit=False)
        damage = [note for note in notes if note.startswith(UNLOADABLE)]
        return open_device(twin).calibration, damage
