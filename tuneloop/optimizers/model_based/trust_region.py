"""Where `surface` looks next: a step down the fitted quadratic, and an ellipsoid around it."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import lsq_linear

from tuneloop.optimizers.base import Point
from tuneloop.optimizers.cube import Cube
from tuneloop.optimizers.model_based.quadratic import Quadratic, features

_LONGEST_STEP = 4.0
"""In radii of the region that the model was fitted on."""
_SMALLEST_RADIUS = 1e-5
"""Points are stored to about seven digits."""
_LARGEST_RADIUS = 0.4
"""As a part of a knob's range."""
_LARGEST_PERIODIC_RADIUS = 0.2
_CANDIDATES = 48


@dataclass(frozen=True)
class Region:
    """An ellipsoid: `centre + radii @ z` for `z` within the unit ball."""

    centre: Point
    radii: Point

    def local(self, cube: Cube, points: Point) -> Point:
        return cube.offsets(points, self.centre) @ np.linalg.inv(self.radii).T

    def surface_points(self, cube: Cube, pairs: int, rng: np.random.Generator) -> list[Point]:
        """Opposite points on the surface, picked one pair at a time to pin a quadratic down.

        A pair gives the slope between them whatever the curvature is.
        """
        directions = rng.normal(size=(_CANDIDATES + 4 * pairs, cube.size))
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        directions[::4] /= 2  # Of use against a bound, where the full radius is cut off.
        moves = np.stack([directions, -directions], axis=1) @ self.radii.T
        candidates = cube.round_along(self.centre + moves, self.radii @ self.radii.T)
        rows = features(self.local(cube, candidates))
        unknown = 100 * np.eye(rows.shape[-1])
        unknown[0, 0] = 1.0  # The centre is measured too.
        chosen: list[Point] = []
        for _ in range(pairs):
            overlaps = np.eye(2) + rows @ unknown @ rows.transpose(0, 2, 1)
            best = int(np.argmax(np.linalg.det(overlaps)))
            learned = rows[best] @ unknown
            unknown = unknown - learned.T @ np.linalg.solve(overlaps[best], learned)
            chosen.extend(candidates[best])
        return chosen


@dataclass(frozen=True)
class TrustedStep:
    """The lowest point that a model can be trusted for."""

    point: Point
    spread: Point
    gain: float
    """The predicted fall in cost from the region's centre."""
    gain_left: float
    """How far the cost at `point` may still be above the minimum: the mean plus one deviation."""
    length: float
    """In radii."""
    cut_short: bool


class ConvexModel:
    """A model made convex: no direction counts as flatter than the data can show."""

    def __init__(self, model: Quadratic, region: Region, cube: Cube) -> None:
        self._model, self._region, self._cube = model, region, cube
        self._measured, self._directions = np.linalg.eigh(model.hessian)
        self._errors = model.curvature_errors(self._directions.T).clip(1e-3 * model.misfit)
        self._curvatures = np.maximum(self._measured, self._errors)
        slopes = model.gradient @ self._directions
        noise = self._directions.T @ model.gradient_covariance(np.zeros(cube.size))
        doubt = 4 * np.diag(noise @ self._directions)
        # A knob with no visible effect stays where it is.
        idle = (self._measured < 2 * self._errors) & (slopes**2 < doubt)
        self._slopes = np.where(idle, 0.0, slopes)
        self._idle_gain = float(np.sum(np.sqrt(doubt[idle]))) / 4
        self._moves = region.radii @ self._directions
        """From coordinates along the principal directions to the cube."""
        self._inverse = np.linalg.inv(self._moves)

    def step(self, reach: float = _LONGEST_STEP) -> TrustedStep:
        """The least damped step whose gain stands clear of the model's misfit at its end."""
        damping = 0.0
        if np.any(self._measured < -self._errors):
            reach = 1.0  # The rim of a well: its slope says nothing of how far the bottom is.
        while True:
            point = self._minimum(damping)
            move = self._inverse @ (point - self._region.centre)
            length = float(np.linalg.norm(move))
            gain = -float(self._slopes @ move + self._curvatures @ move**2 / 2)
            if length <= 1 or (length <= reach and gain > self._model.misfit * length**3):
                break
            damping = max(1.5 * damping, 0.1 * float(self._curvatures.min()))
        spread, loss = self._uncertainty(point, move)
        shape = self._moves / (self._curvatures + damping) @ self._moves.T
        point = self._cube.snap(self._cube.round_along(point, shape))
        return TrustedStep(point, spread, gain, loss + self._idle_gain, length, damping > 0)

    def _minimum(self, damping: float) -> Point:
        centre, cube = self._region.centre, self._cube
        curvatures = self._curvatures + damping
        point: Point = centre - self._moves @ (self._slopes / curvatures)
        if np.array_equal(point, cube.clip(point)):
            return point
        roots = np.sqrt(curvatures / curvatures.max())
        widths = np.linalg.norm(self._moves, axis=1)
        bounds = (cube.lower - centre) / widths, (cube.upper - centre + 1e-12) / widths
        matrix = roots[:, None] * self._inverse * widths
        found = lsq_linear(matrix, -roots * self._slopes / curvatures, bounds, method="bvls")
        return cube.clip(np.round(centre + found.x * widths, 10))

    def _uncertainty(self, point: Point, move: Point) -> tuple[Point, float]:
        """Each coordinate's standard error, and what that much error costs."""
        cube = self._cube
        noise = self._model.gradient_covariance(self._directions @ move)
        to_cube = self._inverse.T @ self._directions.T
        noise = to_cube @ noise @ to_cube.T
        hessian = self._inverse.T * self._curvatures @ self._inverse
        slopes = self._inverse.T @ (self._slopes + self._curvatures * move)
        on_bound = (point <= cube.lower) | (point >= cube.upper)
        free = ~(on_bound & (slopes**2 > 4 * np.diag(noise)))
        response = np.zeros_like(hessian)
        response[np.ix_(free, free)] = np.linalg.inv(hessian[np.ix_(free, free)])
        covariance = response @ noise @ response
        losses = hessian @ covariance / 2
        loss = np.trace(losses) + np.sqrt(2 * abs(np.trace(losses @ losses)))
        return np.sqrt(np.diag(covariance).clip(0, 1)), float(loss)

    def next_radii(self, step: TrustedStep, noise: float, shoulder: float, misled: bool) -> Point:
        """Follow a contour of the cost: as low as the progress allows, but above `shoulder`."""
        rises = (np.abs(self._measured) + self._errors) / 2
        typical_rise = float(np.exp(np.log(rises).mean()))
        progress = step.gain if step.cut_short else max(0.03 * step.gain, 2 * step.gain_left)
        # Widen only while the misfit stays small beside the noise or the cost's own variation.
        bearable = max(noise, 0.05 * (rises.mean() + np.linalg.norm(self._slopes)))
        growth = 0.5 if misled else np.clip((bearable / self._model.misfit) ** (1 / 2), 0.5, 2)
        contour = min(max(progress, shoulder), typical_rise * growth**2)
        factors = np.sqrt(contour / rises).clip(0.25, min(2.0, 2 * growth))
        visible = np.minimum(np.sqrt(shoulder / 4 / rises), 1.0)
        return limit_radii(self._moves * np.maximum(factors, visible), self._cube)


def limit_radii(radii: Point, cube: Cube) -> Point:
    """No wider than the cube, and wide enough to reach the next grid value."""
    largest = np.where(cube.periodic, _LARGEST_PERIODIC_RADIUS, _LARGEST_RADIUS)[:, None]
    directions, lengths, _ = np.linalg.svd(radii / largest)
    radii = largest * directions * lengths.clip(max(_SMALLEST_RADIUS, 1e-4 * min(lengths[0], 1)), 1)
    for index in np.flatnonzero(cube.grid):
        width = np.linalg.norm(radii[index])
        if width < 1.2 * cube.grid[index]:
            along = radii[index] / width
            radii = radii + (1.2 * cube.grid[index] / width - 1) * np.outer(radii @ along, along)
    return np.asarray(radii)
