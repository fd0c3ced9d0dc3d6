"""`commit`, `history` and `rollback`."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from tuneloop.api.result import Result
from tuneloop.commits.history import Commit
from tuneloop.commits.rollbacks import undo_commits
from tuneloop.device.platform_folder import find_platform
from tuneloop.device.targets import Targets
from tuneloop.report import leave_report
from tuneloop.runs.folder import find_run
from tuneloop.runs.proposals import (
    commit_waiting,
    identify_commit,
    list_unchecked_steps,
    require_committable,
)
from tuneloop.runs.relocation import settle_platform

if TYPE_CHECKING:
    from tuneloop.overview.index.filters import Moment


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
        if verify and (unchecked := list_unchecked_steps(found)):
            from tuneloop.protocols.checks.results import check_stored_steps

            check_stored_steps(found, unchecked)
        commit_waiting(found, verify=verify)
        leave_report(found)
        return Result(found)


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
    from tuneloop.overview.index.filters import make_filter
    from tuneloop.overview.index.queries import select_commits

    wanted = make_filter(targets, kind=kind, since=since, until=until)
    return select_commits(find_platform(platform).path, wanted)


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
    return undo_commits(find_platform(platform).path, identify_commit(commit), targets)
