"""Error per flux gate in circuits: its phases, leakage and exchange, and harm to its neighbours."""

from pydantic import PositiveInt

from tuneloop import Measurement, Trial, objective, toolkit
from tuneloop.sequences import Entangler


@objective(label="error per two-qubit gate", qubits=(2, 3), tolerance=3e-5, residuals=True)
def pair_errors(
    trial: Trial,
    *,
    gate: Entangler | None = None,
    longest: PositiveInt = 40,
    sequences: PositiveInt = 28,
    shots: PositiveInt = 250,
) -> Measurement:
    """Dephasing is not in it: compare candidates with this, and quote `irb`."""
    return (yield from toolkit.pair_errors(trial, gate, longest, sequences, shots))
