"""The points with the qubit in 0 and in 1 that PycQED and Quantify put at the end of a sweep.

They carry on along the swept axis, so only their values tell them from the data.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tuneloop.analysis.curves.least_squares import Array, Fit
from tuneloop.analysis.readout.iq_plane import between_states
from tuneloop.errors import NoEstimate
from tuneloop.protocols.sweep import Sweep

_LAYOUTS = ((3, 2), (2, 2), (3, 1), (2, 1))
"""The states that are prepared, 0 first, and the points of each."""
_LONGEST = max(states * repeats for states, repeats in _LAYOUTS)
_OUTLYING, _ALIKE = 5.0, 4.0
"""In standard deviations of the data about its fit."""


@dataclass(frozen=True, kw_only=True)
class ScaledFit(Fit):
    """The fit of a sweep that ended in calibration points."""

    data: Sweep
    """The sweep without them, and with the populations that they give."""


def fit_before_calibration_points(sweep: Sweep, axis: str, fit: Callable[[Sweep], Fit]) -> Fit:
    """`fit` the sweep along `axis`, less its calibration points if it ends in any."""
    ordered = sweep.rows(np.argsort(sweep[axis], kind="stable"))
    if not _jumps_at_the_end(ordered):
        return fit(sweep)
    try:
        expected, noise = _extrapolated(ordered, axis, fit)
    except NoEstimate:
        return fit(sweep)
    for states, repeats in _LAYOUTS:
        count = states * repeats
        arranged = _tie_settled(ordered, axis, count, expected)
        if _ends_in_states(arranged, expected, noise, states=states, repeats=repeats):
            data = arranged.rows(slice(None, -count))
            ground, excited = arranged.readings[-count:].reshape(states, repeats).mean(axis=1)[:2]
            found = fit(data)
            note = f"The last {count} points were taken for calibration points, and set the scale."
            population = between_states(data.readings, ground, excited)
            error = np.full(len(population), noise / abs(excited - ground))
            scaled = data.with_columns(population=population, population_error=error)
            return ScaledFit(found.results, found.curve, (*found.notes, note), data=scaled)
    return fit(sweep)


def _jumps_at_the_end(sweep: Sweep) -> bool:
    """A quick look, which spares most sweeps the second fit."""
    signal = sweep.signal
    if len(signal) < _LONGEST + 10:
        return False
    return bool(np.abs(np.diff(signal[-_LONGEST:])).max() > np.ptp(signal[:-_LONGEST]) / 2)


def _extrapolated(sweep: Sweep, axis: str, fit: Callable[[Sweep], Fit]) -> tuple[Array, float]:
    """The readings that a fit to all but the last points expects, and the data's noise about it."""
    body = sweep.rows(slice(None, -_LONGEST))
    if (curve := fit(body).curve) is None:
        raise NoEstimate("the fit has no curve")
    # The curve is in the units of `signal`, which is a straight line through the readings.
    direction, origin = np.polyfit(body.signal, body.readings, 1)
    residuals = body.signal - curve(body[axis])
    noise = max(float(residuals.std()), 1e-3 * float(np.ptp(body.signal)))
    return origin + direction * curve(sweep[axis]), noise


def _tie_settled(sweep: Sweep, axis: str, count: int, expected: Array) -> Sweep:
    """PycQED gives the first calibration point the last delay again, so the two may be swapped."""
    order, last = np.arange(len(expected)), len(expected) - count - 1
    off_curve = np.abs(sweep.readings - expected)
    if sweep[axis][last] == sweep[axis][last + 1] and off_curve[last] > off_curve[last + 1]:
        order[[last, last + 1]] = last + 1, last
    return sweep.rows(order)


def _ends_in_states(
    sweep: Sweep, expected: Array, noise: float, *, states: int, repeats: int
) -> bool:
    """Whether the last points leave the curve, and are distinct levels that span the data."""
    count = states * repeats
    data, tail = sweep.readings[:-count], sweep.readings[-count:].reshape(states, repeats)
    off_curve = np.abs(sweep.readings - expected)[-count:].reshape(states, repeats)
    if not (off_curve[:2].min(axis=1) > _OUTLYING * noise).any():
        return False
    levels = tail.mean(axis=1)
    apart = abs(levels[1] - levels[0])
    if np.abs(tail - levels[:, None]).max() > max(_ALIKE * noise, apart / 20):
        return False
    # A third state lies apart from both of the others.
    if apart < _OUTLYING * noise or np.any(np.abs(levels[2:, None] - levels[:2]) < apart / 4):
        return False
    population = between_states(data, levels[0], levels[1])
    margin = 0.2 + 3 * noise / apart
    return bool(population.min() > -margin and population.max() < 1 + margin)
