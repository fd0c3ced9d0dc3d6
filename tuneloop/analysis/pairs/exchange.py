"""Two qubits trading an excitation under a flux pulse of swept amplitude and duration."""

from typing import Any

import numpy as np

from tuneloop.analysis.curves.least_squares import (
    Array,
    Fit,
    Solution,
    check_columns,
    every_combination,
    require_inside,
    solve,
    weighted_sum,
)
from tuneloop.analysis.drive.rabi import fit_rabi
from tuneloop.analysis.estimate import Estimate
from tuneloop.analysis.refusals import Unresolved
from tuneloop.errors import NoEstimate

_PERIODS_FITTED = 3
"""Of a sweep that holds many more periods than this, only the first are fitted."""


def fit_chevron(amplitude: Array, duration: Array, signal: Array) -> Fit:
    """The resonant `amplitude`, the `coupling`, and the `swap_time` and `return_time` there.

    The pulse detunes the two levels, and `width` from `amplitude` they swap only halfway.
    Both times include what the pulse's edges cost.
    """
    check_columns(duration, signal, least=8)
    order = np.lexsort((duration, amplitude))
    x, t, y = check_columns(amplitude[order], duration[order], signal[order], least=7)
    low, span, longest = x[0], x[-1] - x[0], t.max()
    u, v = (x - low) / span, t / longest  # Amplitude and duration, each from 0 to 1.

    def shapes_at(u: Array, v: Array, *parameters: Any) -> list[Any]:
        centre, width, periods, lag, bend = parameters
        detuning = (u - centre) * (1 + bend * (u - centre))  # The flux arc is not straight.
        speed = 1 + (detuning / (np.abs(width) + 1e-9)) ** 2
        return [1, np.sin(np.pi * periods * np.sqrt(speed) * (v - lag)) ** 2 / speed]

    # The column that swings most is the resonant one; start from its oscillation.
    columns, index = np.unique(u, return_inverse=True)
    sizes = np.bincount(index)
    swing = np.bincount(index, (y - np.median(y)) ** 2) / sizes
    strongest = int(np.convolve(swing, [1, 2, 1], mode="same").argmax())
    inner = index == strongest
    tones = np.arange(0.5, min(sizes[strongest] / 2, 40), 0.2)
    periods, lag = _resonant_swing(v[inner], y[inner], tones)
    early = v < _PERIODS_FITTED / periods
    if periods > 1.5 * _PERIODS_FITTED and len(np.unique(t[early])) >= 12:
        # Later fringes wind so fast with the amplitude that a fit settles between them.
        return fit_chevron(x[early], t[early], y[early])
    starts = every_combination(
        columns[strongest] + np.array([-1, 0, 1]) / len(columns),
        np.geomspace(0.02, 0.6, 9),
        periods * np.array([0.93, 1]),
        [lag],
        [0.0],
    )
    solution = solve(lambda *p: shapes_at(u, v, *p), y, starts, tries=2)
    solution.require_signal("chevron", len(y))
    results = _read_chevron(solution, low, span, longest)
    width = solution.parameters[1]
    require_inside(results["amplitude"], x, "resonance", margin=span * min(abs(width), 0.5) / 3)
    _require_resolved(solution, results["amplitude"].value, len(columns), v)
    return Fit(
        results,
        lambda x, t: weighted_sum(
            shapes_at((x - low) / span, t / longest, *solution.parameters), solution.weights
        ),
    )


def _read_chevron(
    solution: Solution, low: float, span: float, longest: float
) -> dict[str, Estimate]:
    """The results in their own units, from parameters for a sweep that runs from 0 to 1."""

    def coupling(_: float, __: float, periods: float, *___: float) -> float:
        return abs(periods) / longest * 1e9 / 2

    def time_of(turns: float) -> Estimate:
        return solution.estimate(
            lambda _, __, periods, lag, *___: longest * (lag + turns / abs(periods)), "ns"
        )

    return {
        "amplitude": solution.estimate(lambda centre, *_: low + span * centre),
        "width": solution.estimate(lambda _, width, *__: span * abs(width)),
        "coupling": solution.estimate(coupling, "Hz"),
        "swap_time": time_of(0.5),
        "return_time": time_of(1),
    }


def _require_resolved(solution: Solution, resonance: float, amplitudes: int, v: Array) -> None:
    """Refuse a chevron that the sweep is too narrow, too short or too coarse for."""
    _, width, periods, lag, _ = solution.parameters
    if abs(width) > 1:
        raise Unresolved(
            "the oscillation hardly depends on the amplitude; widen the sweep", needs="wider"
        )
    if abs(width) < 0.5 / amplitudes:
        raise Unresolved(
            "the chevron is narrower than one step; sweep amplitudes more finely",
            needs="finer",
            near=resonance,
        )
    if abs(periods) * (1 - lag) < 0.75:
        raise Unresolved(
            "the excitation has not come back by the longest pulse; sweep longer",
            needs="wider",
            axis="duration",
        )
    if abs(periods) * np.median(np.diff(np.unique(v))) > 0.4:
        raise Unresolved(
            "there are barely two durations per period; sweep them more finely",
            needs="finer",
            axis="duration",
        )
    if abs(lag * periods) > 0.4:
        raise NoEstimate("the oscillation does not start from rest at zero duration")


def _resonant_swing(v: Array, y: Array, tones: Array) -> tuple[float, float]:
    """The number of periods in one column, and the lag of its start."""
    swing = solve(
        lambda periods: [1, np.cos(2 * np.pi * periods * v), np.sin(2 * np.pi * periods * v)],
        y,
        tones[:, None],
    )
    periods = max(abs(float(swing.parameters[0])), 0.3)
    phase = np.arctan2(swing.weights[2], swing.weights[1]) * np.sign(swing.parameters[0])
    # Either sign of the signal may be the swapped state; pulse edges only ever delay the start.
    return periods, float(((phase + np.pi / 4) % np.pi - np.pi / 4) / (2 * np.pi * periods))


def fit_coupler_swaps(
    amplitude: Array, duration: Array, signal: Array, gate_time: float, swaps: int
) -> Fit:
    """The `amplitude` of a coupler's pulse that makes so many `swaps` in `gate_time` (ns).

    Such a pulse sets the rate of the exchange, not the detuning, so there is no apex to find.
    """
    x, t, y = check_columns(amplitude, duration, signal, least=5)
    rows = []
    for level in np.unique(x):
        try:
            swing = fit_rabi(t[x == level], y[x == level])
        except NoEstimate:
            continue  # With the coupler off, nothing oscillates.
        if turn := swing.results.get("first_turn"):
            period = swing["period"].value
            rows.append((level, turn.value + (swaps - 1) * period / 2, 0.5e9 / period))
    if len(rows) < 5:
        raise Unresolved("no exchange stands out from the noise at these amplitudes")
    levels, times, couplings = np.array(rows).T
    misses = np.log(times / gate_time)
    if not misses.min() < 0 < misses.max():
        pace = "slower" if misses.min() >= 0 else "faster"
        lies_below = misses.mean() * np.polyfit(levels, misses, 1)[0] > 0
        raise Unresolved(
            f"every exchange is {pace} than the gate; move the sweep",
            needs="lower" if lies_below else "higher",
        )
    # Far from the answer a fast exchange can alias to the right time: trust neighbours only.
    typical = np.convolve(np.pad(np.abs(misses), 1, mode="edge"), np.ones(3), mode="valid")
    near = np.argsort(np.abs(levels - levels[typical.argmin()]))[:5]
    u = (levels[near] - x[0]) / np.ptp(x)
    line = Solution(lambda root: [u - root], misses[near], [u[0]])
    best = line.estimate(lambda root, _: x[0] + np.ptp(x) * root)
    require_inside(best, levels, "amplitude")
    coupling = float(np.interp(best.value, levels, couplings))
    scatter = coupling * float(np.sqrt(line.variance))
    return Fit({"amplitude": best, "coupling": Estimate(coupling, scatter, "Hz")})
