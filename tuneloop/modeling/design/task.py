"""What designing a drive pulse and a flux pulse have in common."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tuneloop.analysis.estimate import Estimate
from tuneloop.device.calibration import Calibration, Target
from tuneloop.device.targets import label
from tuneloop.errors import BadInput
from tuneloop.modeling.design.design_file import DesignSpec
from tuneloop.modeling.design.shaping import (
    NEGLIGIBLE,
    Cost,
    ShapeBasis,
    descend_with,
    optimize_coefficients,
)
from tuneloop.modeling.goals import Goal
from tuneloop.modeling.minimizers import Minimizer
from tuneloop.runs.records.figures import Figure, Series
from tuneloop.runs.records.results import TargetResult
from tuneloop.twin.model import Model
from tuneloop.twin.physics.arrays import Array

MOST_SAMPLES = 1000
_NO_GATE = 0.05
"""A pulse with more error than this on its own model is not worth a lab's time."""


@dataclass(frozen=True)
class DesignTask:
    """What to design, and on what."""

    spec: DesignSpec
    calibration: Calibration
    target: Target
    model: Model
    variants: list[Model]
    """The cost is their mean; just `model` unless the design is to be robust."""
    goal: Goal | None = None
    minimizer: Minimizer | None = None

    def descend(self, cost: Cost, shape: ShapeBasis, enough: float = NEGLIGIBLE) -> Array:
        """The best coefficients. No value of a lab's own goal is known to be low `enough`."""
        if self.minimizer is None:
            return optimize_coefficients(cost, shape, -math.inf if self.goal else enough)
        return descend_with(self.minimizer, cost, shape)

    def length(self, duration: float, fewest: int) -> int:
        """The samples of a pulse that lasts `duration` (ns) now."""
        grid, rate = self.calibration.grid, self.calibration.sampling_rate
        wanted = self.spec.duration
        if wanted is not None and abs(wanted / grid - round(wanted / grid)) > 1e-6:
            raise BadInput(f"{wanted:g} ns is off the grid. Use a multiple of {grid:g} ns.")
        length = int((wanted or duration) * rate + 1e-9)
        if not fewest <= length <= MOST_SAMPLES:
            raise BadInput(
                f"A pulse of {wanted or duration:g} ns has {length:,} samples, and a design takes "
                f"{fewest} to {MOST_SAMPLES:,}. Give another with --set duration=..."
            )
        return length


@dataclass(frozen=True)
class Design:
    """A designed gate. Errors are the twin's, on the model, with decoherence."""

    changes: dict[str, Any]
    before: float
    after: float
    waveforms: dict[str, Array]
    """Samples by name, for the figure."""
    also: dict[str, float] = field(default_factory=dict)
    """Other errors to report, by name."""

    def result(self, task: DesignTask, origin: str, notes: list[str]) -> TargetResult:
        target = label(task.target)
        if self.after > _NO_GATE:
            reason = (
                f"The best pulse within the limits has an error of {self.after:.2g} on {origin}. "
                "Allow a longer duration, or more amplitude or bandwidth."
            )
            if task.goal is not None:
                reason += " The goal has to reward the gate itself, too."
            return TargetResult(target=target, outcome="failed", reason=reason)
        worse = ["The present gate is better on this model."] if self.after > self.before else []
        said = f"Designed on {origin}, and not tried on the chip."
        return TargetResult(
            target=target,
            outcome="proposed",
            reason=" ".join([said, *worse, *notes]),
            before=Estimate(self.before, 0.0),
            after=Estimate(self.after, 0.0),
            metric="gate error on the model",
            changes=task.calibration.propose(self.changes),
            results={name: Estimate(error, 0.0) for name, error in self.also.items()},
        )

    def figure(self, rate: float) -> Figure:
        """The waveforms as the generator holds them, each sample until the next."""
        series = [
            Series(
                name=name,
                x=(np.arange(len(samples) + 1).repeat(2)[1:-1] / rate).tolist(),
                y=samples.repeat(2).tolist(),
                style="line",
            )
            for name, samples in self.waveforms.items()
        ]
        return Figure(
            title="Designed pulse", x_label="time", x_unit="ns", y_label="amplitude", series=series
        )
