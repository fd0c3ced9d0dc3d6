"""A study from start to proposal: its stages, then verification."""

import contextlib
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from tuneloop.device.calibration import Calibration, Target
from tuneloop.device.paths import enclosing
from tuneloop.device.targets import label
from tuneloop.errors import BadInput
from tuneloop.optimizers import create_optimizer
from tuneloop.runs.records.comparison import Comparison
from tuneloop.runs.records.results import KnobResult, Outcome, TargetResult
from tuneloop.runs.refusals import require_any, run_passing
from tuneloop.runs.session import Session
from tuneloop.runs.step import Step, StepSpec
from tuneloop.tuning.forecast import count_rounds
from tuneloop.tuning.measure import check_playable
from tuneloop.tuning.objective import Objective
from tuneloop.tuning.spaces.rx_bindings import RxRole
from tuneloop.tuning.spaces.space import bind_space
from tuneloop.tuning.stages import Allowance, Candidate, StageRunner
from tuneloop.tuning.start import Start, folded
from tuneloop.tuning.study_file import Study
from tuneloop.tuning.verification import Side, Verifier
from tuneloop.units import format_quantity

SEARCH_SHARE = 0.6
"""Of a budget in shots or time. The rest, and all that the search leaves, is for verification."""


def check_study(
    study: Study, platform: Calibration, targets: Sequence[Target], start: Start | None = None
) -> None:
    """Raise `BadInput` unless the study can run on some of these targets. Nothing plays."""
    for target in targets:
        for objective in study.objectives():
            objective.check_target(target)
    require_any(partial(_check_target, study, platform, start), targets)


def _check_target(study: Study, platform: Calibration, start: Start | None, target: Target) -> None:
    calibration = start.applied(platform, target) if start else platform
    spaces = [stage.space for stage in study.stages if stage.space]
    # Only a knob with absolute bounds can lead away from an amplitude of 0.
    absolute = [knob for space in spaces for knob in space.knobs.values() if knob.bounds]
    from_zero = any(knob.path or "amplitude" in (knob.parameter or "") for knob in absolute)
    check_playable(calibration, target, allow_placeholders=from_zero)
    if study.reported is not None:
        bind_space(study.reported, calibration, target)
    for stage in study.stages:
        if stage.space is not None:
            space = bind_space(stage.space, calibration, target, stage.rx)
            create_optimizer(stage.chosen_optimizer(), space.axes(), 0)
            if stage.optimizer_name() == "gauss-newton" and not stage.objective.residuals:
                raise BadInput(
                    f"gauss-newton needs signed errors, and {stage.objective.name} gives only "
                    "a cost. Choose another optimizer, such as surface."
                )
            # Another knob's gain would carry an idle one's random value into the commit.
            plays_rx = stage.objective.may_play_itself or stage.rx is RxRole.MEASURED
            for name in [] if plays_rx else space.idle_knobs(target):
                raise stage.space.document.error(
                    ("knobs", name),
                    f"the RX of {label(target)} never plays, since gates are made of its RX90. "
                    "Use `parameter: drive.amplitude` or `drive.beta`, which move the RX90",
                )


def run_study(
    session: Session, study: Study, targets: Sequence[Target], start: Start | None = None
) -> list[TargetResult]:
    """Tune all targets at once, as one step of a run.

    The search begins at `start`, if there is one. The result has to beat the platform regardless.
    """
    spec = StepSpec(
        kind="study",
        name=study.name,
        targets=list(targets),
        definition=study.definition(),
        code=study.code(),
    )

    def body(step: Step) -> list[TargetResult]:
        session.device.forecast.expect(count_rounds(study, step.calibration, targets))
        run = _StudyRun(session, step, study, time.monotonic()).run
        check = partial(_check_target, study, step.calibration, start)
        return run_passing(check, targets, lambda passing: run(passing, start))

    return session.step(spec, body)


@dataclass(frozen=True)
class _StudyRun:
    session: Session
    step: Step
    study: Study
    started: float

    @property
    def _extension(self) -> list[int]:
        return self.session.run.record.extension

    def _deadline(self, share: float) -> float:
        return self.started + share * (self.study.budget.timeout or math.inf)

    def _max_shots(self, share: float) -> int | None:
        # An extension is asked for in trials, after the first budget may have been spent.
        most = None if self._extension else self.study.budget.max_shots
        return most and int(most * share)

    def run(self, targets: Sequence[Target], start: Start | None) -> list[TargetResult]:
        candidates = {t: start.candidate(t) if start else Candidate() for t in targets}
        for number in range(1, len(self.study.stages) + 1):
            alive = {target: c for target, c in candidates.items() if c.failure is None}
            candidates |= self._stage(number, alive)
        candidates = {t: self._with_reported_knobs(t, each) for t, each in candidates.items()}
        sides = {
            target: pair
            for target, candidate in candidates.items()
            if candidate.failure is None and (pair := self._sides(target, candidate))
        }
        verified = self._compare(self.study.verifier, sides, guard=False)
        better = {target: sides[target] for target, c in verified.items() if c.verdict == "better"}
        if self.study.shows_guard:
            better = sides
        guarded = self._compare(self.study.guard, better, guard=True) if self.study.guard else {}
        return [
            self._result(t, candidates[t], sides.get(t), verified.get(t), guarded.get(t))
            for t in targets
        ]

    def _stage(self, number: int, candidates: dict[Target, Candidate]) -> dict[Target, Candidate]:
        stages = self.study.stages
        searches = [n for n, stage in enumerate(stages, start=1) if stage.space] or [len(stages)]
        extension = self._extension if number >= searches[-1] else []
        # Each search may spend up to its equal part of the share, with what earlier ones left.
        share = SEARCH_SHARE * sum(n <= number for n in searches) / len(searches)
        allowance = Allowance(
            trials=extension[-1] if extension else stages[number - 1].trials,
            max_shots=self._max_shots(share if number in searches else 1.0),
            deadline=self._deadline(share),
            exhaust=bool(extension),
        )
        runner = StageRunner(
            self.session, self.step, self.study.name, stages[number - 1], number, allowance
        )
        stored = self.step.remember(
            f"stage-{number}.{len(extension)}",
            lambda: {label(t): c.model_dump() for t, c in runner.run(candidates).items()},
        )
        return {target: Candidate.model_validate(stored[label(target)]) for target in candidates}

    def _with_reported_knobs(self, target: Target, candidate: Candidate) -> Candidate:
        if self.study.reported is None or candidate.failure is not None:
            return candidate
        began = self.step.calibration
        old, new = (
            bind_space(self.study.reported, calibration, target).knobs
            for calibration in (began, began.with_changes(candidate.changes))
        )
        knobs = {
            knob.name: KnobResult(old=knob.start, new=moved.start, unit=knob.unit, stderr=None)
            for knob, moved in zip(old, new, strict=True)
        }
        return candidate.model_copy(update={"knobs": knobs})

    def _sides(self, target: Target, candidate: Candidate) -> tuple[Side, Side] | None:
        """The platform as it is now against the candidate, unless they are the same."""
        began, now = self.step.calibration, self.session.calibration
        found = folded(began, candidate.changes)
        # They differ only when an extended study has committed before.
        moved = (enclosing(path, found) for path in began.differences(now, target))
        elsewhere = (path for path in found if now.get(path) != began.get(path))
        standing = {path: now.get(path) for path in (*moved, *elsewhere)}
        wanted = {path: began.get(path) for path in standing if began.get(path) is not None}
        changes = standing | wanted | found
        if not now.propose(changes):
            return None
        current = {name: knob.old for name, knob in candidate.knobs.items()}
        for stage in self.study.stages:
            # A search that began at a design may have knobs that the platform's own pulse lacks.
            with contextlib.suppress(BadInput):
                knobs = bind_space(stage.space, now, target, stage.rx).knobs if stage.space else ()
                current |= {knob.name: knob.start for knob in knobs}
        recommended = {name: knob.new for name, knob in candidate.knobs.items()}
        return Side(standing, current), Side(changes, current | recommended, candidate.history)

    def _compare(
        self, objective: Objective, sides: dict[Target, tuple[Side, Side]], *, guard: bool
    ) -> dict[Target, Comparison]:
        share = 1.0 if guard or self.study.guard is None else (1 + SEARCH_SHARE) / 2
        verifier = Verifier(
            self.session,
            self.step,
            self.study.name,
            objective,
            record=f"{'guard' if guard else 'verification'}.{self.session.extension}",
            guard=guard,
            max_shots=self._max_shots(share),
            deadline=self._deadline(share),
        )
        return verifier.compare(sides)

    def _result(
        self,
        target: Target,
        candidate: Candidate,
        sides: tuple[Side, Side] | None,
        verified: Comparison | None,
        guarded: Comparison | None,
    ) -> TargetResult:
        if candidate.failure is not None:
            return TargetResult(target=label(target), outcome="failed", reason=candidate.failure)
        if sides is None or verified is None:
            found = ["The search found nothing better than the current values."]
            reason = " ".join((found if candidate.knobs else []) + candidate.notes)
            return TargetResult(target=label(target), outcome="kept", reason=reason)
        outcome, reason = _judge(verified, guarded)
        shown = guarded if guarded and self.study.shows_guard else verified
        before, after = shown.means() if shown.before else (None, None)
        return TargetResult(
            target=label(target),
            outcome=outcome,
            reason=" ".join([reason, *candidate.notes]),
            before=before,
            after=after,
            metric=shown.metric,
            changes=self.session.calibration.propose(
                sides[1].changes if outcome == "proposed" else {}
            ),
            knobs={
                name: knob.model_copy(update={"old": sides[0].params[name]})
                for name, knob in candidate.knobs.items()
            },
        )


def _judge(verified: Comparison, guarded: Comparison | None) -> tuple[Outcome, str]:
    for comparison in filter(None, (verified, guarded)):
        if comparison.verdict == "failed":
            return (
                "failed",
                f"Verification with {comparison.objective} failed. {comparison.failures[-1]}",
            )
        if not comparison.has_enough_looks:
            return "kept", f"Not verified with {comparison.objective}. {comparison.cut_short}"
    if verified.verdict != "better":
        return "kept", f"No proven gain: {_change(verified)}. {verified.cut_short or ''}".strip()
    if guarded is not None and guarded.verdict == "worse":
        return "kept", f"The gain would spoil the gate: {_change(guarded)}."
    if guarded is not None and guarded.verdict == "unclear":
        cause = guarded.cut_short or "Give the guard more shots."
        return "kept", f"Not proven harmless: {_guard_result(guarded)}. {cause}"
    before, after = verified.means()
    reason = f"Verified: {_change(verified)}."
    if -4 * after.stderr < after.value < 0 < before.value and not verified.maximize:
        reason += " The new value is too small for these shots to tell from 0."
    if guarded is not None:
        reason += f" Guard: {_guard_result(guarded)}."
    return "proposed", reason


def _guard_result(guarded: Comparison) -> str:
    loss, level = guarded.largest_loss(), guarded.means()[0]
    if not loss:
        return f"{_change(guarded)}, which rules out any loss"
    size = format_quantity(float(f"{loss:.2g}"), level.unit)
    if loss < abs(level.value):
        size = f"{math.ceil(100 * loss / abs(level.value))}%"
    return f"{_change(guarded)}, which rules out a loss above {size}"


def _change(comparison: Comparison) -> str:
    before, after = (format_quantity(e.value, e.unit, e.stderr) for e in comparison.means())
    sigmas = comparison.sigmas()
    certainty = f", {sigmas:.1f} sigma" if math.isfinite(sigmas) else ""
    return f"{comparison.metric} {before} before, {after} after ({comparison.objective}{certainty})"
