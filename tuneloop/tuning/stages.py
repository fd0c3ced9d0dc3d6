"""The search loop: propose, play, estimate, for all targets of a stage at once."""

import time
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import BaseModel

from tuneloop.analysis.estimate import Estimate
from tuneloop.device.calibration import Target
from tuneloop.device.targets import label
from tuneloop.errors import BadInput
from tuneloop.optimizers import create_optimizer
from tuneloop.runs.progress import Progress
from tuneloop.runs.records.results import KnobResult
from tuneloop.runs.session import Session
from tuneloop.runs.step import Step
from tuneloop.runs.storage import TrialLog
from tuneloop.tuning.evaluation import Job, evaluate
from tuneloop.tuning.search import FAILURES_IN_A_ROW, Search, Values, default_trials, describe_knobs
from tuneloop.tuning.spaces.space import Space, bind_space
from tuneloop.tuning.study_file import Stage
from tuneloop.units import format_quantity

_FAILURES_FROM_START = 4
_REMEMBERED = 32
_PRECISE_TRIALS_SHARE = 0.33
"""Optimizers' default trials suit a noisy cost. A sum of squared errors is sharp near its zero."""


class Candidate(BaseModel, frozen=True):
    """Where a target stands after some stages."""

    changes: dict[str, Any] = {}
    knobs: dict[str, KnobResult] = {}
    notes: list[str] = []
    failure: str | None = None
    history: dict[str, list[Estimate]] = {}
    """By objective with residuals, its first estimates. Its verification starts from them."""


@dataclass(frozen=True)
class Allowance:
    """What a stage may spend on each target."""

    trials: int | None
    max_shots: int | None
    """Counted from the start of the step."""
    deadline: float
    """On the clock of `time.monotonic`."""
    exhaust: bool = False
    """Whether to use all trials even if the optimizer has converged."""


def target_key(target: Target) -> int:
    """Seeds a target alike whichever others play beside it."""
    return zlib.crc32(label(target).encode())


@dataclass
class _Climber:
    """One target's search."""

    target: Target
    start: Candidate
    space: Space
    search: Search
    trials: int
    stopped: str | None = None


@dataclass(frozen=True)
class StageRunner:
    """Runs one stage of a study."""

    session: Session
    step: Step
    name: str
    stage: Stage
    number: int
    allowance: Allowance

    def run(self, candidates: Mapping[Target, Candidate]) -> dict[Target, Candidate]:
        """Take each target's candidate through the stage."""
        if self.stage.space is None:
            return self._adopt(candidates)
        climbers = [self._climber(target, start) for target, start in candidates.items()]
        while active := [climber for climber in climbers if self._goes_on(climber)]:
            self._generation(active)
        return {climber.target: self._conclude(climber) for climber in climbers}

    def _seed(self, target: Target, *keys: int) -> list[int]:
        return self.session.seed(self.step, target_key(target), self.number, *keys)

    def _climber(self, target: Target, start: Candidate) -> _Climber:
        stage, run = self.stage, self.session.run
        assert stage.space is not None
        calibration = self.step.calibration.with_changes(start.changes)
        space = bind_space(stage.space, calibration, target, stage.rx)
        seed = int(np.random.SeedSequence(self._seed(target)).generate_state(1)[0])
        axes = space.axes()
        optimizer = create_optimizer(
            stage.chosen_optimizer(), axes, seed, stage.objective.tolerance
        )
        place = {"step": self.step.number, "stage": self.number, "target": label(target)}
        log = TrialLog(
            self.session.journal,
            # The id keeps equally named runs apart in a shared database.
            f"{self.name} {label(target)} ({self.step.number}.{self.number}, {run.record.uid:.12})",
            place
            | {"run": run.name, "optimizer": stage.optimizer_name()}
            | {"objective": stage.objective.name, "metric": stage.objective.label}
            | {"knobs": describe_knobs(space.knobs)},
            maximize=stage.objective.maximize,
            database=self.session.database,
        )
        if log.study.user_attrs["knobs"] != describe_knobs(space.knobs):
            raise BadInput(
                f"The run {run.name} cannot go on: the platform now gives the knobs of "
                f"{label(target)} other ranges. Undo that change, or start a new run."
            )
        trials = default_trials(optimizer)
        if stage.objective.residuals and stage.optimizer_name() not in ("gauss-newton", "profile"):
            trials = round(trials * _PRECISE_TRIALS_SHARE)
        trials = self.allowance.trials or trials
        return _Climber(target, start, space, Search(space.knobs, optimizer, log), trials)

    def _goes_on(self, climber: _Climber) -> bool:
        search = climber.search
        if climber.stopped or self._failure(climber) or search.trials >= climber.trials:
            return False
        if time.monotonic() >= self.allowance.deadline:
            climber.stopped = "The search ran out of time."
            return False
        return self.allowance.exhaust or not search.optimizer.converged()

    def _failure(self, climber: _Climber) -> str | None:
        failures = climber.search.failures
        patience = FAILURES_IN_A_ROW if climber.search.estimates else _FAILURES_FROM_START
        if len(failures) < patience:
            return None
        return f"{len(failures)} trials in a row failed. {failures[-1]}"

    def _generation(self, climbers: list[_Climber]) -> None:
        asked: list[tuple[_Climber, Values]] = []
        jobs = []
        for climber in climbers:
            search, history = climber.search, tuple(climber.search.estimates)
            batch = search.ask()[: climber.trials - search.trials]
            first = search.optimizer.generation_start()
            # Candidates on the same circuits can share one program, as the points of a sweep.
            objective = self.stage.objective
            same_circuits = objective.residuals or (
                not objective.may_play_itself and all(a.swept for a in search.optimizer.axes)
            )
            for number, values in enumerate(batch, start=search.trials):
                job = Job(
                    objective,
                    climber.target,
                    role="trial",
                    number=number,
                    seed=self._seed(climber.target, first if same_circuits else number),
                    changes=climber.start.changes | climber.space.changes(values),
                    params=values,
                    history=history,
                    coarse=first == 0,
                )
                jobs.append(job)
                asked.append((climber, values))
        evaluations = evaluate(self.session, self.step, jobs, self.allowance.max_shots)
        for (climber, values), result in zip(asked, evaluations, strict=True):
            if result.unaffordable:
                climber.stopped = "The search ran out of shots."
            if not climber.stopped:
                climber.search.tell(values, result.estimate or result.failure, result.shots)
        for climber in climbers:
            search = climber.search
            text = f"trial {search.trials}"
            if search.estimates:
                latest = search.estimates[-1]
                value = format_quantity(latest.value, self.stage.objective.unit, latest.stderr)
                text += f", {self.stage.objective.label} {value}"
            fraction = 0.8 * search.trials / climber.trials
            self.session.report(Progress(self.name, label(climber.target), text, fraction))

    def _conclude(self, climber: _Climber) -> Candidate:
        search, start = climber.search, climber.start
        if failure := self._failure(climber):
            return Candidate(failure=failure)
        if not search.estimates and search.failures:
            return Candidate(failure=search.failures[-1])
        notes = [*start.notes, *filter(None, [climber.stopped])]
        specs = self.stage.space.knobs.values() if self.stage.space else ()
        # A pair's native decides which knobs there are.
        if len(climber.target) > 1 and any(spec.optional for spec in specs):
            notes.append(f"Knobs: {climber.space.describe()}.")
        if not search.estimates:
            return start.model_copy(update={"notes": [*notes, "Not one trial fitted the budget."]})
        best = search.recommend()
        notes += [
            f"The best {knob.name} lies on a bound; run again, or widen the search space."
            for knob in search.knobs
            if knob.on_bound(best[knob.name].new)
        ]
        changes = climber.space.changes({name: knob.new for name, knob in best.items()})
        knobs = {
            name: knob.model_copy(update={"old": start.knobs.get(name, knob).old})
            for name, knob in best.items()
        }
        objective = self.stage.objective
        learned = {objective.name: search.estimates[:_REMEMBERED]} if objective.residuals else {}
        return Candidate(
            changes=start.changes | changes, knobs=start.knobs | knobs, notes=notes, history=learned
        )

    def _adopt(self, candidates: Mapping[Target, Candidate]) -> dict[Target, Candidate]:
        jobs = [
            Job(
                self.stage.objective,
                target,
                "measure",
                self.number,
                self._seed(target),
                start.changes,
            )
            for target, start in candidates.items()
        ]
        adopted = {}
        evaluations = evaluate(self.session, self.step, jobs, self.allowance.max_shots)
        for (target, start), result in zip(candidates.items(), evaluations, strict=True):
            if result.estimate is None:
                short = f"The shots ran out before {self.stage.objective.name}. Raise --max-shots."
                adopted[target] = Candidate(failure=result.failure or short)
            else:
                changes = start.changes | dict(result.estimate.changes)
                adopted[target] = start.model_copy(update={"changes": changes})
        return adopted
