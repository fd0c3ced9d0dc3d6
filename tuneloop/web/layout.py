"""Where to draw each qubit. A platform gives no positions, so they follow from the couplings."""

import functools
import math

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csgraph

_LONGEST_ROW = 8
_ITERATIONS = 200

Points = NDArray[np.complex128]
"""Positions as x + iy, in lengths of one coupling."""


@functools.lru_cache(maxsize=4)
def place_qubits(qubits: tuple[str, ...], pairs: tuple[str, ...]) -> dict[str, complex]:
    """A position for each qubit, from (0, 0) on. Coupled qubits stand about 1 apart."""
    if not qubits:
        return {}
    numbers = {qubit: number for number, qubit in enumerate(qubits)}
    coupled = np.zeros((len(qubits), len(qubits)))
    for pair in pairs:
        first, second = (numbers[qubit] for qubit in pair.split(","))
        coupled[first, second] = coupled[second, first] = 1
    count, group_of = csgraph.connected_components(coupled)
    groups = [np.flatnonzero(group_of == group) for group in range(count)]
    shapes = [_place_group(coupled[np.ix_(members, members)]) for members in groups]
    return {
        qubits[member]: complex(point)
        for members, points in zip(groups, _pack_in_rows(shapes), strict=True)
        for member, point in zip(members, points, strict=True)
    }


def _place_group(coupled: NDArray[np.float64]) -> Points:
    """Connected qubits, so that their distances on the page are like those along couplings."""
    steps = csgraph.shortest_path(coupled, unweighted=True)
    if steps.max() == len(steps) - 1:
        return _fold_chain(steps[steps.max(axis=1).argmax()])
    points = _turn_upright(_relax(_scale_classically(steps), steps), coupled)
    points = _snap_to_grid(points, coupled)
    points /= max(_find_least_gap(points), 0.5)
    return points - complex(points.real.min(), points.imag.min())


def _fold_chain(steps_from_end: NDArray[np.float64]) -> Points:
    row, column = np.divmod(steps_from_end, _row_length(len(steps_from_end)))
    column = np.where(row % 2, _row_length(len(steps_from_end)) - 1 - column, column)
    return np.asarray(column + 1j * row, dtype=complex)


def _scale_classically(steps: NDArray[np.float64]) -> Points:
    """Multidimensional scaling, nudged so that qubits with the same neighbours can part."""
    centring = np.eye(len(steps)) - 1 / len(steps)
    values, vectors = np.linalg.eigh(-centring @ steps**2 @ centring / 2)
    axes = vectors[:, -2:] * np.sqrt(np.abs(values[-2:]))
    nudges = 0.05 * np.exp(2.4j * np.arange(len(steps)))
    return np.asarray(axes[:, 1] + 1j * axes[:, 0] + nudges, dtype=complex)


def _relax(points: Points, steps: NDArray[np.float64]) -> Points:
    """Stress majorization, in which near qubits count most."""
    weights = np.divide(1, steps**2, out=np.zeros_like(steps), where=steps > 0)
    inverse = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights)
    for _ in range(_ITERATIONS):
        apart = points[:, None] - points
        points = inverse @ (weights * steps * apart / (np.abs(apart) + 1e-12)).sum(axis=1)
    return points


def _turn_upright(points: Points, coupled: NDArray[np.float64]) -> Points:
    """Couplings along the page's axes, the long side across, and the first qubit at top left."""
    links = (points[:, None] - points)[coupled > 0]
    points = (points - points.mean()) * np.exp(-1j * np.angle(np.sum(links**4)) / 4)
    x, y = points.real, points.imag
    first_link = points[coupled[0].argmax()] - points[0]
    is_square = abs(np.ptp(x) - np.ptp(y)) < 0.3
    if abs(first_link.imag) > abs(first_link.real) if is_square else np.ptp(y) > np.ptp(x):
        x, y = y, x
    return np.asarray(x * (-1 if x[0] > 0 else 1) + 1j * y * (-1 if y[0] > 0 else 1), dtype=complex)


def _snap_to_grid(points: Points, coupled: NDArray[np.float64]) -> Points:
    """Each coupling as one step along an axis, if all of them can be; else as they were."""
    order, parents = csgraph.breadth_first_order(coupled, 0)
    snapped = np.zeros_like(points)
    for qubit in order[1:]:
        quarter_turns = round(np.angle(points[qubit] - points[parents[qubit]]) / (math.pi / 2))
        snapped[qubit] = snapped[parents[qubit]] + 1j**quarter_turns
    lengths = np.abs(snapped[:, None] - snapped)[coupled > 0]
    return snapped if np.allclose(lengths, 1) and _find_least_gap(snapped) > 0.5 else points


def _find_least_gap(points: Points) -> float:
    return float(np.abs(points[:, None] - points)[np.triu_indices(len(points), 1)].min())


def _pack_in_rows(shapes: list[Points]) -> list[Points]:
    width = max(_row_length(sum(map(len, shapes))) - 1, *(shape.real.max() for shape in shapes))
    placed, left, top, bottom = [], 0.0, 0.0, 0.0
    for shape in shapes:
        if left + shape.real.max() > width:
            left, top = 0.0, bottom + 1
        placed.append(shape + complex(left, top))
        left, bottom = left + shape.real.max() + 1, max(bottom, top + shape.imag.max())
    return placed


def _row_length(qubits: int) -> int:
    return max(_LONGEST_ROW, math.ceil(math.sqrt(qubits)))
