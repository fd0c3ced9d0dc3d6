"""Nelder-Mead, with a wide first simplex and restarts for when noise has shrunk it."""

from collections.abc import Generator

import numpy as np

from tuneloop.optimizers.base import Axis, Observation, Point
from tuneloop.optimizers.generations import Generational, clearly_above, ranking_cost

_Search = Generator[list[Point], list[Observation], list[Observation]]
"""Yields generations, is sent their results, and returns a simplex."""

_PATIENCE = 2
"""Moves per knob that a simplex may make while noise hides which vertex is best."""


class NelderMead(Generational):
    """The search is a coroutine, so that it reads like the textbook's and replays at no cost."""

    default_trials = 100

    def __init__(self, axes: tuple[Axis, ...], seed: int, tolerance: float = 0.0) -> None:
        super().__init__(axes, seed, tolerance)
        self._search = self._descend_and_restart()
        self._wanted = next(self._search)

    def _size(self) -> int:
        return len(self._wanted)

    def _propose(self) -> list[Point]:
        return self._wanted

    def _learn(self, generation: list[Observation]) -> None:
        self._wanted = self._search.send(generation)

    def _descend_and_restart(self) -> _Search:
        cube = self.cube
        simplex = yield [cube.start]
        inwards = np.where(cube.start + cube.steps > cube.upper, -1.0, 1.0)
        simplex = simplex + (yield list(cube.start + np.diag(inwards * cube.steps)))
        scale = 1.0
        while True:
            resolved = self._resolved(simplex)
            yield from self._descend(simplex)
            # As small as noise allows: narrow after a simplex that saw a slope, else widen.
            scale = max(scale / 2, 1 / 16) if resolved else min(scale * 2, 2.0)
            simplex = yield self._regular_simplex(self.recommend().point, scale)

    def _regular_simplex(self, centre: Point, scale: float) -> list[Point]:
        """Turned at random, and measured afresh so that no lucky vertex lives on."""
        corners = self.cube.size + 1
        spanning = self._rng().normal(size=(corners, corners - 1))
        vertices = np.linalg.qr(spanning - spanning.mean(axis=0)).Q
        vertices /= np.linalg.norm(vertices[0])
        return list(centre + vertices * np.maximum(scale * self.cube.steps, 1.5 * self.cube.grid))

    def _resolved(self, simplex: list[Observation]) -> bool:
        return clearly_above(max(simplex, key=ranking_cost), min(simplex, key=ranking_cost))

    def _descend(self, simplex: list[Observation]) -> _Search:
        unresolved = 0
        while unresolved < _PATIENCE * self.cube.size:
            simplex = sorted(simplex, key=ranking_cost)
            edges = self.cube.offsets(np.array([v.point for v in simplex]), simplex[0].point)
            if np.all(np.abs(edges) <= np.maximum(1.01 * self.cube.grid, 1e-5)):
                break
            moved = yield from self._move(simplex, simplex[0].point + edges)
            # A shrink is the mark of a lucky best vertex, and would otherwise go on for ever.
            shrunk = moved[-2] is not simplex[-2]
            if shrunk or not self._resolved(moved):
                unresolved += 1
            simplex = moved
        return simplex

    def _move(self, simplex: list[Observation], points: Point) -> _Search:
        """Replace the worst vertex, which is the last, or shrink towards the first."""
        # Gao and Han's coefficients: the classic ones for two knobs, gentler for more.
        gentle = 1 / max(self.cube.size, 2)
        expansion, contraction, shrinkage = 1 + 2 * gentle, 0.75 - gentle / 2, 1 - gentle
        *kept, worst = simplex
        centroid = points[:-1].mean(axis=0)
        away = centroid - points[-1]
        (reflected,) = yield [centroid + away]
        if ranking_cost(reflected) < ranking_cost(kept[0]):
            (expanded,) = yield [centroid + expansion * away]
            return [*kept, min(reflected, expanded, key=ranking_cost)]
        if ranking_cost(reflected) < ranking_cost(kept[-1]):
            return [*kept, reflected]
        side = 1 if ranking_cost(reflected) < ranking_cost(worst) else -1
        (contracted,) = yield [centroid + side * contraction * away]
        if ranking_cost(contracted) < min(ranking_cost(reflected), ranking_cost(worst)):
            return [*kept, contracted]
        return (yield list(points[0] + shrinkage * (points - points[0])))
