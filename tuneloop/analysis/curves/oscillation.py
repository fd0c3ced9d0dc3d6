"""Oscillations: a damped cosine of unknown frequency, and a fringe's phase."""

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
    solve,
    weighted_sum,
)
from tuneloop.analysis.curves.relaxation import best_envelope
from tuneloop.analysis.estimate import Estimate
from tuneloop.analysis.refusals import Unresolved
from tuneloop.errors import NoEstimate

LEAST_PERIODS = 0.9
"""A sweep must hold this much of an oscillation for its frequency to be reported."""
START_DAMPINGS = (0.1, 2.0, 8.0)
"""The decays that fits start from, in 1/e times within the sweep."""
_LONGEST_SPECTRUM = 2**18


def wrap_angle(angle: float) -> float:
    """The same angle between -pi and pi."""
    return float((angle + np.pi) % (2 * np.pi) - np.pi)


def finest_step(u: Array) -> float:
    """A low quantile of the steps, not the least: two points may lie close by accident."""
    return float(np.quantile(np.diff(np.unique(u)), 0.1))


def find_strongest_tones(u: Array, traces: list[NDArray[Any]], signed: bool) -> Array:
    """The highest peaks of the summed spectra, in periods per unit of `u`, evenly spaced or not."""
    step = finest_step(u)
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


def damped_quadratures(u: Array, periods: Any, damping: Any, power: float) -> list[Any]:
    """A cosine and a sine under the envelope exp(-(damping u)^power), for `u` from 0 to 1."""
    envelope = clipped_decay(np.sign(damping) * np.abs(damping * u) ** power)
    turn = 2 * np.pi * periods * u
    return [envelope * np.cos(turn), envelope * np.sin(turn)]


def estimate_decay_time(solution: Solution, scale: float) -> dict[str, Estimate]:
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
        return lambda periods, damping: [1, *damped_quadratures(u, periods, damping, power)]

    tones = [*find_strongest_tones(u, [y - y.mean()], signed=False), 0.3, 0.6, 1.0, 1.5]
    first = solve(shapes(1.0), y, every_combination(tones, START_DAMPINGS))
    first.require_signal("oscillation", len(x) / 2)
    power, solution = 1.0, first
    if estimate_decay_time(first, scale):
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
    if periods * finest_step(u) > 0.45:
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

    def contrast(_: float, __: float, ___: float, c: float, s: float) -> float:
        return float(2 * np.hypot(c, s))

    def first_turn(periods: float, *others: float) -> float:
        angle = np.pi + nearest - phase_at_zero(periods, *others)
        return float(angle * scale / (2 * np.pi * abs(periods)))

    results = {
        "period": period,
        "phase": Estimate(wrap_angle(phase.value), phase.stderr, "rad"),
        "contrast": solution.estimate(contrast),
        "first_turn": solution.estimate(first_turn),
    }

    def curve(x: Array) -> Array:
        fringe = damped_quadratures((x - origin) / scale, solution.parameters[0], damping, power)
        return weighted_sum([1, *fringe], solution.weights)

    return Fit(results | estimate_decay_time(solution, scale), curve)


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
