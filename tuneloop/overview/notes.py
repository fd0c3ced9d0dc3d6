"""What people write on a run: a note and tags, kept in its folder."""

import re
from typing import Annotated

from pydantic import BaseModel, Field

from tuneloop import durable
from tuneloop.errors import BadInput
from tuneloop.runs.folder import Run

NOTES_FILE = "notes.json"
NOTES_VERSION = 1
LONGEST_NOTE = 10_000
_MOST_TAGS = 20
_LONGEST_TAG = 40


class Notes(BaseModel, frozen=True):
    note: str = Field("", max_length=LONGEST_NOTE)
    tags: list[Annotated[str, Field(max_length=_LONGEST_TAG)]] = Field([], max_length=_MOST_TAGS)
    dismissed: bool = False
    """Whether nobody means to commit or resume it, so that a status leaves it out."""


def read_notes(run: Run) -> Notes:
    path = run.folder / NOTES_FILE
    return durable.read_as(path, NOTES_VERSION, Notes.model_validate) if path.exists() else Notes()


def write_notes(run: Run, note: str, tags: str) -> None:
    """Replace a run's note and tags. Commas separate the tags."""
    words = (" ".join(tag.split()) for tag in re.split(r"[,\n]", tags))
    listed = list(dict.fromkeys(filter(None, words)))
    note = note.replace("\r\n", "\n").strip()
    if len(note) > LONGEST_NOTE:
        raise BadInput(f"The note has {len(note):,} characters. Keep it to {LONGEST_NOTE:,}.")
    if len(listed) > _MOST_TAGS or any(len(tag) > _LONGEST_TAG for tag in listed):
        raise BadInput(
            f"Give at most {_MOST_TAGS} tags of up to {_LONGEST_TAG} characters, between commas."
        )
    _update(run, note=note, tags=listed)


def dismiss(run: Run, dismissed: bool) -> None:
    _update(run, dismissed=dismissed)


def _update(run: Run, **fields: object) -> None:
    notes = read_notes(run).model_copy(update=fields)
    durable.write_record(run.folder / NOTES_FILE, notes.model_dump(), NOTES_VERSION)
