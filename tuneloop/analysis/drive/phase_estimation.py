"""The small angle that each step of a pulse train adds, from trains of growing length."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc

from tuneloop.analysis.estimate import Estimate
from tuneloop.errors import NoEstimate

_NOISE_CHANCE = 1e-3
"""The chi-squared test for a signal lets pure shot noise pass this often."""
_GRID_PER_TURN = 64
"""Angles tried for each turn that the longest train makes across the range."""
_BELIEF, _BELIEF_SIGMAS = 0.99, 2.8


def phasors(counts: NDArray[Any]) -> NDArray[np.complex128]:
    """Contrast x exp(i angle) for each train, from the counts of its four quadratures."""
    excited = (counts[:, 1] / counts.sum(axis=1)).reshape(-1, 4)
    found: NDArray[np.complex128] = excited @ np.array([-1, 1j, 1, -1j])
    return found


def require_signal(found: NDArray[np.complex128], shots: int) -> None:
    """Refuse phasors that coin flips would explain. Each quadrature had `shots` shots."""
    if chdtrc(2 * found.size, 2 * shots * np.sum(np.abs(found) ** 2)) > _NOISE_CHANCE:
        raise NoEstimate(
            "The readout does not follow the pulses. "
            "Check the qubit, its pi pulse and its classifier."
        )


def contrast_of(found: NDArray[np.complex128], shots: int) -> float:
    """The typical size of phasors, without the part that shot noise adds."""
    power = (float(np.mean(np.abs(found) ** 2)) - 1 / shots) / (1 - 0.5 / shots)
    return math.sqrt(np.clip(power, 0.01, 1.0))


def angle_per_step(
    steps: Sequence[float], found: NDArray[np.complex128], shots: int, contrast: float
) -> Estimate:
    """The angle (rad) per step that fits all lengths. Short trains settle the long ones' turns.

    The error grows to take in another turn that the data cannot rule out.
    """
    length, phases = np.asarray(steps, dtype=float), np.angle(found)
    # Across the phasor, a quadrature's variance averages (1 - contrast^2 / 4) / (2 shots).
    concentration = np.abs(found) * contrast * 2 * shots / (1 - contrast**2 / 4)
    reach = math.pi / length.min()
    angles = np.linspace(-reach, reach, int(_GRID_PER_TURN * length.max() / length.min()) + 1)
    support = np.cos(np.outer(angles, length) - phases) @ concentration
    best = float(angles[support.argmax()])
    information = max(float(concentration @ length**2), reach**-2)
    best += float(concentration * length @ np.sin(phases - best * length)) / information
    distances = np.abs(angles - best)
    order = np.argsort(distances)
    belief = np.cumsum(np.exp(support - support.max())[order])
    widest = float(distances[order][np.searchsorted(belief, _BELIEF * belief[-1])])
    return Estimate(best, max(widest / _BELIEF_SIGMAS, information**-0.5), "rad")


def squared(angle: Estimate, scale: float) -> Estimate:
    """Turn a small angle into the error that it causes.

    Args:
        angle: In rad.
        scale: The error per rad^2: 1/6 for a rotation of one qubit.

    Returns:
        `scale` x angle^2. Noise adds about `scale` x stderr^2 to it, which its error covers.

    Examples:
        >>> round(squared(tuneloop.Estimate(0.06, 0.002, "rad"), 1 / 6).value, 6)
        0.0006
    """
    variance = angle.stderr**2
    stderr = math.sqrt(4 * angle.value**2 * variance + 2 * variance**2)
    return Estimate(scale * angle.value**2, scale * stderr)
