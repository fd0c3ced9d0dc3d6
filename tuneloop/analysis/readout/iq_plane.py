"""The IQ plane: its informative axis, and the line that tells 0 from 1."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from tuneloop.analysis.curves.least_squares import Array, Fit
from tuneloop.analysis.estimate import Estimate
from tuneloop.errors import NoEstimate

Complex = NDArray[np.complex128]

_LEAST_SHOTS = 20
_LEAST_FIDELITY = 0.55
"""A coin gives 0.5. Below this no classifier is proposed."""


def project(points: NDArray[Any]) -> Array:
    """Positions along the axis on which the points spread most. Real data passes through.

    The sign puts the first point, usually the ground state, below the mean. So the result is the
    same however the plane is rotated or mirrored.
    """
    if not np.iscomplexobj(points):
        return np.asarray(points, dtype=float)
    centred = points - points.mean()
    along = np.real(centred * np.exp(-0.5j * np.angle(np.sum(centred**2))))
    if np.ptp(along) <= 1e-12 * np.abs(points).max():
        return np.zeros(len(points))
    return np.asarray(-along if along[0] > 0 else along, dtype=float)


def between_states(readings: NDArray[Any], ground: complex, excited: complex) -> Array:
    """Where readings lie on the way from the mean reading of 0 to that of 1."""
    return np.asarray(np.real((readings - ground) / (excited - ground)), dtype=float)


def rotate_shots(shots: Complex, angle: float) -> Array:
    """What Qibolab compares with the threshold: above it, a shot reads 1."""
    return np.asarray(np.real(shots * np.exp(1j * angle)), dtype=float)


def require_distinct(first: Complex, second: Complex, what: str, remedy: str) -> None:
    """Refuse two sets of single shots whose means do not differ."""
    if min(len(first), len(second)) < _LEAST_SHOTS:
        raise NoEstimate(f"a classifier needs at least {_LEAST_SHOTS} shots of each state")
    if not (np.isfinite(first).all() and np.isfinite(second).all()):
        raise NoEstimate("the data holds values that are not finite numbers")
    blur = np.sqrt((first.var() / len(first) + second.var() / len(second)) / 2)
    if not abs(second.mean() - first.mean()) > 5 * blur + 1e-12 * abs(first.mean()):
        raise NoEstimate(f"{what} give the same signal; {remedy}")


def assignment_errors(
    ground: Complex, excited: Complex, angle: float, threshold: float
) -> dict[str, Estimate]:
    """The `assignment_fidelity`, `error_0` and `error_1` of a classifier on these shots."""
    zeros = share_of(rotate_shots(ground, angle) > threshold)
    ones = share_of(rotate_shots(excited, angle) <= threshold)
    stderr = float(np.hypot(zeros.stderr, ones.stderr)) / 2
    fidelity = Estimate(1 - (zeros.value + ones.value) / 2, stderr)
    return {"assignment_fidelity": fidelity, "error_0": zeros, "error_1": ones}


def fit_classifier(ground: Complex, excited: Complex) -> Fit:
    """`angle`, `threshold` and `assignment_fidelity` from single shots of both states."""
    require_distinct(ground, excited, "the two states", "check the pi pulse and the probe")
    separation = excited.mean() - ground.mean()
    angle = -float(np.angle(separation))
    threshold, width = _best_threshold(rotate_shots(ground, angle), rotate_shots(excited, angle))
    errors = assignment_errors(ground, excited, angle, threshold)
    if (fidelity := errors["assignment_fidelity"].value) < _LEAST_FIDELITY:
        raise NoEstimate(f"the states overlap: only {fidelity:.0%} of shots are assigned rightly")
    across = np.concatenate(
        [rotate_shots(s - s.mean(), angle + np.pi / 2) for s in (ground, excited)]
    )
    scatter = np.sqrt(1 / len(ground) + 1 / len(excited))
    results = {
        **errors,
        "angle": Estimate(angle, float(across.std() * scatter / abs(separation)), "rad"),
        "threshold": Estimate(threshold, float(width * scatter)),
    }
    return Fit(results | mean_point("ground", ground) | mean_point("excited", excited))


def mean_point(name: str, shots: Complex) -> dict[str, Estimate]:
    """The mean of single shots, as the results `NAME_i` and `NAME_q`."""
    return {
        f"{name}_{axis}": Estimate(float(values.mean()), float(values.std() / np.sqrt(len(values))))
        for axis, values in (("i", shots.real), ("q", shots.imag))
    }


def _best_threshold(zeros: Array, ones: Array) -> tuple[float, float]:
    """Where the smoothed distributions cross, and the width of a blob.

    The raw optimum chases single shots, which would flatter the fidelity and jump between runs.
    """
    low, high = np.median(zeros), np.median(ones)
    deviations = np.abs(np.concatenate([zeros - low, ones - high]))
    width = float(1.4826 * np.median(deviations))
    kernel = max(width / 2, abs(high - low) / 8, 1e-300)
    cuts = np.linspace(low, high, 61)

    def below(values: Array) -> Array:
        quantiles = np.quantile(values, (np.arange(400) + 0.5) / 400)
        return np.asarray(ndtr((cuts[:, None] - quantiles) / kernel).mean(axis=1))

    return float(cuts[np.argmax(below(zeros) - below(ones))]), width


def rate_of(hits: float, shots: float) -> Estimate:
    """How often something happened."""
    padded = (hits + 1) / (shots + 2)  # No miss in the sample is not certainty.
    return Estimate(float(hits / shots), float(np.sqrt(padded * (1 - padded) / shots)))


def share_of(chosen: NDArray[np.bool_]) -> Estimate:
    """The share of the shots that are chosen."""
    return rate_of(int(chosen.sum()), len(chosen))
