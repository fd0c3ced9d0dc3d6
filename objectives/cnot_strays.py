"""Error per CNOT from its stray rotations, which are its signed residuals."""

import math

from pydantic import PositiveInt

from tuneloop import Estimate, Measurement, Trial, objective
from tuneloop.toolkit import measure_cnot_strays, squared

WEIGHT = 1 / 5
"""The error of a two-qubit gate per square radian of a rotation about a Pauli operator."""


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
    errors = [squared(angle, WEIGHT) for angle in angles.values()]
    scale = math.sqrt(WEIGHT)
    return Estimate(
        sum(error.value for error in errors),
        math.hypot(*(error.stderr for error in errors)),
        details=angles,
        residuals={name: Estimate(scale * a.value, scale * a.stderr) for name, a in angles.items()},
    )
