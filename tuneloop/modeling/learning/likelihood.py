"""Finds the model under which the counts are likeliest: CMA-ES, and then Fisher scoring."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from cmaes import CMA

from tuneloop.modeling.learning.replay import Replay
from tuneloop.modeling.learning.unknowns import Unknown, parameter_values
from tuneloop.modeling.minimizers import Minimizer
from tuneloop.twin.model import Model
from tuneloop.twin.physics.arrays import Array

PRIOR_WIDTH = 3**-0.5
"""What is known of a position before any data: as wide as an even spread between its bounds."""
DETERMINED = 0.3 * PRIOR_WIDTH
"""A parameter counts as determined once the data has narrowed its position to this."""
_DIFFERENCE = 1e-6
"""The step of finite differences, in positions that run from -1 to 1."""
_MOST_ITERATIONS = 25
_HALVINGS = 5
_SCAN_DEPTH = 16.0


@dataclass(frozen=True)
class ModelFit:
    """Positions of the unknowns, and how well they explain one set of observations."""

    positions: Array
    cost: float
    """Deviance, with the prior's share."""
    covariance: Array


class Likelihood:
    """The unknowns of one model, whose other parameters and wiring stay as they are."""

    def __init__(self, model: Model, unknowns: Sequence[Unknown]) -> None:
        self.unknowns = unknowns
        self.start = np.array([unknown.position(unknown.start) for unknown in unknowns])
        self._model, self._others = model, model.parameters()

    def values(self, positions: Array) -> dict[str, float]:
        return parameter_values(self.unknowns, positions.tolist(), self._others)

    def in_units(self, positions: Array, covariance: Array) -> Array:
        """A covariance of positions as one of the parameters."""
        steps = np.diag(np.where(positions > 0, -_DIFFERENCE, _DIFFERENCE))
        here, *moved = (list(self.values(at).values()) for at in (positions, *(positions + steps)))
        slopes = (np.array(moved) - here).T / steps.diagonal()
        return np.asarray(slopes @ covariance @ slopes.T)

    def model(self, positions: Array) -> Model:
        return self._model.replace(self.values(positions))

    def evaluate(self, replay: Replay, positions: Array) -> tuple[float, Array]:
        """The cost at some positions, and what they predict."""
        predicted = replay.predict(self.model(positions))
        prior = float((((positions - self.start) / PRIOR_WIDTH) ** 2).sum())
        return replay.deviance(predicted) + prior, predicted

    def search(self, replay: Replay, seed: int, minimizer: Minimizer | None = None) -> Array:
        """The global stage, over those unknowns that can trap a local one."""
        free = [n for n, unknown in enumerate(self.unknowns) if unknown.rugged]
        best, lowest = self.start, self.evaluate(replay, self.start)[0]
        if not free:
            return best
        # The library needs two dimensions; a spare one changes nothing.
        size = max(len(free), 2)
        if minimizer is not None:
            return self._search_with(minimizer, replay, free, (4 + 2 * size) ** 2, seed)
        strategy = CMA(
            mean=np.resize(self.start[free], size).clip(-0.99, 0.99),
            sigma=0.3,
            bounds=np.tile([-1.0, 1.0], (size, 1)),
            seed=seed,
            population_size=4 + 2 * size,
        )
        for _ in range(4 + 2 * size):
            told = []
            for _ in range(strategy.population_size):
                sample, positions = strategy.ask(), self.start.copy()
                positions[free] = sample[: len(free)]
                told.append((sample, cost := self.evaluate(replay, positions)[0]))
                if cost < lowest:
                    best, lowest = positions, cost
            strategy.tell(told)
        return best

    def _search_with(
        self, minimizer: Minimizer, replay: Replay, free: list[int], evaluations: int, seed: int
    ) -> Array:
        def placed(point: Array) -> Array:
            positions = self.start.copy()
            positions[free] = np.clip(point, -1, 1)
            return positions

        def cost(point: Array) -> float:
            return self.evaluate(replay, placed(point))[0]

        start = self.start[free]
        return placed(minimizer(cost, start, step=0.3, evaluations=evaluations, seed=seed))

    def climb(self, replay: Replay, positions: Array, tolerance: float) -> ModelFit:
        """The gradient stage. It ends once a step would lower the cost by less than `tolerance`."""
        cost, predicted = self.evaluate(replay, positions)
        for _ in range(_MOST_ITERATIONS):
            slopes = self.slopes(replay, positions, predicted)
            information = _information(replay, slopes, predicted)
            score = self._score(replay, slopes, positions, predicted)
            # An unknown that presses on its bound stays there.
            free = (np.abs(positions) < 1) | (score * positions < 0)
            step = np.zeros(len(positions))
            step[free] = np.linalg.solve(information[np.ix_(free, free)], score[free])
            before = cost
            for halving in range(_HALVINGS):
                moved = (positions + step / 2**halving).clip(-1, 1)
                if (tried := self.evaluate(replay, moved))[0] < cost:
                    positions, (cost, predicted) = moved, tried
                    break
            if step @ score < tolerance or before - cost < tolerance / 10:
                break
        return ModelFit(positions, cost, np.linalg.inv(information))

    def scan(self, replay: Replay, fit: ModelFit, index: int, size: int) -> tuple[Array, Array]:
        """Positions along the valley of one unknown, and the probability of each.

        The others follow it to first order. A coarse pass finds where the fine one must look.
        """
        predicted = self.evaluate(replay, fit.positions)[1]
        slopes = self.slopes(replay, fit.positions, predicted)
        others = np.arange(len(slopes)) != index
        inverse = np.linalg.inv(_information(replay, slopes, predicted)[np.ix_(others, others)])
        low, high = -1.0, 1.0
        for _ in range(2):
            grid, spacing = np.linspace(low, high, size, retstep=True)
            points, costs = np.tile(fit.positions, (size, 1)), np.zeros(size)
            points[:, index] = grid
            for n, point in enumerate(points):
                cost, moved = self.evaluate(replay, point)
                score = self._score(replay, slopes, point, moved)[others]
                costs[n] = cost - score @ inverse @ score
                point[others] += inverse @ score
            likely = grid[costs < costs.min() + _SCAN_DEPTH]
            low, high = max(likely[0] - spacing, -1), min(likely[-1] + spacing, 1)
        odds = np.exp((costs.min() - costs) / 2)
        return points.clip(-1, 1), odds / odds.sum()

    def slopes(self, replay: Replay, positions: Array, predicted: Array) -> Array:
        """How each predicted probability (columns) changes with each position."""
        steps = np.where(positions > 0, -_DIFFERENCE, _DIFFERENCE)
        moved = [replay.predict(self.model(positions + step)) for step in np.diag(steps)]
        return np.asarray((np.array(moved) - predicted).reshape(len(steps), -1) / steps[:, None])

    def _score(self, replay: Replay, slopes: Array, positions: Array, predicted: Array) -> Array:
        """The gradient of the log-likelihood, with the prior's."""
        pull = (positions - self.start) / PRIOR_WIDTH**2
        return np.asarray(slopes @ (replay.counts / predicted).ravel() - pull)


def _information(replay: Replay, slopes: Array, predicted: Array) -> Array:
    """Fisher's information matrix, with the prior's."""
    from_counts = (slopes * (replay.shots / predicted).ravel()) @ slopes.T
    return np.asarray(from_counts + np.eye(len(slopes)) / PRIOR_WIDTH**2)
