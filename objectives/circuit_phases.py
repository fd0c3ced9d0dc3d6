"""Error per flux gate from its phases in random circuits, with the virtual Zs that remove it."""

from pydantic import PositiveInt

from tuneloop import Measurement, Trial, objective, toolkit
from tuneloop.sequences import Entangler


@objective(
    label="phase error per gate",
    qubits=(2, 3),
    tolerance=2e-5,
    verify_with="pair-errors",
    residuals=True,
)
def circuit_phases(
    trial: Trial,
    *,
    gate: Entangler | None = None,
    depth: PositiveInt = 10,
    sequences: PositiveInt = 92,
    shots: PositiveInt = 200,
) -> Measurement:
    """As a stage without a search space, it sets the phases from one measurement."""
    return (yield from toolkit.circuit_phases(trial, gate, depth, sequences, shots))
