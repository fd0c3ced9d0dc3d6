"""Shapes samples by L-BFGS, within an amplitude limit and a bandwidth."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from tuneloop.modeling.minimizers import Minimizer
from tuneloop.sequences.harmonics import harmonic
from tuneloop.twin.physics.arrays import Array

Cost = Callable[[Array], tuple[float, Array]]
Correction = Literal["piecewise", "fourier"]

NEGLIGIBLE = 1e-7
"""A coherent error far below any transmon's decoherence."""
_GOOD_ENOUGH = 1e-5
"""A cost below which no further start is tried."""
_MOST_STARTS = 4
_MOST_ITERATIONS = 600
_EVALUATIONS_PER_COEFFICIENT = 300
# Of two pulses that are equally good, the one nearer to the start leans less on the model.
_SIZE_WEIGHT = 1e-7
_WALL, _WALL_WEIGHT = 0.995, 10.0


def correction_basis(kind: Correction, length: int, rate: float, bandwidth: float | None) -> Array:
    """One row for each coefficient of a real correction that stays within `bandwidth` (Hz)."""
    nyquist = rate * 1e9 / 2
    share = min(bandwidth or nyquist, nyquist) / nyquist
    if kind == "fourier":
        count = max(1, math.floor(length * share + 1e-9))
        return np.array([harmonic(order, length) for order in range(1, count + 1)])
    held = math.ceil(1 / share - 1e-9)
    count = max(1, length // held)
    return np.asarray(np.arange(length) * count // length == np.arange(count)[:, None], float)


@dataclass(frozen=True)
class ShapeBasis:
    """The samples `base + coefficients @ basis`; a coefficient of 1 is a sizeable change."""

    base: Array
    basis: Array
    limit: float
    offset: Array | float = 0.0
    """What the line carries besides, which counts towards the limit."""

    def samples(self, coefficients: Array) -> Array:
        return np.asarray(self.base + coefficients @ self.basis)

    def clipped(self, coefficients: Array) -> Array:
        """The samples, with the little that a soft wall lets through taken off."""
        total = self.samples(coefficients) + self.offset
        return np.asarray(total / np.maximum(np.abs(total) / self.limit, 1) - self.offset)

    def objective(self, coefficients: Array, cost: Cost) -> tuple[float, Array]:
        """The cost with its penalties, and its gradient."""
        samples = self.samples(coefficients)
        value, gradient = cost(samples)
        total = (samples + self.offset) / self.limit
        if (over := np.maximum(np.abs(total) - _WALL, 0)).any():
            value += _WALL_WEIGHT * float(over @ over)
            outward = total / np.maximum(np.abs(total), _WALL)
            gradient = gradient + 2 * _WALL_WEIGHT * over * outward / self.limit
        weight = _SIZE_WEIGHT / len(coefficients)
        return (
            value + weight * float(coefficients @ coefficients),
            (self.basis.conj() @ gradient).real + 2 * weight * coefficients,
        )


def optimize_coefficients(cost: Cost, shape: ShapeBasis, goal: float = NEGLIGIBLE) -> Array:
    """The best coefficients, from zero and, if that ends poorly, from a few random starts."""

    def stop_at_goal(intermediate_result: OptimizeResult) -> None:
        if intermediate_result.fun < goal:
            raise StopIteration

    rng, found = np.random.default_rng(0), []
    for attempt in range(_MOST_STARTS):
        found.append(
            minimize(
                shape.objective,
                rng.standard_normal(len(shape.basis)) * (attempt > 0),
                args=(cost,),
                jac=True,
                method="L-BFGS-B",
                callback=stop_at_goal,
                options={"maxiter": _MOST_ITERATIONS, "maxcor": 30, "ftol": 1e-11, "gtol": 1e-9},
            )
        )
        values = sorted(result.fun for result in found)
        # Two starts that end alike have most likely found the best there is.
        if values[0] < max(goal, _GOOD_ENOUGH) or (attempt and values[1] < 1.05 * values[0]):
            break
    return np.asarray(min(found, key=lambda result: result.fun).x)


def descend_with(minimizer: Minimizer, cost: Cost, shape: ShapeBasis) -> Array:
    """The best coefficients that a chosen optimizer finds, from zero."""
    return minimizer(
        lambda coefficients: shape.objective(np.asarray(coefficients), cost)[0],
        np.zeros(len(shape.basis)),
        step=1.0,
        evaluations=_EVALUATIONS_PER_COEFFICIENT * len(shape.basis),
        slope=lambda coefficients: shape.objective(coefficients, cost)[1],
    )
