"""Trains of several lengths against a pulse parameter: their fringes agree where it is right."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tuneloop.analysis.curves.least_squares import (
    Array,
    Fit,
    Solution,
    check_columns,
    clipped_decay,
    every_combination,
    rank_starts,
    require_inside,
    weighted_sum,
)
from tuneloop.analysis.refusals import Unresolved
from tuneloop.errors import NoEstimate


def fit_common_centre(
    swept: ArrayLike, repeats: ArrayLike, signal: ArrayLike, *, peaks: bool | None = None
) -> Fit:
    """The `centre` of cos(rate * repeats * (x - centre)), fading with `repeats`.

    The long trains give the precision, and the short ones tell which of their fringes is meant.
    `rate` is in rad per repeat and unit of x. Trains of odd lengths also agree half a period
    away, upside down. `peaks` says whether the signal is highest at the centre, if that is known.
    If it is not, the one of the two places that lies inside the sweep is taken.
    """
    x, counts, y = check_columns(swept, repeats, signal, least=7)
    if len(np.unique(counts)) < 2 or counts.min() < 0:
        raise NoEstimate("this fit needs trains of at least two lengths")
    low, span, longest = x[0], x[-1] - x[0], counts.max()
    order = np.lexsort((x, counts))
    u, depth, y = (x[order] - low) / span, counts[order] / longest, y[order]

    def shapes_at(u: Array, depth: Any, centre: Any, turn: Any, damping: Any) -> list[Any]:
        return [1, clipped_decay(damping * depth) * np.cos(turn * depth * (u - centre))]

    def shapes(*parameters: Any) -> list[Any]:
        return shapes_at(u, depth, *parameters)

    # Centres outside the sweep are tried too, so that a side fringe is not taken for the centre.
    fastest = np.pi * min(len(np.unique(x)) - 1, 40)
    starts = np.concatenate(
        [
            every_combination(np.arange(-0.5, 1.5, min(0.1, 1 / turn)), [turn], [0.3])
            for turn in np.arange(2.0, fastest, 2.0)
        ]
    )
    ranked = rank_starts(shapes, y, starts)
    elsewhere = ranked[np.abs(ranked[:, 0] - ranked[0, 0]) * ranked[0, 1] > 2.5]
    solution, *rivals = sorted(
        (Solution(shapes, y, start) for start in (ranked[0], *elsewhere[:2])),
        key=lambda solution: solution.cost,
    )
    solution.require_signal("fringe pattern", len(starts) / 10)
    middle, turn, damping = solution.parameters
    if abs(turn) < 2:
        raise Unresolved(
            "the longest train shows too little of a fringe; widen the sweep", needs="wider"
        )
    spacing, flips = _repeat_of_pattern(np.unique(counts), abs(turn) / longest)
    # Where the fringes turn over from copy to copy, `peaks` rules out every second one.
    upright = (solution.weights[1] > 0) == peaks if flips and peaks is not None else None
    inside = _pick_copy_in_sweep(middle, spacing, upright)
    for rival in rivals:
        apart = abs(math.remainder(rival.parameters[0] - middle, spacing))
        if apart * abs(turn) > 2 and not solution.beats(rival, sigmas=4):
            raise Unresolved(
                "two values fit the fringes alike; add shorter trains or more shots", needs="shots"
            )
    solution = Solution(shapes, y, [inside, turn, damping])
    centre = solution.estimate(lambda centre, *_: low + span * centre)
    require_inside(centre, x, "best value")
    rate = solution.estimate(lambda _, turn, *__: abs(turn) / span / longest, "rad")
    return Fit(
        {"centre": centre, "rate": rate},
        lambda x, repeats: weighted_sum(
            shapes_at((x - low) / span, repeats / longest, *solution.parameters), solution.weights
        ),
    )


def _pick_copy_in_sweep(middle: float, spacing: float, upright: bool | None) -> float:
    """The one repeat of the pattern's centre between 0 and 1.

    If `upright` is true only even repeats count, and if it is false only odd ones.
    """
    copies = {n: middle + n * spacing for n in range(-50, 51)}
    if upright is not None:
        copies = {n: place for n, place in copies.items() if (n % 2 == 0) == upright}
    inside = [place for place in copies.values() if 0 <= place <= 1]
    if not inside:
        # Fringes far from their centre repeat, so they do not say on which side it lies.
        raise Unresolved(
            "the best value lies outside the sweep; widen it, or start closer", needs="wider"
        )
    if len(inside) > 1:
        raise NoEstimate("the trains agree at two values; add a train of another length")
    return inside[0]


def _repeat_of_pattern(lengths: Array, rate: float) -> tuple[float, bool]:
    """The distance at which all the fringes agree again, and whether they are upside down there."""
    whole = np.rint(lengths).astype(int)
    common = max(1, int(np.gcd.reduce(whole)))
    all_odd = bool(np.all(whole // common % 2 == 1))
    return (math.pi if all_odd else math.tau) / (rate * common), all_odd
