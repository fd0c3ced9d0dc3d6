"""What a run keeps of a graph: its shape, each step's outcomes, and the decisions taken."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from tuneloop import durable
from tuneloop.runs.folder import Run

RECORD_VERSION = 1
_FOLDER = "graphs"


class Cell(BaseModel):
    """One step on one target."""

    outcome: str = "waiting"
    """A step's outcome or, where it did not run, `waiting`, `skipped`, `fresh` or `in spec`."""
    reason: str = ""
    steps: list[int] = []
    """The numbers of the run's steps that played it, checks and retries included."""
    dropped: bool = False
    """Whether it was skipped because of an earlier failure."""


class NodeRecord(BaseModel):
    name: str
    kind: str
    subject: str
    needs: list[str]
    cells: dict[str, Cell]
    """By target."""


class GraphRecord(BaseModel):
    name: str
    orchestrator: str
    nodes: list[NodeRecord]
    """Each comes after those that it needs."""
    decisions: list[Any] = []


class Logbook:
    """A graph's record, which also lets a resumed run decide as the first one did."""

    def __init__(self, run: Run, first_step: int, blank: GraphRecord) -> None:
        self._path = run.folder / _FOLDER / f"{first_step:06d}.json"
        self.earlier = _read(self._path) if self._path.exists() else None
        """The record that an interrupted run left."""
        self.record = blank
        self.record.decisions = list(self.earlier.decisions) if self.earlier else []
        self._replayed = len(self.record.decisions)
        self._asked = 0

    def decide(self, compute: Callable[[], Any]) -> Any:
        """For whatever depends on the clock or on the platform: a replay gets the first answer."""
        self._asked += 1
        if self._asked > len(self.record.decisions):
            self.record.decisions.append(compute())
            self.save()
        return self.record.decisions[self._asked - 1]

    def save(self) -> None:
        # Until a replay has caught up, the file knows more than it does.
        if self._asked >= self._replayed:
            self._path.parent.mkdir(exist_ok=True)
            durable.write_record(self._path, self.record.model_dump(), RECORD_VERSION)


def load_record(run: Run) -> GraphRecord | None:
    """The graph that a run walked, or the last one of several."""
    latest = max((run.folder / _FOLDER).glob("[0-9]*.json"), default=None)
    return _read(latest) if latest else None


def _read(path: Path) -> GraphRecord:
    return durable.read_as(path, RECORD_VERSION, GraphRecord.model_validate)
