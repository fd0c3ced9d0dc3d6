"""Commits the proposals that a finished run has left waiting."""

from tuneloop.commits.gate import commit
from tuneloop.errors import BadInput
from tuneloop.runs.folder import Run
from tuneloop.runs.proposals import after_commit, find_waiting, make_proposal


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
    verdicts = commit(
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
            step.save_results(settled, max(step.rounds()))
