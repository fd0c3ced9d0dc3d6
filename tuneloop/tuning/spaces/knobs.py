"""Knobs in physical units, and their place on an optimizer's unit interval."""

import math
from dataclasses import dataclass

from tuneloop.errors import BadInput
from tuneloop.optimizers import Axis

_DIGITS = 7
"""Significant digits of a knob's range that a value keeps: short in a file, far below noise."""


@dataclass(frozen=True)
class Knob:
    """A value to tune between `low` and `high`, from `start`."""

    name: str
    low: float
    high: float
    start: float
    unit: str = ""
    grid: float | None = None
    """Values are multiples of this."""
    step: float | None = None
    """The size of a sensible first move."""
    periodic: bool = False
    """Whether `high` is the same as `low`, as for a phase."""

    def __post_init__(self) -> None:
        if not -math.inf < self.low < self.high < math.inf:
            raise BadInput(
                f"The bounds of {self.name} are {self.low:g} and {self.high:g}. "
                "Give the lower one first, and leave room between them."
            )
        if not self.low <= self.start <= self.high:
            raise BadInput(
                f"{self.name} is now {self.start:.10g}, outside its bounds of {self.low:.10g} "
                f"and {self.high:.10g}. Widen them: a search starts from the current value."
            )
        if self.grid is not None and not (self.grid > 0 and self._range[1] > self._range[0]):
            raise BadInput(
                f"A grid of {self.grid:g} leaves {self.name} no choice between {self.low:g} "
                f"and {self.high:g}. Widen the bounds."
            )

    @property
    def _range(self) -> tuple[float, float]:
        if self.grid is None:
            return self.low, self.high
        first = math.ceil(self.low / self.grid - 1e-9)
        last = math.floor(self.high / self.grid + 1e-9)
        return first * self.grid, last * self.grid

    def axis(self) -> Axis:
        low, high = self._range
        start_on_grid = self.from_unit(self.to_unit(self.start))
        return Axis(
            start=self.to_unit(start_on_grid),
            step=min(self.step / (high - low), 0.5) if self.step else Axis.step,
            grid=self.grid and self.grid / (high - low),
            periodic=self.periodic,
        )

    def to_unit(self, value: float) -> float:
        low, high = self._range
        return min(max((value - low) / (high - low), 0.0), 1.0)

    def from_unit(self, position: float) -> float:
        """The one value that is played, stored and committed for this position."""
        low, high = self._range
        value = low + float(position) * (high - low)
        if self.grid is not None:
            return round(round(value / self.grid) * self.grid, 12)
        if abs(value - self.start) <= (high - low) * 10**-_DIGITS:
            return self.start
        rounded = round(value, _DIGITS - math.ceil(math.log10(high - low)))
        return min(max(rounded, low), high)

    def on_bound(self, value: float) -> bool:
        return not self.periodic and not 0.005 < self.to_unit(value) < 0.995
