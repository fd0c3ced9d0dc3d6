"""A phase that is read about several axes: its phasors, and how fast it turns."""

from typing import Any

import numpy as np

from tuneloop.analysis.curves.least_squares import (
    Array,
    Fit,
    Solution,
    check_columns,
    clipped_decay,
    every_combination,
    rank_starts,
    weighted_sum,
)
from tuneloop.errors import NoEstimate

_MOST_TRIED_RATES = 4001
_DAMPINGS = (0.1, 1.0, 3.0)


def fit_turning(time: Array, axis: Array, signal: Array, direction: Array | None = None) -> Fit:
    """The signed `frequency` (Hz) of cos(2 pi direction frequency time + phase - axis).

    `time` is in ns and `axis` in rad. Three axes resolve a frequency of zero as well as any other.
    Each `direction` has a phase of its own. The curve is called as `curve(time, axis, direction)`.
    """
    directions = np.ones(len(time)) if direction is None else direction
    time, axis, directions, y = check_columns(time, axis, directions, signal, least=6)
    if len(np.unique(axis)) < 3:
        raise NoEstimate("the sense of a rotation needs readings about three axes")
    scale, ways = time[-1], np.unique(directions)

    def shapes_at(u: Array, axis: Any, direction: Any, turns: Any, damping: Any) -> list[Any]:
        angle, left = 2 * np.pi * turns * direction * u - axis, clipped_decay(damping * u)
        fringes = (left * np.cos(angle), left * np.sin(angle))
        return [1, *(fringe * (direction == way) for way in ways for fringe in fringes)]

    def shapes(turns: Any, damping: Any) -> list[Any]:
        return shapes_at(time / scale, axis, directions, turns, damping)

    fastest = 0.5 * scale / np.diff(np.unique(time)).min()
    fastest = min(fastest, _MOST_TRIED_RATES / 12)
    tried = np.linspace(-fastest, fastest, int(12 * fastest) + 3)
    matched = (y - y.mean()) * np.exp(
        1j * (axis - 2 * np.pi * np.outer(tried, directions * time / scale))
    )
    power = np.sum([np.abs(matched[:, directions == way].sum(axis=1)) ** 2 for way in ways], axis=0)
    peaks = np.flatnonzero((power >= np.roll(power, 1)) & (power >= np.roll(power, -1)))
    likely = tried[peaks[np.argsort(-power[peaks])[:2]]]
    best, *rivals = sorted(
        (
            Solution(shapes, y, rank_starts(shapes, y, every_combination([turns], _DAMPINGS))[0])
            for turns in likely
        ),
        key=lambda solution: solution.cost,
    )
    best.require_signal("fringe", 2 * fastest)
    for rival in rivals:
        if abs(rival.parameters[0] - best.parameters[0]) > 1 and not best.beats(rival, sigmas=4):
            raise NoEstimate("two frequencies fit the fringes alike; take more shots or points")

    def curve(time: Array, axis: float, direction: float = 1.0) -> Array:
        at = shapes_at(time / scale, axis, direction, *best.parameters)
        return weighted_sum(at, best.weights)

    return Fit({"frequency": best.estimate(lambda turns, *_: turns * 1e9 / scale, "Hz")}, curve)
