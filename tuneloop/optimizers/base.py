"""The ask/tell interface over the unit cube. Optimizers minimize and know no physics."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

Point = NDArray[np.float64]


@dataclass(frozen=True)
class Axis:
    """One knob, scaled so that its bounds are 0 and 1.

    Attributes:
        start: The present value, from 0 to 1.

    Examples:
        >>> Axis(start=0.5, grid=0.25).snap(0.7)
        0.75
    """

    start: float
    step: float = 0.15
    """The size of a sensible first move."""
    grid: float | None = None
    """The spacing of allowed values, counted from 0."""
    periodic: bool = False
    """Whether 1 is the same as 0, as for a phase."""
    swept: bool = False
    """Whether instruments sweep it in real time, so that more values of it cost only shots."""

    def snap(self, value: float) -> float:
        """The nearest allowed value."""
        value = value % 1.0 if self.periodic else min(max(value, 0.0), 1.0)
        if self.grid is None:
            return value
        return min(round(value / self.grid), math.floor(1 / self.grid + 1e-9)) * self.grid


@dataclass(frozen=True)
class Observation:
    """One finished trial, to tell to an optimizer.

    Attributes:
        point: Where it was, in the unit cube.
        value: The cost, of which less is better. NaN marks a failed trial.
        stderr: The cost's standard error.

    Examples:
        >>> Observation(np.array([0.5, 0.5]), value=float("nan"), stderr=0.0).failed
        True
    """

    point: Point
    value: float
    stderr: float
    residuals: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """Signed errors whose squares add up to the value, each with its standard error."""

    @property
    def failed(self) -> bool:
        return not math.isfinite(self.value)


@dataclass(frozen=True)
class Recommendation:
    """The optimizer's best guess at the minimum, which is seldom its luckiest sample.

    Attributes:
        point: In the unit cube.

    Examples:
        >>> best = Recommendation(point=np.array([0.7]), spread=np.array([0.01]))
        >>> low, high = 4.9e9, 5.1e9
        >>> print(f"{low + best.point[0] * (high - low):.3g} Hz")
        5.04e+09 Hz
    """

    point: Point
    spread: Point | None = None
    """The standard error of each coordinate, where the optimizer can tell."""


class Optimizer(ABC):
    """Proposes generations of points. Its state is a function of the seed and what it was told.

    A study resumes by telling a new optimizer the stored trials in order, without asking.

    Args:
        axes: One for each knob.
        seed: Fixes every point that it will ask for, given what it is told.
        tolerance: A gain in cost too small to be worth more trials; 0 when unknown.

    Examples:
        >>> from tuneloop.optimizers import Axis, Observation, create_optimizer
        >>> optimizer = create_optimizer("surface", [Axis(start=0.5)], seed=0)
        >>> for generation in range(4):
        ...     for point in optimizer.ask():
        ...         optimizer.tell(Observation(point, (point[0] - 0.7) ** 2, stderr=0.001))
        >>> optimizer.recommend().point.round(2).tolist()
        [0.7]
    """

    default_trials: ClassVar[int] = 100
    """The budget for two knobs when the user gives none; the loop scales it for more."""

    def __init__(self, axes: tuple[Axis, ...], seed: int, tolerance: float = 0.0) -> None:
        self.axes = axes
        self.seed = seed
        self.tolerance = tolerance
        """A gain in cost too small to be worth more trials; 0 when unknown."""
        self.observations: list[Observation] = []

    @abstractmethod
    def ask(self) -> list[Point]:
        """The points of the current generation that are still untold, on the grid; never none.

        Asking twice gives the same points. The first point of all is the start.
        """

    @abstractmethod
    def tell(self, observation: Observation) -> None:
        """Take the result for the first untold point."""

    @abstractmethod
    def recommend(self) -> Recommendation:
        """The best guess so far. It never changes what `ask` returns."""

    def generation_start(self) -> int:
        """The number of the current generation's first trial."""
        return len(self.observations)

    def generation_size(self) -> int:
        """About how many points `ask` gives at once, for the forecast of a study's lab time."""
        return 1

    def converged(self) -> bool:
        """Whether the gain left is not worth another generation. `ask` works regardless."""
        return False
