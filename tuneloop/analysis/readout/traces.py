"""Raw readout traces: their carrier, when the probe arrives, and where the states differ."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from tuneloop.analysis.estimate import Estimate
from tuneloop.analysis.iq_plane import Complex
from tuneloop.analysis.least_squares import FALSE_ALARM, Array, Fit, Solution, checked
from tuneloop.errors import NoEstimate

_BASEBAND = 5e6
"""In Hz: a resonator's own dynamics are slower than this."""
_BLOCK = 8
"""Samples over which an instrument's noise is taken to have lost its memory."""
_QUIET, _NEAR, _LEVEL = 16, 64, 200
"""In samples: the least silence before an edge, its surroundings, and the level after it."""
_KNOT_SPACING = 64.0
"""In ns. Weights are straight between knots, so that they do not follow the traces' noise."""


def remove_carrier(time: Array, traces: Complex, candidates: Iterable[float]) -> Complex:
    """Traces (rows) at zero frequency. Some instruments return them on the probe's carrier.

    The carrier is whichever of the `candidates` (Hz), of either sign, stands out.
    """
    varying = traces - traces.mean(axis=1, keepdims=True)
    spectrum = np.sum(np.abs(np.fft.fft(varying)) ** 2, axis=0)
    slow = np.abs(np.fft.fftfreq(len(time), (time[1] - time[0]) * 1e-9)) < _BASEBAND
    best, most = traces, max(spectrum[slow].max(), 20 * np.median(spectrum))
    for carrier in {sign * each for each in candidates for sign in (1, -1)}:
        shifted = varying * np.exp(-2j * np.pi * carrier * 1e-9 * time)
        power = np.sum(np.abs(shifted.sum(axis=1)) ** 2)
        if abs(carrier) > _BASEBAND and power > most:
            best, most = shifted, power
    return best


def fit_arrival(time: Array, trace: Complex) -> Fit:
    """The `time_of_flight`: the `time` (ns) at which a trace steps away from its first level."""
    checked(time, trace.real + np.pi * trace.imag, least=_QUIET + 2 * _NEAR)
    time, trace = np.sort(time), trace[np.argsort(time)]
    blocks = trace[: len(trace) // _BLOCK * _BLOCK].reshape(-1, _BLOCK).mean(axis=1)
    variance = np.median(np.abs(np.diff(blocks)) ** 2) * _BLOCK / (4 * np.log(2))
    variance = max(float(variance), 1e-12 * float(trace.var()))

    sums = np.append(0, np.cumsum(trace))
    edges = np.arange(_QUIET, len(trace) - _NEAR)
    ends = np.minimum(edges + _LEVEL, len(trace))
    steps = (sums[ends] - sums[edges]) / (ends - edges) - sums[edges] / edges
    gains = np.abs(steps) ** 2 / (1 / edges + 1 / (ends - edges)) / (2 * variance)
    # The margin allows for a noise level that is itself estimated.
    if gains.max() < 1.3 * np.log(len(edges) / FALSE_ALARM):
        raise NoEstimate("no edge stands out from the noise; raise the amplitude or the window")
    edge = int(edges[gains.argmax()])
    jump = trace[edge : edge + _QUIET].mean() - trace[edge - _QUIET : edge].mean()
    blur = 4 * np.sqrt(2 * variance / _QUIET)
    if edge == _QUIET or abs(jump) + blur < 0.3 * abs(steps[gains.argmax()]):
        raise NoEstimate("the trace changes, but has no sharp edge; the probe may arrive earlier")

    before, after = trace[:edge].mean(), trace[edge : edge + _NEAR].mean()
    near = np.arange(max(edge - _NEAR, 0), edge + _NEAR)
    quieter = np.abs(trace[near] - after) ** 2 - np.abs(trace[near] - before) ** 2
    evidence = np.append(0, np.cumsum(quieter))[:-1] / (2 * variance)
    belief = np.exp(evidence - evidence.max())
    arrival = float(np.average(time[near], weights=belief))
    spread = np.average((time[near] - arrival) ** 2, weights=belief)
    stderr = float(np.sqrt(spread + (time[1] - time[0]) ** 2 / 12))
    return Fit(
        {"time_of_flight": Estimate(arrival, stderr, "ns")},
        lambda time: np.abs(np.where(time < arrival, before, after)),
    )


def fit_weights(time: Array, difference: Complex, present: Array) -> Fit:
    """The matched filter for two states whose traces differ by `difference` at each `time` (ns).

    `snr_gain` is the factor by which it widens their distance, in units of noise, against the
    `present` weights. The curve gives the weights, which peak at 1. They are real, so they hold
    whichever way an instrument turns phases.
    """
    checked(time, difference.real + np.pi * difference.imag, least=8)
    along = np.real(difference * np.exp(-0.5j * np.angle(_smoothed_square(time, difference))))
    time, present, y = checked(time, present, along * np.sign(along.sum()), least=8)
    count = int(np.clip(np.ptp(time) / _KNOT_SPACING + 1, 3, len(time) // 3 + 1))
    knots = np.linspace(time[0], time[-1], count)
    hats = np.array([np.interp(time, knots, one) for one in np.eye(count)])
    # Nothing is searched: the first parameter only scales a shape that has a weight anyway.
    solution = Solution(lambda _: list(hats), y, [1.0], search=False)
    solution.require_signal("difference between the states", 1, np.zeros((len(y), 1)))

    def gain(_: Any, *heights: float) -> float:
        smooth = np.array(heights) @ hats
        # The noise that the knots took up adds to the square, but not to the signal.
        power = max(smooth @ smooth - (count - 1) * solution.variance, 0.0)
        return float(np.sqrt(power * (present @ present)) / max(abs(present @ smooth), 1e-300))

    heights = solution.weights / np.abs(solution.weights).max()
    return Fit({"snr_gain": solution.estimate(gain)}, lambda time: np.interp(time, knots, heights))


def _smoothed_square(time: Array, difference: Complex) -> complex:
    """A number whose angle is twice that of the axis along which the states differ most."""
    parts = np.array_split(difference[np.argsort(time)], 8)
    return complex(sum(part.mean() ** 2 for part in parts))
