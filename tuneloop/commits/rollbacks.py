"""Rollbacks: which commits one means, their undoing, and which it leaves standing."""

import logging
import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from tuneloop.commits import history
from tuneloop.commits.history import Commit, TargetEdits, undone
from tuneloop.commits.platform_files import PlatformFiles
from tuneloop.commits.staleness import find_moved
from tuneloop.commits.transaction import CommitRefused, lock_platform, write_commit
from tuneloop.device.targets import ALL_QUBITS, Targets, as_labels
from tuneloop.errors import BadInput, unknown

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class KnownRun:
    """A run whose folder is at hand, and so cannot be taken for another of its name."""

    name: str
    uid: str

    def __str__(self) -> str:
        return self.name


Which = int | str | KnownRun | None
"""A commit's number, a run, text for either, or None for the latest commit that stands."""


def undo_commits(
    folder: Path,
    which: Which,
    targets: Targets | None = None,
) -> Commit:
    """Undo a commit, or all those of the run named, for all or some targets, as one commit.

    By default it is the latest commit that still stands or, if a graph made that, all of the
    graph's.
    """
    labels = [ALL_QUBITS] if targets is None else as_labels(targets)
    if not any(labels):
        raise BadInput("No target was given. Name some, or leave `targets` out to undo all.")
    if not (folder / history.HISTORY_FOLDER).is_dir():
        raise BadInput(f"Nothing was committed to {folder}, so there is nothing to roll back.")
    with lock_platform(folder):
        entries, files = history.read_history(folder), PlatformFiles(folder)
        chosen = _choose_edits(entries, which, [] if ALL_QUBITS in labels else labels)
        reverted = revert_edits(files, chosen)
        _announce(_narrow_entries(entries, chosen))
        return write_commit(folder, files, history.new_entry(folder, reverted))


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


def revert_edits(
    files: PlatformFiles, made: Sequence[tuple[int, TargetEdits]], reason: str = ""
) -> list[TargetEdits]:
    """Restore the text from before these edits, given oldest first with their commits' numbers."""
    reverted = []
    for number, edits in reversed(made):
        if moved := find_moved(files.document(), {edit.path: edit.new for edit in edits.edits}):
            raise CommitRefused(
                f"Commit {number} was not rolled back: {moved}. "
                "Roll back the later commit first; see `tuneloop history`."
            )
        reverted.append(
            TargetEdits(
                target=edits.target,
                evidence=f"Rollback of commit {number}. {reason}".strip(),
                edits=[files.revert(edit) for edit in reversed(edits.edits)],
                undoes=number,
            )
        )
        reason = ""  # The history gives it once.
    return reverted


def _narrow_entries(entries: list[Commit], chosen: list[tuple[int, TargetEdits]]) -> list[Commit]:
    """The entries that the chosen edits belong to, each with those edits alone."""
    narrowed = []
    for entry in entries:
        if own := [edits for number, edits in chosen if number == entry.id]:
            narrowed.append(entry.model_copy(update={"targets": own}))
    return narrowed


def _choose_edits(
    entries: list[Commit], which: Which, targets: Sequence[str]
) -> list[tuple[int, TargetEdits]]:
    """The standing edits that `which` names, each with its commit's number, oldest first."""
    gone, wanted = undone(entries), [set(target.split(",")) for target in targets]
    standing = [
        (entry.id, edits)
        for entry in _find_commits(entries, which)
        for edits in entry.targets
        if (entry.id, edits.target) not in gone
        and (not wanted or set(edits.target.split(",")) in wanted)
    ]
    if not standing:
        subject = "No commit has anything" if which is None else f"'{which}' has nothing"
        scope = f" for {' '.join(targets)}" if targets else ""
        raise BadInput(f"{subject} left to roll back{scope}. See `tuneloop history`.")
    if which is not None:
        return standing
    graphs = {entry.id: entry.graph for entry in entries}
    latest = standing[-1][0]
    if graphs[latest] is None:
        return [(number, edits) for number, edits in standing if number == latest]
    # A graph's last commit is often a mere record, and its steps build on each other.
    return [(number, edits) for number, edits in standing if graphs[number] == graphs[latest]]


def _find_commits(entries: list[Commit], which: Which) -> list[Commit]:
    """The commits that `which` can mean. A rollback is among them only if its number is given."""
    # To undo what a graph has put back would be to bring back the values that it rejected.
    forward = [entry for entry in entries if not entry.undoes]
    if which is None:
        return forward
    if isinstance(which, KnownRun):
        if named := [entry for entry in forward if entry.run_id == which.uid]:
            return named
        raise BadInput(
            f"Your run {which} has committed nothing to this platform. "
            "Check --platform, or give a commit's number from `tuneloop history`."
        )
    number = int(which) if str(which).isdecimal() else None
    named = [entry for entry in entries if entry.id == number]
    named += [entry for entry in forward if entry.run == which and entry.id != number]
    if not named:
        names = (str(name) for e in reversed(entries) for name in (e.id, e.run) if name)
        raise unknown("commit", which, dict.fromkeys(names))
    if len(named) > 1 and any(entry.id == number for entry in named):
        raise BadInput(
            f"{which} is both a commit and a run. "
            f"Write 0{which} for the commit, or give the run's folder."
        )
    if len({entry.run_id for entry in named}) > 1:
        made = ", ".join(f"{entry.id} by {entry.user}" for entry in named)
        raise BadInput(
            f"Several runs named {which} have committed: {made}. "
            "Give a commit's number, or the run's folder."
        )
    return named


def left_standing(entries: list[Commit], rollback: Commit) -> list[Commit]:
    """The other commits that the undone run made to a rollback's targets, where they stand."""
    runs = {entry.run_id for entry in entries if entry.id in rollback.undoes and entry.run}
    targets, gone = {edits.target for edits in rollback.targets}, undone(entries)
    return [
        entry
        for entry in entries
        if entry.run_id in runs
        and not entry.undoes
        and any(e.target in targets and (entry.id, e.target) not in gone for e in entry.targets)
    ]
