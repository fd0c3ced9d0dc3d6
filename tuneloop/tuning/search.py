"""One optimizer and its Optuna study, in physical values. It needs no platform."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution, FloatDistribution
from optuna.trial import FrozenTrial, TrialState, create_trial
from pydantic import TypeAdapter

from tuneloop.analysis.estimate import Estimate
from tuneloop.optimizers import Observation, Optimizer
from tuneloop.runs.records.results import KnobResult
from tuneloop.runs.storage import TrialLog
from tuneloop.tuning.spaces.knobs import Knob

Values = dict[str, float]
"""A value for each knob, by name."""

FAILURES_IN_A_ROW = 20
"""A search that once gave values is given up after so many failed trials. A chosen round number."""

_DETAILS = TypeAdapter(dict[str, Estimate])

_TRIALS_AND_CALLS_ON_SQUARES = 84
"""The most trials and calls, counted together, of a search that sees only a sum of squares.

At about 3.2 s each on Qblox, they leave time to verify within five minutes.
"""


class Search:
    """Replays the study's stored trials, and carries on from there."""

    def __init__(self, knobs: Sequence[Knob], optimizer: Optimizer, log: TrialLog) -> None:
        self.knobs = tuple(knobs)
        self.optimizer = optimizer
        self.estimates: list[Estimate] = []
        """Those of the trials that gave one, in order."""
        self.trials = 0
        self.failures: list[str] = []
        """The reasons of the trials that have failed since the last good one."""
        self._log = log
        self._sign = -1.0 if log.study.direction.name == "MAXIMIZE" else 1.0
        self._distributions = {knob.name: _make_distribution(knob) for knob in knobs}
        for trial in log.trials():
            self._observe(trial)

    def ask(self) -> list[Values]:
        """The candidates of the current generation that are still to be measured."""
        return [self._values(point) for point in self.optimizer.ask()]

    def tell(self, values: Values, outcome: Estimate | str, shots: int = 0) -> None:
        """Store the first candidate's estimate, or the reason that it has none."""
        attributes: dict[str, Any] = {"shots": shots}
        if isinstance(outcome, str):
            state, value = TrialState.FAIL, None
            attributes["failure"] = outcome
        else:
            state, value = TrialState.COMPLETE, float(outcome.value)
            attributes["stderr"] = float(outcome.stderr)
            attributes["details"] = _storable(outcome.details)
            if outcome.residuals:
                attributes["residuals"] = _storable(outcome.residuals)
        trial = create_trial(
            state=state,
            value=value,
            params=values,
            distributions=self._distributions,
            user_attrs=attributes,
        )
        self._log.add(trial)
        self._observe(trial)

    def _observe(self, trial: FrozenTrial) -> None:
        """Only what was stored reaches the optimizer, so that a replay is exact."""
        point = np.array([knob.to_unit(trial.params[knob.name]) for knob in self.knobs])
        self.trials += 1
        if trial.value is None:
            self.failures.append(trial.user_attrs.get("failure", "It gave no value."))
            self.optimizer.tell(Observation(point, math.nan, math.nan))
            return
        stderr = trial.user_attrs["stderr"]
        details = _DETAILS.validate_python(trial.user_attrs["details"])
        residuals = _DETAILS.validate_python(trial.user_attrs.get("residuals", {}))
        self.failures.clear()
        self.estimates.append(Estimate(trial.value, stderr, details=details, residuals=residuals))
        signed = {name: (each.value, each.stderr) for name, each in residuals.items()}
        self.optimizer.tell(Observation(point, self._sign * trial.value, stderr, signed))

    def recommend(self) -> dict[str, KnobResult]:
        best = self.optimizer.recommend()
        values = self._values(best.point)
        spreads = [math.nan] * len(self.knobs) if best.spread is None else best.spread.tolist()
        return {
            knob.name: KnobResult(
                old=knob.start,
                new=values[knob.name],
                unit=knob.unit,
                stderr=spread * (knob.high - knob.low) if math.isfinite(spread) else None,
            )
            for knob, spread in zip(self.knobs, spreads, strict=True)
        }

    def _values(self, point: Any) -> Values:
        return {knob.name: knob.from_unit(x) for knob, x in zip(self.knobs, point, strict=True)}


def default_trials(optimizer: Optimizer, *, on_squares: bool = False) -> int:
    """A search's budget. An optimizer states it for two knobs, and each further one adds half.

    That suits a noisy cost. `on_squares` is for an optimizer that sees only the sum of an
    objective's squared residuals, which is sharp near its zero and needs fewer trials.
    """
    trials = optimizer.default_trials
    if on_squares:
        # A call costs about as much lab time as a trial, and a generation shares one.
        size = optimizer.generation_size()
        trials = min(trials, _TRIALS_AND_CALLS_ON_SQUARES * size // (size + 1))
    return trials * max(2, len(optimizer.axes)) // 2


def _make_distribution(knob: Knob) -> BaseDistribution:
    # The margin lets a value on the grid sit a rounding error outside.
    margin = knob.grid * 1e-9 if knob.grid else 0.0
    return FloatDistribution(knob.low - margin, knob.high + margin)


def _storable(estimates: Mapping[str, Estimate]) -> dict[str, dict[str, Any]]:
    return {
        name: {"value": float(each.value), "stderr": float(each.stderr), "unit": each.unit}
        for name, each in estimates.items()
        if math.isfinite(each.value) and math.isfinite(each.stderr)
    }


def describe_knobs(knobs: Sequence[Knob]) -> list[Mapping[str, Any]]:
    """Knobs as an Optuna study's attributes keep them."""
    return [dataclasses.asdict(knob) for knob in knobs]
