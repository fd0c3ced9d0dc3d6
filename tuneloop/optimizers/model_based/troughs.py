"""The bottom of the cost along a scanned knob, from all that was measured at one setting."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from tuneloop.optimizers.base import Point
from tuneloop.optimizers.model_based.visits import Visit

Array = NDArray[np.float64]

_CLEAR = 1.5
"""In standard errors: a slope or a curvature that is believed."""
_MISSHAPEN = 0.25
"""How far the cost strays from a parabola, as a fraction of its rise above the lowest point."""
_WANTED_RISE = 6.0
"""In standard errors, from the bottom to a scan's ends. The bottom is placed by the difference
between the two walls, so a scan that stays on the flat part says little."""
_NARROWEST, _WIDEST = 0.5, 4.0
"""In steps: the spacing of a scan."""


@dataclass(frozen=True)
class Trough:
    """The least cost along the knob, and the scan that would say the most about it."""

    bottom: Visit
    """If it `is_inside`, the trough has been found. Otherwise its point is where to look next."""
    spacing: float
    """In steps."""
    tilt: Point
    """How the solved knob follows the scanned one, for each unit of that."""


def find_trough(scanned: Sequence[Visit], knob: int, step: float) -> Trough:
    """Fit a parabola to the points of all scans along `knob`, whose `step` is in the unit cube."""
    good = [visit for visit in scanned if math.isfinite(visit.cost)]
    if len({visit.point[knob] for visit in good}) < 3:
        lowest = min(scanned, key=lambda visit: visit.cost)
        return Trough(replace(lowest, is_inside=False), 1.0, np.zeros(len(lowest.point)))
    lowest = min(good, key=lambda visit: visit.cost + visit.stderr)
    places = np.array([visit.point[knob] - lowest.point[knob] for visit in good]) / step
    costs, stderrs = np.array([(visit.cost, visit.stderr) for visit in good]).T
    # An error bar that shrinks with its value would favour the points that came out low.
    noise = max(lowest.stderr, 1e-9 * np.abs(costs).max(), 1e-100)
    doubts = np.hypot(stderrs.clip(noise), _MISSHAPEN * (costs - lowest.cost))
    solver = np.linalg.pinv(np.vander(places, 3) / doubts[:, None])
    bend, slope, _ = parabola = solver @ (costs / doubts)
    is_curved = bend > _CLEAR * np.linalg.norm(solver[0])
    first, last = places.min(), places.max()

    if is_curved:
        spacing = float(np.clip(math.sqrt(_WANTED_RISE * noise / bend), _NARROWEST, _WIDEST))
        place = float(np.clip(-slope / (2 * bend), first - 2 * spacing, last + 2 * spacing))
        is_found = first <= place <= last
    else:
        place, spacing = _look_further(places, costs, doubts)
        is_found = first < place < last and last - first >= 2 * _WIDEST  # It has no effect.
    wanted = lowest.point[knob] + place * step
    if not 0 <= wanted <= 1:
        place = (float(np.clip(wanted, 0, 1)) - lowest.point[knob]) / step
        is_found = first - 1e-6 <= place <= last + 1e-6

    point, tilt, excess = _solved_at(place, places, good, reach=spacing)
    point[knob], tilt[knob] = lowest.point[knob] + place * step, 0.0
    if not is_found:
        return Trough(replace(lowest, point=point, is_inside=False), spacing, tilt / step)
    rises = np.zeros(len(places))
    if is_curved:
        misplaced = np.linalg.norm(np.array([2 * place, 1, 0]) @ solver) ** 2 / (4 * bend)
        excess += float(misplaced)
        rises = np.polyval(parabola, places) - np.polyval(parabola, place)
        if misplaced < noise / 5:  # What is left to learn is the depth, which the walls hide.
            spacing /= math.sqrt(_WANTED_RISE)
    # A trough with a flat bottom is less deep than the parabola through its walls.
    weights = 1 / (stderrs.clip(noise) ** 2 + rises**2)
    cost = float(weights @ (costs - rises) / weights.sum())
    bottom = Visit(point, cost, 1 / math.sqrt(weights.sum()), excess)
    return Trough(bottom, spacing, tilt / step)


def _look_further(places: Array, costs: Array, doubts: Array) -> tuple[float, float]:
    """The middle and spacing of the next scan: down a clear slope, or else twice as wide."""
    (slope, _), covariance = np.polyfit(places, costs, 1, w=1 / doubts, cov="unscaled")
    half = float(np.ptp(places)) / 2
    if abs(slope) < _CLEAR * math.sqrt(covariance[0, 0]):
        return float(places.min() + half), min(2 * half, _WIDEST)
    spacing = min(1.5 * half, _WIDEST / 2)
    return float(places.min() - spacing if slope > 0 else places.max() + spacing), spacing


def _solved_at(
    place: float, places: Array, visits: Sequence[Visit], reach: float
) -> tuple[Point, Point, float]:
    """The solved points' line at `place`, its slope per step, and the cost of its uncertainty."""
    points = np.array([visit.point for visit in visits])
    excesses = np.array([visit.excess for visit in visits])
    excesses = excesses.clip(max(float(np.median(excesses)) / 4, 1e-300))
    # The line bends, so points further away than a scan reaches count for less.
    doubts = np.sqrt(excesses) * np.hypot(1, ((places - place) / (1.5 * reach)) ** 2)
    solver = np.linalg.pinv(np.vander(places - place, 2) / doubts[:, None])
    tilt, point = solver @ (points / doubts[:, None])
    return point, tilt, float(solver[1] @ solver[1])
