"""A lab's own goal functions: for a design in place of the infidelity, and for a fit in place of
the likelihood.
"""

import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from tuneloop.errors import BadInput
from tuneloop.modeling.learning.likelihood import Likelihood
from tuneloop.modeling.learning.replay import Replay
from tuneloop.modeling.minimizers import Minimizer
from tuneloop.own_functions import FunctionSpec, describe_function, load_function
from tuneloop.twin.physics.arrays import Array

_LINEARIZATIONS = 4
_RESAMPLES = 40
"""Gives a standard error to about 11% of itself."""
_EVALUATIONS_PER_UNKNOWN = 150


class Goal:
    """A function that returns a cost. It is passed, by name, the arguments that it asks for."""

    def __init__(self, spec: FunctionSpec, offered: tuple[str, ...]) -> None:
        self.name, self._function = describe_function(spec), load_function(spec, "goal")
        parameters = inspect.signature(self._function).parameters
        self.takes = [name for name in offered if name in parameters]
        required = [name for name, each in parameters.items() if each.default is each.empty]
        if not self.takes or set(required) - set(offered):
            raise BadInput(
                f"The goal {self.name} takes ({', '.join(parameters)}). "
                f"Name its arguments after those that it needs of: {', '.join(offered)}."
            )

    def __call__(self, **offered: Array) -> float:
        cost: Any = self._function(**{name: offered[name] for name in self.takes})
        is_real = isinstance(cost, int | float | np.floating | np.integer)
        if not (is_real and math.isfinite(cost)):
            raise BadInput(
                f"The goal {self.name} returned {cost!r:.60}. Return one finite real number."
            )
        return float(cost)


def design_goal(spec: FunctionSpec | None) -> Goal | None:
    return None if spec is None else Goal(spec, ("gate", "target", "samples"))


def fit_goal(spec: FunctionSpec | None) -> Goal | None:
    return None if spec is None else Goal(spec, ("predicted", "measured", "shots"))


def refit(
    goal: Goal,
    minimizer: Minimizer,
    likelihood: Likelihood,
    replay: Replay,
    *,
    start: Array,
    axes: Array,
    seed: int,
) -> tuple[Array, Array]:
    """The positions that minimize a goal, and their covariance under shot noise.

    Near the likeliest model predictions are almost linear in the unknowns, so the minimizer works
    on that cheap stand-in, which is renewed wherever it ends.

    Args:
        start: The likeliest positions.
        axes: Rows that span the directions to move in, each one standard error long.
    """
    positions, origin = start, np.zeros(len(axes))

    def cost_of(counts: Array) -> Callable[[Array], float]:
        measured = counts / replay.shots

        def cost(moves: Array) -> float:
            moved = (predicted + (moves @ slopes).reshape(predicted.shape)).clip(1e-9, 1)
            return goal(predicted=moved, measured=measured, shots=replay.shots)

        return cost

    def best_moves(counts: Array) -> Array:
        evaluations = _EVALUATIONS_PER_UNKNOWN * len(axes)
        return minimizer(cost_of(counts), origin, step=1.0, evaluations=evaluations, seed=seed)

    for _ in range(_LINEARIZATIONS):
        predicted = likelihood.evaluate(replay, positions)[1]
        slopes = axes @ likelihood.slopes(replay, positions, predicted)
        moves = best_moves(replay.counts)
        positions = (positions + moves @ axes).clip(-1, 1)
        if np.abs(moves).max() < 0.5:
            break
    rng, odds = np.random.default_rng(seed), predicted / predicted.sum(axis=1, keepdims=True)
    shots = replay.shots[:, 0].astype(int)
    scatter = np.array([best_moves(rng.multinomial(shots, odds)) for _ in range(_RESAMPLES)]) @ axes
    return positions, scatter.T @ scatter / _RESAMPLES
