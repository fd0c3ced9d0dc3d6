"""Reconstruct a gate on one or two qubits: its fidelity, and the stray rotations that it makes."""

import math
from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from tuneloop.analysis.curves.least_squares import Fit
from tuneloop.analysis.pairs.process_tomography import Process, input_states, reconstruct_process
from tuneloop.analysis.readout.iq_plane import Complex
from tuneloop.analysis.tomography import observables, pauli_matrices
from tuneloop.device.gates import Gates
from tuneloop.device.natives import ENTANGLERS, native_op
from tuneloop.errors import BadInput, NoEstimate
from tuneloop.protocols.protocol import Acquisition, Protocol, Settings, Shots
from tuneloop.protocols.sweep import Sweep
from tuneloop.runs.records.figures import Figure, Heatmap, Series
from tuneloop.sequences import Entangler, Op, Program, rotate
from tuneloop.sequences.entanglers import matrix_of
from tuneloop.sequences.experiment import Experiment
from tuneloop.sequences.tomography import basis_states, in_every_basis, prepare_along

_ROTATIONS = {
    "identity": (0.0, 0.0),
    "x90": (math.pi / 2, 0.0),
    "y90": (math.pi / 2, math.pi / 2),
    "x180": (math.pi, 0.0),
    "y180": (math.pi, math.pi / 2),
}
_NATIVES = [Op(name, qubits) for name in ENTANGLERS for qubits in ((0, 1), (1, 0))]
"""What the column `native` counts through."""


class ProcessSettings(Settings):
    shots: Shots = 400
    """For each input state and basis: 12 programs on a qubit, and 144 on a pair."""
    gate: Literal["identity", "x90", "y90", "x180", "y180"] | Entangler | None = None
    """By default `x90` on a qubit, and a pair's native. On a pair, a rotation is given to both."""
    repeat: Annotated[int, Field(ge=1, le=1000)] = 1
    """How often the gate is played. Its errors grow with this; those of tomography do not."""


def acquire(gates: Gates, settings: ProcessSettings) -> Acquisition:
    qubits, played = len(gates.target), {}
    name = settings.gate or ("x90" if qubits == 1 else None)
    if name in _ROTATIONS:
        gate = [rotate(*_ROTATIONS[name], qubit) for qubit in range(qubits)]
    else:
        chosen = next((each for each in ENTANGLERS if each == name), None)
        gate = [native_op(gates.calibration, gates.target, chosen)]
        played = {"native": _NATIVES.index(gate[0])}
    programs: list[Program] = []
    for directions in input_states(qubits):
        prepare = [prepare_along(direction, qubit) for qubit, direction in enumerate(directions)]
        programs += in_every_basis([*prepare, *gate * settings.repeat], qubits)
    counts = yield Experiment([*programs, *basis_states(qubits)], settings.shots)
    return Sweep.of_counts(counts, **played)


def _ideal_gate(sweep: Sweep, settings: ProcessSettings, qubits: int) -> Complex:
    """One gate as it should be. A file has no `native` column, so there the setting names it."""
    name = settings.gate or ("x90" if qubits == 1 else None)
    if name in _ROTATIONS:
        angle, axis = _ROTATIONS[name]
        identity, x, y, _ = pauli_matrices(1)
        about = math.cos(axis) * x + math.sin(axis) * y
        single = math.cos(angle / 2) * identity - 1j * math.sin(angle / 2) * about
        return np.asarray(single if qubits == 1 else np.kron(single, single), dtype=complex)
    if qubits == 1:
        raise BadInput(f"The data is of one qubit, and a {name} needs two. Set another gate.")
    for number, native in enumerate(_NATIVES):
        was_played = "native" not in sweep or sweep["native"][0] == number
        if was_played and (name == native.gate or (name is None and "native" in sweep)):
            return matrix_of(native)
    raise BadInput("Say which gate the data is of, as in --set gate=CZ.")


def _counted_qubits(sweep: Sweep) -> int:
    if (outcomes := sweep.counts.shape[1]) not in (2, 4):
        raise NoEstimate(f"the data has {outcomes} outcomes, which is neither one qubit nor two")
    return int(outcomes) // 2


def _process(sweep: Sweep, wanted: Complex) -> Process:
    counts, size = sweep.counts, len(wanted)
    return reconstruct_process(counts[:-size], counts[-size:], wanted)


def fit(sweep: Sweep, settings: ProcessSettings) -> Fit:
    once = _ideal_gate(sweep, settings, _counted_qubits(sweep))
    return Fit(_process(sweep, np.linalg.matrix_power(once, settings.repeat)).results)


def figures(sweep: Sweep, found: Fit | None) -> Sequence[Figure]:
    qubits = _counted_qubits(sweep)
    transfer = _process(sweep, np.eye(2**qubits, dtype=complex)).transfer
    names = observables(qubits)
    places = [float(number) for number in range(len(transfer))]
    drawn = [
        Figure(
            title="Pauli transfer matrix",
            x_label="Operator in",
            y_label="Operator out, in the same order",
            x_names=["I" * qubits, *names],
            heatmap=Heatmap(name="Share", x=places, y=places, z=transfer.tolist()),
        )
    ]
    if found:
        angles = [found[f"angle_{name}"] for name in names]
        bars = Series(
            name="measured",
            x=places[:-1],
            y=[angle.value for angle in angles],
            stderr=[angle.stderr for angle in angles],
            style="bars",
        )
        drawn.append(
            Figure(
                title="Stray rotations after the ideal gate",
                x_label="Operator",
                y_label="Angle",
                y_unit="rad",
                series=[bars],
                x_names=names,
            )
        )
    return drawn


process_tomography = Protocol(
    settings=ProcessSettings,
    axes={"native": "", "program": "", "outcome": "", "counts": ""},
    acquire=acquire,
    fit=fit,
    results=(
        "fidelity",
        "process_fidelity",
        *(f"angle_{name}" for name in [*observables(1), *observables(2)]),
    ),
    figures=figures,
    qubits=(1, 2),
)
