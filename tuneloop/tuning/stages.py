"""The search loop: propose, play, estimate, for all targets of a stage at once."""

import time
import zlib
from collections.abc import Mapping, Sequence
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
from tuneloop.tuning.search import FAILURES_IN_A_ROW, Search, default_trials, describe_knobs
from tuneloop.tuning.spaces.space import Space, bind_space
from tuneloop.tuning.study_file import Stage
from tuneloop.units import format_quantity

SEARCH_PROGRESS = 0.8
"""The part of a study's progress bar that its search fills."""

_FAILURES_FROM_START = 4
"""A search that has never given a value is given up sooner. A choice, not a measurement."""
_ESTIMATES_KEPT = 32
"""How many of a search's first estimates go on to verification. It bounds the stage's file."""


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
    """A number for a target's seeds, which does not depend on the targets that play beside it."""
    return zlib.crc32(label(target).encode())


@dataclass
class _TargetSearch:
    """One target's search within a stage."""

    target: Target
    start: Candidate
    space: Space
    search: Search
    max_trials: int
    stopped: str | None = None
    """Says which budget ran out before the trials did."""

    def describe_failure(self) -> str | None:
        """Why the search is given up, if so many trials in a row have failed."""
        failures = self.search.failures
        most = FAILURES_IN_A_ROW if self.search.estimates else _FAILURES_FROM_START
        if len(failures) < most:
            return None
        return f"{len(failures)} trials in a row failed. {failures[-1]}"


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
            return self._measure_changes(candidates)
        searches = [self._open_search(target, start) for target, start in candidates.items()]
        while active := [each for each in searches if self._should_continue(each)]:
            self._play_generation(active)
        return {each.target: self._recommend(each) for each in searches}

    def _seed(self, target: Target, *keys: int) -> list[int]:
        return self.session.seed(self.step, target_key(target), self.number, *keys)

    def _open_search(self, target: Target, start: Candidate) -> _TargetSearch:
        """A target's search, with the trials that the run has stored already told to it."""
        stage = self.stage
        assert stage.space is not None
        calibration = self.step.calibration.with_changes(start.changes)
        space = bind_space(stage.space, calibration, target, stage.rx)
        seed = int(np.random.SeedSequence(self._seed(target)).generate_state(1)[0])
        optimizer = create_optimizer(
            stage.chosen_optimizer(), space.axes(), seed, stage.objective.tolerance
        )
        search = Search(space.knobs, optimizer, self._open_trial_log(target, space))
        trials = default_trials(optimizer, on_squares=stage.sees_only_squares)
        return _TargetSearch(
            target, start, space, search, max_trials=self.allowance.trials or trials
        )

    def _open_trial_log(self, target: Target, space: Space) -> TrialLog:
        run, objective = self.session.run, self.stage.objective
        # The id keeps equally named runs apart in a shared database.
        place = f"{self.step.number}.{self.number}, {run.record.uid:.12}"
        attributes = {
            "step": self.step.number,
            "stage": self.number,
            "target": label(target),
            "run": run.name,
            "optimizer": self.stage.optimizer_name(),
            "objective": objective.name,
            "metric": objective.label,
            "knobs": describe_knobs(space.knobs),
        }
        log = TrialLog(
            self.session.journal,
            f"{self.name} {label(target)} ({place})",
            attributes,
            maximize=objective.maximize,
            database=self.session.database,
        )
        if log.study.user_attrs["knobs"] != attributes["knobs"]:
            raise BadInput(
                f"The run {run.name} cannot go on: the platform now gives the knobs of "
                f"{label(target)} other ranges. Undo that change, or start a new run."
            )
        return log

    def _should_continue(self, state: _TargetSearch) -> bool:
        if state.stopped or state.describe_failure() or state.search.trials >= state.max_trials:
            return False
        if time.monotonic() >= self.allowance.deadline:
            state.stopped = "The search ran out of time."
            return False
        return self.allowance.exhaust or not state.search.optimizer.converged()

    def _play_generation(self, searches: Sequence[_TargetSearch]) -> None:
        """Ask every optimizer for its candidates, play them together, and tell it the estimates."""
        by_target = {state.target: state for state in searches}
        jobs = [job for state in searches for job in self._ask_jobs(state)]
        evaluations = evaluate(self.session, self.step, jobs, self.allowance.max_shots)
        for job, result in zip(jobs, evaluations, strict=True):
            state = by_target[job.target]
            if result.unaffordable:
                state.stopped = "The search ran out of shots."
            if not state.stopped:
                state.search.tell(dict(job.params), result.estimate or result.failure, result.shots)
        for state in searches:
            self._report_progress(state)

    def _ask_jobs(self, state: _TargetSearch) -> list[Job]:
        search, objective = state.search, self.stage.objective
        batch = search.ask()[: state.max_trials - search.trials]
        first_of_generation = search.optimizer.generation_start()
        # Candidates on the same circuits can share one program, as the points of a sweep.
        can_be_swept = all(axis.swept for axis in search.optimizer.axes)
        same_circuits = objective.residuals or (can_be_swept and not objective.may_play_itself)
        history = tuple(search.estimates)
        jobs = []
        for number, values in enumerate(batch, start=search.trials):
            job = Job(
                objective,
                state.target,
                role="trial",
                number=number,
                seed=self._seed(state.target, first_of_generation if same_circuits else number),
                changes=state.start.changes | state.space.changes(values),
                params=values,
                history=history,
                coarse=first_of_generation == 0,
                decisive=first_of_generation > 0 and self.stage.solves_residuals,
            )
            jobs.append(job)
        return jobs

    def _report_progress(self, state: _TargetSearch) -> None:
        search, objective = state.search, self.stage.objective
        text = f"trial {search.trials}"
        if search.estimates:
            latest = search.estimates[-1]
            value = format_quantity(latest.value, objective.unit, latest.stderr)
            text += f", {objective.label} {value}"
        fraction = SEARCH_PROGRESS * search.trials / state.max_trials
        self.session.report(Progress(self.name, label(state.target), text, fraction))

    def _recommend(self, state: _TargetSearch) -> Candidate:
        """The candidate that a search ends with."""
        search, start = state.search, state.start
        if failure := state.describe_failure():
            return Candidate(failure=failure)
        if not search.estimates and search.failures:
            return Candidate(failure=search.failures[-1])
        notes = list(start.notes)
        if state.stopped:
            notes.append(state.stopped)
        specs = self.stage.space.knobs.values() if self.stage.space else ()
        # A pair's native decides which knobs there are.
        if len(state.target) > 1 and any(spec.optional for spec in specs):
            notes.append(f"Knobs: {state.space.describe()}.")
        if not search.estimates:
            return start.model_copy(update={"notes": [*notes, "Not one trial fitted the budget."]})

        best = search.recommend()
        for knob in search.knobs:
            if knob.on_bound(best[knob.name].new):
                notes.append(
                    f"The best {knob.name} lies on a bound; run again, or widen the search space."
                )
        changes = state.space.changes({name: found.new for name, found in best.items()})
        knobs = dict(start.knobs)
        for name, found in best.items():
            # A knob that an earlier stage has moved keeps the old value from before the study.
            old = knobs[name].old if name in knobs else found.old
            knobs[name] = found.model_copy(update={"old": old})
        objective = self.stage.objective
        history = (
            {objective.name: search.estimates[:_ESTIMATES_KEPT]} if objective.residuals else {}
        )
        return Candidate(changes=start.changes | changes, knobs=knobs, notes=notes, history=history)

    def _measure_changes(self, candidates: Mapping[Target, Candidate]) -> dict[Target, Candidate]:
        """A stage without a search space measures once, and takes the suggested changes."""
        jobs = [
            Job(
                self.stage.objective,
                target,
                role="measure",
                number=self.number,
                seed=self._seed(target),
                changes=start.changes,
            )
            for target, start in candidates.items()
        ]
        evaluations = evaluate(self.session, self.step, jobs, self.allowance.max_shots)
        changed = {}
        for (target, start), result in zip(candidates.items(), evaluations, strict=True):
            if result.estimate is None:
                short = f"The shots ran out before {self.stage.objective.name}. Raise --max-shots."
                changed[target] = Candidate(failure=result.failure or short)
            else:
                changes = start.changes | dict(result.estimate.changes)
                changed[target] = start.model_copy(update={"changes": changes})
        return changed
