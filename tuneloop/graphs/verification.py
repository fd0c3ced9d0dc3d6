"""Judges a graph as a whole: the values from its start against those at its end.

Both are played at the end, interleaved, so that the chip's drift in between cannot decide.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from tuneloop.commits.changes import changes_settings, old_values, settings_touched
from tuneloop.device.calibration import Calibration, Change, Target
from tuneloop.device.targets import parse_label
from tuneloop.protocols.checks.comparison import SubjectComparison, play_comparisons
from tuneloop.protocols.checks.subjects import Subject, find_subjects
from tuneloop.runs.records.results import TargetResult, compose
from tuneloop.runs.session import Session
from tuneloop.runs.step import Step


@dataclass(frozen=True)
class _Changed:
    """A target whose settings the graph has changed."""

    target: Target
    results: list[TargetResult]
    """Those of its steps whose changes are in effect."""
    subjects: list[Subject]

    @property
    def changes(self) -> dict[str, Change]:
        return compose(self.results)


def judge_graph(
    session: Session, step: Step, verdicts: Sequence[TargetResult], steps: Sequence[Step]
) -> list[TargetResult]:
    """Give the verdicts their before and after, and put back what the graph has harmed.

    That is a target that ends worse, and one that failed although it worked at the start.
    """
    end = step.calibration
    changed = _find_changed(end, [result for each in steps for result in each.results()])
    if not session.run.record.request.verify:
        changed = {}
    start = end.with_changes(old_values(compose(r for c in changed.values() for r in c.results)))
    comparisons = [SubjectComparison(subject, start, end) for subject in _merge_subjects(changed)]
    play_comparisons(session, step, comparisons)
    own = {name: _comparisons_of(each, comparisons) for name, each in changed.items()}

    causes: dict[str, str] = {}
    for verdict in verdicts:
        if verdict.target not in changed:
            continue
        if cause := _cause_to_put_back(verdict, changed[verdict.target], own[verdict.target]):
            causes[verdict.target] = cause
    qubits_put_back = {name for name in causes if len(changed[name].target) == 1}
    for name, each in changed.items():
        for qubit in sorted(qubits_put_back.intersection(each.target)):
            causes.setdefault(name, f"it was tuned on new values of qubit {qubit}, which are too")

    judged = []
    for verdict in verdicts:
        name = verdict.target
        verdict = verdict.model_copy(update={"grounds": "checked"})
        if name in changed:
            verdict = _with_figures(verdict, changed[name].target, own[name])
        judged.append(
            _put_back(verdict, changed[name], causes[name]) if name in causes else verdict
        )
    return judged


def _find_changed(end: Calibration, results: Sequence[TargetResult]) -> dict[str, _Changed]:
    in_effect: dict[str, list[TargetResult]] = {}
    for result in results:
        if result.commit or (result.unwritten and not (result.refused or result.held_back)):
            in_effect.setdefault(result.target, []).append(result)
    changed = {}
    for name, own in in_effect.items():
        target = parse_label(name)
        if not changes_settings(compose(own)):
            continue
        # A classifier that was fitted to single shots needs no second opinion.
        doubtful = compose(
            result
            for result in own
            if (result.grounds, settings_touched(end, result.changes)) != ("fitted", {"classifier"})
        )
        headline = [Subject(target, gates=True)] if len(target) == 1 else []
        changed[name] = _Changed(target, own, headline + find_subjects(end, target, doubtful))
    return changed


def _identity(subject: Subject) -> tuple[frozenset[str], str | None]:
    return frozenset(subject.target), subject.entangler.gate if subject.entangler else None


def _merge_subjects(changed: Mapping[str, _Changed]) -> list[Subject]:
    """Each once. A study may trade the pi pulse against the pi/2, so only their mean counts."""
    merged: dict[object, Subject] = {}
    for subject in (subject for each in changed.values() for subject in each.subjects):
        known = merged.get(_identity(subject), subject)
        merged[_identity(subject)] = replace(
            known,
            pulses=False,
            gates=known.gates or subject.gates,
            readout=known.readout or subject.readout,
            disturbance=known.disturbance or subject.disturbance,
            slow_tails=known.slow_tails or subject.slow_tails,
        )
    return list(merged.values())


def _comparisons_of(
    changed: _Changed, comparisons: Sequence[SubjectComparison]
) -> list[SubjectComparison]:
    """Those that the target's changes bear on, its own first."""
    wanted = set(map(_identity, changed.subjects))
    found = [each for each in comparisons if _identity(each.subject) in wanted]
    return sorted(found, key=lambda each: set(each.subject.target) != set(changed.target))


def _cause_to_put_back(
    verdict: TargetResult, changed: _Changed, comparisons: Sequence[SubjectComparison]
) -> str | None:
    if worse := [merit for each in comparisons for merit in each.worse]:
        return f"it ended worse: {'; '.join(merit.describe(changed.target) for merit in worse)}"
    # A qubit that has since stopped answering may have passed a check at the first step.
    first_grounds = next(r.grounds for r in changed.results if changes_settings(r.changes))
    worked = first_grounds == "checked" or any(each.worked for each in comparisons[:1])
    if verdict.outcome == "failed" and worked:
        return "it worked at the start"
    return None


def _with_figures(
    verdict: TargetResult, target: Target, comparisons: Sequence[SubjectComparison]
) -> TargetResult:
    if not comparisons or set(comparisons[0].subject.target) != set(target):
        return verdict
    own = comparisons[0]
    if own.failure is not None:
        note = f"It could not be compared with its start. {own.failure}"
        return verdict.model_copy(update={"reason": f"{verdict.reason} {note}"})
    if not own.merits:
        return verdict
    merit = (own.worse or own.merits)[0]
    # A target that did not work gave readings that say nothing about its gates.
    figures = {"before": merit.before if own.worked else None, "after": merit.after}
    reason = verdict.reason
    if not own.worked:
        reason += " The target did not work at the start, so there is no earlier error to compare."
    return verdict.model_copy(update={"metric": merit.metric, "reason": reason, **figures})


def _put_back(verdict: TargetResult, changed: _Changed, cause: str) -> TargetResult:
    return verdict.model_copy(
        update={
            "outcome": "failed" if verdict.outcome == "failed" else "kept",
            "reason": f"{verdict.reason} Its earlier values are put back, since {cause}.",
            "grounds": "put back",
            "changes": {p: Change(old=c.new, new=c.old) for p, c in changed.changes.items()},
            "undoes": [result.commit for result in changed.results if result.commit],
        }
    )
