"""`commit`, `history` and `rollback`."""

import contextlib
import logging
import os
import shlex
from pathlib import Path
from typing import TYPE_CHECKING

from tuneloop import signals
from tuneloop.api.result import Result
from tuneloop.commits import rollbacks
from tuneloop.commits.history import Commit, read_history
from tuneloop.commits.rollbacks import KnownRun, Which, left_standing
from tuneloop.commits.transaction import finish_pending
from tuneloop.device.platform_folder import data_home, find_platform, reopen_platform
from tuneloop.device.targets import ALL_QUBITS, Targets, as_labels
from tuneloop.errors import BadInput, TuneloopError, explain_write_errors
from tuneloop.report import leave_report
from tuneloop.runs.folder import Run, find_run
from tuneloop.runs.prepare import open_platform
from tuneloop.runs.proposals import commit_waiting, require_committable
from tuneloop.runs.relocation import settle_platform
from tuneloop.runs.session import Session

if TYPE_CHECKING:
    from tuneloop.overview.index.filters import Moment

_log = logging.getLogger(__name__)


def commit(
    run: str | os.PathLike[str], *, platform: str | Path | None = None, verify: bool = True
) -> Result:
    """Write a run's waiting proposal to its platform, for each target that passes the gate.

    A target is refused if a value on which its evidence rests has changed since, if it breaks the
    limits as they are now, or if it played worse than the present values. A new fit of stored
    data has not been played yet, so that is done first, on the instruments.

    Args:
        run: A run's name or folder, or its `Result`.
        platform: The platform's folder, if it has moved or the project folder has been copied.
        verify: False commits what is worse or not yet played too, and the history says so.

    Returns:
        The run's result. Its `ok` is false if a target was refused.

    Raises:
        BadInput: The run is unfinished, is a design, or has no proposal waiting.

    Examples:
        >>> proposal = tuneloop.optimize("amplitude", 0, commit=False)
        >>> proposal[0].outcome, tuneloop.commit(proposal)[0].outcome
        ('proposed', 'committed')
    """
    found = find_run(run)
    require_committable(found, verify=verify)
    settle_platform(found, platform)
    with found.lock():
        if verify:
            _check_new_fits(found)
        commit_waiting(found, verify=verify)
        leave_report(found)
        return Result(found)


def _check_new_fits(run: Run) -> None:
    """Play the proposals that `fit RUN` or `--no-verify --no-commit` has left unchecked."""
    steps = [
        s for s in run.steps() if any(r.unwritten and r.grounds == "unchecked" for r in s.results())
    ]
    if not steps:
        return
    from tuneloop.protocols.checks.results import check_stored_results

    try:
        with (
            signals.handling(signals.interrupt),
            explain_write_errors(),
            open_platform(reopen_platform(run.platform_folder), simulate=False) as (device, _, _),
            contextlib.closing(device),
        ):
            for step in steps:
                check_stored_results(Session(run, device), step)
    except TuneloopError as error:
        error.add_note(f"To commit without playing: tuneloop commit {run.name} --no-verify")
        raise


def history(
    platform: str | Path | None = None,
    *,
    targets: Targets | None = None,
    kind: str | None = None,
    since: "Moment | None" = None,
    until: "Moment | None" = None,
) -> list[Commit]:
    """List a platform's commits and rollbacks, oldest first.

    Args:
        platform: A name or a path; by default `TUNELOOP_PLATFORM`, or else the demo chip.
        targets: Only commits to any of these.
        kind: `rollback`, the kind of the run such as `study`, or a name such as `t1`.
        since: A date, `today`, `yesterday`, or a time ago such as `12h` or `7d`.
        until: The end of the period, written like `since`.

    Returns:
        For each commit its `id`, `time`, `user`, `run` and `targets` with their edits.

    Raises:
        BadInput: The platform is unknown, or a date cannot be read.

    Examples:
        >>> result = tuneloop.run("t1", 0, name="morning")
        >>> [(entry.id, entry.run) for entry in tuneloop.history(targets=0, since="7d")]
        [(1, 'morning')]
    """
    from tuneloop.overview.index.database import Index
    from tuneloop.overview.index.filters import Filter, make_filter

    wanted = make_filter(targets, kind=kind, since=since, until=until)
    folder = find_platform(platform).path
    finish_pending(folder)
    if wanted == Filter():
        return read_history(folder)
    with Index(data_home()) as index:
        index.refresh()
        index.refresh_history(folder)
        return index.find_commits(folder, wanted)[::-1]


def rollback(
    commit: int | str | os.PathLike[str] | None = None,
    targets: Targets | None = None,
    *,
    platform: str | Path | None = None,
) -> Commit:
    """Undo a commit, or all those of a run, wholly or for some targets.

    A rollback is itself an entry in the history, so it can be undone too.

    Args:
        commit: A commit's `id`, or a run's name, folder or `Result`. By default it is the latest
            commit that still stands or, if a graph made that one, all of the graph's commits.
        targets: Only these; by default all that the commit changed.
        platform: A name or a path; by default `TUNELOOP_PLATFORM`, or else the demo chip.

    Returns:
        The new entry in the history. Its `undoes` lists the commits that it took back.

    Raises:
        BadInput: There is nothing to undo, or no such commit or target.
        TuneloopError: A value has changed again since that commit, or a file cannot be written.

    Examples:
        >>> result = tuneloop.run("t1", 0)
        >>> tuneloop.rollback(result).undoes
        [1]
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
    folder = find_platform(platform).path
    chosen = [] if ALL_QUBITS in labels else labels
    entry = rollbacks.undo_commits(folder, _subject(commit), chosen, announce=_announce)
    return entry, left_standing(read_history(folder), entry)


def _announce(entries: list[Commit]) -> None:
    """Name what a rollback is about to undo."""
    if len(entries) > 1 and entries[0].run:
        whole = shlex.quote(entries[0].run)
        _log.info(
            "Undoing %d commits of one run, as `tuneloop rollback %s` does.", len(entries), whole
        )
    for entry in reversed(entries):
        source = f"of the run {entry.run}" if entry.run else "a rollback"
        for edits in entry.targets:
            _log.info(
                "Undoing commit %d (%s, %s), which %s for %s.",
                entry.id,
                source,
                entry.time,
                edits.describe(),
                edits.target,
            )


def _subject(commit: int | str | os.PathLike[str] | None) -> Which:
    if commit is None or isinstance(commit, int):
        return commit
    if not (text := os.fspath(commit)).isdecimal():
        # Without its folder, as for a colleague's, a run is known by its name in the history.
        with contextlib.suppress(BadInput):
            run = find_run(text)
            return KnownRun(run.name, run.record.uid)
    return text
