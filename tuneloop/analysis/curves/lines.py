"""One spectral line on a background that may slope, curve or ripple.

The background is fitted with the line, at several degrees of stiffness. What tells the two apart
is their scale: the background may only bend over a distance of several linewidths.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.interpolate import BSpline
from scipy.ndimage import median_filter, uniform_filter1d

from tuneloop.analysis.curves.least_squares import (
    Array,
    Solution,
    clipped_decay,
    require_inside,
    residuals_of,
    solve,
    squared_residuals,
    weighted_sum,
)
from tuneloop.analysis.estimate import Estimate
from tuneloop.analysis.refusals import Unresolved
from tuneloop.errors import NoEstimate

_BACKGROUND_TERMS = (2, 3, 4, 6, 9, 13, 19, 28, 42)
"""A slope, a parabola, and then cubic splines. Three terms follow one period of a ripple."""
_POINTS_PER_TERM = 6
"""Swept frequencies for each term that the background may have."""
_WIDEST_PER_BEND = 0.35
"""The widest line, as a share of the distance over which the background can bend."""
_RIVAL_TERMS = 4
"""A line has about this many parameters. It is compared with a background that has as many more."""
_LEAST_RELATIVE_HEIGHT = 0.3
"""Where a measured line differs from a Lorentzian, it does so by under a fifth of its height."""
_LEAST_SPIKE = 7
"""How far a point must stand out to be a spike, in median steps between neighbouring points.

Such a step is about one standard deviation of the noise.
"""
_LEAST_STEPS_BESIDE_A_SPIKE = 2.5
"""The width at which a line is more believable than a taller one that is a single point."""
_LEAST_WIDTHS_APART = 3
"""Nearer than this, two peaks may be the lobes of one line that a strong tone has split."""


def background_at(u: Array, terms: int) -> Array:
    """Smooth shapes, one per column, on an axis `u` that runs from 0 to 1."""
    degree = min(3, terms - 1)
    knots = np.pad(np.linspace(0, 1, terms - degree + 1), degree, mode="edge")
    return np.asarray(BSpline(knots, np.eye(terms), degree)(u), dtype=float)


def _line_shapes(u: Array, parameters: Any, *, lopsided: bool) -> list[Any]:
    centre, sharpness = parameters
    detuning = 2 * (u - centre) / clipped_decay(sharpness)
    upright = 1 / (1 + detuning**2)
    return [upright, detuning * upright] if lopsided else [upright]


@dataclass(frozen=True, eq=False)
class SpectralLine:
    """A Lorentzian fitted to `y` against the sorted frequencies `x`, on a background."""

    x: Array
    y: Array
    terms: int
    """How many terms the background has."""
    lopsided: bool
    solution: Solution
    """Its parameters are the centre and the sharpness, -log(width), in units of the span."""

    @classmethod
    def fitted(
        cls,
        x: Array,
        y: Array,
        *,
        terms: int,
        lopsided: bool,
        start: Any = None,
        noise: Array | None = None,
    ) -> "SpectralLine":
        """The best line, or the best one near the parameters `start`.

        `noise` is that of each point, up to a factor, where it is not the same at all.
        """
        u = (x - x[0]) / np.ptp(x)
        trust = np.ones(len(x)) if noise is None else noise.mean() / noise
        background = background_at(u, terms) * trust[:, None]
        # Searching on what the background leaves keeps each step as cheap as on a flat one.
        basis = np.linalg.qr(background)[0]
        level = residuals_of(background, y * trust)

        def shapes(*parameters: Any) -> list[Any]:
            return [shape * trust for shape in _line_shapes(u, parameters, lopsided=lopsided)]

        def unexplained(*parameters: Any) -> list[Any]:
            return [shape - shape @ basis @ basis.T for shape in shapes(*parameters)]

        starts = _likely_lines(u, level) if start is None else [start]
        best = solve(unexplained, level, starts)
        if start is None and not 0 < best.parameters[0] < 1:
            # A line beyond the sweep can stand in for a bend of the background. Look inside too.
            inner = [row for row in starts if 0.02 < row[0] < 0.98] or starts
            best = min(best, solve(unexplained, level, inner, tries=3), key=lambda s: s.cost)
        found = best.parameters
        solution = Solution(lambda *p: [*shapes(*p), *background.T], y * trust, found, search=False)
        return cls(x, y, terms, lopsided, solution)

    @property
    def span(self) -> float:
        return float(self.x[-1] - self.x[0])

    @cached_property
    def centre(self) -> Estimate:
        """The resonance itself, in Hz. A lopsided line is deepest beside it."""
        return self.estimate(lambda centre, *_: self.x[0] + self.span * centre, "Hz")

    @cached_property
    def width(self) -> Estimate:
        """The full width at half height, in Hz."""
        return self.estimate(lambda _, sharpness, *__: self.span * clipped_decay(sharpness), "Hz")

    def estimate(self, quantity: Any, unit: str = "") -> Estimate:
        return self.solution.cautious_estimate(quantity, unit)

    def background(self, frequency: Array) -> Array:
        u = (frequency - self.x[0]) / self.span
        return background_at(u, self.terms) @ self.solution.weights[-self.terms :]

    def feature(self, frequency: Array) -> Array:
        """The line without its background."""
        u = (frequency - self.x[0]) / self.span
        shapes = _line_shapes(u, self.solution.parameters, lopsided=self.lopsided)
        return weighted_sum(shapes, self.solution.weights[: -self.terms])

    def curve(self, frequency: Array) -> Array:
        return self.background(frequency) + self.feature(frequency)

    @cached_property
    def extreme(self) -> Estimate:
        """Where a dip is deepest or a peak is highest, in Hz."""

        # A line that leans so far that it both dips and peaks is taken for a dip.
        weights = self.solution.weights
        leaning_weight = abs(weights[1]) if self.lopsided else 0.0
        sign = 1 if weights[0] > leaning_weight else -1

        def place(
            centre: float, sharpness: float, upright: float, leaning: float, *_: float
        ) -> Any:
            lean = np.arctan2(sign * leaning, sign * upright) if self.lopsided else 0.0
            return self.x[0] + self.span * (
                centre + np.tan(lean / 2) * clipped_decay(sharpness) / 2
            )

        return self.estimate(place, "Hz")

    @property
    def height(self) -> float:
        """The height of the part of the line that no background of this stiffness could mimic."""
        background = background_at((self.x - self.x[0]) / self.span, self.terms)
        return float(np.ptp(residuals_of(background, self.feature(self.x))))

    @cached_property
    def strength(self) -> Estimate:
        """The square of the line's height times its width, negative for a dip."""
        return self.estimate(lambda _, sharpness, h, *__: h * abs(h) * clipped_decay(sharpness))

    @property
    def step(self) -> float:
        """The sweep's step where the line lies, in Hz."""
        swept = np.unique(self.x)
        return float(np.diff(swept)[np.abs(swept[1:] - self.extreme.value).argmin()])

    @property
    def falls_between_steps(self) -> bool:
        """Whether the sweep shows where the line is, but not how wide."""
        return self.width.stderr > self.width.value or self.width.value < self.step / 2

    @property
    def is_sharper_than_background(self) -> bool:
        bends = self.terms - 2
        return bool(bends * clipped_decay(self.solution.parameters[1]) < _WIDEST_PER_BEND)

    @property
    def lead_over_smooth_curve(self) -> float:
        """By how many variances this fits better than a background with as many parameters."""
        smooth = background_at((self.x - self.x[0]) / self.span, self.terms + _RIVAL_TERMS)
        return (squared_residuals(smooth, self.y) - self.solution.cost) / self.solution.variance

    def require_signal(self) -> None:
        """Refuse what noise, one stray point or a bend in the background explains as well."""
        u = (self.x - self.x[0]) / self.span
        solution = self.solution
        solution.require_signal("resonance", len(u) / 2, background_at(u, self.terms))
        if self.lead_over_smooth_curve < -9:
            raise Unresolved("no resonance stands out from the background", needs="signal")

    def require_resolved(self) -> None:
        """Refuse a line that the sweep does not take in, or that only one point shows."""
        width = self.width
        strengths = self.feature(self.x) ** 2
        # A lone outlier also fits a narrow line, so the line must show without its strongest point.
        if np.sum(np.sort(strengths)[:-1]) < 9 * self.solution.variance:
            raise Unresolved(
                "only one point stands out; sweep in finer steps around it",
                needs="finer",
                near=float(self.x[strengths.argmax()]),
            )
        # The signal has to turn back before the sweep ends, by a quarter of the way.
        margin = min(width.value, self.span / 2) * 0.29
        require_inside(self.extreme, self.x, "resonance", margin)
        if width.value > 0.6 * self.span:
            raise Unresolved(
                "the resonance is about as wide as the sweep; widen the sweep", needs="wider"
            )


def find_line(x: Array, y: Array, *, lopsided: bool, sharpest: bool = False) -> SpectralLine:
    """The line in `y` against the sorted frequencies `x`, on the background that suits it best.

    Args:
        x: Frequencies in Hz, ascending.
        y: The signal, in any unit.
        lopsided: Whether the line may lean to one side.
        sharpest: Whether to take a narrow line that sits on a broad one, as a resonator does on
            its Purcell filter. Otherwise the broad one is taken.

    Raises:
        NoEstimate: No line stands out, or several do.
    """
    found: list[SpectralLine] = []
    refusals: list[NoEstimate] = []
    for terms in _stiffnesses(x):
        try:
            line = SpectralLine.fitted(x, y, terms=terms, lopsided=lopsided)
            if not line.is_sharper_than_background:
                continue
            line.require_signal()
        except NoEstimate as refusal:
            refusals.append(refusal)
            continue
        found.append(line)
        if not line.solution.misfit or not sharpest:
            break
    if not found:
        # If even the supplest background leaves a shape, that shape is the reason.
        raise refusals[-1]
    tallest = max(line.height for line in found)
    tall = [line for line in found if line.height > _LEAST_RELATIVE_HEIGHT * tallest]
    narrowest = min(line.width.value for line in tall)
    return _on_best_background(next(line for line in tall if line.width.value < 2 * narrowest))


def find_resolved_line(
    x: Array, y: Array, *, lopsided: bool, sharpest: bool = False
) -> SpectralLine:
    """As `find_line`, but refuse a line that the sweep does not resolve.

    A single stray point that would hide the line is left out, and is then missing from its `x`.
    """

    def resolved(kept: Any) -> SpectralLine:
        line = find_line(x[kept], y[kept], lopsided=lopsided, sharpest=sharpest)
        line.require_resolved()
        return line

    def beside_spike() -> SpectralLine | None:
        outlying = np.abs(y - median_filter(y, 3, mode="mirror"))
        if outlying.max() < _LEAST_SPIKE * np.median(np.abs(np.diff(y))):
            return None
        try:
            line = resolved(x != x[outlying.argmax()])
        except NoEstimate:
            return None
        is_broad = line.width.value - line.width.stderr > _LEAST_STEPS_BESIDE_A_SPIKE * line.step
        return line if is_broad else None

    try:
        line = resolved(slice(None))
    except NoEstimate:
        if (other := beside_spike()) is None:
            raise
        return other
    return (beside_spike() or line) if line.falls_between_steps else line


def find_two_lines(x: Array, y: Array) -> tuple[SpectralLine, SpectralLine] | None:
    """Two peaks or two dips that stand well apart, the stronger one first."""
    try:
        first = SpectralLine.fitted(x, y, terms=2, lopsided=False)
        second = SpectralLine.fitted(x, y - first.feature(x), terms=2, lopsided=False)
        first = SpectralLine.fitted(
            x, y - second.feature(x), terms=2, lopsided=False, start=first.solution.parameters
        )
        for line in (first, second):
            line.require_signal()
            line.require_resolved()
    except NoEstimate:
        return None
    apart = abs(first.centre.value - second.centre.value)
    widest = max(first.width.value, second.width.value, 2 * first.step)
    if apart < _LEAST_WIDTHS_APART * widest:
        return None
    if first.strength.value * second.strength.value < 0:
        return None
    return (first, second) if first.strength.value / second.strength.value > 1 else (second, first)


def _stiffnesses(x: Array) -> Iterator[int]:
    most = max(2, len(np.unique(x)) // _POINTS_PER_TERM)
    return (terms for terms in _BACKGROUND_TERMS if terms <= most)


def _on_best_background(line: SpectralLine) -> SpectralLine:
    """The same line, on as supple a background as the Bayesian information criterion pays for."""
    points = len(line.x)

    def penalized(candidate: SpectralLine) -> float:
        return float(points * np.log(candidate.solution.cost) + candidate.terms * np.log(points))

    best = line
    for terms in _stiffnesses(line.x):
        if terms <= line.terms:
            continue
        if terms > best.terms + 1 and not best.solution.misfit:
            break
        start = best.solution.parameters
        other = SpectralLine.fitted(
            line.x, line.y, terms=terms, lopsided=line.lopsided, start=start
        )
        moved = abs(other.extreme.value - best.extreme.value) > best.width.value / 2
        if moved or not other.is_sharper_than_background:
            break
        if penalized(other) < penalized(best) - 4 and other.height > best.height / 2:
            best = other
    return best


def _likely_lines(u: Array, level: Array) -> list[tuple[float, float]]:
    """The highest and the lowest place at every degree of smoothing."""
    starts = []
    for points in np.unique(np.geomspace(1, len(u) / 2, 10).astype(int)):
        smooth = uniform_filter1d(level, int(points), mode="constant")
        sharpness = float(np.log(len(u) / (points + 0.5)))
        starts += [(u[smooth.argmax()], sharpness), (u[smooth.argmin()], sharpness)]
    return starts
