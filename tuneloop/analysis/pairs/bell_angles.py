"""The CHSH value of a Bell pair, against the angle between the two qubits' measurements."""

import math
from dataclasses import dataclass

import numpy as np

from tuneloop.analysis.curves.least_squares import Array, Fit
from tuneloop.analysis.estimate import Estimate
from tuneloop.analysis.tomography import from_samples, resample_corrected
from tuneloop.errors import NoEstimate

_PARITY = np.array([1, -1, -1, 1])
_LEAST_SIGMAS = 5.0
"""The curve's height over its standard error, below which there is no fit."""


def bell_axes(angles: int) -> list[tuple[float, float]]:
    """The axes in the equator (rad from x) along which the two qubits are measured, in order.

    The second qubit's go once around the circle, so each serves in four values of S.
    """
    around = math.tau * np.arange(angles) / angles - math.pi / 4
    return [(first, second) for first in (0.0, math.pi / 2) for second in around.tolist()]


@dataclass(frozen=True)
class BellCurve:
    """S at each angle (rad) by which the second qubit's two axes are turned."""

    angles: Array
    mitigated: Array
    """As measured, then for each resampling of the counts."""
    raw: Array
    raw_stderr: float
    """Of the amplitude of `raw`."""


def _s_values(probabilities: Array) -> Array:
    along_x, along_y = np.split(probabilities @ _PARITY, 2, axis=-1)
    quarter = along_x.shape[-1] // 4
    return np.asarray(along_x + along_y + np.roll(along_x - along_y, -quarter, axis=-1))


def bell_curve(counts: Array) -> BellCurve:
    """From a row of counts for each of `bell_axes`, and then one for each prepared bit string."""
    measured, prepared = counts[:-4], counts[-4:]
    if counts.shape[1] != 4 or not len(measured) or len(measured) % 8:
        raise NoEstimate("the counts do not cover two qubits, every angle and every prepared state")
    corrected, steps = resample_corrected(measured, prepared), len(measured) // 2
    shots = measured.sum(axis=1)
    shares = measured / shots[:, None]
    # Each correlation enters the amplitude with a weight of sqrt(8) / steps times a cosine.
    variance = np.sum((1 - (shares @ _PARITY) ** 2) / shots) * 4 / steps**2
    angles = math.tau * np.arange(steps) / steps
    return BellCurve(angles, _s_values(corrected), _s_values(shares), math.sqrt(variance))


def fit_bell_curve(curve: BellCurve) -> Fit:
    """The greatest S with readout errors undone and as counted, and the angle at which it lies."""
    harmonic = 2 * np.exp(1j * curve.angles) / len(curve.angles)
    peaks = curve.mitigated @ harmonic
    height = from_samples(np.abs(peaks))
    if height.value < _LEAST_SIGMAS * height.stderr:
        raise NoEstimate("no correlation stands out from the noise; tune the pair's gate")
    best = float(np.angle(peaks[0]))
    results = {
        "s": height,
        "raw_s": Estimate(float(abs(curve.raw @ harmonic)), curve.raw_stderr),
        "angle": from_samples(best + np.angle(peaks / peaks[0]), "rad"),
    }
    return Fit(results, lambda angle: height.value * np.cos(angle - best))
