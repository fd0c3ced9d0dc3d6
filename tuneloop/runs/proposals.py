"""From a run's results to the proposals that the gate takes, and back."""

import contextlib
import os
from collections.abc import Sequence

from tuneloop.commits.changes import changes_settings
from tuneloop.commits.gate import Proposal, commit_proposals
from tuneloop.commits.grounds import Grounds
from tuneloop.commits.rollbacks import KnownRun, Which
from tuneloop.commits.transaction import CommitRefused
from tuneloop.errors import BadInput
from tuneloop.runs.folder import Run, find_run
from tuneloop.runs.records.results import COMMIT_ANYWAY, NOT_COMMITTED, TargetResult, compose
from tuneloop.runs.step import Step


def own_paths(step: Step) -> set[str]:
    """Every path that a step has proposed or committed."""
    results = (result for results in step.results_by_extension().values() for result in results)
    return {path for result in results for path in result.changes}


def make_proposal(step: Step, result: TargetResult, together: Sequence[TargetResult]) -> Proposal:
    """One target's result for the gate. It was measured `together` with the step's others."""
    return Proposal(
        target=result.target,
        changes=result.changes,
        evidence=result.evidence(),
        grounds=result.grounds or _grounds_by_kind(step, result),
        measured_on=step.calibration,
        own_paths=own_paths(step).union(*(other.changes for other in together)),
        undoes=result.undoes,
    )


def _grounds_by_kind(step: Step, result: TargetResult) -> Grounds:
    """The grounds of a result that states none: a study's, or one that the first release stored."""
    kind = step.spec.kind
    if kind == "study":
        return "verified" if result.before and result.after else "unchecked"
    if kind == "design":
        return "modelled"
    return "set" if kind == "set" else "fitted"


def find_waiting(steps: Sequence[Step], *, verify: bool) -> list[tuple[Step, TargetResult]]:
    """The results that `tuneloop commit` takes to the gate, in the order of their steps.

    A result that was held back as worse is left out if a later step has changed the target
    without it. With `verify` it is also left out if the target has good results waiting, since
    the gate would refuse those along with it.
    """
    every = [(step, result) for step in steps for result in step.results()]
    last_change = {r.target: r for _, r in every if changes_settings(r.changes)}
    good = {r.target for _, r in every if r.unwritten and not r.held_back}
    waiting = []
    for step, result in every:
        if not result.unwritten:
            continue
        if result.held_back:
            is_overtaken = result is not last_change[result.target]
            if is_overtaken or (verify and result.target in good):
                continue
        waiting.append((step, result))
    # What a graph has put back cancels out.
    return [
        (step, result)
        for step, result in waiting
        if compose(r for _, r in waiting if r.target == result.target)
    ]


def after_commit(result: TargetResult, verdict: int | CommitRefused) -> TargetResult:
    """A result once its commit has been tried."""
    reason = result.reason.partition(NOT_COMMITTED)[0]
    if isinstance(verdict, CommitRefused):
        reason += f"{NOT_COMMITTED}{verdict}."
        if not result.held_back:
            reason += " The proposal waits for `tuneloop commit`."
        return result.model_copy(update={"reason": reason, "refused": True})
    if result.held_back:
        reason = f"{reason.partition(COMMIT_ANYWAY)[0]} Committed with --no-verify."
    outcome = "committed" if result.outcome == "proposed" else result.outcome
    written = {"outcome": outcome, "reason": reason, "commit": verdict, "refused": False}
    return result.model_copy(update=written)


def require_committable(run: Run, *, verify: bool) -> None:
    """Raise `BadInput` unless the run has finished with a proposal for the gate."""
    if run.record.status != "finished":
        raise BadInput(f"The run {run.name} has not finished. Use `tuneloop resume {run.name}`.")
    if run.record.request.command == "design":
        raise BadInput(
            f"The run {run.name} is a design, which only a model has judged. Calibrate it "
            f"with `tuneloop optimize pulse-shape --start-from {run.name}`."
        )
    if not find_waiting(run.steps(), verify=verify):
        outcomes = ", ".join(f"target {r.target} is {r.outcome}" for r in run.results())
        raise BadInput(
            f"The run {run.name} has no proposal waiting ({outcomes}). See `tuneloop runs`."
        )


def commit_waiting(run: Run, *, verify: bool) -> None:
    """Take a run's waiting proposals through the gate, and record how each fared.

    The caller holds the run's lock.
    """
    require_committable(run, verify=verify)
    waiting = find_waiting(run.steps(), verify=verify)
    verdicts = commit_proposals(
        run.platform_folder,
        [make_proposal(step, result, step.results()) for step, result in waiting],
        run=run.name,
        origin=f"{run.record.uid}/{len(run.record.extension)}",
        verify=verify,
    )
    for step in run.steps():
        offered = {result.target for other, result in waiting if other.number == step.number}
        if offered:
            settled = [
                after_commit(result, verdicts[result.target])
                if result.target in offered
                else result
                for result in step.results()
            ]
            step.save_results(settled, max(step.results_by_extension()))


def list_unchecked_steps(run: Run) -> list[Step]:
    """The steps whose proposals `fit RUN` or `--no-verify --no-commit` has left unplayed."""
    return [
        step
        for step in run.steps()
        if any(result.unwritten and result.grounds == "unchecked" for result in step.results())
    ]


def identify_commit(commit: int | str | os.PathLike[str] | None) -> Which:
    """What a user names for a rollback, as the history can look it up."""
    if commit is None or isinstance(commit, int):
        return commit
    if not (text := os.fspath(commit)).isdecimal():
        # Without its folder, as for a colleague's, a run is known by its name in the history.
        with contextlib.suppress(BadInput):
            run = find_run(text)
            return KnownRun(run.name, run.record.uid)
    return text
