"""A study that a lab's own control code drives. It needs no platform, and loads no Qibolab."""

from collections.abc import Iterator, Mapping
from typing import Any

from tuneloop.api.result import Result
from tuneloop.errors import BadInput
from tuneloop.optimizers import OptimizerSpec
from tuneloop.tuning.external_study import ExternalStudy
from tuneloop.tuning.search import Values


class AskTell:
    """Proposes values, and learns from what you measure. Every trial is saved as it is told.

    Args:
        knobs: By name, `(low, high)` or a dict with `bounds` and any of `start`, `unit`, `grid`,
            `step` and `periodic`.
        optimizer: A name, an Optuna sampler or a dict with options, as for `optimize`.
        trials: The most trials in all; by default the optimizer's own budget.
        label: What the value is, for the report.
        tolerance: A gain too small to be worth more trials.
        name: The run's name. The same call with the same name carries on where it stopped.
    """

    def __init__(
        self,
        knobs: Mapping[str, Any],
        *,
        optimizer: "OptimizerSpec | None" = None,
        trials: int | None = None,
        maximize: bool = False,
        label: str = "cost",
        tolerance: float = 0.0,
        seed: int | None = None,
        name: str | None = None,
    ) -> None:
        self._study = ExternalStudy(
            knobs,
            optimizer=optimizer,
            trials=trials,
            maximize=maximize,
            label=label,
            tolerance=tolerance,
            seed=seed,
            name=name,
        )

    @property
    def done(self) -> bool:
        """Whether the trials are used up, more would gain too little, or all of late failed."""
        return self._study.done

    def __iter__(self) -> Iterator[Values]:
        """Ask until `done`. Tell each candidate's value before taking the next."""
        while not self.done:
            told = self._study.search.trials
            yield self.ask()
            if self._study.search.trials == told:
                raise BadInput("The last candidate has no value yet. Call tell(values, value).")

    def ask(self) -> Values:
        """The next values to measure. They stay the same until they are told."""
        return self._study.search.ask()[0]

    def ask_batch(self) -> list[Values]:
        """All candidates that can be measured together. Tell them in this order."""
        return self._study.ask_batch()

    def tell(
        self, values: Values, value: float | None, stderr: float = 0.0, *, shots: int = 0
    ) -> None:
        """Save what `values` gave, with its standard error. None or NaN is a failed trial."""
        self._study.tell(values, value, stderr, shots)

    def recommend(self) -> Values:
        """The best values so far, by all trials together: seldom those of the luckiest."""
        return {name: knob.new for name, knob in self._study.search.recommend().items()}

    def finish(self) -> Result:
        """Record the recommendation, and write the report."""
        self._study.finish()
        return Result(self._study.run)
