"""Which gates and readouts a change can harm, read off the paths that it changes."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from qibolab import PulseSequence

from tuneloop.commits.changes import is_record, settings_touched
from tuneloop.device.calibration import Calibration, Change, Target
from tuneloop.device.natives import ENTANGLERS, native_op
from tuneloop.device.targets import pairs
from tuneloop.sequences import Op

_NOTICEABLE_PHASE = 0.04
"""In rad. It costs a pair 3e-4, which is a tenth of a good gate's error."""


@dataclass(frozen=True)
class Subject:
    """A qubit or a pair, and what of it is to be compared."""

    target: Target
    gates: bool = False
    pulses: bool = False
    """Whether the pi/2 and the pi pulse are to be compared one by one too."""
    readout: bool = False
    disturbance: bool = False
    """Whether the probe's pulse changes, so that it may disturb the qubit more."""
    entangler: Op | None = None
    """A pair's gate."""
    slow_tails: bool = False
    """Whether its flux filters change, whose tails can take microseconds to build up."""


def find_subjects(
    calibration: Calibration, target: Target, changes: Mapping[str, Change]
) -> list[Subject]:
    """What these changes in the name of `target` can harm, on any qubit or pair."""
    settings = [path for path in changes if not is_record(path)]
    subjects = []
    for qubit, channels in calibration.qubits.items():
        # What belongs to no qubit, such as an oscillator, is taken to bear on all of the target.
        unowned = qubit in target and "other" in settings_touched(calibration, settings)
        biased = unowned or f"configs.{channels.flux}.offset" in settings
        natives = f"native_gates.single_qubit.{qubit}"
        drive = [f"{natives}.RX", f"{natives}.RX90", f"configs.{channels.drive}"]
        probe = [f"{natives}.MZ", f"configs.{channels.probe}", f"configs.{channels.acquisition}"]
        gates, readout = biased or _overlap(settings, drive), biased or _overlap(settings, probe)
        if gates or readout:
            pulses = _overlap(settings, [f"{natives}.RX", f"{natives}.RX90"])
            disturbance = _overlap(settings, [f"{natives}.MZ"])
            subjects.append(
                Subject(
                    (qubit,), gates=gates, pulses=pulses, readout=readout, disturbance=disturbance
                )
            )
    for pair in pairs(calibration):
        for gate in ENTANGLERS:
            native = calibration.native_path(pair, gate)
            if native and (
                _overlap(settings, [native, *flux_configs(calibration, pair)])
                or _shifts_phases(calibration, pair, native, changes)
            ):
                entangler = native_op(calibration, pair, gate)
                filters = [f"{line}.filters" for line in flux_configs(calibration, pair)]
                slow_tails = _overlap(settings, filters)
                subjects.append(
                    Subject(pair, gates=True, entangler=entangler, slow_tails=slow_tails)
                )
    return subjects


def _shifts_phases(
    calibration: Calibration, pair: Target, native: str, changes: Mapping[str, Change]
) -> bool:
    """Whether a new drive frequency turns a qubit noticeably while the pair's gate plays."""
    paths = (f"configs.{calibration.qubits[qubit].drive}.frequency" for qubit in pair)
    shifts = [abs(c.new - c.old) for c in map(changes.get, paths) if c and c.old and c.new]
    if not shifts:
        return False
    duration = PulseSequence.load(calibration.get(native)).duration
    return bool(math.tau * max(shifts) * 1e-9 * duration > _NOTICEABLE_PHASE)


def flux_configs(calibration: Calibration, pair: Target) -> list[str]:
    """The paths of the configs of a pair's own flux lines and of those that its gates pulse."""
    elements = (*calibration.qubits.values(), *calibration.couplers.values())
    lines = calibration.footprint(pair) & {element.flux for element in elements}
    return [f"configs.{line}" for line in sorted(lines)]


def _overlap(changed: Collection[str], roots: Collection[str]) -> bool:
    """Whether a changed path is one of `roots`, lies inside one, or holds one."""
    return any(
        f"{path}.".startswith(f"{root}.") or root.startswith(f"{path}.")
        for path in changed
        for root in roots
    )
