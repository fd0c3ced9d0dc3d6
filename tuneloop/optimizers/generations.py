"""The bookkeeping that every optimizer shares: generations, seeds and a fair recommendation."""

from abc import abstractmethod

import numpy as np

from tuneloop.optimizers.base import Axis, Observation, Optimizer, Point, Recommendation
from tuneloop.optimizers.cube import Cube

_MOST_AVERAGED = 40
_FLAT_TRIALS_PER_KNOB = 3
"""With fewer, trials along one contour would pass for a minimum."""


class Generational(Optimizer):
    """An optimizer that learns only from whole generations, so that a replay may stop anywhere.

    The first generation is usually the start alone. A replay calls `_learn` and may never call
    `_propose`.
    """

    def __init__(self, axes: tuple[Axis, ...], seed: int, tolerance: float = 0.0) -> None:
        super().__init__(axes, seed, tolerance)
        self.cube = Cube(axes)
        self._learned = 0
        """How many trials belong to finished generations."""
        self._proposed: list[Point] | None = [self.cube.start]
        self._flat_within = 0.0

    def set_tolerance(self, usual: float, asked: float | None) -> None:
        """Only a tolerance that the user `asked` for stops a method that has no rule of its own."""
        self.tolerance = usual if asked is None else asked
        self._flat_within = asked or 0.0

    def converged(self) -> bool:
        """Whether the costs of the latest trials lie within the tolerance of each other."""
        if not self._flat_within:
            return False
        count = max(self._size(), _FLAT_TRIALS_PER_KNOB * (self.cube.size + 1))
        latest = [trial.value for trial in self.observations[: self._learned][-count:]]
        return self._learned > count and bool(np.ptp(latest) < self._flat_within)

    def _first_size(self) -> int:
        return 1

    @abstractmethod
    def _size(self) -> int:
        """How many points the current generation has."""

    @abstractmethod
    def _propose(self) -> list[Point]:
        """The current generation's points, which need not be allowed ones yet."""

    @abstractmethod
    def _learn(self, generation: list[Observation]) -> None:
        """Move on from a finished generation. `_learned` is still 0 for the first."""

    def ask(self) -> list[Point]:
        untold = self._generation()[len(self.observations) - self._learned :]
        return [point.copy() for point in untold]

    def tell(self, observation: Observation) -> None:
        self.observations.append(observation)
        generation = self.observations[self._learned :]
        if len(generation) == (self._size() if self._learned else self._first_size()):
            self._learn(generation)
            self._learned = len(self.observations)
            self._proposed = None

    def generation_size(self) -> int:
        return self._size()

    def generation_start(self) -> int:
        return self._learned

    def recommend(self) -> Recommendation:
        """The middle of the trials that noise cannot tell from the best one."""
        good = sorted((o for o in self.observations if not o.failed), key=lambda o: o.value)
        if not good:
            return Recommendation(self.cube.start.copy())
        best = min(good, key=lambda o: o.value + stderr_of(o))
        rivals = [o.point for o in good if not clearly_above(o, best)][:_MOST_AVERAGED]
        points = np.array(rivals)
        offsets = self.cube.offsets(points[None], points[:, None])
        distances = np.linalg.norm(offsets / self.cube.steps, axis=-1)
        # Averaging across two separate minima would land between them: keep the larger cluster.
        reach = np.sort(distances, axis=1)[:, len(points) // 2]
        middle = int(np.argmin(reach))
        near = distances[middle] <= 2 * reach[middle]
        return Recommendation(self.cube.snap(points[middle] + offsets[middle, near].mean(axis=0)))

    def _generation(self) -> list[Point]:
        if self._proposed is None:
            self._proposed = [self.cube.snap(point) for point in self._propose()]
        return self._proposed

    def _rng(self) -> np.random.Generator:
        """The current generation's randomness: the same however often it is drawn."""
        return np.random.default_rng(np.random.SeedSequence([self.seed, self._learned]))

    def _library_seed(self) -> int:
        return int(self._rng().integers(2**31))


def ranking_cost(observation: Observation) -> float:
    """The value for ranking, in which a failed trial comes last."""
    return np.inf if observation.failed else observation.value


def stderr_of(observation: Observation) -> float:
    """The standard error, or 0 where there is none."""
    return observation.stderr if np.isfinite(observation.stderr) else 0.0


def clearly_above(one: Observation, other: Observation) -> bool:
    """Whether `one` costs more than `other` by over two standard errors."""
    return bool(
        ranking_cost(one) > ranking_cost(other) + 2 * np.hypot(stderr_of(one), stderr_of(other))
    )
