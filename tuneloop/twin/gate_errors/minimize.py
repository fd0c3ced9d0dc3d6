"""Finds the minimum of a smooth, noise-free cost in a few batched evaluations."""

import itertools
from collections.abc import Callable

import numpy as np

from tuneloop.twin.physics.arrays import Array

_MOST_ROUNDS = 40


def minimize_by_newton(
    costs: Callable[[Array], Array], start: Array, scales: Array
) -> tuple[Array, float]:
    """Newton's method with a bounded stride. `scales` are steps small enough to be quadratic."""
    size = len(start)
    pairs = list(itertools.combinations_with_replacement(range(size), 2))
    unit = np.eye(size)
    stencil = np.array(
        [np.zeros(size), *unit, *-unit, *(unit[i] + unit[j] for i, j in pairs if i < j)]
    )
    terms = np.column_stack(
        [np.ones(len(stencil)), stencil, *(stencil[:, i] * stencil[:, j] for i, j in pairs)]
    )
    best, lowest, stride = start, np.inf, np.zeros(size)
    for _ in range(_MOST_ROUNDS):
        point = best + stride * scales
        values = costs(point + stencil * scales)
        if values[0] < lowest:
            best, lowest = point, values[0]
            fitted = np.linalg.solve(terms, values)
            hessian = np.zeros((size, size))
            hessian[np.triu_indices(size)] = fitted[size + 1 :]
            curvatures, axes = np.linalg.eigh(hessian + hessian.T)
            slopes = axes.T @ fitted[1 : size + 1]
            stride = axes @ np.clip(-slopes / np.maximum(np.abs(curvatures), 1e-14), -30, 30)
        else:
            stride /= 3
        if np.abs(stride).max() < 0.02:
            break
    return best, float(lowest)
