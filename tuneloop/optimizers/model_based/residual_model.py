"""Signed errors as linear functions of the knobs, and the point where their squares are least."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import lsq_linear

from tuneloop.optimizers.base import Observation, Point
from tuneloop.optimizers.cube import Cube

_BEND = 0.06
"""How far residuals stray from a straight line, as a fraction of their change.

On the twin it is 2-6% over the range of a DRAG search. It makes near trials count more than far.
"""
_SLOPE_SIGMAS = 2.0
"""A slope fades to 0 as it nears this many standard errors.

Otherwise a knob would follow noise in the attempt to cancel an error that it cannot reach.
"""
_REFITS = 3
_LONGEST_MOVE = 4.0
"""In steps, beyond the trials so far."""
_DAMPING = 1e-4
"""Relative to the largest slope. It holds still a knob that moves nothing."""


@dataclass(frozen=True)
class ModelOptimum:
    """The best point by the model, and how well that is known."""

    point: Point
    spread: Point
    """The standard error of each coordinate."""
    excess: float
    """The cost above the true minimum that is to be expected at `point`."""
    slope_errors: Point
    """For each knob, the relative error of its effect; infinite where none is seen."""


@dataclass(frozen=True)
class _Lines:
    """One straight line for each residual. Offsets are in steps from the origin."""

    values: NDArray[np.float64]
    variances: NDArray[np.float64]
    slopes: NDArray[np.float64]
    """By residual and knob."""
    slope_variances: NDArray[np.float64]


def solve_residuals(cube: Cube, trials: Sequence[Observation]) -> ModelOptimum | None:
    """The least-squares point, or None while the trials do not vary every knob."""
    trials = [trial for trial in trials if not trial.failed and trial.residuals]
    if not trials:
        return None
    points = np.array([trial.point for trial in trials])
    point = min(trials, key=lambda trial: trial.value).point
    lines = None
    for _ in range(_REFITS):
        offsets = cube.offsets(points, point) / cube.steps
        distances = np.zeros(len(trials))
        if lines is not None:
            distances = np.linalg.norm(offsets @ lines.slopes.T, axis=1)
        lines = _fit_lines(trials, offsets, _BEND * distances)
        if lines is None:
            return None
        point = _step_to_minimum(cube, point, lines, offsets)
    assert lines is not None
    # A last fit about the point itself gives the uncertainty there.
    offsets = cube.offsets(points, point) / cube.steps
    distances = np.linalg.norm(offsets @ lines.slopes.T, axis=1)
    lines = _fit_lines(trials, offsets, _BEND * distances) or lines
    return _assess(cube, point, lines)


def _fit_lines(
    trials: Sequence[Observation], offsets: NDArray[np.float64], bends: NDArray[np.float64]
) -> _Lines | None:
    design = np.column_stack([np.ones(len(trials)), offsets])
    coefficients, variances = [], []
    for name in dict.fromkeys(name for trial in trials for name in trial.residuals):
        rows = [row for row, trial in enumerate(trials) if name in trial.residuals]
        if np.linalg.matrix_rank(design[rows], tol=1e-6) < design.shape[1]:
            continue
        values, errors = np.array([trials[row].residuals[name] for row in rows]).T
        floor = 1e-6 * np.abs(values).max() or 1e-12
        errors = np.hypot(errors, bends[rows]).clip(floor)
        solver = np.linalg.pinv(design[rows] / errors[:, None])
        fitted = solver @ (values / errors)
        misfit = np.sum(((design[rows] @ fitted - values) / errors) ** 2)
        # One is added so that a single spare trial cannot blow the errors up by chance.
        scatter = (misfit + 1) / (len(rows) - design.shape[1] + 1)
        coefficients.append(fitted)
        variances.append(np.sum(solver**2, axis=1) * max(scatter, 1.0))
    if not coefficients:
        return None
    found, spread = np.array(coefficients), np.array(variances)
    return _Lines(found[:, 0], spread[:, 0], found[:, 1:], spread[:, 1:])


def _trusted_slopes(lines: _Lines) -> NDArray[np.float64]:
    doubt = _SLOPE_SIGMAS**2 * lines.slope_variances / np.maximum(lines.slopes**2, 1e-300)
    return np.asarray(lines.slopes * (1 - np.minimum(doubt, 1.0) ** 2))


def _step_to_minimum(
    cube: Cube, origin: Point, lines: _Lines, offsets: NDArray[np.float64]
) -> Point:
    slopes = _trusted_slopes(lines)
    damping = _DAMPING * (np.abs(slopes).max() or 1.0) * np.eye(cube.size)
    # Where a knob shows no effect, the damping takes it back to its start.
    home = cube.offsets(cube.start, origin) / cube.steps
    lower = np.maximum((cube.lower - origin) / cube.steps, offsets.min(axis=0) - _LONGEST_MOVE)
    upper = np.minimum((cube.upper - origin) / cube.steps, offsets.max(axis=0) + _LONGEST_MOVE)
    matrix = np.vstack([slopes, damping])
    wanted = np.concatenate([-lines.values, damping @ home])
    scale = np.abs(matrix).max()
    move = lsq_linear(matrix / scale, wanted / scale, (lower, upper), method="bvls").x
    valley = np.linalg.inv(matrix.T @ matrix) * np.outer(cube.steps, cube.steps)
    return cube.snap(cube.round_along(origin + move * cube.steps, valley))


def _assess(cube: Cube, point: Point, lines: _Lines) -> ModelOptimum:
    slopes = _trusted_slopes(lines)
    inverse = np.linalg.pinv(slopes, rcond=_DAMPING)
    leverage = np.diag(slopes @ inverse)
    effects = np.sum(slopes**2, axis=0)
    seen = effects > 0
    slope_errors = np.full(cube.size, np.inf)
    slope_errors[seen] = np.sqrt((slopes**2 * lines.slope_variances).sum(axis=0))[seen]
    slope_errors[seen] /= effects[seen]
    spread = np.where(seen, np.sqrt(inverse**2 @ lines.variances) * cube.steps, np.nan)
    return ModelOptimum(point, spread, float(leverage @ lines.variances), slope_errors)
