"""The Mermin value M of three qubits in a GHZ state: at most 2 classically, and 4 at best."""

import math
from dataclasses import replace

from pydantic import PositiveInt
from qibo import Circuit, gates

from tuneloop import Estimate, Measurement, Trial, objective
from tuneloop.toolkit import circuit_score, correlation, links

TERMS = {"XXX": 1, "XYY": -1, "YXY": -1, "YYX": -1}
BOUNDS = {"classical_bound": Estimate(2.0, 0.0), "quantum_bound": Estimate(4.0, 0.0)}
# The error bar knows only shot noise. Over 3,000 shots in a row, 20 kHz of wander adds to it.
SHOTS_PER_REPEAT, MOST_REPEATS = 750, 8


def ghz_circuit(line: list[int], bases: str) -> Circuit:
    circuit = Circuit(3)
    circuit.add([gates.H(line[0]), gates.CNOT(*line[:2]), gates.CNOT(*line[1:])])
    for qubit, basis in enumerate(bases):
        circuit.add([gates.RZ(qubit, -math.pi / 2 if basis == "Y" else 0.0), gates.H(qubit)])
    return circuit


def m_value(*counts: dict[str, float]) -> float:
    signs = [*TERMS.values()] * 2
    return sum(sign * correlation(c) for sign, c in zip(signs, counts, strict=True)) / 2


@objective(label="Mermin value M", maximize=True, qubits=3, tolerance=0.01)
def mermin(trial: Trial, *, shots: PositiveInt = 3000, mitigate: bool = True) -> Measurement:
    """The value has readout errors undone; the detail `raw` is M as it was counted."""
    one, other = map(set, links(trial)[:2])
    line = [*(one - other), *(one & other), *(other - one)]
    # Grown from one end only, the state would let an error of one gate cancel one of the other.
    circuits = [ghz_circuit(way, bases) for way in (line, line[::-1]) for bases in TERMS]
    repeats = min(max(shots // SHOTS_PER_REPEAT, 1), MOST_REPEATS)
    value = yield from circuit_score(
        trial, circuits, m_value, shots, mitigate=mitigate, repeats=repeats
    )
    return replace(value, details={**value.details, **BOUNDS})
