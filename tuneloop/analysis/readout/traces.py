"""Raw readout traces: their carrier, when the probe arrives, and where the states differ."""

from collections.abc import Iterable

import numpy as np
from scipy.special import chdtrc

from tuneloop.analysis.curves.least_squares import FALSE_ALARM, Array, Fit, check_columns
from tuneloop.analysis.estimate import Estimate
from tuneloop.analysis.propagation import propagate
from tuneloop.analysis.readout.iq_plane import Complex
from tuneloop.errors import NoEstimate

_SLOWEST_CARRIER = 1.5
"""In periods per trace. A slower one cannot be told from the probe's own arrival."""
_NOISE_MARGIN = 1.3
"""Allows for a variance that is itself estimated."""
_BLOCK = 8
"""Samples over which an instrument's noise is taken to have lost its memory."""
_QUIET, _NEAR, _LEVEL = 16, 64, 200
"""In samples: the least silence before an edge, its surroundings, and the level after it."""
_SLICE = 64.0
"""In ns. Weights are straight from one slice to the next, so that they do not follow the noise."""


def remove_carrier(time: Array, traces: Complex, candidates: Iterable[float]) -> Complex:
    """Traces (rows) at zero frequency. Some instruments return them on the probe's carrier.

    The carrier is whichever of the `candidates` (Hz), of either sign, stands out.
    """
    varying = traces - traces.mean(axis=1, keepdims=True)
    spectrum = np.sum(np.abs(np.fft.fft(varying)) ** 2, axis=0)
    slowest = _SLOWEST_CARRIER / (np.ptp(time) * 1e-9)
    best, most = traces, max(spectrum[1], spectrum[-1], 20 * np.median(spectrum))
    for carrier in {sign * each for each in candidates for sign in (1, -1)}:
        shifted = varying * np.exp(-2j * np.pi * carrier * 1e-9 * time)
        power = np.sum(np.abs(shifted.sum(axis=1)) ** 2)
        if abs(carrier) > slowest and power > most:
            best, most = shifted, power
    return best


def _block_means(trace: Complex, size: int) -> Complex:
    return np.asarray(trace[: len(trace) // size * size].reshape(-1, size).mean(axis=1))


def _noise_variance(trace: Complex) -> float:
    """Of one sample's I or Q, had the noise no memory. An edge or a slow change does not count."""
    steps = np.abs(np.diff(_block_means(trace, _BLOCK))) ** 2
    return max(float(np.median(steps) * _BLOCK / (4 * np.log(2))), 1e-12 * float(trace.var()))


def fit_arrival(time: Array, trace: Complex) -> Fit:
    """The `time_of_flight`: the `time` (ns) at which a trace steps away from its first level."""
    check_columns(time, trace.real + np.pi * trace.imag, least=_QUIET + 2 * _NEAR)
    time, trace = np.sort(time), trace[np.argsort(time)]
    variance = _noise_variance(trace)

    sums = np.append(0, np.cumsum(trace))
    edges = np.arange(_QUIET, len(trace) - _NEAR)
    ends = np.minimum(edges + _LEVEL, len(trace))
    steps = (sums[ends] - sums[edges]) / (ends - edges) - sums[edges] / edges
    gains = np.abs(steps) ** 2 / (1 / edges + 1 / (ends - edges)) / (2 * variance)
    if gains.max() < _NOISE_MARGIN * np.log(len(edges) / FALSE_ALARM):
        raise NoEstimate("no edge stands out from the noise; raise the amplitude or the window")
    edge = int(edges[gains.argmax()])
    jump = trace[edge : edge + _QUIET].mean() - trace[edge - _QUIET : edge].mean()
    blur = 4 * np.sqrt(2 * variance / _QUIET)
    if edge == _QUIET or abs(jump) + blur < 0.3 * abs(steps[gains.argmax()]):
        raise NoEstimate("the trace changes, but has no sharp edge; the probe may arrive earlier")
    earlier = _block_means(trace[:edge], _BLOCK)
    by_chance = 2 * variance / _BLOCK * _NOISE_MARGIN * (1 + 4 / np.sqrt(len(earlier)))
    restless = earlier.var() - by_chance
    if restless > abs(steps[gains.argmax()]) ** 2 / 10:
        raise NoEstimate("the trace is not quiet before its edge; it may still be on a carrier")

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


def fit_weights(time: Array, difference: Complex, present: Array, noise: Array | None) -> Fit:
    """The matched filter for two states whose traces differ by `difference` at each `time` (ns).

    `snr_gain` is the factor by which it widens their distance, in units of noise, against the
    `present` weights. The curve gives the weights, which peak at 1. They are real, so they hold
    whichever way an instrument turns phases. A trace that is too coarse to show its own noise
    comes with `noise`, the standard error of each point's I and Q.
    """
    check_columns(
        time, difference.real + np.pi * difference.imag, least=6 if noise is not None else 100
    )
    order = np.argsort(time)
    if noise is None:
        slices = np.array_split(order, int(np.clip(np.ptp(time) / _SLICE, 6, len(time) / _BLOCK)))
        noise = np.full(len(time), np.sqrt(_noise_variance(difference[order])))
    else:
        slices = np.array_split(order, len(order))
    sizes = np.array([len(part) for part in slices])
    middles, means, weights, errors = (
        np.array([column[part].mean() for part in slices])
        for column in (time, difference, present, noise)
    )
    stderr = np.maximum(errors / np.sqrt(sizes), 1e-12 * np.abs(means).max())
    if chdtrc(2 * len(means), np.sum(np.abs(means / stderr) ** 2) / _NOISE_MARGIN) > FALSE_ALARM:
        raise NoEstimate("the two states' traces look alike; check the pi pulse and the probe")
    # Squaring doubles the angle, so both ends of the axis along which the states differ count.
    along = np.real(means * np.exp(-0.5j * np.angle(np.sum(means**2))))
    along *= np.sign(along @ sizes)

    def gain(heights: Array) -> float:
        # Noise adds to the square, but not to the signal.
        power = max(sizes @ (heights**2 - stderr**2), 0.0)
        signal = max(abs(sizes @ (weights * heights)), 1e-300)
        return float(np.sqrt(power * (present @ present)) / signal)

    best = along / np.abs(along).max()
    return Fit({"snr_gain": propagate(gain, along, stderr)}, lambda t: np.interp(t, middles, best))
