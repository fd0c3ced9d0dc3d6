"""Flux crosstalk, from how one line's bias moves the sweet spots of the other qubits.

A tone below a qubit's highest frequency meets it at two biases, and its sweet spot lies midway.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from tuneloop.analysis.curves.least_squares import Array, check_columns, every_combination, solve
from tuneloop.analysis.estimate import Estimate
from tuneloop.errors import NoEstimate

_SETTLING_ROUNDS = 4
"""Each leaves the last one's error times the crosstalk."""


class Crossings(NamedTuple):
    """The two biases at which a tone meets a qubit, for one bias of another line."""

    source_bias: float
    """From that line's offset."""
    detuning: float
    """The tone's, from the qubit's drive, in Hz."""
    middle: Estimate
    reach: Estimate
    """From the middle to either crossing."""


class CrosstalkRow(NamedTuple):
    """What one qubit feels. Biases are in volts of its own line."""

    crosstalk: dict[int, Estimate]
    """For each other line, the bias on its own line that a volt there amounts to."""
    distance: Estimate
    """From its sweet spot to where it is now."""
    curvature: Estimate
    """How far it falls at one volt from its sweet spot, by a parabola, in Hz."""
    top: Estimate
    """Its highest frequency, less its drive's, in Hz."""


def fit_crossings(bias: Array, signal: Array) -> tuple[Estimate, Estimate]:
    """The middle of a pair of equal lines, and their distance from it."""
    x, y = check_columns(bias, signal, least=24)
    centre, half = (x[0] + x[-1]) / 2, np.ptp(x) / 2
    u, step = (x - centre) / half, 2 / (len(np.unique(x)) - 1)
    # The resonator moves with the bias too, which bends the background.
    background = [1 + 0 * u, u, u**2]

    def shapes(middle: Any, reach: Any, log_width: Any) -> list[Any]:
        detuning = ((u - middle) ** 2 - reach**2) / (2 * reach * step)
        return [*background, np.exp(-((detuning / np.exp(np.clip(log_width, -1, 3))) ** 2))]

    level = np.abs(y - np.polyval(np.polyfit(u, y, 2), u))
    level = np.convolve(level, [1, 2, 1], "same")
    peaks = np.flatnonzero((level >= np.roll(level, 1)) & (level >= np.roll(level, -1)))
    pairs = every_combination(*[u[peaks[np.argsort(-level[peaks])[:5]]]] * 2)
    starts = [((a + b) / 2, (b - a) / 2, 0.5) for a, b in pairs if a < b] or [(0, 0.5, 0.5)]
    solution = solve(shapes, y, starts)
    solution.require_signal("pair of lines", len(x) ** 2 / 10, np.column_stack(background))
    middle, reach = solution.parameters[0], abs(solution.parameters[1])
    lines = solution.weights[-1] * shapes(*solution.parameters)[-1]
    for side in (u < middle, u > middle):
        # Each line has to be there by itself, and not only as the other one's mirror image.
        power = lines[side] @ lines[side]
        if power < 9 * solution.variance or lines[side] @ solution.residuals[side] < -power / 2:
            raise NoEstimate("only one line shows; widen bias_span, or run qubit-flux")
    if abs(middle) + reach > 1 - step or reach < 3 * step:
        raise NoEstimate("the lines are not both inside the sweep; change bias_span or detuning")
    return (
        solution.estimate(lambda middle, *_: centre + half * middle),
        solution.estimate(lambda _, reach, *__: half * abs(reach)),
    )


def solve_row(seen: Mapping[int, tuple[Crossings, Crossings]]) -> CrosstalkRow:
    """One qubit's row, from its crossings at two biases of each other line.

    All lines but that one were swept along with the qubit's own, which stretches its axis by
    their crosstalk.
    """
    slopes = {
        line: _combined(low.middle, high.middle, 1, -1, high.source_bias - low.source_bias)
        for line, (low, high) in seen.items()
    }
    stretch = dict.fromkeys(seen, 1.0)
    for _ in range(_SETTLING_ROUNDS):
        felt = {line: stretch[line] * slopes[line].value for line in seen}
        stretch = {line: 1 + sum(felt.values()) - felt[line] for line in seen}
    distances, curvatures, tops = [], [], []
    for line, (low, high) in seen.items():
        apart = low.source_bias - high.source_bias
        weights = stretch[line] * high.source_bias, -stretch[line] * low.source_bias
        distances.append(_combined(low.middle, high.middle, *weights, apart))
        one, other = (_squared(each.reach, stretch[line]) for each in (low, high))
        growth = _combined(one, other, 1, -1, high.detuning - low.detuning)
        if not growth.value > 3 * growth.stderr:
            raise NoEstimate("the lines do not part as the tone is lowered; run qubit-flux")
        curvature = 1 / growth.value
        curvatures.append(Estimate(curvature, curvature**2 * growth.stderr))
        lever = np.hypot(other.value * one.stderr, one.value * other.stderr)
        stderr = float(curvature * lever / abs(one.value - other.value))
        tops.append(Estimate(low.detuning + curvature * one.value, stderr))
    return CrosstalkRow(
        crosstalk={
            line: Estimate(stretch[line] * slope.value, stretch[line] * slope.stderr)
            for line, slope in slopes.items()
        },
        distance=_mean(distances),
        curvature=_mean(curvatures, "Hz"),
        top=_mean(tops, "Hz"),
    )


def _combined(one: Estimate, other: Estimate, a: float, b: float, divisor: float) -> Estimate:
    """(a * one + b * other) / divisor."""
    stderr = np.hypot(a * one.stderr, b * other.stderr) / abs(divisor)
    return Estimate((a * one.value + b * other.value) / divisor, float(stderr))


def _squared(found: Estimate, scale: float) -> Estimate:
    return Estimate((scale * found.value) ** 2, 2 * scale**2 * found.value * found.stderr)


def _mean(estimates: list[Estimate], unit: str = "") -> Estimate:
    value, stderr = np.array([(each.value, each.stderr) for each in estimates]).T
    return Estimate(float(value.mean()), float(np.linalg.norm(stderr)) / len(value), unit)
