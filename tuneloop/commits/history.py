"""The record of commits, kept beside the platform: one small file for each."""

from pathlib import Path
from typing import Any

from pydantic import BaseModel

from tuneloop import durable

HISTORY_FOLDER = "tuneloop-history"
HISTORY_VERSION = 1


class Edit(BaseModel, frozen=True):
    """One changed value, with what it takes to restore the file's bytes."""

    path: str
    old: Any
    new: Any
    old_text: str | None = None
    """The old value as it was written; None where it was absent."""
    depth: int = 0
    """How many of the path's keys existed."""


class TargetEdits(BaseModel, frozen=True):
    """What a commit did to one target, and on what evidence."""

    target: str
    evidence: str
    edits: list[Edit]
    undoes: int | None = None
    """The commit that these edits roll back."""


class Commit(BaseModel, frozen=True):
    """One entry of the history."""

    id: int
    time: str
    """ISO 8601, with the offset from UTC."""
    user: str
    run: str | None = None
    origin: str | None = None
    """Identifies the proposal, so that a resumed run never commits it twice."""
    targets: list[TargetEdits]

    @property
    def run_id(self) -> str:
        """Tells apart two runs of one name. A monitor's rounds all have the monitor's."""
        return (self.origin or "").partition("/")[0].rpartition(".")[2]

    @property
    def undoes(self) -> list[int]:
        """The commits that this one rolls back, wholly or for some targets."""
        return sorted({edits.undoes for edits in self.targets if edits.undoes})


def entry_path(folder: Path, number: int, suffix: str = ".json") -> Path:
    return folder / HISTORY_FOLDER / f"{number:06d}{suffix}"


def entry_numbers(folder: Path, suffix: str = ".json") -> list[int]:
    stems = (path.stem for path in (folder / HISTORY_FOLDER).glob(f"*{suffix}"))
    return sorted(int(stem) for stem in stems if stem.isdecimal())


def read_entry(path: Path) -> Commit:
    return durable.read_as(path, HISTORY_VERSION, Commit.model_validate)


def read_history(folder: Path) -> list[Commit]:
    """A platform's commits, oldest first."""
    return [read_entry(entry_path(folder, number)) for number in entry_numbers(folder)]


def undone(entries: list[Commit]) -> set[tuple[int, str]]:
    """Each (commit, target) that is rolled back, unless that rollback has been undone in turn."""
    found: set[tuple[int, str]] = set()
    for entry in reversed(entries):
        standing = [edits for edits in entry.targets if (entry.id, edits.target) not in found]
        found |= {(edits.undoes, edits.target) for edits in standing if edits.undoes}
    return found
