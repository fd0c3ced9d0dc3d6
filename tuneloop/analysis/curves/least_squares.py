"""Least squares for curves that are a weighted sum of shapes, and the tests behind every verdict.

The weights (offset, contrast, quadratures) are solved exactly at each step. That leaves two or
three parameters to search, and makes a fit blind to the scale and the sign of the signal.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import leastsq
from scipy.special import fdtrc

from tuneloop.analysis.estimate import Estimate
from tuneloop.analysis.refusals import Unresolved
from tuneloop.errors import NoEstimate

Array = NDArray[np.float64]
Shapes = Callable[..., Sequence[Any]]
"""From the searched parameters, which should be of order one, to the shapes at every point."""

FALSE_ALARM = 1e-4
"""How often noise may pass for a signal, by the F test."""
_MOST_MISFIT = 0.3
_GRID_CELLS_AT_ONCE = 500_000
"""Bounds the memory of a grid search. It does not change the result."""


@dataclass(frozen=True)
class Fit:
    """What a sweep says. `fit["period"]` is short for `fit.results["period"]`.

    Attributes:
        results: Estimates by name.
        curve: The fitted function of the swept values, to draw over the data.

    Examples:
        >>> found = Fit({"slope": tuneloop.Estimate(2.0, 0.1)}, curve=lambda x: 2.0 * x)
        >>> found["slope"].value
        2.0
    """

    results: Mapping[str, Estimate]
    curve: Callable[..., Array] | None = None
    notes: tuple[str, ...] = ()
    """Sentences for the verdict: what the fit left out, or had to assume."""

    def __getitem__(self, name: str) -> Estimate:
        return self.results[name]


def check_columns(*columns: ArrayLike, least: int) -> list[Array]:
    """The swept columns and, last, the signal, if there is enough there to fit."""
    arrays = [np.asarray(column, dtype=float) for column in columns]
    if not all(np.isfinite(array).all() for array in arrays):
        raise NoEstimate("the data holds values that are not finite numbers")
    distinct = len(np.unique(arrays[0]))
    if distinct < least:
        raise NoEstimate(f"only {distinct} distinct points were swept; this fit needs {least}")
    if np.ptp(arrays[-1]) <= 1e-12 * np.abs(arrays[-1]).max():
        raise NoEstimate("the data is flat: every point has the same value")
    order = np.argsort(arrays[0], kind="stable")
    return [array[order] for array in arrays]


def clipped_decay(exponent: Any) -> Any:
    """exp(-exponent), kept finite wherever the search strays."""
    return np.exp(-np.clip(exponent, -20, 200))


def _matrix(shapes: Shapes, parameters: Any) -> Array:
    return np.stack(np.broadcast_arrays(*shapes(*parameters)), axis=-1).astype(float, copy=False)


def _weights(matrix: Array, y: Array) -> Array:
    transposed = matrix.swapaxes(-1, -2)
    gram = transposed @ matrix
    diagonal = np.arange(gram.shape[-1])
    gram[..., diagonal, diagonal] = gram[..., diagonal, diagonal] * (1 + 1e-12) + 1e-30
    return np.linalg.solve(gram, (transposed @ y)[..., None])[..., 0].astype(float, copy=False)


def residuals_of(matrix: Array, y: Array) -> Array:
    """What is left of `y` by the best weighted sum of the matrix's columns."""
    return y - matrix @ _weights(matrix, y)


def squared_residuals(matrix: Array, y: Array) -> float:
    """The sum of the squares of `residuals_of`."""
    return float(np.sum(residuals_of(matrix, y) ** 2))


def rank_starts(shapes: Shapes, y: Array, starts: ArrayLike) -> Array:
    """Rows of starting parameters, the best-fitting first."""
    rows = np.asarray(starts, dtype=float)
    costs = []
    for chunk in np.array_split(
        rows, min(len(rows), 1 + len(rows) * len(y) // _GRID_CELLS_AT_ONCE)
    ):
        matrix = _matrix(shapes, chunk.T[:, :, None])
        fitted = (matrix @ _weights(matrix, y)[..., None])[..., 0]
        costs.append(np.sum((y - fitted) ** 2, axis=1))
    return rows[np.argsort(np.concatenate(costs), kind="stable")]


def every_combination(*axes: ArrayLike) -> Array:
    """Rows of starting parameters on a grid."""
    grids = np.meshgrid(*(np.asarray(axis, dtype=float) for axis in axes), indexing="ij")
    return np.stack(grids, axis=-1).reshape(-1, len(axes))


class Solution:
    """The least-squares optimum nearest to `start`. Without `search`, `start` is that optimum."""

    def __init__(self, shapes: Shapes, y: Array, start: ArrayLike, *, search: bool = True) -> None:
        def residuals(shifted: Array) -> Array:
            return residuals_of(_matrix(shapes, shifted - shift), y)

        self._shapes, self._y = shapes, y
        first = np.asarray(start, dtype=float)
        # MINPACK's steps are relative to each value, so none may start near zero.
        shift = np.where(np.abs(first) < 1, 2.0, 0.0)
        found = first + shift
        if search:
            found = leastsq(residuals, found, full_output=True, ftol=1e-7, maxfev=150)[0]
        self.parameters: Array = np.atleast_1d(found) - shift
        if not np.isfinite(self.parameters).all():
            raise NoEstimate("the fit did not converge")
        matrix = _matrix(shapes, self.parameters)
        self.weights = _weights(matrix, y)
        self.residuals: Array = y - matrix @ self.weights
        self.freedom = len(y) - len(first) - len(self.weights)
        if self.freedom < 2:
            raise NoEstimate(f"{len(y)} points are too few for this fit; sweep more")
        self.cost = max(float(self.residuals @ self.residuals), 1e-20 * float(y @ y))
        self.variance = self.cost / self.freedom
        self._influence: Array | None = None
        self._leverage: Array = np.zeros(len(y))

    def estimate(self, quantity: Callable[..., Any], unit: str = "") -> Estimate:
        """A function of the parameters and then the weights, with its standard error."""
        point = np.concatenate([self.parameters, self.weights])
        scales = np.abs(point) + np.where(
            np.arange(len(point)) < len(self.parameters), 1, self._y.std()
        )
        value = float(quantity(*point))
        steps = 1e-7 * scales
        gradient = np.array([quantity(*(point + step)) - value for step in np.diag(steps)]) / steps
        pull = gradient @ self._influence_of_points()
        # Shot noise is not the same at every point: take the larger of the plain error and
        # the one that weighs each point by its own residual. The curve bends toward the points
        # that decide it, so their residuals understate their noise by their leverage.
        plain = self.variance * pull @ pull
        local = np.sum((pull * self.residuals) ** 2 / np.maximum(1 - self._leverage, 0.05))
        return Estimate(value, float(np.sqrt(max(plain, local))), unit)

    def _influence_of_points(self) -> Array:
        if self._influence is None:
            matrix = _matrix(self._shapes, self.parameters)
            slopes = [
                (_matrix(self._shapes, self.parameters + step) - matrix) @ self.weights / 1e-7
                for step in 1e-7 * np.eye(len(self.parameters))
            ]
            jacobian = np.column_stack([*slopes, matrix])
            norms = np.maximum(np.linalg.norm(jacobian, axis=0), 1e-100)
            left, singular, right = np.linalg.svd(jacobian / norms, full_matrices=False)
            # A floor, not a cut: what the data leaves open must get a huge error, not none.
            self._influence = (right.T / np.maximum(singular, 1e-9)) @ left.T / norms[:, None]
            self._leverage = np.sum(left**2, axis=1)
        return self._influence

    @property
    def misfit(self) -> float:
        """The part of `cost` that is shape which the model missed, and 0 if none is proven.

        Noise changes from point to point, so this is what neighbouring residuals share.
        """
        shared = float(self.residuals[1:] @ self.residuals[:-1])
        return shared if shared > 3 * self.cost / np.sqrt(len(self._y)) else 0.0

    def cautious_estimate(self, quantity: Callable[..., Any], unit: str = "") -> Estimate:
        """As `estimate`, with the error widened for shape that the model missed."""
        found = self.estimate(quantity, unit)
        # Residuals that neighbours share are fewer independent points.
        shared = min(self.misfit / self.cost, 0.95)
        widening = float(np.sqrt((1 + shared) / (1 - shared)))
        return Estimate(found.value, widening * found.stderr, unit)

    def gain_over(self, background: Array | None = None) -> float:
        """How much lower `cost` is than that of a mere `background`, by default a constant."""
        plain = np.ones((len(self._y), 1)) if background is None else background
        return squared_residuals(plain, self._y) - self.cost

    def require_signal(self, what: str, places: float, background: Array | None = None) -> None:
        """Refuse unless the curve beats a mere `background` by more than luck in so many `places`.

        `background` has one shape per column, and is a constant by default.
        """
        gain = self.gain_over(background)
        plain_shapes = 1 if background is None else background.shape[1]
        extra = max(1, len(self._y) - self.freedom - plain_shapes)
        chance = fdtrc(extra, self.freedom, max(gain, 0) / extra / self.variance)
        if not chance * places < FALSE_ALARM:
            raise Unresolved(f"no {what} stands out from the noise", needs="signal")
        if self.misfit > _MOST_MISFIT * gain:
            raise NoEstimate(f"the data varies, but not as one {what} would")

    def beats(self, rival: "Solution", sigmas: float) -> bool:
        """Whether this fits better than `rival` by so many standard deviations."""
        return rival.cost - self.cost > sigmas**2 * self.variance


def solve(shapes: Shapes, y: Array, starts: ArrayLike, tries: int = 1) -> Solution:
    """The best optimum reached from the `tries` most promising `starts`."""
    solutions = (Solution(shapes, y, start) for start in rank_starts(shapes, y, starts)[:tries])
    return min(solutions, key=lambda solution: solution.cost)


def weighted_sum(shapes: Sequence[Any], weights: Array) -> Array:
    """The fitted curve, from its shapes at any points."""
    return np.asarray(sum(w * shape for w, shape in zip(weights, shapes, strict=True)), dtype=float)


def require_inside(
    found: Estimate, swept: Array, what: str, margin: float = 0.0, axis: str = ""
) -> None:
    """Refuse a position that was extrapolated, or that the sweep barely narrows down."""
    low, high = swept.min(), swept.max()
    if not low + margin <= found.value <= high - margin:
        below = found.value < (low + high) / 2
        side = "lower" if below else "upper"
        raise Unresolved(
            f"the {what} lies at or past the {side} end of the sweep; widen or move it",
            needs="lower" if below else "higher",
            axis=axis,
            near=found.value,
        )
    if not found.stderr < (high - low) / 10:
        raise Unresolved(f"the {what} is too uncertain; take more shots", needs="shots")
