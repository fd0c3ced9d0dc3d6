"""A smooth, costly function at many points, from its values at a few."""

import itertools
import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from tuneloop.twin.physics.arrays import Array

_FIRST_NODES = 4
"""Along each axis. They follow a flux tail of 0.1% to about 1e-6."""


def interpolate(compute: Callable[[Array], Array], points: Array, error: float) -> Array | None:
    """`compute(points)` by Chebyshev polynomials, or None if that would save less than half.

    `compute` gives one array for each row that it is handed. The grid follows the principal axes
    of the points: a tail and the filter that cancels it hold nearly the same charge, and the
    function changes far faster across that line than along it.
    """
    counts = [_FIRST_NODES] * points.shape[1]
    if len(points) < 2 * math.prod(counts):
        return None
    axes = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)[2]
    turned = points @ axes.T
    middle, reach = (turned.max(axis=0) + turned.min(axis=0)) / 2, np.ptp(turned, axis=0) / 2
    places = (turned - middle) / np.maximum(reach, 1e-12)
    # The error along an axis is largest at its ends.
    ends = np.unique(places.argmax(axis=0))
    exact = compute(points[ends])
    while len(points) >= 2 * math.prod(counts):
        grid = np.array(list(itertools.product(*map(chebpts1, counts))))
        known = compute((middle + reach * grid) @ axes).reshape(len(grid), -1)
        coefficients = np.linalg.solve(_polynomials(grid, counts), known)
        found = _polynomials(places, counts) @ coefficients
        if np.abs(found[ends] - exact.reshape(len(ends), -1)).max() < error:
            return np.asarray(found.reshape(len(points), *exact.shape[1:]))
        # The highest order along an axis shows how much the grid leaves out there.
        sizes = np.abs(coefficients).max(axis=1).reshape(counts)
        left_out = [sizes.take(-1, axis).max() for axis in range(len(counts))]
        counts = [
            count * 3 // 2 if own >= max(left_out) / 10 else count
            for count, own in zip(counts, left_out, strict=True)
        ]
    return None


def _polynomials(places: Array, counts: list[int]) -> Array:
    """Every product of one Chebyshev polynomial for each axis (columns), at each place (rows)."""
    products = np.ones((len(places), 1))
    for place, count in zip(places.T, counts, strict=True):
        own = chebvander(place, count - 1)
        products = (products[:, :, None] * own[:, None]).reshape(len(places), -1)
    return products
