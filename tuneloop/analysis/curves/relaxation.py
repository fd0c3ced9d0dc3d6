"""Decay to a level: T1, echo and decoupled coherence."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tuneloop.analysis.curves.least_squares import (
    Array,
    Fit,
    Solution,
    check_columns,
    clipped_decay,
    solve,
    weighted_sum,
)
from tuneloop.analysis.refusals import Unresolved
from tuneloop.errors import NoEstimate


def best_envelope(
    solve_with: Callable[[float], Solution], *, sees_tail: bool = True
) -> tuple[float, Solution]:
    """The power p in exp(-(t / T)^p): 1, unless the data clearly shows slow noise's rounder top.

    Unless the sweep `sees_tail`, T is extrapolated and hangs on p, so it takes more proof.
    """
    plain = solve_with(1.0)
    power, rounder = min(((p, solve_with(p)) for p in (1.4, 2.0)), key=lambda pair: pair[1].cost)
    sigmas = 2.5 if sees_tail else 4
    return (power, rounder) if rounder.beats(plain, sigmas) else (1.0, plain)


def fit_exponential(delay: ArrayLike, signal: ArrayLike, *, dephasing: bool = False) -> Fit:
    """Fit a decay to a level, as for T1 or an echo.

    Args:
        delay: In ns, in any order; at least 8.
        signal: One real number for each delay, on any scale.
        dephasing: The decay may also be Gaussian, or between that and an exponential.

    Returns:
        `decay_time` in ns, in which the signal covers all but 1/e of the way to its final level.

    Raises:
        NoEstimate: No decay shows. It is an `Unresolved` if another sweep might show one.

    Examples:
        >>> delay = np.linspace(0, 100_000, 41)
        >>> signal = np.exp(-delay / 25_000) + np.random.default_rng(0).normal(0, 0.002, 41)
        >>> round(fit_exponential(delay, signal)["decay_time"].value / 1000)
        25
    """
    x, y = check_columns(delay, signal, least=8)
    if x[0] < 0:
        raise NoEstimate("a delay is negative")
    longest = x[-1]

    def shapes_at(x: Array, power: float, slowness: Any) -> list[Any]:
        return [1, clipped_decay((x / longest * clipped_decay(slowness)) ** power)]

    def solve_with(power: float) -> Solution:
        return solve(lambda p: shapes_at(x, power, p), y, np.linspace(-5, 2, 15)[:, None])

    power, solution = best_envelope(solve_with) if dephasing else (1.0, solve_with(1.0))
    solution.require_signal("decay", 10)
    time = solution.estimate(lambda slowness, *_: longest / clipped_decay(slowness), "ns")
    if time.value > 1.5 * longest:
        raise Unresolved(
            "the decay has barely begun at the longest delay; sweep longer delays", needs="wider"
        )
    if time.value < (np.unique(x)[2] - x[0]) / 2:
        raise Unresolved(
            "the decay is over within the first points; sweep shorter delays", needs="narrower"
        )
    if not time.stderr < 0.3 * time.value:
        raise Unresolved(
            "the decay time is too uncertain; take more shots or longer delays",
            needs="shots",
            near=time.value,
        )
    return Fit(
        {"decay_time": time},
        lambda x: weighted_sum(shapes_at(x, power, *solution.parameters), solution.weights),
    )
