"""The study behind `AskTell`, whose trials a lab's own code measures. It loads no Qibolab."""

import math
import secrets
from collections.abc import Mapping
from numbers import Real
from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from tuneloop.analysis.estimate import Estimate
from tuneloop.device.calibration import NO_PLATFORM
from tuneloop.device.playback.cost import Cost
from tuneloop.errors import BadInput
from tuneloop.optimizers import OptimizerSpec, create_optimizer, default_optimizer
from tuneloop.optimizers.registry import split_spec
from tuneloop.options import as_json
from tuneloop.report import leave_report
from tuneloop.runs.folder import Request, find_named_run
from tuneloop.runs.lifecycle import finish_run, require_same_request, resume_run, start_run
from tuneloop.runs.records.results import TargetResult
from tuneloop.runs.step import StepSpec
from tuneloop.runs.storage import TrialLog, open_journal
from tuneloop.tuning.search import FAILURES_IN_A_ROW, Search, Values, default_trials, describe_knobs
from tuneloop.tuning.spaces.knobs import Knob
from tuneloop.tuning.spaces.space_file import MAX_KNOBS
from tuneloop.units import parse_quantity
from tuneloop.userfiles import Document, Schema

COMMAND = "ask-tell"
_TARGET = "search"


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


class ExternalStudy:
    """A search and its run. The run is locked only while a trial or the result is being saved."""

    def __init__(
        self,
        knobs: Mapping[str, Any],
        *,
        optimizer: "OptimizerSpec | None",
        trials: int | None,
        maximize: bool,
        label: str,
        tolerance: float,
        seed: int | None,
        name: str | None,
    ) -> None:
        given = {"knobs": knobs, "trials": trials, "tolerance": tolerance, "seed": seed}
        specs = Document(given, "AskTell").validate(_Arguments).knobs
        searched = [_make_knob(knob_name, spec) for knob_name, spec in specs.items()]
        method, options = split_spec(optimizer)
        method = method or default_optimizer(len(searched))
        self._method = method if isinstance(method, str) else type(method).__name__
        definition = {
            "knobs": {knob["name"]: knob for knob in describe_knobs(searched)},
            "optimizer": self._method,
            "maximize": maximize,
            "tolerance": tolerance,
        }
        if options:
            definition["optimizer_options"] = as_json(options)

        earlier = find_named_run(name)
        if seed is None:
            seed = earlier.record.request.seed if earlier else secrets.randbelow(2**31)
        request = Request(
            command=COMMAND, subject=label, targets=[_TARGET], arguments=definition, seed=seed
        )
        if earlier is not None:
            stored, asked = _compared_parts(earlier.record.request), _compared_parts(request)
            require_same_request(earlier, stored, asked, remedy="Choose another name.")
        axes = [knob.axis() for knob in searched]
        chosen = create_optimizer({"name": method, **options}, axes, seed, tolerance)
        self._budget = trials or default_trials(chosen)

        self.run = earlier or start_run(name, request)
        with self.run.lock():
            step = self.run.step(1)
            if not step.has("step"):
                spec = StepSpec(
                    kind="study", name=label, targets=[(_TARGET,)], definition=definition
                )
                step.begin(spec, NO_PLATFORM)
            attributes = {
                "step": 1,
                "stage": 1,
                "target": _TARGET,
                "run": self.run.name,
                "objective": label,
                "metric": label,
                "optimizer": self._method,
                "knobs": describe_knobs(searched),
            }
            title = f"{label} ({self.run.record.uid:.12})"
            self._log = TrialLog(
                open_journal(self.run.folder), title, attributes, maximize=maximize
            )
            self.search = Search(searched, chosen, self._log)

    @property
    def done(self) -> bool:
        search = self.search
        keeps_failing = len(search.failures) >= FAILURES_IN_A_ROW
        return search.trials >= self._budget or keeps_failing or search.optimizer.converged()

    def ask_batch(self) -> list[Values]:
        """The rest of the current generation, as far as the budget goes, and at least one."""
        trials_left = self._budget - self.search.trials
        return self.search.ask()[: max(1, trials_left)]

    def tell(self, values: Values, value: float | None, stderr: float, shots: int) -> None:
        """Save the next candidate's trial. A finished run is resumed by it."""
        asked = self.search.ask()[0]
        if dict(values) != asked:
            raise BadInput(f"The next values to tell are {asked}, not {values}. Keep their order.")
        if not (value is None or isinstance(value, Real)):
            raise BadInput(f"The value is {value!r:.60}. Give a number, and its error after it.")
        failed = value is None or not math.isfinite(value)
        if not (failed or 0 <= stderr < math.inf) or shots < 0:
            raise BadInput(f"Got stderr={stderr} and shots={shots}. Give numbers of 0 or more.")
        outcome = f"The value was {value}." if failed or value is None else Estimate(value, stderr)
        with self.run.lock():
            self._require_current()
            step = self.run.step(1)
            if self.run.record.status == "finished":
                resume_run(self.run)
                step.discard("results.0")
            self.search.tell(asked, outcome, int(shots))
            if shots:
                step.charge(Cost(shots=int(shots)), {(_TARGET,): int(shots)})

    def finish(self) -> None:
        """Record the recommendation, finish the run, and write the report."""
        step = self.run.step(1)
        result = self._recommendation(step.cost.shots)
        with self.run.lock():
            self._require_current()
            step.save_results([result], 0)
            finish_run(self.run)
        leave_report(self.run)

    def _recommendation(self, shots: int) -> TargetResult:
        search = self.search
        if not search.estimates:
            return TargetResult(target=_TARGET, outcome="failed", reason="No trial gave a value.")
        knobs = search.recommend()
        reason = f"Recommended by {self._method} after {search.trials} trials; not verified."
        for knob in search.knobs:
            if knob.on_bound(knobs[knob.name].new):
                reason += f" The best {knob.name} lies on a bound."
        return TargetResult(
            target=_TARGET,
            outcome="measured",
            reason=reason,
            knobs=knobs,
            results={
                name: Estimate(knob.new, knob.stderr or math.nan, knob.unit)
                for name, knob in knobs.items()
            },
            shots=shots,
        )

    def _require_current(self) -> None:
        if len(self._log.trials()) != self.search.trials:
            raise BadInput(
                f"Another AskTell has added trials to the run {self.run.name}. "
                "Create this one again to carry on from there."
            )


def _make_knob(name: str, spec: _KnobSpec) -> Knob:
    low, high = spec.bounds
    start = (low + high) / 2 if spec.start is None else spec.start
    return Knob(name, low, high, start, spec.unit, spec.grid, spec.step, spec.periodic)


def _compared_parts(request: Request) -> dict[str, Any]:
    """What has to be the same for a run to go on. The knobs' order is that of the search's axes."""
    knob_order = list(request.arguments.get("knobs", ()))
    return {
        "command": request.command,
        "knob": knob_order,
        "seed": request.seed,
        **request.arguments,
    }
