"""The record of commits, kept beside the platform: one small file for each."""

import getpass
import os
import socket
from datetime import datetime
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from tuneloop import durable
from tuneloop.commits.changes import changes_settings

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

    def describe(self) -> str:
        """Whether these edits touched what plays, as people read it."""
        settings = changes_settings(edit.path for edit in self.edits)
        return "changed the chip's settings" if settings else "recorded a measurement"


class Commit(BaseModel, frozen=True):
    """One entry of the history."""

    id: int
    time: str
    """ISO 8601, with the offset from UTC."""
    user: str
    run: str | None = None
    origin: str | None = None
    """Identifies the proposal, so that a resumed run never commits it twice."""
    graph: str | None = None
    """The same for all commits of one pass over a graph, which are undone together."""
    targets: list[TargetEdits]

    @property
    def run_id(self) -> str:
        """Tells apart two runs of one name. A monitor's rounds all have the monitor's."""
        # An origin is `UID/PLACE`. In a monitor's round, the uid is `ROUND.MONITOR`.
        uid = (self.origin or "").partition("/")[0]
        return uid.rpartition(".")[2]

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


def new_entry(folder: Path, targets: list[TargetEdits], **fields: str | None) -> Commit:
    """The next entry of a platform's history, made now by this user. Hold the lock."""
    try:
        user = getpass.getuser()
    except (KeyError, OSError):
        user = f"uid {os.getuid()}"
    return Commit.model_validate(
        {
            "id": max(entry_numbers(folder), default=0) + 1,
            "time": datetime.now().astimezone().isoformat(timespec="seconds"),
            "user": f"{user}@{socket.gethostname()}",
            "targets": targets,
            **fields,
        }
    )


def made_from(folder: Path, origin: str, target: str) -> int | None:
    """The commit that already holds a target's proposal of this origin, if there is one."""
    for entry in reversed(read_history(folder)):
        if entry.origin == origin and any(edits.target == target for edits in entry.targets):
            return entry.id
    return None


def undone(entries: list[Commit]) -> set[tuple[int, str]]:
    """Each (commit, target) that is rolled back, unless that rollback has been undone in turn."""
    found: set[tuple[int, str]] = set()
    for entry in reversed(entries):
        standing = [edits for edits in entry.targets if (entry.id, edits.target) not in found]
        found |= {(edits.undoes, edits.target) for edits in standing if edits.undoes}
    return found
