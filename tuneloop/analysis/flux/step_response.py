"""A flux line's step response, from the phase that a qubit gathers in pulses of growing length."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tuneloop.analysis.curves.least_squares import (
    Array,
    Solution,
    check_columns,
    every_combination,
    solve,
)
from tuneloop.analysis.estimate import Estimate
from tuneloop.errors import NoEstimate

MOST_TAILS = 2
_TAIL_SIGMAS = 5.0
"""By how many standard errors a further tail must improve the fit to be reported."""
_SHORTEST_TAIL = 8.0
"""In ns. Anything faster is over before the shortest pulses end; Qblox filters need 6 ns."""
_LONGEST_TAIL = 3.0
"""In longest pulses. The level that a slower tail settles on would be a guess."""
_MOST_PHASE_NOISE = 0.35
"""In rad. The residuals of random phases are several times larger."""
_NODES = 300


@dataclass(frozen=True)
class StepResponse:
    """A line that answers a step with about 1 + the sum of amplitude * exp(-t / time)."""

    tails: list[tuple[Estimate, Estimate]]
    """Each one's amplitude and its time in ns, the slowest first. They act one after the other."""
    detuning: Estimate
    """How far the pulse moves the qubit once the line has settled, in Hz."""
    distortion: Estimate
    """The most by which the response is off. Without a proven tail, that of the likeliest one."""
    resolved: bool
    """Whether every tail's time is known, and settles within the sweep. A filter made from any
    other tail could flatten the pulses that were measured, and spoil long circuits."""

    def at(self, time: Array) -> Array:
        """The response at these times (ns) after the step."""
        return step_response(time, [(a.value, t.value) for a, t in self.tails])


def step_response(time: Array, tails: Sequence[tuple[Any, Any]]) -> Array:
    """The exact response of up to two tails in a row, each given as (amplitude, time)."""
    response = 1 + sum(amplitude * np.exp(-time / lasting) for amplitude, lasting in tails)
    if len(tails) == 2:
        (first, one), (second, other) = tails
        apart = np.where(np.abs(one - other) < 1e-6 * one, 1e-6 * one, one - other)
        other = one - apart
        both = (one * np.exp(-time / other) - other * np.exp(-time / one)) / apart
        response = response + first * second * both
    return np.asarray(response + 0 * time)


def unwrap_phases(duration: Array, phase: Array) -> Array:
    """Count the whole turns between pulses of growing length (ns), from the pace of the last ones.

    The first two have to differ by under half a turn.
    """
    whole = np.array(phase, dtype=float)
    for n in range(1, len(whole)):
        back = max(n - 3, 0) if n < 8 else n - 2
        pace = (whole[n - 1] - whole[back]) / (duration[n - 1] - duration[back]) if n > 1 else 0.0
        expected = whole[n - 1] + pace * (duration[n] - duration[n - 1])
        whole[n] -= 2 * np.pi * np.round((whole[n] - expected) / (2 * np.pi))
    return whole


def fit_step_response(duration: Array, phase: Array, exponent: float) -> StepResponse:
    """As few tails as explain the unwrapped `phase` (rad) after each pulse `duration` (ns).

    The qubit's detuning grows with the flux to the power `exponent`: 2 at a sweet spot.
    """
    duration, y = check_columns(duration, phase, least=12)
    shortest, longest = duration[0], duration[-1]
    nodes = np.union1d(np.geomspace(shortest, longest, _NODES), duration)
    middles, ends = (nodes[1:] + nodes[:-1]) / 2, np.searchsorted(nodes, duration)
    bounds = np.log([_SHORTEST_TAIL, _LONGEST_TAIL * longest])

    def tails_of(parameters: Sequence[Any]) -> list[tuple[Any, Any]]:
        pairs = zip(parameters[::2], parameters[1::2], strict=True)
        return [(amplitude, np.exp(np.clip(log_time, *bounds))) for amplitude, log_time in pairs]

    def shapes(*parameters: Any) -> list[Any]:
        pace = np.abs(step_response(middles, tails_of(parameters))) ** exponent
        gathered = np.cumsum(pace * np.diff(nodes), axis=-1)
        return [1, np.where(ends > 0, gathered[..., ends - 1], 0) / longest]

    times = np.linspace(bounds[0] + 0.3, bounds[1] - 0.7, 7)
    starts = every_combination([-0.03, -0.003, 0.003, 0.03], times)
    one = solve(shapes, y, starts, tries=3)
    two = solve(shapes, y, [(*one.parameters, *start) for start in starts], tries=5)
    if np.sqrt(two.variance) > _MOST_PHASE_NOISE or abs(one.weights[1]) < 4 * np.pi:
        raise NoEstimate(
            "the phase does not grow smoothly with the pulse's length; "
            "take more shots, or change the amplitude"
        )
    flat = Solution(lambda slope: [1, duration / longest, 0 * slope], y, [1.0])
    best = two if two.beats(one, _TAIL_SIGMAS) else one
    proven = len(best.parameters) // 2 if best.beats(flat, _TAIL_SIGMAS) else 0
    if not proven:
        # Free to choose its time, a tail would follow the noise of the first few pulses.
        typical = np.log(np.sqrt(shortest * longest))
        best = Solution(lambda amplitude: shapes(amplitude, typical), y, [0.0])
        distortion = best.estimate(lambda amplitude, *_: amplitude)
    else:
        worst = nodes[np.abs(step_response(nodes, tails_of(list(best.parameters))) - 1).argmax()]
        distortion = best.estimate(lambda *p: step_response(worst, tails_of(p[:-2])) - 1)
    tails = [
        (
            best.estimate(lambda *p, n=n: p[2 * n]),
            best.estimate(lambda *p, n=n: np.exp(np.clip(p[2 * n + 1], *bounds)), "ns"),
        )
        for n in range(proven)
    ]
    detuning = best.estimate(lambda *p: abs(p[-1]) / longest * 1e9 / (2 * np.pi), "Hz")
    resolved = all(3 * time.stderr < time.value < longest / 2 for _, time in tails)
    slowest_first = sorted(tails, key=lambda tail: -tail[1].value)
    return StepResponse(slowest_first, detuning, distortion, resolved)
