"""A run's folder, which holds all that is needed to open it, wherever it is moved."""

import contextlib
import os
import re
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel

from tuneloop import durable
from tuneloop.device.platform_folder import PARAMETERS_FILE, data_home
from tuneloop.device.playback.cost import Cost
from tuneloop.errors import BadInput, unknown
from tuneloop.runs.records.results import TargetResult, summarize
from tuneloop.runs.step import Step

RUN_VERSION = 1
REHEARSAL_FOLDER = "platform"
DEFAULT_HOME = "tuneloop-data"
_NAME = re.compile(r"\w[\w.+-]{0,99}")


class Request(BaseModel, frozen=True):
    """What was asked: enough to carry on with it in another process."""

    command: str
    subject: str
    """The study, protocol, graph or objective."""
    targets: list[str]
    arguments: dict[str, Any] = {}
    platform: str | None = None
    """The platform's folder."""
    simulate: bool = False
    commit: bool = True
    verify: bool = True
    """Whether protocols' changes, and graphs as a whole, are played against the present values."""
    seed: int = 0


class RunRecord(BaseModel, frozen=True):
    """The content of run.json."""

    uid: str
    created: str
    request: Request
    directory: str
    """The working directory, in which plugins were looked up."""
    home: str | None = None
    """The data folder that the run was in when `request.platform` was last known to be right."""
    versions: dict[str, str]
    edition: int = 1
    """Of the built-in studies and graphs that it began with; see `tuneloop.editions`."""
    twin: bool = False
    """Whether the twin stood in for the instruments."""
    storage: str | None = None
    """The shared database, without its password."""
    status: Literal["unfinished", "finished"] = "unfinished"
    fault: str | None = None
    """Why it last stopped short."""
    extension: list[int] = []
    """The trial totals that `resume --trials` has asked for."""
    notes: list[str] = []
    """What a rehearsal had to assume."""


class Run:
    """One command's folder."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.name = folder.name

    @cached_property
    def record(self) -> RunRecord:
        return durable.read_as(self.folder / "run.json", RUN_VERSION, RunRecord.model_validate)

    def save(self, record: RunRecord) -> None:
        durable.write_record(self.folder / "run.json", record.model_dump(), RUN_VERSION)
        self.record = record

    def update(self, **fields: Any) -> None:
        self.save(self.record.model_copy(update=fields))

    @contextlib.contextmanager
    def lock(self) -> Iterator[None]:
        """Be the only process that writes to this run."""
        busy = BadInput(f"Another process is driving the run {self.name}. Wait for it, or stop it.")
        with durable.locked(self.folder / "lock", 0, busy):
            vars(self).pop("record", None)  # Another process may have saved it since it was read.
            yield

    @property
    def platform_folder(self) -> Path:
        """The platform that the run plays on and commits to; see `platform_places`."""
        return self.platform_places()[0]

    def platform_places(self) -> list[Path]:
        """Where the run's platform is found: beside the data folder as it was, or at its old path.

        The two differ once a project folder has been moved or copied. A platform in both places
        leaves open which one is meant; see `runs.relocation`.
        """
        request = self.record.request
        if request.simulate:
            return [self.folder / REHEARSAL_FOLDER]
        if request.platform is None:
            raise BadInput(f"The run {self.name} has no platform. Choose another run.")
        recorded = Path(request.platform)
        places = {place.resolve(): place for place in (self.moved_along(recorded), recorded)}
        found = [place for place in places.values() if (place / PARAMETERS_FILE).is_file()]
        return found or [recorded]

    def moved_along(self, path: Path) -> Path:
        """Where a path of the run's record is now, if it has gone along with the data folder."""
        home = self.folder.resolve().parent.parent
        then = self.record.home
        if then is None and home.name == DEFAULT_HOME:
            # The first release stored no home, and most runs had the default one.
            then = str(Path(self.record.directory, DEFAULT_HOME).resolve())
        if then in (None, str(home)) or self.folder.parent.name != "runs":
            return path
        return Path(os.path.normpath(home / os.path.relpath(path.resolve(), then)))

    def step(self, number: int) -> Step:
        return Step(self.folder / "steps" / f"{number:03d}")

    def steps(self) -> list[Step]:
        """The steps that have begun, in order."""
        begun = (Step(path.parent) for path in self.folder.glob("steps/*/step.json"))
        return sorted(begun, key=lambda step: step.number)

    def results(self) -> list[TargetResult]:
        """One result per target, from the steps that have finished."""
        return summarize([(step.spec.name, step.results()) for step in self.steps()])

    def cost(self) -> Cost:
        return sum((step.cost for step in self.steps()), Cost())


def runs_folder() -> Path:
    return data_home() / "runs"


def check_name(name: str) -> None:
    """A run's name is one plain folder name, so that it cannot leave the data folder."""
    if not _NAME.fullmatch(name) or len(name.encode()) > 200:
        raise BadInput(
            f"{name!r:.120} cannot name a run. Use up to 100 letters, digits and '_.+-', "
            "starting with a letter or a digit."
        )


def find_named_run(name: str | None) -> Run | None:
    """The run of this name in the data folder, if there is a name and such a run."""
    if name is None:
        return None
    check_name(name)
    folder = runs_folder() / name
    return Run(folder) if (folder / "run.json").exists() else None


def all_runs() -> Iterator[Run]:
    """The runs in the data folder, the most recently active first."""
    records = runs_folder().glob("[!.]*/run.json")
    for path in sorted(records, key=lambda path: path.stat().st_mtime_ns, reverse=True):
        yield Run(path.parent)


def find_run(run: str | os.PathLike[str] | None, *, unfinished: bool = False) -> Run:
    """A run by name or by its folder's path; by default the latest."""
    if run is None:
        for candidate in all_runs():
            with contextlib.suppress(BadInput):
                if not unfinished or candidate.record.status == "unfinished":
                    return candidate
        which = "unfinished run" if unfinished else "run"
        raise BadInput(f"There is no {which} in {runs_folder()}. See `tuneloop runs`.")
    named = [runs_folder() / run] if _NAME.fullmatch(str(run)) else []
    for folder in (*named, Path(run).expanduser()):
        with contextlib.suppress(OSError):
            if (folder / "run.json").is_file():
                return Run(folder.resolve())
    raise unknown("run", run, (known.name for known in all_runs()))
