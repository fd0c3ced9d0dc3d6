"""`commit`, `history` and `rollback`."""

import contextlib
import os
from pathlib import Path

from tuneloop.api.launch import conclude, relocate
from tuneloop.api.result import Result
from tuneloop.commits import gate as committing
from tuneloop.commits.history import Commit, read_history
from tuneloop.commits.rollbacks import KnownRun, Which, left_standing
from tuneloop.device.site import locate
from tuneloop.device.targets import ALL_QUBITS, Targets, as_labels
from tuneloop.errors import BadInput
from tuneloop.runs.folder import find_run
from tuneloop.runs.proposals import after_commit, beyond_limits, own_paths, propose
from tuneloop.runs.results import TargetResult


def commit(run: str | os.PathLike[str], *, platform: str | Path | None = None) -> Result:
    """Write a run's proposal to its platform, for each target whose values are as it found them."""
    found = find_run(run)
    relocate(found, platform)
    with found.driving():
        if found.record.status != "finished":
            raise BadInput(
                f"The run {found.name} has not finished. Use `tuneloop resume {found.name}`."
            )
        if found.record.request.command == "design":
            raise BadInput(
                f"The run {found.name} is a design, which only a model has judged. Calibrate it "
                f"with `tuneloop optimize pulse-shape --start-from {found.name}`."
            )
        steps = [(step, step.results()) for step in found.steps()]
        waiting: dict[str, list[TargetResult]] = {}
        for result in (result for _, results in steps for result in results if result.unwritten):
            waiting.setdefault(result.target, []).append(result)
        if not waiting:
            outcomes = ", ".join(f"target {r.target} is {r.outcome}" for r in found.results())
            raise BadInput(
                f"The run {found.name} has no proposal waiting ({outcomes}). See `tuneloop runs`."
            )
        began, own = steps[0][0].calibration, own_paths(found.steps())
        proposals = [propose(results, began, own) for results in waiting.values()]
        origin = f"{found.record.uid}/{len(found.record.extension)}"
        refused = beyond_limits(proposals, began, found.platform_folder)
        allowed = [proposal for proposal in proposals if proposal.target not in refused]
        verdicts = refused | committing.commit(
            found.platform_folder, allowed, run=found.name, origin=origin
        )
        for step, results in steps:
            settled = [after_commit(r, verdicts[r.target]) if r.unwritten else r for r in results]
            if settled != results:
                step.save_results(settled, max(step.rounds()))
        return conclude(found)


def history(platform: str | Path | None = None) -> list[Commit]:
    """A platform's commits and rollbacks, oldest first."""
    folder = locate(platform).folder
    committing.finish_pending(folder)
    return read_history(folder)


def rollback(
    commit: int | str | os.PathLike[str] | None = None,
    targets: Targets | None = None,
    *,
    platform: str | Path | None = None,
) -> Commit:
    """Undo a commit, or all those of a run, wholly or for some targets.

    By default it is the latest commit that still stands.
    """
    return undo(commit, targets, platform)[0]


def undo(
    commit: int | str | os.PathLike[str] | None,
    targets: Targets | None,
    platform: str | Path | None,
) -> tuple[Commit, list[Commit]]:
    """A rollback, and the commits of the same run that it leaves standing."""
    labels = [ALL_QUBITS] if targets is None else as_labels(targets)
    if not any(labels):
        raise BadInput("No target was given. Name some, or leave `targets` out to undo all.")
    folder = locate(platform).folder
    entry = committing.rollback(folder, _subject(commit), [] if ALL_QUBITS in labels else labels)
    return entry, left_standing(read_history(folder), entry)


def _subject(commit: int | str | os.PathLike[str] | None) -> Which:
    if commit is None or isinstance(commit, int):
        return commit
    if not (text := os.fspath(commit)).isdecimal():
        # Without its folder, as for a colleague's, a run is known by its name in the history.
        with contextlib.suppress(BadInput):
            run = find_run(text)
            return KnownRun(run.name, run.record.uid)
    return text
