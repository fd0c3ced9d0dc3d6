"""Those of nevergrad's optimizers that keep the ask/tell contract."""

import warnings
from typing import Any

import numpy as np

from tuneloop.errors import BadInput, describe_choices, missing_extra
from tuneloop.optimizers.base import Axis, Observation, Point
from tuneloop.optimizers.generations import Generational

WORKING = (
    "CauchyOnePlusOne",
    "DE",
    "ES",
    "LhsDE",
    "OnePlusOne",
    "PSO",
    "QODE",
    "RandomSearch",
    "RealSpacePSO",
    "RecES",
    "RotationInvariantDE",
    "SQOPSO",
    "TBPSA",
    "TwoPointsDE",
)
"""Each passes the contract suite. Of the rest, some crash, hang at exit or do not replay."""

_BATCH = 4
_FAILED = 1e18
"""nevergrad warns about an infinite cost."""


class Nevergrad(Generational):
    """It works in steps from the start. A replay asks it again, to rebuild its state."""

    default_trials = 201

    def __init__(
        self, name: str, axes: tuple[Axis, ...], seed: int, population: int | None = None
    ) -> None:
        super().__init__(axes, seed)
        self._population = population or _BATCH
        if name not in WORKING:
            raise BadInput(
                f"nevergrad:{name} is not among the nevergrad optimizers that work with noisy, "
                f"resumable studies. {describe_choices(name, WORKING)}"
            )
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                import nevergrad
        except ImportError as error:
            raise missing_extra(f"nevergrad:{name}", "nevergrad") from error
        space = nevergrad.p.Array(init=np.zeros(len(axes)))
        space.random_state = np.random.RandomState(self._library_seed())
        self._method = nevergrad.optimizers.registry[name](space, num_workers=self._population)
        self._candidates: list[Any] = []

    def _size(self) -> int:
        return self._population

    def _propose(self) -> list[Point]:
        self._candidates = [self._method.ask() for _ in range(self._population)]
        points = self.cube.start + np.array([c.value for c in self._candidates]) * self.cube.steps
        # Mirrored at the bounds, the cost has no plateau outside them to get lost on.
        return list(np.where(self.cube.periodic, points, 1 - np.abs(points % 2 - 1)))

    def _learn(self, generation: list[Observation]) -> None:
        if not self._learned:
            return  # Some methods refuse a point that they did not ask for.
        self._generation()
        for candidate, observation in zip(self._candidates, generation, strict=True):
            self._method.tell(candidate, _FAILED if observation.failed else observation.value)
