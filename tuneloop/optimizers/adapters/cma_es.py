"""CMA-ES, from the `cmaes` package."""

import numpy as np
from cmaes import CMA

from tuneloop.optimizers.base import Axis, Observation, Point, Recommendation
from tuneloop.optimizers.generations import Generational, ranking_cost

_SMALLEST_POPULATION = 8
"""The textbook 6 for two knobs follows noise too readily."""


class CmaEs(Generational):
    """The strategy works in steps from the start, without bounds; samples are then snapped."""

    default_trials = 121

    def __init__(self, axes: tuple[Axis, ...], seed: int, population: int | None = None) -> None:
        super().__init__(axes, seed)
        self._population = population or max(_SMALLEST_POPULATION, 4 + int(3 * np.log(len(axes))))
        self._strategy = self._restart(np.zeros(len(axes)))
        self._means: list[Point] = []

    def _restart(self, mean: Point) -> CMA:
        return CMA(mean=mean, sigma=1.0, population_size=self._population)

    def _size(self) -> int:
        return self._population

    def _samples(self) -> Point:
        self._strategy.reseed_rng(self._library_seed())
        return np.array([self._strategy.ask() for _ in range(self._population)])

    def _in_cube(self, samples: Point) -> Point:
        return np.asarray(self.cube.start + samples * self.cube.steps)

    def _propose(self) -> list[Point]:
        return list(self._in_cube(self._samples()))

    def _learn(self, generation: list[Observation]) -> None:
        if not self._learned:
            return
        samples = self._samples()
        points = self._in_cube(samples)
        costs = np.array([ranking_cost(observation) for observation in generation])
        ranks = (costs[:, None] > costs).sum(axis=1)
        # Beyond a bound the cost is flat. A penalty in ranks leads back, whatever the cost's unit.
        beyond = ((points - self.cube.clip(points)) / points.std(axis=0).clip(1e-12)) ** 2
        penalized = ranks + beyond.sum(axis=1)
        self._strategy.tell(list(zip(samples, penalized.tolist(), strict=True)))
        if np.isfinite(costs).any():
            self._means.append(self._in_cube(self._strategy.mean))
        spread = np.ptp(points, axis=0)
        if spread.max() < 1e-7 or spread.max() > 100:
            inside = self.cube.clip(self._in_cube(self._strategy.mean))
            self._strategy = self._restart((inside - self.cube.start) / self.cube.steps)

    def recommend(self) -> Recommendation:
        """The distribution's mean, averaged over the last generations if it only wanders."""
        if not self._means or all(o.stderr == 0 for o in self.observations if not o.failed):
            return super().recommend()
        recent = np.array(self._means[-max(1, len(self._means) // 3) :])
        moves = np.diff(recent, axis=0) / self.cube.steps
        travelling = np.sum(moves.sum(axis=0) ** 2) > np.sum(moves**2)
        return Recommendation(self.cube.snap(recent[-1] if travelling else recent.mean(axis=0)))
