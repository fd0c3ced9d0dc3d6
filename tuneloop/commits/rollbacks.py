"""Which commits a rollback means, and which it leaves."""

from collections.abc import Sequence
from dataclasses import dataclass

from tuneloop.commits.history import Commit, TargetEdits, undone
from tuneloop.errors import BadInput, unknown


@dataclass(frozen=True)
class KnownRun:
    """A run whose folder is at hand, and so cannot be taken for another of its name."""

    name: str
    uid: str

    def __str__(self) -> str:
        return self.name


Which = int | str | KnownRun | None
"""A commit's number, a run, text for either, or None for the latest commit that stands."""


def to_undo(
    entries: list[Commit], which: Which, targets: Sequence[str]
) -> list[tuple[int, TargetEdits]]:
    """The standing edits that `which` names, each with its commit's number, oldest first."""
    gone, wanted = undone(entries), [set(target.split(",")) for target in targets]
    standing = [
        (entry.id, edits)
        for entry in _named(entries, which)
        for edits in entry.targets
        if (entry.id, edits.target) not in gone
        and (not wanted or set(edits.target.split(",")) in wanted)
    ]
    if not standing:
        subject = "No commit has anything" if which is None else f"'{which}' has nothing"
        scope = f" for {' '.join(targets)}" if targets else ""
        raise BadInput(f"{subject} left to roll back{scope}. See `tuneloop history`.")
    return [(n, edits) for n, edits in standing if which is not None or n == standing[-1][0]]


def _named(entries: list[Commit], which: Which) -> list[Commit]:
    if which is None:
        return [entry for entry in entries if not entry.undoes]
    if isinstance(which, KnownRun):
        if named := [entry for entry in entries if entry.run_id == which.uid]:
            return named
        raise BadInput(
            f"Your run {which} has committed nothing to this platform. "
            "Check --platform, or give a commit's number from `tuneloop history`."
        )
    number = int(which) if str(which).isdecimal() else None
    named = [entry for entry in entries if entry.id == number or entry.run == which]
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
        and any(e.target in targets and (entry.id, e.target) not in gone for e in entry.targets)
    ]
