"""Error per flux gate from leakage, exchange and conditional phase, in one call."""

from pydantic import PositiveInt

from tuneloop import Measurement, Trial, objective, toolkit
from tuneloop.sequences import Entangler


@objective(
    label="flux pulse's error per gate",
    qubits=2,
    tolerance=3e-5,
    verify_with="pair-errors",
    residuals=True,
)
def flux_errors(
    trial: Trial,
    *,
    gate: Entangler | None = None,
    longest: PositiveInt = 32,
    sequences: PositiveInt = 12,
    shots: PositiveInt = 150,
) -> Measurement:
    """It is blind to the single-qubit phases, so the flux pulse can be tuned without them."""
    return (yield from toolkit.flux_errors(trial, gate, longest, sequences, shots))
