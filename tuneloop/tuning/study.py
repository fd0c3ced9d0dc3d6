"""The main path of a study: start, search, verify, commit, report.

`perform_study` is the whole of `tuneloop optimize`. Graphs and scripts have a run of their own,
and join at `run_study`.
"""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from tuneloop.device.calibration import Calibration, Target
from tuneloop.device.targets import label, resolve
from tuneloop.report import leave_report, report_if_stopped
from tuneloop.runs.folder import Run
from tuneloop.runs.invocation import Invocation, load_arguments
from tuneloop.runs.prepare import PreparedRun, open_session, prepare_run
from tuneloop.runs.records.comparison import Comparison
from tuneloop.runs.records.results import KnobResult, TargetResult
from tuneloop.runs.session import Session
from tuneloop.runs.step import Step, StepSpec
from tuneloop.tuning.spaces.space import bind_space
from tuneloop.tuning.stages import Allowance, Candidate, StageRunner
from tuneloop.tuning.start import Start
from tuneloop.tuning.study_checks import check_extension, check_study, count_rounds, refuse_targets
from tuneloop.tuning.study_file import Study, load_study
from tuneloop.tuning.verdicts import choose_sides, judge_candidate
from tuneloop.tuning.verification import Side, Verifier

SEARCH_SHARE = 0.6
"""The part of a budget in shots or time that the search may spend. The rest is for verification."""


def perform_study(invocation: Invocation) -> Run:
    """Start or resume a run of one study, do the study, and write the report."""
    with prepare_run(invocation) as prepared:
        if isinstance(prepared, Run):
            return prepared  # It has finished already.
        study, targets, start = _load_and_check(prepared)
        with report_if_stopped(), open_session(prepared) as session:
            run_study(session, study, targets, start)
        leave_report(session.run)
    return session.run


def run_study(
    session: Session, study: Study, targets: Sequence[Target], start: Start | None = None
) -> list[TargetResult]:
    """Search, verify and commit on all targets at once, as one step of a run.

    The search begins at `start`, if there is one. The result has to beat the platform regardless.
    """
    spec = StepSpec(
        kind="study",
        name=study.name,
        targets=list(targets),
        definition=study.definition(),
        code=study.code(),
    )
    step = session.begin_step(spec)
    results = session.stored_results(step)
    if results is None:
        with session.play_step(step):
            session.device.forecast.expect(count_rounds(study, step.calibration, targets))
            work = _StudyStep(session, step, study, started=time.monotonic())
            by_target = refuse_targets(study, step.calibration, targets, start)
            passing = [target for target in targets if target not in by_target]
            if passing:
                candidates = search_candidates(work, passing, start)
                by_target |= verify_candidates(work, candidates)
        results = [by_target[target] for target in targets]
    return session.commit_step(step, results)


@dataclass(frozen=True)
class _StudyStep:
    """A study in progress. Its budget is spent in shares, each counted from its start."""

    session: Session
    step: Step
    study: Study
    started: float
    """On the clock of `time.monotonic`."""

    def deadline(self, share: float) -> float:
        return self.started + share * (self.study.budget.timeout or math.inf)

    def max_shots(self, share: float) -> int | None:
        most = self.study.budget.max_shots
        # An extension is asked for in trials, after the first budget may have been spent.
        if most is None or self.session.extension:
            return None
        return int(most * share)


def search_candidates(
    work: _StudyStep, targets: Sequence[Target], start: Start | None
) -> dict[Target, Candidate]:
    """Take each target through the study's stages, to the values that they recommend."""
    candidates = {target: start.candidate(target) if start else Candidate() for target in targets}
    for number in range(1, len(work.study.stages) + 1):
        remaining = {target: each for target, each in candidates.items() if each.failure is None}
        candidates |= _run_stage(work, number, remaining)
    return {
        target: _name_reported_knobs(work.study, work.step.calibration, target, candidate)
        for target, candidate in candidates.items()
    }


def verify_candidates(
    work: _StudyStep, candidates: Mapping[Target, Candidate]
) -> dict[Target, TargetResult]:
    """Play each candidate against the present values, and propose those that prove better."""
    study, began, now = work.study, work.step.calibration, work.session.calibration
    sides = {}
    for target, candidate in candidates.items():
        if candidate.failure is not None:
            continue
        both = choose_sides(study, target, candidate, began, now)
        if both is not None:
            sides[target] = both

    verified = _compare_sides(work, sides, guard=False)

    # Only a gain needs the guard, unless the guard's figure is the one that the result shows.
    to_guard = {
        target: both
        for target, both in sides.items()
        if study.shows_guard or verified[target].verdict == "better"
    }
    guarded = _compare_sides(work, to_guard, guard=True)

    return {
        target: judge_candidate(
            study,
            target,
            candidate,
            calibration=now,
            sides=sides.get(target),
            verified=verified.get(target),
            guarded=guarded.get(target),
        )
        for target, candidate in candidates.items()
    }


def _load_and_check(prepared: PreparedRun) -> tuple[Study, list[Target], Start | None]:
    invocation = prepared.invocation
    arguments = load_arguments(prepared.request, invocation.objects)
    study = load_study(
        arguments["study"],
        objective=arguments.get("objective"),
        space=arguments.get("space"),
        optimizer=arguments.get("optimizer"),
        options=arguments.get("options"),
        budget={key: arguments.get(key) for key in ("trials", "max_shots", "timeout")},
    )
    targets = list(resolve(prepared.calibration, prepared.request.targets))
    start = Start.model_validate(arguments["start"]) if "start" in arguments else None
    check_study(study, prepared.calibration, targets, start)
    if prepared.earlier is not None and invocation.trials is not None:
        check_extension(prepared.earlier, invocation.trials)
    return study, targets, start


def _run_stage(
    work: _StudyStep, number: int, candidates: Mapping[Target, Candidate]
) -> dict[Target, Candidate]:
    """Play the stage of this number, counted from 1, unless the step has stored its outcome."""
    stages, step = work.study.stages, work.step
    stage = stages[number - 1]
    searches = [n for n, each in enumerate(stages, start=1) if each.space]
    if not searches:
        searches = [len(stages)]  # Where all stages only measure, the last counts as the search.
    # An extension continues the last search, and repeats the stages after it.
    extended_trials = work.session.run.record.extension if number >= searches[-1] else []
    record = f"stage-{number}.{len(extended_trials)}"
    if not step.has(record):
        # Each search may spend up to its equal part of the share, with what earlier ones left.
        searches_so_far = len([n for n in searches if n <= number])
        share = SEARCH_SHARE * searches_so_far / len(searches)
        allowance = Allowance(
            trials=extended_trials[-1] if extended_trials else stage.trials,
            max_shots=work.max_shots(share if number in searches else 1.0),
            deadline=work.deadline(share),
            exhaust=bool(extended_trials),
        )
        runner = StageRunner(
            work.session, step, work.study.name, stage=stage, number=number, allowance=allowance
        )
        found = runner.run(candidates)
        step.save(record, {label(target): each.model_dump() for target, each in found.items()})
    # Always from the file, so that a resumed run goes on with the very same values.
    stored = step.load(record)
    return {target: Candidate.model_validate(stored[label(target)]) for target in candidates}


def _name_reported_knobs(
    study: Study, began: Calibration, target: Target, candidate: Candidate
) -> Candidate:
    """Where no stage searches, read the knobs that the result names off the candidate."""
    if study.reported is None or candidate.failure is not None:
        return candidate
    before = bind_space(study.reported, began, target).knobs
    after = bind_space(study.reported, began.with_changes(candidate.changes), target).knobs
    knobs = {
        old.name: KnobResult(old=old.start, new=new.start, unit=old.unit, stderr=None)
        for old, new in zip(before, after, strict=True)
    }
    return candidate.model_copy(update={"knobs": knobs})


def _compare_sides(
    work: _StudyStep, sides: Mapping[Target, tuple[Side, Side]], *, guard: bool
) -> dict[Target, Comparison]:
    """Compare with the study's verifier or, if it has one, with its guard."""
    objective = work.study.guard if guard else work.study.verifier
    if objective is None:
        return {}
    # A verification leaves half of what follows the search to the guard.
    is_last = guard or work.study.guard is None
    share = 1.0 if is_last else (1 + SEARCH_SHARE) / 2
    verifier = Verifier(
        work.session,
        work.step,
        work.study.name,
        objective=objective,
        record=f"{'guard' if guard else 'verification'}.{work.session.extension}",
        guard=guard,
        max_shots=work.max_shots(share),
        deadline=work.deadline(share),
    )
    return verifier.compare(sides)
