"""Oscillations: a damped cosine of unknown frequency, Ramsey fringes, and a fringe's phase."""

import itertools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tuneloop.analysis.curves.least_squares import (
    Array,
    Fit,
    Solution,
    check_columns,
    clipped_decay,
    every_combination,
    rank_starts,
    solve,
    weighted_sum,
)
from tuneloop.analysis.curves.relaxation import best_envelope
from tuneloop.analysis.estimate import Estimate
from tuneloop.analysis.refusals import Unresolved
from tuneloop.errors import NoEstimate

LEAST_PERIODS = 0.9
"""A sweep must hold this much of an oscillation for its frequency to be reported."""
_DAMPINGS = (0.1, 2.0, 8.0)
_LONGEST_SPECTRUM = 2**18
_GAIN_OF_A_BEAT = 0.03
"""As a share of what one frequency explains. With less, a second one hardly moves the first."""


def wrap_angle(angle: float) -> float:
    """The same angle between -pi and pi."""
    return float((angle + np.pi) % (2 * np.pi) - np.pi)


def _finest_step(u: Array) -> float:
    # A low quantile, not the minimum: two points may lie close together by accident.
    return float(np.quantile(np.diff(np.unique(u)), 0.1))


def _strongest_tones(u: Array, traces: list[NDArray[Any]], signed: bool) -> Array:
    """The highest peaks of the summed spectra, in periods per unit of `u`, evenly spaced or not."""
    step = _finest_step(u)
    cell = max(step / 4, 8 / _LONGEST_SPECTRUM)
    size = 2 ** int(np.ceil(np.log2(6 / cell)))
    power = np.zeros(size)
    for trace in traces:
        cells = np.zeros(size, dtype=complex)
        np.add.at(cells, np.rint((u - u.min()) / cell).astype(int), trace)
        power += np.abs(np.fft.fft(cells)) ** 2
    tones = np.fft.fftfreq(size, cell)
    allowed = (np.abs(tones) <= 0.5 / step) & (signed | (tones > 0))
    peaks = np.flatnonzero(allowed & (power >= np.roll(power, 1)) & (power >= np.roll(power, -1)))
    return np.asarray(tones[peaks[np.argsort(-power[peaks])[:12]]], dtype=float)


def _fringe(u: Array, periods: Any, damping: Any, power: float) -> list[Any]:
    envelope = clipped_decay(np.sign(damping) * np.abs(damping * u) ** power)
    turn = 2 * np.pi * periods * u
    return [envelope * np.cos(turn), envelope * np.sin(turn)]


def _decay_time(solution: Solution, scale: float) -> dict[str, Estimate]:
    """The envelope's 1/e time, if the sweep resolves it."""
    damping = solution.estimate(lambda _, damping, *__: damping)
    if damping.value < max(0.3, 4 * damping.stderr):
        return {}
    time = scale / damping.value
    return {"decay_time": Estimate(time, time * damping.stderr / damping.value, "ns")}


def fit_oscillation(
    swept: ArrayLike, signal: ArrayLike, *, least_periods: float = LEAST_PERIODS
) -> Fit:
    """Fit offset + contrast / 2 * cos(2 pi x / period + phase), in which the cosine may fade.

    Args:
        swept: The values of x, in any unit and order; at least 10.
        signal: One real number for each, on any scale.
        least_periods: How many periods have to show before the cosine has faded.

    Returns:
        `period` and `first_turn` in the unit of x, `phase` in rad, and `contrast`. `first_turn` is
        the extremum that follows the one nearest to x = 0, such as a Rabi sweep's pi pulse.
        `decay_time` is there when the sweep resolves it.

    Raises:
        NoEstimate: No oscillation shows. It is an `Unresolved` if another sweep might show one.

    Examples:
        >>> amplitude = np.linspace(0, 1, 51)
        >>> noise = np.random.default_rng(0).normal(0, 0.01, 51)
        >>> found = fit_oscillation(amplitude, np.sin(np.pi / 2 * amplitude / 0.3) ** 2 + noise)
        >>> round(found["first_turn"].value, 2)
        0.3
    """
    x, y = check_columns(swept, signal, least=10)
    origin = min(x[0], 0.0) if x[0] < np.ptp(x) else x[0]
    scale = x[-1] - origin
    u = (x - origin) / scale

    def shapes(power: float) -> Any:
        return lambda periods, damping: [1, *_fringe(u, periods, damping, power)]

    tones = [*_strongest_tones(u, [y - y.mean()], signed=False), 0.3, 0.6, 1.0, 1.5]
    first = solve(shapes(1.0), y, every_combination(tones, _DAMPINGS))
    first.require_signal("oscillation", len(x) / 2)
    power, solution = 1.0, first
    if _decay_time(first, scale):
        power, solution = best_envelope(
            lambda p: Solution(shapes(p), y, first.parameters), sees_tail=first.parameters[1] > 0.8
        )
    periods, damping = np.abs(solution.parameters[0]), solution.parameters[1]
    # Periods count only while the envelope lasts: a bare decay also fits a slow cosine.
    seen = periods * min(np.ptp(u), 2.5 / max(damping, 1e-9))
    if seen < least_periods:
        raise Unresolved(
            f"only {seen:.1f} of a period shows; sweep further or oscillate faster", needs="wider"
        )
    if periods * _finest_step(u) > 0.45:
        raise Unresolved(
            "there are barely two points per period; sweep in finer steps", needs="finer"
        )
    if damping < -1.5:
        raise NoEstimate("the oscillation grows along the sweep, which no qubit's does")
    period = solution.estimate(lambda periods, *_: scale / abs(periods))
    if not period.stderr < 0.1 * period.value:
        raise Unresolved(
            "the period is too uncertain; take more shots or sweep further", needs="shots"
        )
    sense, (_, cosine, sine) = np.sign(solution.parameters[0]), solution.weights

    def phase_at_zero(periods: float, _: float, __: float, c: float, s: float) -> float:
        # Measured from the optimum, so that the derivative never crosses the branch cut.
        at_origin = np.angle(complex(c, -s) / complex(cosine, -sine)) + np.arctan2(-sine, cosine)
        return float(sense * (at_origin - 2 * np.pi * periods * origin / scale))

    phase = solution.estimate(phase_at_zero, "rad")
    nearest = np.pi * round(phase.value / np.pi)
    results = {
        "period": period,
        "phase": Estimate(wrap_angle(phase.value), phase.stderr, "rad"),
        "contrast": solution.estimate(lambda *p: 2 * np.hypot(p[3], p[4])),
        "first_turn": solution.estimate(
            lambda *p: (np.pi + nearest - phase_at_zero(*p)) * scale / (2 * np.pi * abs(p[0]))
        ),
    }

    def curve(x: Array) -> Array:
        fringe = _fringe((x - origin) / scale, solution.parameters[0], damping, power)
        return weighted_sum([1, *fringe], solution.weights)

    return Fit(results | _decay_time(solution, scale), curve)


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
        lower, upper = (_fringe(u, periods + side * split / 2, damping, 1.0) for side in (-1, 1))
        return [1, *lower, *upper]

    tones = _strongest_tones(u, [y - y.mean()], signed=False)[:4]
    if not len(tones):
        return None
    starts = every_combination(tones, _DAMPINGS)
    _, single = best_envelope(
        lambda power: solve(lambda *p: [1, *_fringe(u, p[0], p[1], power)], y, starts)
    )
    least_gain = _GAIN_OF_A_BEAT * single.gain_over()
    if single.cost < least_gain:
        return None
    pairs = [*itertools.combinations(tones, 2), (tones[0] - 0.5, tones[0] + 0.5)]
    doublets = [((a + b) / 2, damping, abs(a - b)) for a, b in pairs for damping in _DAMPINGS]
    solution = solve(lambda *p: shapes_at(u, *p), y, doublets, tries=3)
    periods, damping, split = solution.parameters
    is_near = 0.5 < abs(split) < abs(periods) / 2 and abs(periods) * _finest_step(u) < 0.45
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
        results | _decay_time(solution, scale),
        lambda x: weighted_sum(shapes_at(x / scale, *solution.parameters), solution.weights),
    )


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
        if (short := _first_turn_alone(x, y, most_lag)) is None:
            raise
        return short
    steady, fit = fit, _chirped(x, y, fit, turns=1) or fit
    if abs(fit["first_turn"].value / fit["period"].value - 0.5) < most_lag:
        turns = min(averaged_turns, int(2 * x[-1] / fit["period"].value) - 1)
        return (_chirped(x, y, steady, turns) if turns > 1 else None) or fit
    return Fit(
        {name: found for name, found in fit.results.items() if name != "first_turn"}, fit.curve
    )


def _first_turn_alone(x: Array, y: Array, most_lag: float) -> Fit | None:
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


def _chirped(x: Array, y: Array, steady: Fit, turns: int) -> Fit | None:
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
        return [1, *_fringe(u + chirp * u**3, periods, damping, 1.0)]

    plain = solve(
        lambda rate, damping: shapes_at(x / scale, rate, damping, 0.0),
        y,
        every_combination([periods], _DAMPINGS),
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
        fringe = _fringe(u, periods - offsets / hertz, damping, power)
        return [1, *(part * (offsets == level) for level in levels for part in fringe)]

    def shapes(power: float) -> Any:
        return lambda *parameters: shapes_at(u, offsets, power, *parameters)

    demodulated = (y - y.mean()) * np.exp(2j * np.pi * offsets / hertz * u)
    tones = _strongest_tones(u, [demodulated * (offsets == level) for level in levels], signed=True)
    starts = rank_starts(shapes(1.0), y, every_combination([*tones, *-tones[:2]], _DAMPINGS))
    _, firsts = np.unique(starts[:, 0], return_index=True)
    best, *rivals = sorted(
        (Solution(shapes(1.0), y, start) for start in starts[np.sort(firsts)[:4]]),
        key=lambda solution: solution.cost,
    )
    try:
        best.require_signal("fringe", 1 / _finest_step(u))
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
        {"detuning": detuning} | _decay_time(solution, scale),
        lambda x, offset: weighted_sum(
            shapes_at(x / scale, offset, power, periods, damping), solution.weights
        ),
    )


def fit_phase(angle: ArrayLike, signal: ArrayLike) -> Fit:
    """The `phase` at which a cosine of period 2 pi peaks, and its `contrast`."""
    x, y = check_columns(angle, signal, least=6)
    if np.ptp(x) < np.pi:
        raise NoEstimate("the angles cover less than half a turn")
    start = np.angle(np.sum((y - y.mean()) * np.exp(1j * x)))
    solution = Solution(lambda phase: [1, np.cos(x - phase)], y, [start])
    solution.require_signal("fringe", 1)
    phase = solution.estimate(lambda phase, *_: phase, "rad")
    peak = wrap_angle(phase.value + np.pi * (solution.weights[1] < 0))
    results = {
        "phase": Estimate(peak, phase.stderr, "rad"),
        "contrast": solution.estimate(lambda *p: 2 * abs(p[2])),
    }
    return Fit(results, lambda x: weighted_sum([1, np.cos(x - phase.value)], solution.weights))
