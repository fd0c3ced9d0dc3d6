"""Ramsey fringes: the detuning with its sign, and fringes of two frequencies that beat."""

import itertools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tuneloop.analysis.curves.least_squares import (
    Array,
    Fit,
    Solution,
    check_columns,
    every_combination,
    rank_starts,
    solve,
    weighted_sum,
)
from tuneloop.analysis.curves.oscillation import (
    LEAST_PERIODS,
    START_DAMPINGS,
    damped_quadratures,
    estimate_decay_time,
    find_strongest_tones,
    finest_step,
)
from tuneloop.analysis.curves.relaxation import best_envelope
from tuneloop.analysis.estimate import Estimate
from tuneloop.analysis.refusals import Unresolved
from tuneloop.errors import NoEstimate

_GAIN_OF_A_BEAT = 0.03
"""As a share of what one frequency explains. With less, a second one hardly moves the first."""


def fit_ramsey(delay: ArrayLike, offset: ArrayLike, signal: ArrayLike) -> Fit:
    """The qubit's signed `detuning` (Hz), from fringes taken at several drive `offset`s (Hz).

    Each fringe runs at |detuning - offset|. Only one detuning suits them all, whichever way the
    wiring turns phases.
    """
    x, offsets, y = check_columns(delay, offset, signal, least=10)
    levels = np.unique(offsets)
    if len(levels) < 2:
        raise NoEstimate("the sign of a detuning needs fringes at two drive frequencies")
    scale = x[-1]
    hertz = 1e9 / scale
    u = x / scale

    def shapes_at(u: Array, offsets: Any, power: float, periods: Any, damping: Any) -> list[Any]:
        fringe = damped_quadratures(u, periods - offsets / hertz, damping, power)
        return [1, *(part * (offsets == level) for level in levels for part in fringe)]

    def shapes(power: float) -> Any:
        return lambda *parameters: shapes_at(u, offsets, power, *parameters)

    demodulated = (y - y.mean()) * np.exp(2j * np.pi * offsets / hertz * u)
    tones = find_strongest_tones(
        u, [demodulated * (offsets == level) for level in levels], signed=True
    )
    starts = rank_starts(shapes(1.0), y, every_combination([*tones, *-tones[:2]], START_DAMPINGS))
    _, firsts = np.unique(starts[:, 0], return_index=True)
    best, *rivals = sorted(
        (Solution(shapes(1.0), y, start) for start in starts[np.sort(firsts)[:4]]),
        key=lambda solution: solution.cost,
    )
    try:
        best.require_signal("fringe", 1 / finest_step(u))
    except Unresolved:
        raise
    except NoEstimate as refusal:
        # Two frequencies that beat, as charge noise or a defect makes, agree at short delays.
        raise Unresolved(f"{refusal}; sweep shorter delays", needs="narrower") from None
    for rival in rivals:
        if abs(rival.parameters[0] - best.parameters[0]) > 1 and not best.beats(rival, sigmas=4):
            raise Unresolved(
                "two detunings fit the fringes alike; take more shots, or run qubit-spectroscopy",
                needs="shots",
            )
    power, solution = best_envelope(lambda p: Solution(shapes(p), y, best.parameters))
    periods, damping = solution.parameters
    lasting = np.minimum(u, 2.5 / max(damping, 1e-9))
    if np.max(np.abs(periods - offsets / hertz) * lasting) < LEAST_PERIODS:
        raise Unresolved(
            "under one period shows before the fringes fade; raise the detuning", needs="narrower"
        )
    detuning = solution.estimate(lambda periods, *_: periods * hertz, "Hz")
    return Fit(
        {"detuning": detuning} | estimate_decay_time(solution, scale),
        lambda x, offset: weighted_sum(
            shapes_at(x / scale, offset, power, periods, damping), solution.weights
        ),
    )


def fit_beating_fringe(delay: ArrayLike, signal: ArrayLike) -> Fit | None:
    """A fringe of two frequencies, if one alone clearly does not suit the data.

    Charge parity and defects do that. `period` is that of their weighted mean, with an error that
    spans both, and `splitting` is their distance in Hz. `decay_time` is that of either alone.
    """
    x, y = check_columns(delay, signal, least=10)
    if len(x) < 30 or x[0] < 0:
        return None
    scale, u = x[-1], x / x[-1]

    def shapes_at(u: Array, periods: Any, damping: Any, split: Any) -> list[Any]:
        lower, upper = (
            damped_quadratures(u, periods + side * split / 2, damping, 1.0) for side in (-1, 1)
        )
        return [1, *lower, *upper]

    tones = find_strongest_tones(u, [y - y.mean()], signed=False)[:4]
    if not len(tones):
        return None
    starts = every_combination(tones, START_DAMPINGS)
    _, single = best_envelope(
        lambda power: solve(lambda *p: [1, *damped_quadratures(u, p[0], p[1], power)], y, starts)
    )
    least_gain = _GAIN_OF_A_BEAT * single.gain_over()
    if single.cost < least_gain:
        return None
    pairs = [*itertools.combinations(tones, 2), (tones[0] - 0.5, tones[0] + 0.5)]
    doublets = [((a + b) / 2, damping, abs(a - b)) for a, b in pairs for damping in START_DAMPINGS]
    solution = solve(lambda *p: shapes_at(u, *p), y, doublets, tries=3)
    periods, damping, split = solution.parameters
    is_near = 0.5 < abs(split) < abs(periods) / 2 and abs(periods) * finest_step(u) < 0.45
    if not (is_near and damping > -0.5 and solution.beats(single, sigmas=6)):
        return None
    if single.cost - solution.cost < least_gain or solution.misfit > single.cost / 4:
        return None
    lower, upper = np.sum(solution.weights[1:].reshape(2, 2) ** 2, axis=1)
    share = upper / (lower + upper)
    mean = abs(periods + (share - 0.5) * split)
    spread = np.hypot(
        solution.estimate(lambda periods, *_: periods).stderr, split * np.sqrt(share * (1 - share))
    )
    results = {
        "period": Estimate(scale / mean, scale * spread / mean**2),
        "splitting": solution.estimate(lambda *p: 1e9 * abs(p[2]) / scale, "Hz"),
    }
    return Fit(
        results | estimate_decay_time(solution, scale),
        lambda x: weighted_sum(shapes_at(x / scale, *solution.parameters), solution.weights),
    )
