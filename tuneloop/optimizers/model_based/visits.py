"""The best value of one knob, solved for from the residuals of a trial on either side."""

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
    if len(good) < 2 or not (readings := readings_of(good)).size:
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


def readings_of(trials: Sequence[Observation]) -> NDArray[np.float64]:
    """Values and standard errors, by trial and by each residual that all of them have."""
    names = [name for name in trials[0].residuals if all(name in t.residuals for t in trials)]
    return np.array([[trial.residuals[name] for name in names] for trial in trials])
