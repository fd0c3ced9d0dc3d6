"""Coherent error per gate, read with its sign from short circuits that end on the equator."""

from pydantic import PositiveInt

from tuneloop import Estimate, Measurement, Trial, objective
from tuneloop.toolkit import equator_errors, played_beta, sum_of_squares


@objective(label="coherent error per gate", qubits=1, tolerance=2e-6, residuals=True, plays_rx=True)
def equator(
    trial: Trial,
    *,
    detuning: bool = False,
    tilt: bool = True,
    longest: PositiveInt = 32,
    shots: PositiveInt = 200,
) -> Measurement:
    """The part of the error in random circuits that tuning can remove. Decoherence is not in it.

    With `detuning`, it includes the error of idling as long as a pulse lasts. Pulses alone cannot
    tell a detuning from a wrong beta, so a frequency knob needs that. Without `tilt`, it leaves out
    what only beta could remove. `longest` is the most gates in a circuit.
    """
    errors, contrast = yield from equator_errors(
        trial, longest=longest, shots=shots, detuning=detuning
    )
    residuals = {
        name: residual
        for name, residual in errors.residuals.items()
        if tilt or not name.endswith("tilt")
    }
    error = sum_of_squares(list(residuals.values()))
    details = {
        **errors.angles,
        "remainder": errors.remainder,
        "beta": Estimate(played_beta(trial), 0.0),
        "contrast": contrast,
        "degrees_of_freedom": Estimate(errors.degrees_of_freedom, 0.0),
    }
    return Estimate(error.value, error.stderr, details=details, residuals=residuals)
