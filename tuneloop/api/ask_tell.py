"""A study that a lab's own control code drives. It needs no platform, and loads no Qibolab."""

from collections.abc import Iterator, Mapping
from typing import Any

from tuneloop.api.result import Result
from tuneloop.errors import BadInput
from tuneloop.optimizers import OptimizerSpec
from tuneloop.tuning.external_study import ExternalStudy
from tuneloop.tuning.search import Values


class AskTell:
    """Proposes values, and learns from what your own control code measures. It needs no platform.

    Every trial is saved as it is told. Iterating asks for candidates until `done`.

    Args:
        knobs: By name, `(low, high)` or a dict with `bounds` and any of `start`, `unit`, `grid`,
            `step` and `periodic`. The `unit` is `ns`, `Hz`, `rad` or `V`.
        optimizer: A name, an Optuna sampler or a dict with options, as for `optimize`.
        trials: The most trials in all; by default the optimizer's own budget.
        maximize: Whether larger values are better.
        label: What the value is, for the report.
        tolerance: A gain too small to be worth more trials, in the value's unit.
        seed: Makes the candidates repeatable; by default it is drawn.
        name: The run's name. The same call with the same name carries on where it stopped.

    Raises:
        BadInput: A knob or the optimizer is wrong, or the run of that name has other arguments.

    Examples:
        >>> search = tuneloop.AskTell({"amplitude": (0.1, 0.3)}, trials=20)
        >>> for values in search:
        ...     search.tell(values, (values["amplitude"] - 0.23) ** 2, stderr=1e-5)
        >>> round(search.recommend()["amplitude"], 2)
        0.23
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
        """Give the next values to measure. They stay the same until they are told.

        Returns:
            A value for each knob, by name and in its unit. The first of all are the starts.

        Examples:
            >>> tuneloop.AskTell({"duration": (20, 60)}).ask()
            {'duration': 40.0}
        """
        return self._study.search.ask()[0]

    def ask_batch(self) -> list[Values]:
        """Give all candidates that can be measured together, such as a generation.

        Returns:
            The values of each, as for `ask`. Tell them in this order.

        Examples:
            >>> search = tuneloop.AskTell({"x": (0, 1), "y": (0, 1)}, optimizer="cma-es")
            >>> for values in search.ask_batch():
            ...     search.tell(values, values["x"] + values["y"])
        """
        return self._study.ask_batch()

    def tell(
        self, values: Values, value: float | None, stderr: float = 0.0, *, shots: int = 0
    ) -> None:
        """Save what a candidate gave.

        Args:
            values: The candidate, as `ask` gave it.
            value: What you measured. None or NaN marks a failed trial.
            stderr: Its standard error, in the same unit.
            shots: How many it took, for the report.

        Raises:
            BadInput: These are not the next values, a number is not valid, or another `AskTell`
                has added trials to the run.

        Examples:
            >>> search = tuneloop.AskTell({"amplitude": (0.1, 0.3)}, trials=1)
            >>> search.tell(search.ask(), 0.012, stderr=0.001, shots=2000)
            >>> search.done
            True
        """
        self._study.tell(values, value, stderr, shots)

    def recommend(self) -> Values:
        """Give the best values so far, by all trials together: seldom those of the luckiest.

        Returns:
            A value for each knob, by name and in its unit.

        Examples:
            >>> search = tuneloop.AskTell({"x": (0, 1)}, trials=12, maximize=True)
            >>> for values in search:
            ...     search.tell(values, 1 - (values["x"] - 0.6) ** 2, stderr=1e-3)
            >>> round(search.recommend()["x"], 1)
            0.6
        """
        return {name: knob.new for name, knob in self._study.search.recommend().items()}

    def finish(self) -> Result:
        """Record the recommendation, and write the report.

        Returns:
            The run. Its only target, `search`, has the recommended `knobs`. They are not verified.

        Raises:
            BadInput: Another `AskTell` has added trials to the run.

        Examples:
            >>> search = tuneloop.AskTell({"x": (0, 1)}, trials=12)
            >>> for values in search:
            ...     search.tell(values, (values["x"] - 0.6) ** 2, stderr=1e-3)
            >>> round(search.finish()["search"].knobs["x"].new, 1)
            0.6
        """
        self._study.finish()
        return Result(self._study.run)
