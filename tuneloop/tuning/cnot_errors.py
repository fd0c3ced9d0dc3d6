"""Plays the trains that show a CNOT's stray rotations."""

import math
from collections.abc import Generator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tuneloop.analysis.estimate import Estimate
from tuneloop.analysis.pairs.cnot_errors import Train, fit_strays, trains_of
from tuneloop.device.natives import native_op
from tuneloop.errors import BadInput
from tuneloop.sequences import Op, Program, rotate, virtual_z
from tuneloop.sequences.experiment import Experiment
from tuneloop.sequences.tomography import basis_states, prepare_along, turn_onto_z
from tuneloop.tuning.trial import Trial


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
        *[gate, *between] * train.gates,
        *(turn_onto_z(axis, qubit) for axis, qubit in zip(train.basis, gate.qubits, strict=True)),
    ]


def control_first(counts: NDArray[Any], gate: Op) -> tuple[NDArray[Any], NDArray[Any]]:
    """The counts of some programs, and of the `basis_states` after them, control bit first."""
    order = [0, 1, 2, 3] if gate.qubits == (0, 1) else [0, 2, 1, 3]
    return counts[:-4, order], counts[-4:][np.ix_(order, order)]


def measure_cnot_strays(
    trial: Trial, lengths: Sequence[int], shots: int
) -> Generator[Experiment, NDArray[Any], dict[str, Estimate]]:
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

    Example:
        >>> strays = yield from measure_cnot_strays(trial, [2, 4], shots=500)
    """
    if not lengths or any(length < 2 or length % 2 for length in lengths):
        raise BadInput(f"The trains' lengths are {list(lengths)}. Give even numbers from 2 up.")
    gate = native_op(trial.gates.calibration, trial.target, "CNOT")
    trains = trains_of(lengths)
    programs = [train_program(train, gate) for train in trains]
    counts = yield Experiment([*programs, *basis_states(2)], shots)
    return fit_strays(trains, *control_first(counts, gate))
