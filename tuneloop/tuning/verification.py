"""Measures a candidate against the current calibration until the answer is clear.

A look is one estimate of each, on the same fresh circuits. Several looks share a call, since calls
cost most. `Comparison` holds the statistics.
"""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from tuneloop.analysis.estimate import Estimate
from tuneloop.device.calibration import Changes, Target
from tuneloop.device.targets import label
from tuneloop.runs.progress import Progress
from tuneloop.runs.records.comparison import FAILED_LOOKS, MAX_LOOKS, MIN_LOOKS, Comparison
from tuneloop.runs.session import Session
from tuneloop.runs.step import Step
from tuneloop.tuning.evaluation import Evaluation, Job, evaluate
from tuneloop.tuning.objective import Objective
from tuneloop.tuning.stages import SEARCH_PROGRESS, target_key

_MOST_LOOKS_AT_ONCE = 4
"""Bounds the shots that are wasted when the first look of a call would have decided."""
_CLOSER_LOOKS = 5
"""The most estimates of an accepted pair gate alone. They refine its figure, and decide nothing."""
_RESOLVED_SIGMAS = 3
"""That figure needs no refining once it lies this many standard errors from 0."""


@dataclass(frozen=True)
class Side:
    """One of the two things compared."""

    changes: Changes
    params: Mapping[str, float]
    history: Mapping[str, Sequence[Estimate]] = field(default_factory=dict)
    """By objective, what the search has learned about the target."""


@dataclass(frozen=True)
class Verifier:
    """Compares on all targets at once, and saves every look under `record` in the step."""

    session: Session
    step: Step
    name: str
    objective: Objective
    record: str
    guard: bool
    max_shots: int | None
    deadline: float

    def compare(self, sides: Mapping[Target, tuple[Side, Side]]) -> dict[Target, Comparison]:
        """Each target's (current, candidate), compared to a verdict."""
        stored: dict[str, Any] = self.step.load(self.record) if self.step.has(self.record) else {}
        blank = {
            "objective": self.objective.name,
            "metric": self.objective.label,
            "maximize": self.objective.maximize,
            "tolerance": self.objective.tolerance,
        }
        states = {t: Comparison.model_validate(stored.get(label(t), blank)) for t in sides}
        while undecided := [target for target, state in states.items() if state.verdict is None]:
            # Pilots first, so that the looks that follow can share their calls.
            without_pilot = [target for target in undecided if self._needs_pilot(states[target])]
            playing = without_pilot or undecided
            jobs = []
            for target in playing:
                jobs += self._next_jobs(target, states[target], *sides[target])
            results = evaluate(self.session, self.step, jobs, self.max_shots)
            done = list(zip(jobs, results, strict=True))
            for target in playing:
                own = [(job, result) for job, result in done if job.target == target]
                self._record_looks(target, states[target], own)
            self._save(states)
        if not self.guard and not self.objective.residuals:
            self._refine_pair_estimates(states, sides)
        return states

    def _needs_pilot(self, state: Comparison) -> bool:
        """Whether the objective still needs a first estimate, by which it chooses its depth.

        One with residuals never does, since it covers its whole range at once.
        """
        return state.pilot is None and not self.objective.residuals

    def _next_jobs(
        self, target: Target, state: Comparison, current: Side, candidate: Side
    ) -> list[Job]:
        """What one target plays in the next call: its pilot, or some looks."""
        completed = len(state.before)
        first_look = completed + len(state.failures)
        is_pilot = self._needs_pilot(state)
        # Each call doubles the looks so far.
        least = 1 if is_pilot or self.objective.residuals else MIN_LOOKS
        count = min(max(completed, least), _MOST_LOOKS_AT_ONCE, MAX_LOOKS - completed)
        earlier = [state.pilot] if state.pilot else candidate.history.get(self.objective.name, ())
        history = [*earlier, *state.before]
        jobs = []
        for extra in range(count):
            if is_pilot:
                roles = [("pilot", current)]
            else:
                roles = [("before", current), ("after", candidate)]
            if (completed + extra) % 2:
                roles.reverse()  # Cancels a linear drift.
            look = first_look + extra
            for role, side in roles:
                job = Job(
                    self.objective,
                    target,
                    role=role,
                    number=look,
                    seed=self._seed(target, look, is_pilot=is_pilot),
                    changes=side.changes,
                    params=side.params,
                    history=tuple(history),
                )
                jobs.append(job)
        return jobs

    def _seed(self, target: Target, look: int, *, is_pilot: bool = False) -> list[int]:
        """Both sides of a look get the same seed, and so the same circuits."""
        keys = (target_key(target), self.session.extension, int(self.guard), int(is_pilot), look)
        return self.session.seed(self.step, *keys)

    def _record_looks(
        self, target: Target, state: Comparison, done: Sequence[tuple[Job, Evaluation]]
    ) -> None:
        looks: dict[int, dict[str, Evaluation]] = {}
        for job, result in done:
            looks.setdefault(job.number, {})[job.role] = result
        for results in looks.values():
            estimates = {role: each.estimate for role, each in results.items() if each.estimate}
            if any(result.unaffordable for result in results.values()):
                state.cut_short = "The shots ran out; raise --max-shots."
            elif len(estimates) < len(results):
                state.failures.append(next(r.failure for r in results.values() if not r.estimate))
            elif "pilot" in estimates:
                state.pilot = estimates["pilot"]
            else:
                state.before.append(estimates["before"])
                state.after.append(estimates["after"])
        if time.monotonic() >= self.deadline and not state.cut_short:
            state.cut_short = "The time ran out; raise --timeout."
        state.verdict = state.decide(guard=self.guard)
        completed = len(state.before)
        text = f"verifying with {self.objective.name}, look {completed}"
        fraction = SEARCH_PROGRESS + (1 - SEARCH_PROGRESS) * completed / MAX_LOOKS
        self.session.report(Progress(self.name, label(target), text, fraction))

    def _save(self, states: Mapping[Target, Comparison]) -> None:
        self.step.save(self.record, {label(t): state.model_dump() for t, state in states.items()})

    def _refine_pair_estimates(
        self, states: Mapping[Target, Comparison], sides: Mapping[Target, tuple[Side, Side]]
    ) -> None:
        """Measure each accepted pair gate again on its own, until its error stands out from 0.

        The looks chose their depth by the old gate. If that had unknown phases, they were too
        shallow to resolve the error of the new one.
        """
        for look in range(_CLOSER_LOOKS):
            jobs = []
            for target, state in states.items():
                if state.verdict != "better" or len(target) == 1 or len(state.closer) != look:
                    continue
                after, candidate = state.means()[1], sides[target][1]
                is_resolved = abs(after.value) >= _RESOLVED_SIGMAS * after.stderr
                if is_resolved or time.monotonic() >= self.deadline:
                    continue
                number = MAX_LOOKS + FAILED_LOOKS + look  # No look of the comparison has it.
                job = Job(
                    self.objective,
                    target,
                    role="after",
                    number=number,
                    seed=self._seed(target, number),
                    changes=candidate.changes,
                    params=candidate.params,
                    history=(*state.after, *state.closer),
                )
                jobs.append(job)
            results = evaluate(self.session, self.step, jobs, self.max_shots)
            for job, result in zip(jobs, results, strict=True):
                if result.estimate:
                    states[job.target].closer.append(result.estimate)
            if jobs:
                self._save(states)
