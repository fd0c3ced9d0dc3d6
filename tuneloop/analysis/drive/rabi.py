"""Rabi oscillations: the first turn of a cosine that starts from rest, which is the pi pulse."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tuneloop.analysis.curves.least_squares import (
    Array,
    Fit,
    Solution,
    check_columns,
    every_combination,
    solve,
    weighted_sum,
)
from tuneloop.analysis.curves.oscillation import START_DAMPINGS, damped_quadratures, fit_oscillation
from tuneloop.analysis.estimate import Estimate
from tuneloop.errors import NoEstimate


def fit_rabi(
    swept: ArrayLike, signal: ArrayLike, *, most_lag: float = 0.15, averaged_turns: int = 1
) -> Fit:
    """A driven oscillation. `first_turn`, the pi pulse, is there only if it starts from rest.

    That allows for `most_lag`, in periods, such as a pulse's edges cause. With `averaged_turns`,
    it is the mean spacing of that many turns, as far as the sweep holds them.
    """
    # Less than a period will do: a Rabi sweep hardly fades, and often ends soon after its turn.
    x, y = check_columns(swept, signal, least=10)
    try:
        fit = fit_oscillation(x, y, least_periods=0.75)
    except NoEstimate:
        if (short := _fit_first_turn(x, y, most_lag)) is None:
            raise
        return short
    steady = fit
    fit = _refit_with_chirp(x, y, steady, turns=1) or steady
    starts_from_rest = abs(fit["first_turn"].value / fit["period"].value - 0.5) < most_lag
    if not starts_from_rest:
        others = {name: found for name, found in fit.results.items() if name != "first_turn"}
        return Fit(others, fit.curve)
    turns = min(averaged_turns, int(2 * x[-1] / fit["period"].value) - 1)
    if turns > 1:
        return _refit_with_chirp(x, y, steady, turns) or fit
    return fit


def _fit_first_turn(x: Array, y: Array, most_lag: float) -> Fit | None:
    """A Rabi sweep that ends soon after its first turn, if the signal is seen to come back.

    So little of a cosine cannot give a phase, a damping and a period. But it starts from rest.
    """
    scale = np.abs(x).max()
    u = x / scale
    if np.abs(u).min() > 0.25:
        return None

    def shapes_at(u: Array, turn: Any, lag: Any = 0.0) -> list[Any]:
        return [1, np.cos(np.pi * (u - lag) / (turn - lag))]

    try:
        solution = solve(lambda turn: shapes_at(u, turn), y, np.linspace(0.5, 1.5, 11)[:, None])
        lagging = Solution(lambda *p: shapes_at(u, *p), y, [solution.parameters[0], 0.0])
        solution = lagging if lagging.beats(solution, sigmas=3) else solution
        solution.require_signal("oscillation", 10)
    except NoEstimate:
        return None
    turn = solution.estimate(lambda turn, *_: turn)
    lag = solution.parameters[1] if solution is lagging else 0.0
    if not 0.45 < turn.value < 1 - 3 * turn.stderr or turn.stderr > 0.05 * turn.value:
        return None
    if abs(lag) > 2 * most_lag * (turn.value - lag):
        return None
    # A signal that only saturates looks the same up to the turn, and then stays there.
    saturating = solve(
        lambda turn: shapes_at(np.clip(u, -abs(turn), abs(turn)), turn, lag),
        y,
        [(turn.value,)],
    )
    if not solution.beats(saturating, sigmas=2):
        return None
    period = solution.estimate(lambda *p: 2 * scale * (p[0] - (p[1] if lag else 0)))
    return Fit(
        {"first_turn": Estimate(turn.value * scale, turn.stderr * scale), "period": period},
        lambda x: weighted_sum(shapes_at(x / scale, *solution.parameters), solution.weights),
    )


def _refit_with_chirp(x: Array, y: Array, steady: Fit, turns: int) -> Fit | None:
    """A better `first_turn` and curve, if the rate changes along the sweep.

    Compression and the Stark shift both add a cubic term to the angle. A steady cosine hides
    that in its phase, which moves its first turn by many times its error. Even a chirp too slight
    to prove moves it by one, so the mean of several `turns`, which is finer, always allows for it.
    """
    scale = x[-1]
    periods = scale / steady["period"].value
    if periods < 2 or not 0 <= x[0] < steady["period"].value / 2:
        return None

    def shapes_at(u: Array, periods: Any, damping: Any, chirp: Any) -> list[Any]:
        return [1, *damped_quadratures(u + chirp * u**3, periods, damping, 1.0)]

    plain = solve(
        lambda rate, damping: shapes_at(x / scale, rate, damping, 0.0),
        y,
        every_combination([periods], START_DAMPINGS),
    )
    starts = [(periods / (1 + 0.9 * c), plain.parameters[1], c) for c in np.linspace(-0.2, 0.2, 21)]
    solution = solve(lambda *p: shapes_at(x / scale, *p), y, starts, tries=2)
    if (turns == 1 and not solution.beats(plain, sigmas=3)) or abs(solution.parameters[2]) > 0.3:
        return None

    def first_turn(periods: float, _: float, chirp: float, __: float, c: float, s: float) -> float:
        bent = u = (turns * np.pi + np.arctan(s / c)) / (2 * np.pi * periods)
        for _ in range(4):
            u = bent - chirp * u**3
        return float(u * scale / turns)

    return Fit(
        {
            **steady.results,
            "first_turn": solution.estimate(first_turn),
        },
        lambda x: weighted_sum(shapes_at(x / scale, *solution.parameters), solution.weights),
    )
