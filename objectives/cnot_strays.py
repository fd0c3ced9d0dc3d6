"""Error per CNOT from its stray rotations, which are its signed residuals."""

from pydantic import PositiveInt

from tuneloop import Estimate, Measurement, Trial, objective
from tuneloop.toolkit import measure_cnot_strays, stray_residuals, sum_of_squares


@objective(
    label="coherent error per CNOT", qubits=2, residuals=True, tolerance=1e-4, verify_with="orbit"
)
def cnot_strays(
    trial: Trial, *, lengths: list[PositiveInt] | None = None, shots: PositiveInt = 500
) -> Measurement:
    """The details are the seven angles. Decoherence and flips of the control are left out.

    Args:
        lengths: The even numbers of gates in the trains. By default 2 and 4 while a search finds
            its slopes, and then 2, 4, 6 and 8.
        shots: Of each of the seven trains of a length.
    """
    usual = [2, 4] if trial.coarse else [2, 4, 6, 8]
    angles = yield from measure_cnot_strays(trial, lengths or usual, shots)
    residuals = stray_residuals(angles)
    error = sum_of_squares(list(residuals.values()))
    return Estimate(error.value, error.stderr, details=angles, residuals=residuals)
