"""The peaks of a spectroscopy map, bias by bias, and the curves that they line up on."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d
from scipy.special import bdtrc

from tuneloop.analysis.curves.least_squares import FALSE_ALARM, Array, check_columns

Mask = NDArray[np.bool_]
DRAWS = 600
"""Of peaks to lay a curve through. If a third lie on it, over twenty triples do."""
_PEAKS_PER_BIAS = 4
_REAL_FLOOR, _COMPLEX_FLOOR = 2.2, 1.7
"""In median steps between neighbouring points. Noise passes either at one point in a thousand."""
_LEAST_SHARE_OF_TALLEST = 0.07
"""A peak lower than this part of the tallest is passed over, however quiet the map."""
_MOST_STRAIGHT_LINES = 7


@dataclass(frozen=True)
class Ridge:
    """Peaks at the biases `u` and the frequencies `v`, both scaled to run from 0 to 1."""

    u: Array
    v: Array
    strength: Array
    """The square of the height times the width, which makes noise and thin lines count little."""
    columns: Array
    """Every bias that was swept."""
    response: tuple[tuple[Array, Array], ...]
    """For each of the `columns`: its frequencies, and the signal's distance from its background."""
    tolerance: float
    """How far in `v` a peak may lie from a curve and still belong to it."""
    strays: tuple[Array, ...] = ()
    """The slope and the intercept of each straight line that was taken out."""

    def only(self, kept: Mask) -> "Ridge":
        return replace(self, u=self.u[kept], v=self.v[kept], strength=self.strength[kept])

    def draw(self, size: int, reach: float = 1.0) -> NDArray[np.intp]:
        """Rows of `size` random peaks, each within about `reach` in bias. The strong come first."""
        rng = np.random.default_rng(0)
        around = rng.choice(self.u, DRAWS)[:, None]
        odds = self.strength**0.25 * np.exp(-(((self.u - around) / reach) ** 2))
        turns = rng.exponential(size=odds.shape) / np.maximum(odds / odds.max(), 1e-200)
        return np.asarray(turns.argsort(axis=1)[:, :size], dtype=np.intp)

    def is_beyond_luck(self, near: Mask, size: int, branches: int = 1) -> bool:
        """Whether more peaks are `near` a curve through `size` of them than chance puts there."""
        count = int(near.sum())
        chance = min(1.0, 2 * self.tolerance * branches)
        if count < size + 4:
            return False
        return bool(bdtrc(count - size - 1, len(near) - size, chance) * DRAWS < 10 * FALSE_ALARM)

    def on_polynomial(self, degree: int) -> Mask | None:
        """The peaks on the strongest curve of this degree, if luck cannot explain them."""
        if len(self.u) < degree + 5:
            return None
        draws, powers = self.draw(degree + 1), np.vander(self.u, degree + 1)
        distinct = np.all(np.diff(np.sort(self.u[draws]), axis=1) > 0, axis=1)
        if not distinct.any():
            return None
        curves = np.linalg.solve(powers[draws[distinct]], self.v[draws[distinct]][..., None])
        misses = np.abs(curves[..., 0] @ powers.T - self.v) / self.tolerance
        support = np.maximum(1 - misses**2, 0) @ np.sqrt(self.strength)
        near: Mask = misses[support.argmax()] < 1
        return near if self.is_beyond_luck(near, degree + 1) else None

    def coverage(self, near: Mask, expected: Mask) -> float:
        """The share of the `expected` columns that have one of the peaks `near`."""
        seen = np.isin(self.columns[expected], self.u[near])
        return float(seen.mean()) if seen.size else 0.0

    def without_stray_lines(self) -> "Ridge":
        """Less the lines that run straight through the whole map, as a spur or a defect does.

        The branches of a crossing are straight for most of the way too, but they leave a gap.
        """
        # However faint, a line that runs through the whole map has the most peaks.
        ridge, unsearched = self, replace(self, strength=np.ones(len(self.u)))
        for _ in range(_MOST_STRAIGHT_LINES):
            if (near := unsearched.on_polynomial(1)) is None:
                break
            line = np.polyfit(unsearched.u[near], unsearched.v[near], 1)
            unsearched = unsearched.only(~near)
            if self._is_unbroken(np.asarray(np.polyval(line, self.columns), dtype=float)):
                ridge = replace(ridge, strays=(*ridge.strays, line))
        return ridge.only(~ridge.is_hidden(ridge.u, ridge.v))

    def is_hidden(self, u: Array, v: Array) -> Mask:
        """Which of these places lie on a stray line, or near enough to be pulled by it."""
        hidden = np.zeros(len(u), dtype=bool)
        for line in self.strays:
            hidden |= np.abs(np.polyval(line, u) - v) < 1.5 * self.tolerance
        return hidden

    def _is_unbroken(self, line: Array) -> bool:
        """Whether the map responds all along this `v` at each bias, with no two dark in a row."""
        along = np.array(
            [np.interp(v, *column) for v, column in zip(line, self.response, strict=True)]
        )[(line >= 0) & (line <= 1)]
        if len(along) < 7:
            return False
        dark = along < 0.4 * np.quantile(along, 0.7)
        return not np.any(dark[1:] & dark[:-1])


def trace_ridge(bias: Array, frequency: Array, signal: NDArray[Any]) -> Ridge:
    """The peaks and dips of a real or complex signal at each bias."""
    check_columns(bias, frequency, signal.real + np.pi * signal.imag, least=9)
    check_columns(frequency, signal.real + np.pi * signal.imag, least=12)
    order = np.lexsort((frequency, bias))
    u, v = ((axis[order] - axis.min()) / np.ptp(axis) for axis in (bias, frequency))
    cuts = np.flatnonzero(np.diff(u)) + 1
    found, response = [], []
    for us, vs, z in zip(*(np.split(a, cuts) for a in (u, v, signal[order])), strict=True):
        # The resonator moves with the bias too, so each bias has a background of its own.
        smooth = gaussian_filter1d(z, 0.7, mode="nearest")
        height = np.abs(smooth - centre_of_bulk(smooth))
        response.append((vs, height))
        if len(z) >= 8:
            floor = _COMPLEX_FLOOR if np.iscomplexobj(z) else _REAL_FLOOR
            noise = floor * float(np.median(np.abs(np.diff(z))))
            found += [(us[0], *peak) for peak in _peaks(vs, height, noise)]
    places, centres, widths, heights = np.array(found).reshape(-1, 4).T
    strength = heights**2 * widths
    tolerance = 1 / (len(np.unique(v)) - 1)
    if found:
        strong = strength >= np.quantile(strength, 0.6)
        tolerance = max(tolerance, float(np.median(widths[strong])) / 2)
    return Ridge(places, centres, strength, np.unique(u), tuple(response), tolerance)


def _peaks(v: Array, height: Array, noise: float) -> Iterator[tuple[float, float, float]]:
    """The centre, the width and the height of the tallest lines at one bias."""
    floor = max(noise, _LEAST_SHARE_OF_TALLEST * height.max())
    for _ in range(_PEAKS_PER_BIAS):
        top = int(height.argmax())
        if height[top] <= floor:
            return
        low = np.flatnonzero(np.pad(height, 1) < height[top] / 2) - 1
        left, right = low[low < top][-1] + 1, low[low > top][0]
        if left > 0 and right < len(v):  # A line that the sweep cuts off has no known centre.
            weights = height[left:right] - height[top] / 2 + 1e-300
            yield np.average(v[left:right], weights=weights), v[right] - v[left], height[top]
        # Take the whole line away, or its flanks would pass for the next peak.
        half_width = (right - left + 1) / 2
        flanks = height[top] / (1 + ((np.arange(len(v)) - top) / half_width) ** 2)
        height = np.maximum(height - 1.2 * flanks, 0)
        height[left:right] = 0


def centre_of_bulk(points: NDArray[Any]) -> Any:
    """The geometric median, which unlike that of I and Q apart turns with the IQ plane."""
    centre = points.mean()
    for _ in range(8):
        weights = 1 / (np.abs(points - centre) + 1e-3 * points.std() + 1e-300)
        centre = (weights / weights.sum()) @ points
    return centre
