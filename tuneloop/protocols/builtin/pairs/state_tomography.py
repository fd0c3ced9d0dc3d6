"""Reconstruct a prepared state of one or two qubits, corrected for readout errors."""

import math
from collections.abc import Sequence
from functools import reduce
from typing import Literal

import numpy as np

from tuneloop.analysis.curves.least_squares import Fit
from tuneloop.analysis.tomography import Tomogram, observables, reconstruct
from tuneloop.device.gates import Gates
from tuneloop.device.natives import native_op
from tuneloop.errors import BadInput, NoEstimate
from tuneloop.protocols.protocol import Acquisition, Protocol, Settings, Shots
from tuneloop.protocols.sweep import Sweep
from tuneloop.runs.records.figures import Figure, Heatmap, Series
from tuneloop.sequences import rotate
from tuneloop.sequences.experiment import Experiment
from tuneloop.sequences.tomography import basis_states, bell_pair, in_every_basis

_QUARTER = math.pi / 2
_BLOCH_ANGLES = {
    "zero": (0, 0),
    "one": (math.pi, 0),
    "plus": (_QUARTER, 0),
    "minus": (_QUARTER, math.pi),
    "plus-i": (_QUARTER, _QUARTER),
    "minus-i": (_QUARTER, -_QUARTER),
}


class StateTomographySettings(Settings):
    shots: Shots = 1000
    state: Literal["zero", "one", "plus", "minus", "plus-i", "minus-i", "bell"] | None = None
    """By default `plus` for a qubit and `bell` for a pair. Any other is given to each qubit."""


def _state(settings: StateTomographySettings, qubits: int) -> str:
    if settings.state == "bell" and qubits != 2:
        raise BadInput("A Bell state needs two qubits. Use --pair, or another state.")
    return settings.state or ("plus" if qubits == 1 else "bell")


def acquire(gates: Gates, settings: StateTomographySettings) -> Acquisition:
    qubits = len(gates.target)
    state = _state(settings, qubits)
    polar, azimuth = _BLOCH_ANGLES.get(state, _BLOCH_ANGLES["plus"])
    prepare = [rotate(polar, azimuth + _QUARTER, qubit) for qubit in range(qubits)]
    if state == "bell":
        prepare = bell_pair(native_op(gates.calibration, gates.target))
    programs = [*in_every_basis(prepare, qubits), *basis_states(qubits)]
    return Sweep.of_counts((yield Experiment(programs, settings.shots)))


def _tomogram(sweep: Sweep, state: str | None = None) -> Tomogram:
    counts = sweep.counts
    if (size := counts.shape[1]) not in (2, 4):
        raise NoEstimate(f"the data has {size} outcomes, which is neither one qubit nor two")
    wanted = np.array([1, 0, 0, 1], dtype=complex) / math.sqrt(2)
    if state != "bell":
        polar, azimuth = _BLOCH_ANGLES[state or "zero"]
        single = np.array([math.cos(polar / 2), np.exp(1j * azimuth) * math.sin(polar / 2)])
        wanted = reduce(np.kron, [single] * (size // 2))
    return reconstruct(counts[:-size], counts[-size:], wanted)


def fit(sweep: Sweep, settings: StateTomographySettings) -> Fit:
    return Fit(_tomogram(sweep, _state(settings, sweep.counts.shape[1] // 2)).results)


def figures(sweep: Sweep, found: Fit | None) -> Sequence[Figure]:
    tomogram = _tomogram(sweep)
    paulis = {name: result for name, result in tomogram.results.items() if name.isupper()}
    bars = Series(
        name="measured",
        x=list(range(len(paulis))),
        y=[result.value for result in paulis.values()],
        stderr=[result.stderr for result in paulis.values()],
        style="bars",
    )
    size = len(tomogram.density)
    places = [float(n) for n in range(size)]
    return [
        Figure(
            title="Pauli expectations",
            x_label="Operator",
            y_label="Expectation",
            series=[bars],
            x_names=list(paulis),
        ),
        *(
            Figure(
                title=f"Density matrix, {name} part",
                x_label="Column",
                y_label="Row",
                x_names=[f"{n:0{size // 2}b}" for n in range(size)],
                heatmap=Heatmap(name=name, x=places, y=places, z=part.tolist()),
            )
            for name, part in (
                ("real", tomogram.density.real),
                ("imaginary", tomogram.density.imag),
            )
        ),
    ]


state_tomography = Protocol(
    settings=StateTomographySettings,
    axes={"program": "", "outcome": "", "counts": ""},
    acquire=acquire,
    fit=fit,
    results=("fidelity", "purity", *observables(1), *observables(2)),
    figures=figures,
    qubits=(1, 2),
)
