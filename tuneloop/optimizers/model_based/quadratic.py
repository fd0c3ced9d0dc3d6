"""A quadratic fitted to noisy costs that are only roughly quadratic.

Each trial's variance has two parts: its own standard error, and a `misfit` that grows as the
cube of the distance from the origin, like the first term that a quadratic lacks. The misfit's
size is the one that best predicts the trials near the origin. Far trials thus count fully on a
true parabola, and fade out where the cost saturates or its valley bends.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from tuneloop.optimizers.base import Point

# In units of the cost's variation across the region, with the log of their prior odds.
_MISFITS = np.geomspace(1e-4, 1.0, 15)
_MISFIT_ODDS = -0.5 * (np.log(_MISFITS / 0.02) / 1.5) ** 2
_NEAR = 2.0
_COEFFICIENT_PRIOR = 5.0
"""The standard deviation of a Gaussian prior on each coefficient."""
_OUTLIER_ODDS = np.log(0.01)
_OUTLIER_ROUNDS = 3


@dataclass(frozen=True)
class Quadratic:
    """A fitted cost, in coordinates where the trials of interest lie about 1 from the origin."""

    size: int
    coefficients: Point
    covariance: Point
    misfit: float
    variation: float

    def value(self, point: Point) -> float:
        return float(features(point) @ self.coefficients)

    @property
    def gradient(self) -> Point:
        return self.coefficients[1 : self.size + 1]

    @property
    def hessian(self) -> Point:
        upper = np.zeros((self.size, self.size))
        upper[_pairs(self.size)] = self.coefficients[self.size + 1 :]
        return upper + upper.T

    def curvature_errors(self, directions: Point) -> Point:
        """The standard error of the second derivative along each row of `directions`."""
        rows = features(directions) + features(-directions) - 2 * features(0 * directions)
        variances: Point = np.sum(rows @ self.covariance * rows, axis=1)
        return np.asarray(np.sqrt(variances.clip(0)))

    def gradient_covariance(self, point: Point) -> Point:
        steps = np.eye(self.size)
        rows = (features(point + steps) - features(point - steps)) / 2
        return np.asarray(rows @ self.covariance @ rows.T)


def coefficient_count(size: int) -> int:
    return (size + 1) * (size + 2) // 2


def features(points: Point) -> Point:
    """The constant, the coordinates and their products, along the last axis."""
    first, second = _pairs(points.shape[-1])
    ones = np.ones((*points.shape[:-1], 1))
    return np.concatenate([ones, points, points[..., first] * points[..., second]], axis=-1)


def fit_quadratic(points: Point, values: Point, stderrs: Point, variation: float) -> Quadratic:
    """Fit `values`, which differ by about `variation` within 1 of the origin."""
    remoteness = (0.25 + np.sum(points**2, axis=1)) ** 1.5
    level = np.average(values, weights=remoteness**-2)
    design, scaled = features(points), (values - level) / variation
    # One row for each hypothesis about the misfit.
    variances = (stderrs / variation) ** 2 + np.outer(_MISFITS, remoteness) ** 2
    distances = np.linalg.norm(points, axis=1)
    far = distances > max(_NEAR, np.sort(distances)[: design.shape[1] + 2][-1])
    # Dividing out the far trials' own evidence leaves how well they predict the near ones.
    prior = _MISFIT_ODDS - _Fits(design[far], scaled[far], variances[:, far]).evidence
    kept = np.arange(len(values))
    for rounds_left in reversed(range(_OUTLIER_ROUNDS + 1)):
        fits = _Fits(design[kept], scaled[kept], variances[:, kept])
        spare = len(kept) - design.shape[1]
        if not rounds_left or spare < 3:
            break
        outliers = fits.outliers(prior, ~far[kept])[: spare // 3]
        if not len(outliers):
            break
        kept = np.delete(kept, outliers)
    best = int(np.argmax(prior + fits.evidence))
    coefficients = fits.coefficients[best] * variation
    coefficients[0] += level
    return Quadratic(
        points.shape[1],
        coefficients,
        fits.covariances[best] * variation**2,
        float(_MISFITS[best] * variation),
        variation,
    )


class _Fits:
    """Weighted least squares under every hypothesis at once."""

    def __init__(self, design: Point, values: Point, variances: Point) -> None:
        self._design, self._variances = design, variances
        weighted = design.T / variances[:, None, :]
        precisions = weighted @ design + np.eye(design.shape[1]) / _COEFFICIENT_PRIOR**2
        self.covariances = np.linalg.inv(precisions)
        self.coefficients = np.linalg.solve(precisions, weighted @ values[:, None])[..., 0]
        self._residuals = values - self.coefficients @ design.T
        self.evidence = -0.5 * (
            np.sum(self._residuals**2 / variances + np.log(variances), axis=1)
            + np.sum(self.coefficients**2, axis=1) / _COEFFICIENT_PRIOR**2
            + np.linalg.slogdet(precisions).logabsdet
        )

    def outliers(self, prior: Point, near: NDArray[np.bool_]) -> NDArray[np.intp]:
        """The trials that a rare wild error explains better than any hypothesis, worst first."""
        explained = np.sum(self._design @ self.covariances * self._design, axis=2)
        freedom = (1 - explained / self._variances).clip(1e-9)
        # What the other trials predict for each one.
        errors, widths = self._residuals / freedom, np.sqrt(self._variances / freedom)
        usual = -0.5 * (errors / widths) ** 2 - np.log(widths * np.sqrt(2 * np.pi))
        wild = np.log((1 + widths) / np.pi / ((1 + widths) ** 2 + errors**2))
        odds = np.where(near, _OUTLIER_ODDS + wild - usual, -np.inf)
        without = prior + self.evidence + odds.max(axis=1)
        best = int(np.argmax(without))
        if without[best] <= np.max(prior + self.evidence):
            return np.array([], dtype=np.intp)
        order = np.argsort(-odds[best])
        # One outlier makes its neighbours look wild too, unless many trials pin the fit down.
        alone = (
            (odds[best, order] > 0) & (freedom[best, order] > 0.7) & (freedom[best, order[0]] > 0.7)
        )
        alone[0] = True
        return np.asarray(order[alone], dtype=np.intp)


@cache
def _pairs(size: int) -> tuple[NDArray[np.intp], ...]:
    return np.triu_indices(size)
