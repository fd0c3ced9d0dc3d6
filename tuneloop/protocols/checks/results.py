"""Checks the results of a protocol's or Qibocal's step, whatever it has changed."""

import contextlib
import math
import shlex
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from tuneloop import signals
from tuneloop.commits.changes import compose_changes, is_record, new_values, settings_touched
from tuneloop.commits.grounds import Grounds
from tuneloop.device.calibration import Calibration, Target
from tuneloop.device.gates import Gates
from tuneloop.device.platform_folder import reopen_platform
from tuneloop.device.targets import parse_label
from tuneloop.errors import BadInput, TuneloopError, explain_write_errors
from tuneloop.protocols.checks.comparison import SubjectComparison, play_comparisons
from tuneloop.protocols.checks.dependents import measure_phases, needs_new_phases
from tuneloop.protocols.checks.subjects import Subject, find_subjects
from tuneloop.runs.folder import Run
from tuneloop.runs.prepare import open_platform
from tuneloop.runs.progress import Progress
from tuneloop.runs.records.results import COMMIT_ANYWAY, TargetResult
from tuneloop.runs.session import Session
from tuneloop.runs.step import Step

_PHASE_THAT_DRAG_HIDES = 0.2
"""In rad per pulse: twice the phase error of a transmon's pulse without DRAG."""


@dataclass
class _Candidate:
    """One target's proposal, as it gains what depends on it."""

    result: TargetResult
    old: Calibration
    comparisons: list[SubjectComparison] = field(default_factory=list)
    followed: list[str] = field(default_factory=list)

    @property
    def target(self) -> Target:
        return parse_label(self.result.target)

    @property
    def new(self) -> Calibration:
        return self.old.with_changes(new_values(self.result.changes))

    def subjects(self) -> list[Subject]:
        return find_subjects(self.new, self.target, self.result.changes)

    def follow(self, what: str, values: dict[str, Any]) -> None:
        if more := self.new.propose(values):
            changes = compose_changes([self.result.changes, more])
            self.result = self.result.model_copy(update={"changes": changes})
            self.followed.append(what)

    def conclude(self, grounds: Grounds, finding: str, **fields: Any) -> TargetResult:
        moved = [f"The {what} moved with it." for what in dict.fromkeys(self.followed)]
        # What is held back ends in a command, and has moved nothing.
        reason = " ".join([self.result.reason, *([] if grounds == "worse" else moved), finding])
        return self.result.model_copy(
            update={"grounds": grounds, "reason": reason.strip(), **fields}
        )


def check_results(
    session: Session, step: Step, results: Sequence[TargetResult], *, verify: bool
) -> list[TargetResult]:
    """Play each unchecked proposal against the present values, along with what depends on it.

    A result that is worse stays a proposal, with the grounds `worse`, which the gate turns down.
    Without `verify` nothing is played.
    """
    checked = {result.target: result for result in results}
    candidates = []
    for result in results:
        if result.grounds != "unchecked" or not result.unwritten:
            continue
        candidate = _Candidate(result, step.calibration)
        if concluded := _without_playing(session, candidate, verify):
            checked[result.target] = concluded
        else:
            candidates.append(candidate)
            session.report(Progress(step.spec.name, result.target, "checking the change", 0.8))
    _follow_phases(session, candidates)
    for candidate in candidates:
        candidate.comparisons = [
            SubjectComparison(
                subject, candidate.old, candidate.new, _needs_classifier(candidate, subject)
            )
            for subject in candidate.subjects()
        ]
    play_comparisons(session, step, [each for c in candidates for each in c.comparisons])
    checked |= {c.result.target: _conclude(session, c) for c in candidates}
    return list(checked.values())


def check_stored_steps(run: Run, steps: Sequence[Step]) -> None:
    """Connect to a finished run's platform, and check the proposals of these of its steps."""
    try:
        with (
            signals.handling(signals.interrupt),
            explain_write_errors(),
            open_platform(reopen_platform(run.platform_folder), simulate=False) as (device, _, _),
            contextlib.closing(device),
        ):
            for step in steps:
                _check_stored_results(Session(run, device), step)
    except TuneloopError as error:
        error.add_note(f"To commit without playing: tuneloop commit {run.name} --no-verify")
        raise


def _check_stored_results(session: Session, step: Step) -> None:
    """Check a finished step's proposals now, within today's limits, and store how they fared."""
    step.calibration = step.calibration.model_copy(update={"limits": session.calibration.limits})
    session.device.meter = step.charge
    session.device.connect()
    checked = check_results(session, step, step.results(), verify=True)
    counted = [result.model_copy(update={"shots": step.shots(result.target)}) for result in checked]
    step.save_results(counted, max(step.results_by_extension()))


def _without_playing(session: Session, candidate: _Candidate, verify: bool) -> TargetResult | None:
    """The result, where there is no call to spend on it."""
    result, graph = candidate.result, session.graph
    touched = settings_touched(candidate.old, result.changes)
    if touched == {"classifier"} and "assignment_fidelity" in result.results:
        return candidate.conclude("fitted", "")  # The fit has judged it on single shots.
    if not candidate.subjects():
        return candidate.conclude("fitted", "")
    if not verify:
        return candidate.conclude("unchecked", _left_outdated(candidate))
    if graph is not None and result.target in graph.nothing_to_lose:
        return candidate.conclude("nothing to lose", "")
    if graph is not None and touched == {"frequency"} and _is_slight_detuning(candidate):
        # The right frequency can spoil a pulse that leant on the wrong one, until a later step
        # tunes that pulse.
        return candidate.conclude("fitted", "The graph checks it at its end.")
    return None


def _is_slight_detuning(candidate: _Candidate) -> bool:
    shifts = (c.new - (c.old or 0) for p, c in candidate.result.changes.items() if not is_record(p))
    try:
        duration = Gates(candidate.old, candidate.target).rotation(math.pi / 2).duration
        return bool(math.tau * max(map(abs, shifts)) * 1e-9 * duration < _PHASE_THAT_DRAG_HIDES)
    except (BadInput, TypeError):
        return False


def _left_outdated(candidate: _Candidate) -> str:
    """What an unplayed change leaves wrong until another protocol has run."""
    subjects = candidate.subjects()
    if any(_needs_classifier(candidate, subject) for subject in subjects):
        return "The classifier no longer suits the probe: run classify."
    if any(needs_new_phases(subject, candidate.old, candidate.new) for subject in subjects):
        return "The gate's phases no longer suit its pulse: run its study, or virtual-z."
    return ""


def _needs_classifier(candidate: _Candidate, subject: Subject) -> bool:
    threshold = f"configs.{candidate.old.qubits[subject.target[0]].acquisition}.threshold"
    touched = settings_touched(candidate.old, candidate.result.changes)
    given = threshold in candidate.result.changes
    return subject.readout and not given and touched != {"classifier"}


def _follow_phases(session: Session, candidates: Sequence[_Candidate]) -> None:
    due = [
        (candidate, subject)
        for candidate in candidates
        for subject in candidate.subjects()
        if needs_new_phases(subject, candidate.old, candidate.new)
    ]
    measured = measure_phases(session, [(subject, candidate.new) for candidate, subject in due])
    for (candidate, _), phases in zip(due, measured, strict=True):
        candidate.follow("gate's phases", phases)


def _conclude(session: Session, candidate: _Candidate) -> TargetResult:
    comparisons = candidate.comparisons
    for comparison in comparisons:
        candidate.follow("classifier", comparison.classifier)
    if failure := next((each.failure for each in comparisons if each.failure), None):
        return candidate.conclude("unchecked", f"Its check failed. {failure}")
    worse = [merit for each in comparisons for merit in each.worse]
    working = [merit for each in comparisons for merit in each.merits if merit.worked]
    if not working:
        remark = "The target does not work yet, so there was nothing to lose."
        return candidate.conclude("nothing to lose", remark)
    shown = worse or working
    figures = {"before": shown[0].before, "after": shown[0].after, "metric": shown[0].metric}
    described = "; ".join(merit.describe(candidate.target) for merit in shown)
    if not worse:
        return candidate.conclude("checked", f"Checked, and no worse: {described}.", **figures)
    command = f"tuneloop commit {shlex.quote(session.run.name)} --no-verify"
    overrule = "" if session.graph else f"{COMMIT_ANYWAY}{command}"
    finding = f"Held back, since it plays worse: {described}.{overrule}"
    return candidate.conclude("worse", finding, **figures)
