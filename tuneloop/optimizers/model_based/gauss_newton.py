"""Gauss-Newton, for objectives that give signed errors and not only the sum of their squares.

The first generation moves each knob once, which gives every error's slope. The next measures the
point where the errors should vanish, and corrects it. That is usually all.
"""

import itertools

import numpy as np

from tuneloop.optimizers.base import Axis, Observation, Point, Recommendation
from tuneloop.optimizers.generations import Generational
from tuneloop.optimizers.model_based.residual_model import ModelOptimum, solve_residuals

_GOOD_SLOPE = 0.35
"""With slopes known to this fraction, a step leaves an eighth of the excess cost."""
_MOST_SWEPT = 3
"""Knobs varied in all combinations. Each one more doubles a generation's shots."""
_TRIES_FOR_A_SLOPE = 3
"""After this many generations that varied it, a knob without an effect is taken to have none."""


class GaussNewton(Generational):
    """Its model is one straight line for each residual, through all trials."""

    default_trials = 16

    def __init__(self, axes: tuple[Axis, ...], seed: int, tolerance: float = 0.0) -> None:
        super().__init__(axes, seed, tolerance)
        self._solution: ModelOptimum | None = None
        self._generations = 0
        self._slope_generations = 1
        self._converged = False
        self._wanted = self._vary_each_knob(self.cube.start, np.ones(len(axes)))
        self._proposed = None

    def _first_size(self) -> int:
        return len(self._wanted)

    def _size(self) -> int:
        return len(self._wanted)

    def _propose(self) -> list[Point]:
        return self._wanted

    def _vary_each_knob(self, centre: Point, reach: Point) -> list[Point]:
        """The centre first. Knobs that instruments sweep are varied in all combinations."""
        moves = self.cube.steps * reach
        room_above, room_below = self.cube.upper - centre, centre - self.cube.lower
        ahead = np.where(moves > 0, room_above, room_below)
        behind = np.where(moves > 0, room_below, room_above)
        meets_bound = (ahead < np.abs(moves)) & (behind > ahead)
        moves = np.diag(np.where(meets_bound, -moves, moves))
        swept = [knob for knob, axis in enumerate(self.axes) if axis.swept][:_MOST_SWEPT]
        others = [knob for knob in range(self.cube.size) if knob not in swept]
        points = []
        for base in [centre, *(centre + moves[knob] for knob in others)]:
            for chosen in itertools.product((0.0, 1.0), repeat=len(swept)):
                points.append(base + np.array(chosen) @ moves[swept])
        return points

    def _learn(self, generation: list[Observation]) -> None:
        self._generations += 1
        self._solution = solution = solve_residuals(self.cube, self.observations)
        # Sides alternate, so that the slopes of two generations straddle the centre.
        side = -1.0 if self._slope_generations % 2 else 1.0
        if solution is None or all(trial.failed for trial in generation):
            # Trials failed: try nearer to the best one that did not.
            centre = super().recommend().point
            reach = np.full(self.cube.size, side * 0.7**self._generations)
            self._wanted = self._vary_each_knob(centre, reach)
            self._slope_generations += 1
            self._converged = False
            return
        weak = solution.slope_errors > _GOOD_SLOPE
        needs_slopes = weak.any() and self._slope_generations < _TRIES_FOR_A_SLOPE
        self._converged = not needs_slopes and self._is_close(solution, generation)
        if needs_slopes or self._converged:
            # Past convergence, a study that is extended gets whole generations for its calls.
            reach = side * np.where(weak, 1.5, 0.3)
            self._wanted = self._vary_each_knob(solution.point, reach)
            self._slope_generations += 1
        else:
            self._wanted = [solution.point]

    def _is_close(self, solution: ModelOptimum, generation: list[Observation]) -> bool:
        """Whether the cost left is negligible, or as small as one more trial could make it."""
        if solution.excess < self.tolerance:
            return True
        if self._generations == 1:
            return False
        latest = next(trial for trial in generation if not trial.failed)
        noise = sorted(stderr**2 for _, stderr in latest.residuals.values())
        one_trial = float(np.median(noise)) * min(self.cube.size, len(noise))
        # Each further call would gain less than the one before, so the demand eases.
        return solution.excess < max(2 * one_trial, self.tolerance * self._generations, 1e-14)

    def recommend(self) -> Recommendation:
        solution = self._solution
        if len(self.observations) > self._learned:
            solution = solve_residuals(self.cube, self.observations)
        if solution is None:
            return super().recommend()
        return Recommendation(solution.point.copy(), solution.spread.copy())

    def converged(self) -> bool:
        return self._converged
