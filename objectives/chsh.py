"""The CHSH value S of a Bell pair: at most 2 classically, and 2.83 in quantum mechanics."""

import math
from dataclasses import replace

from pydantic import PositiveInt
from qibo import Circuit, gates

from tuneloop import Estimate, Measurement, Trial, objective
from tuneloop.toolkit import circuit_score, correlation

# Each qubit's axis in the equator, in rad from x, and the sign of that term.
TERMS = {
    (0.0, -math.pi / 4): 1,
    (0.0, math.pi / 4): 1,
    (math.pi / 2, -math.pi / 4): 1,
    (math.pi / 2, math.pi / 4): -1,
}
BOUNDS = {"classical_bound": Estimate(2.0, 0.0), "quantum_bound": Estimate(math.sqrt(8), 0.0)}
# The error bar knows only shot noise. Over 3,000 shots in a row, 20 kHz of wander adds to it.
SHOTS_PER_REPEAT, MOST_REPEATS = 750, 8


def bell_circuit(axes: tuple[float, float]) -> Circuit:
    circuit = Circuit(2)
    circuit.add([gates.H(0), gates.CNOT(0, 1)])
    for qubit, axis in enumerate(axes):
        circuit.add([gates.RZ(qubit, -axis), gates.H(qubit)])
    return circuit


def s_value(*counts: dict[str, float]) -> float:
    return sum(sign * correlation(c) for sign, c in zip(TERMS.values(), counts, strict=True))


@objective(label="CHSH value S", maximize=True, qubits=2, tolerance=0.005)
def chsh(trial: Trial, *, shots: PositiveInt = 8000, mitigate: bool = True) -> Measurement:
    """The value has readout errors undone; the detail `raw` is S as it was counted."""
    circuits = [bell_circuit(axes) for axes in TERMS]
    repeats = min(max(shots // SHOTS_PER_REPEAT, 1), MOST_REPEATS)
    value = yield from circuit_score(
        trial, circuits, s_value, shots, mitigate=mitigate, repeats=repeats
    )
    return replace(value, details={**value.details, **BOUNDS})
