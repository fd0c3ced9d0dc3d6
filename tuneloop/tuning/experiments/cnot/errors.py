"""Measures what is wrong with a CNOT: its stray rotations, and its other losses beside them."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tuneloop.analysis.drive.equator import sum_of_squares
from tuneloop.analysis.estimate import Estimate
from tuneloop.analysis.pairs.cnot_errors import Train, fit_strays, trains_of
from tuneloop.analysis.tomography import from_samples, resample_corrected
from tuneloop.device.natives import native_op
from tuneloop.errors import BadInput
from tuneloop.sequences import Op, Program, rotate, virtual_z
from tuneloop.sequences.experiment import Experiment, ExperimentSteps, Measurement
from tuneloop.sequences.tomography import basis_states, prepare_along, turn_onto_z
from tuneloop.tuning.experiments.cnot.losses import (
    CONTROL_TURN,
    INFIDELITY,
    decoherence_rate,
    flip_chances,
    flip_programs,
    idle_programs,
)
from tuneloop.tuning.trial import Trial

_WEIGHT = 1 / 5
"""The error of a two-qubit gate per square radian of a rotation about a Pauli operator."""


def train_program(train: Train, gate: Op) -> Program:
    """A train of the CNOT `gate`."""
    control, target = gate.qubits
    between = {
        "I": [],
        # The gate is to flip the target about the axis of its pi/2 pulses.
        "Y": [rotate(math.pi / 2, math.pi / 2, target)] * 2,
        "Z": [virtual_z(math.pi, target)],
    }[train.between]
    return [
        prepare_along("+X", control),
        prepare_along(f"+{train.start}", target),
        *[gate, *between, virtual_z(CONTROL_TURN, control)] * train.gates,
        virtual_z(-CONTROL_TURN * train.gates, control),
        *(turn_onto_z(axis, qubit) for axis, qubit in zip(train.basis, gate.qubits, strict=True)),
    ]


def control_first(counts: NDArray[Any], gate: Op) -> tuple[NDArray[Any], NDArray[Any]]:
    """The counts of some programs, and of the `basis_states` after them, control bit first."""
    order = [0, 1, 2, 3] if gate.qubits == (0, 1) else [0, 2, 1, 3]
    return counts[:-4, order], counts[-4:][np.ix_(order, order)]


def measure_cnot_strays(
    trial: Trial, lengths: Sequence[int], shots: int
) -> ExperimentSteps[dict[str, Estimate]]:
    """Measure the stray rotations that follow a pair's CNOT, in one call.

    Args:
        trial: A candidate on a pair that has a CNOT, in either direction.
        lengths: The numbers of gates in the trains; each is even.
        shots: Of each of the seven trains of a length.

    Returns:
        The angle in rad about ZX, ZY, ZZ, IX, IY, IZ and ZI, with the control's letter first.

    Raises:
        BadInput: The pair has no CNOT, or a length is odd.
        NoEstimate: The readout fails, or the gate is far from a CNOT.

    Examples:
        >>> def stray_zz(trial):
        ...     angles = yield from measure_cnot_strays(trial, [2, 4], shots=500)
        ...     return angles["ZZ"]
        >>> tuneloop.measure(stray_zz, (0, 1), platform="demo-fixed").ok
        True
    """
    gate, trains = native_op(trial.gates.calibration, trial.target, "CNOT"), _trains(lengths)
    programs = [train_program(train, gate) for train in trains]
    counts = yield Experiment([*programs, *basis_states(2)], shots)
    return fit_strays(trains, *control_first(counts, gate))


def _trains(lengths: Sequence[int]) -> list[Train]:
    if not lengths or any(length < 2 or length % 2 for length in lengths):
        raise BadInput(f"The trains' lengths are {list(lengths)}. Give even numbers from 2 up.")
    return trains_of(lengths)


def stray_residuals(angles: Mapping[str, Estimate]) -> dict[str, Estimate]:
    """Turn a CNOT's stray rotations into residuals, for the `gauss-newton` optimizer.

    Args:
        angles: In rad per gate, as `measure_cnot_strays` gives them.

    Returns:
        Under the same names, signed numbers whose squares are the errors per gate.

    Examples:
        >>> residuals = stray_residuals({"ZZ": tuneloop.Estimate(-0.1, 0.01, "rad")})
        >>> round(residuals["ZZ"].value ** 2, 4)
        0.002
    """
    scale = math.sqrt(_WEIGHT)
    return {name: Estimate(scale * a.value, scale * a.stderr) for name, a in angles.items()}


def measure_cnot_error(
    trial: Trial, *, lengths: Sequence[int], gates: int, idle: float, shots: int
) -> Measurement:
    """Add up a CNOT's error from its stray rotations, flips of the control and decoherence.

    Args:
        trial: A candidate on a pair that has a CNOT, in either direction.
        lengths: As for `measure_cnot_strays`.
        gates: The length of the trains that count flips of the control.
        idle: The wait in ns over which the qubits' decoherence is measured.
        shots: Of each program. All play in one call.

    Returns:
        The error per gate, with its three parts as details.

    Raises:
        BadInput: The pair has no CNOT, or a length is odd.
        NoEstimate: The readout fails, or the gate is far from a CNOT.

    Examples:
        >>> def cnot_error(trial):
        ...     options = {"lengths": [2, 4], "gates": 16, "idle": 20e3, "shots": 1200}
        ...     return (yield from measure_cnot_error(trial, **options))
        >>> tuneloop.measure(cnot_error, (0, 1), platform="demo-fixed").ok
        True
    """
    gate, trains = native_op(trial.gates.calibration, trial.target, "CNOT"), _trains(lengths)
    programs = [train_program(train, gate) for train in trains]
    # The losses are the least certain part, so their programs play twice.
    losing = [*flip_programs(gate, gates), *idle_programs(gate, idle)]
    counts = yield Experiment([*programs, *losing, *losing, *basis_states(2)], shots)
    counts, prepared = control_first(counts, gate)
    of_trains, first, second = np.split(counts, [len(trains), len(trains) + len(losing)])
    angles = fit_strays(trains, of_trains, prepared, wander=True)
    samples = resample_corrected(first + second, prepared).reshape(-1, len(losing), 2, 2)
    flips = INFIDELITY * flip_chances(samples[:, :2], gates)[:, 0]
    length = trial.gates.schedule([gate]).duration
    decoherence = INFIDELITY * length * decoherence_rate(samples[:, 2:], idle)
    loss = from_samples(flips + decoherence)
    root = math.sqrt(max(loss.value, loss.stderr))
    residuals = stray_residuals(angles)
    details = {
        "stray_rotations": sum_of_squares(list(residuals.values())),
        "control_flips": from_samples(flips),
        "other_decoherence": from_samples(decoherence),
    }
    residuals["losses"] = Estimate(root, loss.stderr / (2 * root) if root else 0.0)
    total = sum_of_squares(list(residuals.values()))
    return Estimate(total.value, total.stderr, details=details, residuals=residuals)
