"""Randomized benchmarking: from the counts of random Clifford programs to a gate error."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize_scalar

from tuneloop.analysis.estimate import Estimate
from tuneloop.errors import NoEstimate

_CONTRAST_SIGMAS = 4.0
"""One-sided: with Gaussian noise, a dead readout passes once in about 30,000 tries."""
_DECAY_SIGMAS = 3.0
"""The decay's rate over its standard error, below which it counts as unresolved."""


def polarization(counts: NDArray[Any]) -> Estimate:
    """How much of the ideal result survives: 1 for all of it, 0 for a random outcome.

    Row `n` of `counts` ideally lands in state `n` modulo the number of states. The error
    covers the scatter between programs as well as shot noise.
    """
    programs, states = counts.shape
    shots = counts[0].sum()
    rows = np.arange(programs)
    survival = (counts[rows, rows % states] / shots).reshape(-1, states)
    # Readout errors differ between the states; that difference is no scatter.
    scatter = survival.var(axis=0, ddof=1).mean() if len(survival) > 1 else 0.0
    smoothed = (survival.sum(axis=0) * shots + 1) / (len(survival) * shots + 2)
    variance = max(scatter, np.mean(smoothed * (1 - smoothed)) / shots)
    scale = states / (states - 1)
    return Estimate(scale * (survival.mean() - 1 / states), scale * math.sqrt(variance / programs))


def require_contrast(reference: Estimate) -> None:
    """Refuse a readout that cannot tell the states apart."""
    if reference.value < _CONTRAST_SIGMAS * reference.stderr:
        raise NoEstimate(
            f"The readout does not follow the prepared state (contrast {reference.value:.2f} ± "
            f"{reference.stderr:.2f}). Check the qubit, its pi pulse and its classifier."
        )


def error_at_depth(signal: Estimate, reference: Estimate, depth: int, states: int) -> Estimate:
    """The error per Clifford, from the polarization at one depth and at depth 0.

    A signal lost in its noise counts as one standard error, which makes the value a lower bound.

    Args:
        signal: The polarization at `depth`, as `polarizations` gives it.
        reference: The polarization at depth 0, which is the readout's contrast.
        depth: The number of Cliffords.
        states: 2 for a qubit, 4 for a pair.

    Returns:
        (1 - 1/states) (1 - (signal / reference)^(1/depth)). The detail `loss` is the part of the
        signal that is gone, and holds also where the signal is lost in its noise.

    Raises:
        NoEstimate: The reference does not stand out from its noise.

    Examples:
        >>> signal, reference = tuneloop.Estimate(0.45, 0.01), tuneloop.Estimate(0.9, 0.01)
        >>> round(error_at_depth(signal, reference, depth=100, states=2).value, 4)
        0.0035
    """
    require_contrast(reference)
    left = max(signal.value, signal.stderr)
    decay = (left / reference.value) ** (1 / depth)
    relative = math.hypot(signal.stderr / left, reference.stderr / reference.value)
    scale = (states - 1) / states
    kept = signal.value / reference.value
    loss = Estimate(1 - kept, math.hypot(signal.stderr, kept * reference.stderr) / reference.value)
    return Estimate(scale * (1 - decay), scale * decay * relative / depth, details={"loss": loss})


def fit_decay(depths: Sequence[int], signals: Sequence[Estimate], states: int) -> Estimate:
    """Fit contrast x decay^depth to the polarizations of randomized benchmarking.

    Args:
        depths: Numbers of Cliffords.
        signals: The polarization at each, as `polarizations` gives them.
        states: 2 for a qubit, 4 for a pair.

    Returns:
        The error per Clifford, (1 - 1/states) (1 - decay), with `contrast` as a detail.

    Raises:
        NoEstimate: There is no contrast, or these depths do not resolve the decay.

    Examples:
        >>> depths = [0, 50, 100, 200]
        >>> signals = [tuneloop.Estimate(0.9 * 0.99**depth, 0.01) for depth in depths]
        >>> round(fit_decay(depths, signals, states=2).value, 4)
        0.005
    """
    depth = np.asarray(depths, dtype=float)
    value, stderr = np.array([(signal.value, signal.stderr) for signal in signals]).T
    require_contrast(signals[int(depth.argmin())])
    weight = stderr**-2

    def contrast(rate: float) -> float:
        shape = np.exp(-rate * depth)
        return float(weight @ (shape * value) / max(weight @ shape**2, 1e-300))

    def misfit(log_rate: float) -> float:
        rate = math.exp(log_rate)
        return float(weight @ (value - contrast(rate) * np.exp(-rate * depth)) ** 2)

    grid = np.linspace(math.log(1e-4 / depth.max()), math.log(5.0), 60)
    nearest = min(grid, key=misfit)
    best = minimize_scalar(misfit, bounds=(nearest - 0.4, nearest + 0.4), method="bounded")
    rate = math.exp(best.x)
    shape = np.exp(-rate * depth)
    slopes = np.stack([shape, -contrast(rate) * depth * shape])
    excess = max(1.0, float(best.fun) / max(len(depth) - 2, 1))
    errors = np.sqrt(np.diag(np.linalg.pinv((slopes * weight) @ slopes.T, rcond=1e-30)) * excess)
    if not rate > _DECAY_SIGMAS * errors[1] > 0:
        fast = rate * depth.max() > 1
        remedy = "Use smaller depths, or more shots" if fast else "Use larger depths"
        raise NoEstimate(f"The decay is not resolved by depth {depth.max():.0f}. {remedy}.")
    scale = (states - 1) / states
    return Estimate(
        scale * -math.expm1(-rate),
        scale * math.exp(-rate) * float(errors[1]),
        details={"contrast": Estimate(contrast(rate), float(errors[0]))},
    )
