"""The best point within one small grid of trials: two ends of one knob, along a scan of another."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tuneloop.optimizers.base import Observation, Point

_SLOPE_SIGMAS = 2.5
"""A slope of fewer standard errors counts as none."""
_NEAR, _FARTHEST = 1.2, 4.0
"""In widths from a grid's middle: a solution that can be trusted, and the longest move."""
_BEND = 0.15
"""How far residuals stray from a straight line outside a grid, as a fraction of their change."""
_STRAIGHT = 0.8
"""A residual counts as straight if a plane explains this much of its variance."""


@dataclass(frozen=True)
class Visit:
    """The least cost that a grid shows, and where."""

    point: Point
    cost: float
    stderr: float
    excess: float = 0.0
    """The further cost to be expected from the uncertainty of `point`."""
    is_inside: bool = True
    """Whether the point lies within the grid's reach, so that the cost was really measured."""
    effect: float = math.nan
    """The clearest slope along the solved knob, in standard errors."""


def solve_between(trials: Sequence[Observation]) -> Visit:
    """The least-squares point on the line through two trials. A single trial stands for itself."""
    good = [trial for trial in trials if not trial.failed]
    if not good:
        return Visit(trials[0].point, math.inf, 0.0)
    best = min(good, key=lambda trial: trial.value)
    if len(good) < 2 or not (readings := _readings(good)).size:
        return Visit(best.point, best.value, best.stderr)
    (first, second), variances = readings[..., 0], np.mean(readings[..., 1] ** 2, axis=0) / 2
    middle, slopes = (first + second) / 2, second - first
    sigmas = np.abs(slopes) / np.sqrt(4 * variances + 1e-300)
    slopes[sigmas < _SLOPE_SIGMAS] = 0.0
    steepness = float(slopes @ slopes)
    wanted = -float(slopes @ middle) / steepness if steepness else 0.0
    move = float(np.clip(wanted, -_FARTHEST, _FARTHEST))
    left = middle + slopes * move
    is_inside = bool(steepness) and abs(wanted) <= _NEAR
    # A slope that was taken for 0 adds nothing to the noise of its residual.
    variances = variances * (1 + 4 * (slopes != 0) * move**2)
    variances += 0.0 if is_inside else (_BEND * slopes * move) ** 2
    return Visit(
        point=good[0].point + (0.5 + move) * (good[1].point - good[0].point),
        cost=float(left @ left),
        stderr=math.sqrt(np.sum(4 * left**2 * variances + 2 * variances**2)),
        excess=float(slopes**2 @ variances / steepness if steepness else left @ left),
        is_inside=is_inside,
        effect=float(sigmas.max()),
    )


def lowest_along(scan: Sequence[Visit]) -> Visit:
    """The bottom of a parabola through evenly spaced visits, within a step of the best one."""
    lowest = min(range(len(scan)), key=lambda number: scan[number].cost)
    best = scan[lowest]
    if len(scan) == 1 or not all(math.isfinite(visit.cost) for visit in scan):
        return best
    step = (scan[-1].point - scan[0].point) / (len(scan) - 1)
    if lowest in (0, len(scan) - 1):
        return dataclasses.replace(best, is_inside=False)
    costs, stderrs = np.array([(visit.cost, visit.stderr) for visit in scan]).T
    stderrs = stderrs.clip(1e-9 * np.abs(costs).max() or 1e-12)
    places = np.arange(len(scan)) - lowest
    solver = np.linalg.pinv(np.vander(places, 3) / stderrs[:, None])
    bend, slope, _ = parabola = solver @ (costs / stderrs)
    if bend <= 0:
        return best
    shift = float(np.clip(-slope / (2 * bend), -1, 1))
    there, slope_there = np.array([shift**2, shift, 1]), np.array([2 * shift, 1, 0])
    misplaced = np.sum((slope_there @ solver) ** 2) / (4 * bend)
    return dataclasses.replace(
        best,
        point=best.point + shift * step,
        cost=max(float(there @ parabola), best.cost - abs(best.cost) * 2 / 3),
        stderr=float(np.linalg.norm(there @ solver)),
        excess=best.excess + float(min(misplaced, bend / 4)),
    )


def aim_of(trials: Sequence[Observation], knobs: Sequence[int]) -> Point | None:
    """Where the residuals that are straight across the grid vanish, if they fix these knobs."""
    if any(trial.failed for trial in trials) or not (readings := _readings(trials)).size:
        return None
    points = np.array([trial.point for trial in trials])
    middle, widths = points.mean(axis=0), np.ptp(points, axis=0)[knobs]
    offsets = (points - middle)[:, knobs] / widths
    means = readings[..., 0].mean(axis=0)
    changes = readings[..., 0] - means
    slopes = np.linalg.lstsq(offsets, changes, rcond=None)[0].T
    explained = np.sum((offsets @ slopes.T) ** 2, axis=0)
    noise = np.mean(readings[..., 1] ** 2, axis=0) * len(knobs) * _SLOPE_SIGMAS**2
    straight = explained > np.maximum(_STRAIGHT * np.sum(changes**2, axis=0), noise)
    if straight.sum() < len(knobs):
        return None
    move = -np.linalg.pinv(slopes[straight], rcond=0.05) @ means[straight]
    middle[knobs] += widths * move * _FARTHEST / max(np.abs(move).max(), _FARTHEST)
    return np.asarray(middle)


def _readings(trials: Sequence[Observation]) -> NDArray[np.float64]:
    """Values and standard errors, by trial and by each residual that all of them have."""
    names = [name for name in trials[0].residuals if all(name in t.residuals for t in trials)]
    return np.array([[trial.residuals[name] for name in names] for trial in trials])
