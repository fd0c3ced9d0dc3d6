"""The IQ plane: its informative axis, and the line that tells 0 from 1."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from tuneloop.analysis.estimate import Estimate
from tuneloop.analysis.least_squares import Array, Fit
from tuneloop.errors import NoEstimate

Complex = NDArray[np.complex128]

_LEAST_SHOTS = 20
_LEAST_FIDELITY = 0.55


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


def rotated(shots: Complex, angle: float) -> Array:
    """What Qibolab compares with the threshold: above it, a shot reads 1."""
    return np.asarray(np.real(shots * np.exp(1j * angle)), dtype=float)


def fit_classifier(ground: Complex, excited: Complex) -> Fit:
    """`angle`, `threshold` and `assignment_fidelity` from single shots of both states."""
    if min(len(ground), len(excited)) < _LEAST_SHOTS:
        raise NoEstimate(f"a classifier needs at least {_LEAST_SHOTS} shots of each state")
    if not (np.isfinite(ground).all() and np.isfinite(excited).all()):
        raise NoEstimate("the data holds values that are not finite numbers")
    separation = excited.mean() - ground.mean()
    blur = np.sqrt((ground.var() / len(ground) + excited.var() / len(excited)) / 2)
    if not abs(separation) > 5 * blur + 1e-12 * abs(ground.mean()):
        raise NoEstimate("the two states give the same signal; check the pi pulse and the probe")
    angle = -float(np.angle(separation))
    zeros, ones = rotated(ground, angle), rotated(excited, angle)
    threshold, width = _best_threshold(zeros, ones)
    errors = [_share(zeros > threshold), _share(ones <= threshold)]
    fidelity = 1 - (errors[0].value + errors[1].value) / 2
    if fidelity < _LEAST_FIDELITY:
        raise NoEstimate(f"the states overlap: only {fidelity:.0%} of shots are assigned rightly")
    stderr = float(np.hypot(errors[0].stderr, errors[1].stderr)) / 2
    across = np.concatenate([rotated(s - s.mean(), angle + np.pi / 2) for s in (ground, excited)])
    scatter = np.sqrt(1 / len(ground) + 1 / len(excited))
    results = {
        "assignment_fidelity": Estimate(fidelity, stderr),
        "error_0": errors[0],
        "error_1": errors[1],
        "angle": Estimate(angle, float(across.std() * scatter / abs(separation)), "rad"),
        "threshold": Estimate(threshold, float(width * scatter)),
    }
    for name, shots in (("ground", ground), ("excited", excited)):
        for axis, values in (("i", shots.real), ("q", shots.imag)):
            stderr = float(values.std() / np.sqrt(len(values)))
            results[f"{name}_{axis}"] = Estimate(float(values.mean()), stderr)
    return Fit(results)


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


def _share(wrong: NDArray[np.bool_]) -> Estimate:
    padded = (wrong.sum() + 1) / (len(wrong) + 2)  # No miss in the sample is not certainty.
    return Estimate(float(wrong.mean()), float(np.sqrt(padded * (1 - padded) / len(wrong))))
