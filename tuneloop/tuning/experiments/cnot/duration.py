"""Chooses how fast an echoed CNOT is.

A stronger tone makes a shorter gate, which decoheres less, but at some point it excites the
control. One call finds the duration that goes with each of a few amplitudes, and a second how often
each of those gates flips the control.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tuneloop.analysis.curves.least_squares import Array
from tuneloop.analysis.estimate import Estimate
from tuneloop.analysis.pairs.cnot_errors import Train
from tuneloop.analysis.tomography import from_samples, resample_corrected
from tuneloop.device.calibration import Changes
from tuneloop.device.gates import round_delay
from tuneloop.device.natives.cnot import CrossPair
from tuneloop.errors import NoEstimate
from tuneloop.sequences import Op, Program, rotate
from tuneloop.sequences.echoed_gate import EchoedGate
from tuneloop.sequences.experiment import ExperimentSteps, Measurement
from tuneloop.sequences.tomography import basis_states, turn_onto_z
from tuneloop.tuning.experiments.cnot.errors import control_first, train_program
from tuneloop.tuning.experiments.cnot.losses import (
    INFIDELITY,
    control_polarization,
    decoherence_rate,
    flip_chances,
    flip_programs,
    idle_programs,
)
from tuneloop.tuning.experiments.variants import Variants
from tuneloop.tuning.trial import Trial

_SATURATION = 0.6
"""ZX grows about as the amplitude to this power, on the twin between 0.5 and 1 detuning."""
_ANGLE_TRAINS = (Train("Z", "I", 1, "ZZ"), Train("Z", "I", 2, "ZY"), Train("Z", "I", 2, "ZZ"))
"""Two gates give the angle. One tells a CNOT from a gate that turns the target unconditionally."""
_LEAST_CONTRAST = 0.4
_ECHO_PULSES = 6
_LEFT_TO_THE_AMPLITUDE = 0.04
"""A present duration that is off by less than this share stays."""

Samples = ExperimentSteps[Array]


class _Survey(NamedTuple):
    """What the first call finds."""

    gates: list[EchoedGate]
    """Those that turn the target by the right angle, the present amplitude first."""
    error_rate: float
    """The chance per ns of any Pauli error from decoherence but a flip of the control."""


def choose_cnot_duration(
    trial: Trial, *, factors: Sequence[float], gates: int, idle: float, shots: int
) -> Measurement:
    """Find the amplitude and duration at which a pair's echoed CNOT loses the least.

    Args:
        trial: A candidate on a pair with an echoed CNOT.
        factors: The other amplitudes to try, as multiples of the present one.
        gates: The length of the trains that count flips of the control.
        idle: The wait in ns over which the qubits' decoherence is measured.
        shots: Of each program.

    Returns:
        The error that the chosen gate will have once its stray rotations are tuned away. Its
        `changes` store that gate, with the qubits' present pulses in it.

    Raises:
        BadInput: The pair has no echoed CNOT.
        NoEstimate: The readout fails, or no amplitude gives a conditional rotation.

    Examples:
        >>> def least_error(trial):
        ...     options = {"factors": [1.3], "gates": 16, "idle": 20e3, "shots": 1500}
        ...     return (yield from choose_cnot_duration(trial, **options))
        >>> tuneloop.measure(least_error, (0, 1), platform="demo-fixed").ok
        True
    """
    pair = CrossPair.of(trial.gates.calibration, trial.target)
    present = replace(pair.tunable(), **pair.present_pulses(trial.gates))
    survey = yield from _survey(pair, present, factors=factors, idle=idle, shots=shots)
    trains = [(pair.changes(g), t) for g in survey.gates for t in flip_programs(pair.op, gates)]
    flips = flip_chances((yield from _play(pair, trains, 2 * shots)), gates)
    lengths = np.array([gate.length for gate in survey.gates])
    errors = INFIDELITY * (flips + survey.error_rate * lengths)
    best = int(errors[0].argmin())
    # Another amplitude costs the gate its fine tuning, so it has to be clearly better.
    gain = from_samples(errors[:, 0] - errors[:, best])
    best = best if gain.value > gain.stderr else 0
    chosen = survey.gates[best]
    details = {
        "duration": Estimate(chosen.duration, 0.0, "ns"),
        "amplitude": Estimate(chosen.amplitude, 0.0),
        "control_flips": from_samples(flips[:, best]),
    }
    return replace(from_samples(errors[:, best]), details=details, changes=pair.changes(chosen))


def _play(pair: CrossPair, programs: Sequence[tuple[Changes, Program]], shots: int) -> Samples:
    """Probabilities by sample, program, control's bit and target's bit, readout errors undone."""
    played = [*programs, *(({}, program) for program in basis_states(2))]
    counts = yield Variants([p for _, p in played], shots, changes=[c for c, _ in played])
    return resample_corrected(*control_first(counts, pair.op)).reshape(-1, len(programs), 2, 2)


def _on_grid(pair: CrossPair, gate: EchoedGate, area_factor: float) -> EchoedGate:
    """The gate with halves of about so many times their area, or as short as their ramps allow."""
    calibration = pair.calibration
    duration = gate.duration + (area_factor - 1) * pair.half_area(gate)
    shortest = round_delay(calibration, gate.fewest_samples / calibration.sampling_rate)
    steps = round(max(duration, shortest) / calibration.grid)
    return replace(gate, duration=round(steps * calibration.grid, 9))


def _survey(
    pair: CrossPair, present: EchoedGate, *, factors: Sequence[float], idle: float, shots: int
) -> ExperimentSteps[_Survey]:
    # The fine tuning that follows needs room above the amplitude.
    strongest = 0.85 * pair.calibration.limits.max_amplitude
    allowed = [factor for factor in factors if factor * abs(present.amplitude) <= strongest]
    tried = [present, *(_on_grid(pair, present.scaled(f), f**-_SATURATION) for f in allowed)]
    trains = [(pair.changes(g), train_program(t, pair.op)) for g in tried for t in _ANGLE_TRAINS]
    plain = [*_echo_programs(pair.op), *idle_programs(pair.op, idle)]
    samples = yield from _play(pair, [*trains, *(({}, program) for program in plain)], shots)
    of_trains, of_echo, of_idling = np.split(samples[0], [len(trains), len(trains) + 2])
    echo = present.echo_amplitude / (1 + _echo_excess(of_echo))
    echo = math.copysign(min(abs(echo), pair.calibration.limits.max_amplitude), echo)
    gates = []
    for gate, probabilities in zip(tried, np.split(of_trains, len(tried)), strict=True):
        if (excess := _angle_excess(probabilities, gate)) is None:
            continue
        stays = gate is present and abs(excess) < _LEFT_TO_THE_AMPLITUDE
        timed = gate if stays else _on_grid(pair, gate, 1 / (1 + excess))
        left = (1 + excess) * pair.half_area(timed) / pair.half_area(gate)
        timed = timed if stays else timed.scaled(min(1 / left, 1.1))
        gates.append(timed.with_setting("echo_amplitude", echo))
    if not gates:
        raise NoEstimate(
            "The gate is too far from a CNOT for its angle to be measured. "
            "Start from a better one: tuneloop run hamiltonian-tomography"
        )
    return _Survey(gates, float(decoherence_rate(of_idling, idle)))


def _angle_excess(probabilities: Array, gate: EchoedGate) -> float | None:
    """The share by which the conditional rotation is too large; None if the trains show none."""
    after_one, along_y, along_z = 2 * (probabilities[:, :, 0] - probabilities[:, :, 1])
    turned = along_z - 1j * along_y
    if min(*np.abs(turned), (after_one[0] - after_one[1]) / 2) < _LEAST_CONTRAST:
        return None
    # Two gates turn the target by twice the excess of ZX one way, and as far the other.
    excess = float(np.angle(turned[0]) - np.angle(turned[1])) / 4 / (math.pi / 2)
    if abs(excess) > 0.4:
        return None
    # The conditional rotation opposes the target's own pi/2 pulse when the control is in 0.
    return -excess * math.copysign(1, math.cos(gate.turn_phase))


def _echo_programs(gate: Op) -> list[Program]:
    control = gate.qubits[0]
    flips = [rotate(math.pi, qubit=control)] * _ECHO_PULSES
    return [[*flips, turn_onto_z(axis, control)] for axis in "YZ"]


def _echo_excess(probabilities: Array) -> float:
    """The share by which the control's pi pulse turns too far, as under compression."""
    along_y, along_z = control_polarization(probabilities)
    return math.atan2(-along_y, along_z) / _ECHO_PULSES / math.pi
