"""A study that a lab's own control code drives. It needs no platform, and loads no Qibolab."""

import math
import secrets
from collections.abc import Iterator, Mapping
from numbers import Real
from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from tuneloop.analysis.estimate import Estimate
from tuneloop.api.result import Result
from tuneloop.device import paths
from tuneloop.device.calibration import NO_PLATFORM
from tuneloop.device.playback.cost import Cost
from tuneloop.errors import BadInput
from tuneloop.optimizers import OptimizerSpec, create_optimizer, default_optimizer
from tuneloop.optimizers.registry import split_spec
from tuneloop.options import as_json
from tuneloop.report import leave_report
from tuneloop.runs.folder import Request, Run, check_name, runs_folder
from tuneloop.runs.records.results import TargetResult
from tuneloop.runs.step import StepSpec
from tuneloop.runs.storage import TrialLog, open_journal
from tuneloop.tuning.search import Search, Values, describe_knobs
from tuneloop.tuning.spaces.knobs import Knob
from tuneloop.tuning.spaces.space_file import MAX_KNOBS
from tuneloop.units import parse_quantity
from tuneloop.userfiles import Document, Schema

COMMAND = "ask-tell"
_TARGET = "search"
_FAILURES_IN_A_ROW = 20


class _KnobSpec(Schema):
    bounds: tuple[float, float]
    start: float | None = None
    grid: Annotated[float, Field(gt=0)] | None = None
    step: Annotated[float, Field(gt=0)] | None = None
    periodic: bool = False
    unit: Literal["", "ns", "Hz", "rad", "V"] = ""

    @model_validator(mode="before")
    @classmethod
    def _in_units(cls, given: Any) -> Any:
        given = given if isinstance(given, Mapping) else {"bounds": given}
        unit = given.get("unit", "")

        def read(value: Any) -> Any:
            if isinstance(value, list | tuple):
                return [read(item) for item in value]
            known = isinstance(value, str) and unit in ("", "ns", "Hz", "rad", "V")
            return parse_quantity(value, unit) if known else value

        return {key: value if key == "unit" else read(value) for key, value in given.items()}


class _Arguments(Schema):
    knobs: Annotated[dict[str, _KnobSpec], Field(min_length=1, max_length=MAX_KNOBS)]
    trials: Annotated[int, Field(ge=1)] | None
    tolerance: Annotated[float, Field(ge=0)]
    seed: Annotated[int, Field(ge=0)] | None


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
        given = {"knobs": knobs, "trials": trials, "tolerance": tolerance, "seed": seed}
        bound = [_knob(*k) for k in Document(given, "AskTell").validate(_Arguments).knobs.items()]
        named, options = split_spec(optimizer)
        chosen = named or default_optimizer(len(bound))
        method = chosen if isinstance(chosen, str) else type(chosen).__name__
        definition = {
            "knobs": {knob["name"]: knob for knob in describe_knobs(bound)},
            "optimizer": method,
            "maximize": maximize,
            "tolerance": tolerance,
        } | ({"optimizer_options": as_json(options)} if options else {})
        earlier = _earlier_run(name, definition, seed)
        if seed is None:
            seed = earlier.record.request.seed if earlier else secrets.randbelow(2**31)
        axes = [knob.axis() for knob in bound]
        climber = create_optimizer({"name": chosen, **options}, axes, seed, tolerance)
        request = Request(
            command=COMMAND, subject=label, targets=[_TARGET], arguments=definition, seed=seed
        )
        self._run = earlier or Run.create(name, request)
        self._budget = trials or climber.default_trials * max(2, len(bound)) // 2
        self._method = method
        with self._run.lock():
            step = self._run.step(1)
            if not step.has("step"):
                spec = StepSpec(kind="study", name=label, targets=[(_TARGET,)])
                step.begin(spec.model_copy(update={"definition": definition}), NO_PLATFORM)
            self._log = TrialLog(
                open_journal(self._run.folder),
                f"{label} ({self._run.record.uid:.12})",
                {"step": 1, "stage": 1, "target": _TARGET, "run": self._run.name}
                | {"objective": label, "metric": label, "optimizer": method}
                | {"knobs": describe_knobs(bound)},
                maximize=maximize,
            )
            self._search = Search(bound, climber, self._log)

    @property
    def done(self) -> bool:
        """Whether the trials are used up, more would gain too little, or all of late failed."""
        search = self._search
        hopeless = len(search.failures) >= _FAILURES_IN_A_ROW
        return search.trials >= self._budget or hopeless or search.optimizer.converged()

    def __iter__(self) -> Iterator[Values]:
        """Ask until `done`. Tell each candidate's value before taking the next."""
        while not self.done:
            told = self._search.trials
            yield self.ask()
            if self._search.trials == told:
                raise BadInput("The last candidate has no value yet. Call tell(values, value).")

    def ask(self) -> Values:
        """The next values to measure. They stay the same until they are told."""
        return self._search.ask()[0]

    def ask_batch(self) -> list[Values]:
        """All candidates that can be measured together. Tell them in this order."""
        return self._search.ask()[: max(1, self._budget - self._search.trials)]

    def tell(
        self, values: Values, value: float | None, stderr: float = 0.0, *, shots: int = 0
    ) -> None:
        """Save what `values` gave, with its standard error. None or NaN is a failed trial."""
        if dict(values) != (asked := self.ask()):
            raise BadInput(f"The next values to tell are {asked}, not {values}. Keep their order.")
        if not (value is None or isinstance(value, Real)):
            raise BadInput(f"The value is {value!r:.60}. Give a number, and its error after it.")
        failed = value is None or not math.isfinite(value)
        if not (failed or 0 <= stderr < math.inf) or shots < 0:
            raise BadInput(f"Got stderr={stderr} and shots={shots}. Give numbers of 0 or more.")
        outcome = f"The value was {value}." if failed or value is None else Estimate(value, stderr)
        with self._run.lock():
            self._require_current()
            step = self._run.step(1)
            if self._run.record.status == "finished":
                self._run.update(status="unfinished")
                step.discard("results.0")
            self._search.tell(asked, outcome, int(shots))
            if shots:
                step.charge(Cost(shots=int(shots)), {(_TARGET,): int(shots)})

    def recommend(self) -> Values:
        """The best values so far, by all trials together: seldom those of the luckiest."""
        return {name: knob.new for name, knob in self._search.recommend().items()}

    def finish(self) -> Result:
        """Record the recommendation, and write the report."""
        search, step = self._search, self._run.step(1)
        if not search.estimates:
            result = TargetResult(target=_TARGET, outcome="failed", reason="No trial gave a value.")
        else:
            knobs = search.recommend()
            edges = [knob.name for knob in search.knobs if knob.on_bound(knobs[knob.name].new)]
            result = TargetResult(
                target=_TARGET,
                outcome="measured",
                reason=f"Recommended by {self._method} after {search.trials} trials; not verified."
                + "".join(f" The best {name} lies on a bound." for name in edges),
                knobs=knobs,
                results={
                    name: Estimate(knob.new, knob.stderr or math.nan, knob.unit)
                    for name, knob in knobs.items()
                },
                shots=step.cost.shots,
            )
        with self._run.lock():
            self._require_current()
            step.save_results([result], 0)
            self._run.update(status="finished")
        leave_report(self._run)
        return Result(self._run)

    def _require_current(self) -> None:
        if len(self._log.trials()) != self._search.trials:
            raise BadInput(
                f"Another AskTell has added trials to the run {self._run.name}. "
                "Create this one again to carry on from there."
            )


def _knob(name: str, spec: _KnobSpec) -> Knob:
    low, high = spec.bounds
    start = (low + high) / 2 if spec.start is None else spec.start
    return Knob(name, low, high, start, spec.unit, spec.grid, spec.step, spec.periodic)


def _earlier_run(name: str | None, definition: dict[str, Any], seed: int | None) -> Run | None:
    if name is None:
        return None
    check_name(name)
    if not (runs_folder() / name / "run.json").exists():
        return None
    run = Run(runs_folder() / name)
    request = run.record.request
    stored, asked = (
        # The knobs' order counts too: it is that of the optimizer's axes.
        {"command": command, "knob": list(given.get("knobs", ())), "seed": drawn, **given}
        for command, given, drawn in (
            (request.command, request.arguments, request.seed),
            (COMMAND, definition, request.seed if seed is None else seed),
        )
    )
    for path in paths.differences(stored, asked):
        was, now = paths.lookup(stored, path), paths.lookup(asked, path)
        raise BadInput(
            f"The run {name} exists, with {path} {was!r} instead of {now!r}. Choose another name."
        )
    return run
