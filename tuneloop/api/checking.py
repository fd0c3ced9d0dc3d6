"""`check`."""

import dataclasses
import shlex
import shutil
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tuneloop.device.calibration import Calibration
from tuneloop.device.limits import limits_file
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


def check(
    targets: Targets = (), *, platform: str | Path | None = None, simulate: bool = False
) -> PlatformCheck:
    """Say what can be tuned on each qubit and pair, what is missing, and the next command.

    Nothing is played or written, and no instrument is connected.

    Args:
        targets: By default every qubit, and every pair that parameters.json lists.
        platform: A name or a path; by default `TUNELOOP_PLATFORM`, or else the demo chip.
        simulate: Read the JSON files alone, without importing platform.py. That is also what
            happens where platform.py is absent or does not load.

    Returns:
        For each target its `studies`, what is `missing`, and the next `command`.

    Raises:
        BadInput: There is no such platform or target, or parameters.json cannot be read.

    Examples:
        >>> tuneloop.check(0, platform="demo").targets["0"].command
        'tuneloop optimize drag --qubit 0 --platform demo'
    """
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
    from tuneloop.twin.builders.rehearsal import UNLOADABLE, write_rehearsal

    with tempfile.TemporaryDirectory() as scratch:
        source, twin = platform_folder.path, Path(scratch, "rehearsal")
        if platform_folder.shipped and not source.exists():
            platform_folder.install(source := Path(scratch, platform_folder.name))
        notes = write_rehearsal(source, twin, refit=False)
        if (limits := limits_file(source)).exists():
            shutil.copyfile(limits, twin / limits.name)
        damage = [note for note in notes if note.startswith(UNLOADABLE)]
        return open_device(twin).calibration, damage
