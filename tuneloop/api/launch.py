"""How every command that plays starts, stops and resumes.

A command is a `Request` and a planner. The planner checks the request against the platform,
before anything is played or written, and returns the work to do in a session.
"""

import contextlib
import logging
import os
import pkgutil
import secrets
import shlex
import shutil
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tuneloop import editions, signals
from tuneloop.api.result import Result
from tuneloop.commits.transaction import finish_pending
from tuneloop.device import paths
from tuneloop.device.calibration import Calibration
from tuneloop.device.device import Device
from tuneloop.device.drivers import hand_limits_to_twin
from tuneloop.device.platform_folder import (
    PlatformFolder,
    find_platform,
    open_device,
    reopen_platform,
)
from tuneloop.device.targets import Targets, as_labels
from tuneloop.errors import BadInput, TuneloopError
from tuneloop.report import leave_report
from tuneloop.runs.folder import Request, Run, check_name, find_run, runs_folder
from tuneloop.runs.progress import current_listener
from tuneloop.runs.relocation import settle_platform
from tuneloop.runs.session import Session

if TYPE_CHECKING:
    from tuneloop.runs.storage import Database

Work = Callable[[Session], object]
Planner = Callable[[Request, Calibration], Work]

PLANNERS = {
    "measure": "tuneloop.api.studies:plan_measurement",
    "optimize": "tuneloop.api.studies:plan_study",
    "protocol": "tuneloop.api.protocols:plan_protocol",
    "circuit": "tuneloop.api.circuits:plan_circuit",
    "graph": "tuneloop.api.graphs:plan_graph",
    "monitor": "tuneloop.api.monitoring:plan_monitor",
}
"""Where `resume` finds each command's planner."""
_FROM_PYTHON = {"script": "connect", "ask-tell": "AskTell"}

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Launched:
    """A run that may now play, with its planned work. A finished one gets no session."""

    run: Run
    session: Session | None = None
    work: Work = id


def launch(
    planner: Planner,
    command: str,
    subject: str,
    targets: Targets,
    arguments: dict[str, Any],
    **how: Any,
) -> Result:
    """Start a run, or carry on with the one of that `name`, and do its work."""
    return _complete(launching(planner, command, subject, targets, arguments, **how))


def _complete(starting: contextlib.AbstractContextManager[Launched]) -> Result:
    with starting as launched:
        if launched.session is not None:
            with writing():
                launched.work(launched.session)
    return Result(launched.run)


@contextlib.contextmanager
def launching(
    planner: Planner,
    command: str,
    subject: str,
    targets: Targets,
    arguments: dict[str, Any],
    *,
    platform: str | Path | None,
    simulate: bool,
    seed: int | None,
    name: str | None,
    commit: bool = True,
    verify: bool = True,
    storage: str | None = None,
) -> Iterator[Launched]:
    """Hold a run and its device while the caller plays. Leaving without an error finishes it."""
    if name is not None:
        check_name(name)
    if seed is not None and seed < 0:
        raise BadInput(f"The seed is {seed}. Give a whole number of 0 or more.")
    platform_folder = find_platform(platform)
    request = Request(
        command=command,
        subject=subject,
        targets=as_labels(targets),
        arguments={key: value for key, value in arguments.items() if value is not None},
        platform=str(platform_folder.path),
        simulate=simulate,
        commit=commit,
        verify=verify,
        seed=secrets.randbelow(2**31) if seed is None else seed,
    )
    storage = storage or os.environ.get("TUNELOOP_STORAGE")
    with signals.handling(signals.interrupt), contextlib.ExitStack() as held:
        with writing():
            if name is not None and (runs_folder() / name / "run.json").exists():
                run = Run(runs_folder() / name)
                if not run.record.request.simulate and _is_a_place_of(run, platform_folder):
                    settle_platform(run, platform_folder.path)
                _require_same_request(run, request, compare_seed=seed is not None)
                starting = _carrying_on(run, planner, storage)
            else:
                held.enter_context(editions.using(editions.CURRENT))
                starting = _beginning(name, request, platform_folder, planner, storage)
            launched = held.enter_context(starting)
        yield launched


@contextlib.contextmanager
def _beginning(
    name: str | None,
    request: Request,
    platform_folder: PlatformFolder,
    planner: Planner,
    storage: str | None,
) -> Iterator[Launched]:
    with opened(platform_folder, request.simulate) as (device, rehearsal, notes):
        work = planner(request, device.calibration)
        database = _database(storage)
        address = database and database.address
        twin = device.twin is not None
        run = Run.create(name, request, rehearsal, twin=twin, storage=address, notes=notes)
    with (
        run.lock(),
        _driving(
            run, platform_folder, device, database, undo=lambda: shutil.rmtree(run.folder)
        ) as session,
    ):
        yield Launched(run, session, work)


def resume(
    run: str | os.PathLike[str] | None = None,
    *,
    trials: int | None = None,
    platform: str | Path | None = None,
    storage: str | None = None,
) -> Result:
    """Carry on with a run, by default the latest unfinished one.

    Args:
        trials: Extend a study, finished or not, to this many trials in all.
        platform: The platform's new place, if its folder has moved.
        storage: The run's database again, where it needs a password.
    """
    found = find_run(run, unfinished=trials is None)
    command = found.record.request.command
    if command in _FROM_PYTHON:
        raise BadInput(
            f"The run {found.name} carries on from Python: "
            f"run its script again, with {_FROM_PYTHON[command]}(..., name={found.name!r})."
        )
    if command not in PLANNERS:
        raise BadInput(f"`tuneloop {command}` plays nothing, so it has no resume. Run it again.")
    if storage is None and found.record.storage:
        storage = os.environ.get("TUNELOOP_STORAGE") or found.record.storage
    settle_platform(found, platform)
    directory = Path(found.record.directory)
    # Plugins were looked up, and may read files, in the directory that the run started in.
    with contextlib.chdir(directory if directory.is_dir() else Path.cwd()):  # noqa: SIM117
        with signals.handling(signals.interrupt), writing():
            planner = pkgutil.resolve_name(PLANNERS[command])
            return _complete(_carrying_on(found, planner, storage, trials))


@contextlib.contextmanager
def _carrying_on(
    run: Run, planner: Planner, storage: str | None, trials: int | None = None
) -> Iterator[Launched]:
    with run.lock(), editions.using(run.record.edition):
        record = run.record
        if record.status == "finished" and trials is None:
            _log.info("The run %s has finished already; this is its result.", run.name)
            yield Launched(run)
            return
        platform_folder = reopen_platform(run.platform_folder)
        with opened(platform_folder, simulate=False) as (device, _, _):
            work = planner(record.request, device.calibration)
        database = _database(storage)
        if trials is not None:
            _require_extensible(run, trials)
            run.update(status="unfinished", extension=[*record.extension, trials])
        _log.info("Resuming the run %s.", run.name)
        with _driving(
            run, platform_folder, device, database, undo=lambda: run.save(record)
        ) as session:
            yield Launched(run, session, work)


@contextlib.contextmanager
def _driving(
    run: Run,
    platform_folder: PlatformFolder,
    device: Device,
    database: "Database | None",
    undo: Callable[[], None],
) -> Iterator[Session]:
    """`undo` restores the data folder if it turns out that nothing could be played."""
    before = _traces(run)
    try:
        if not run.record.request.simulate:
            platform_folder.ensure()
        with contextlib.closing(device):
            yield Session(run, device, current_listener.get(), database)
    except (TuneloopError, KeyboardInterrupt) as error:
        if isinstance(error, BadInput) and _traces(run) == before:
            undo()
            raise
        if isinstance(error, BadInput):
            error.exit_code = TuneloopError.exit_code
        with contextlib.suppress(OSError):
            run.update(fault=str(error) or "Interrupted.")
            conclude(run)
        error.add_note(f"Nothing measured is lost. To carry on: {_how_to_resume(run)}")
        vars(error)["run"] = run.folder
        raise
    with writing():
        run.update(status="finished", fault=None)
        conclude(run)


def _how_to_resume(run: Run) -> str:
    if run.record.request.command in _FROM_PYTHON:
        return f"run the script again with name={run.name!r}"
    at_home = run.folder.parent.resolve() == runs_folder().resolve()
    return f"tuneloop resume {run.name if at_home else shlex.quote(str(run.folder))}"


def _traces(run: Run) -> tuple[int, int]:
    """How many calls a run has played, and how many of its results are in the platform."""
    written = [result.commit for step in run.steps() for result in step.results() if result.commit]
    return run.cost().calls, len(written)


def conclude(run: Run) -> Result:
    """The last thing that a command does with its run."""
    leave_report(run)
    return Result(run)


@contextlib.contextmanager
def opened(
    platform_folder: PlatformFolder, simulate: bool
) -> Iterator[tuple[Device, Path | None, list[str]]]:
    """A device, and a rehearsal's folder and assumptions.

    Only scratch space is written to, except that a half-made commit is finished first.
    """
    with tempfile.TemporaryDirectory() as scratch:
        folder, rehearsal, notes = platform_folder.path, None, []
        finish_pending(folder, write=not simulate)
        if platform_folder.shipped and not folder.exists():
            platform_folder.install(folder := Path(scratch, platform_folder.name))
        if simulate:
            from tuneloop.twin import write_rehearsal

            notes = write_rehearsal(
                folder, rehearsal := Path(scratch, "rehearsal", platform_folder.name)
            )
            notes.append(hand_limits_to_twin(folder, rehearsal))
            _log.info("Rehearsing on a twin; %s stays as it is. It assumes:", platform_folder.path)
            for note in notes:
                _log.info("  %s", note)
        yield open_device(rehearsal or folder), rehearsal, notes


@contextlib.contextmanager
def writing() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise TuneloopError(
            f"Cannot write {error.filename or 'to the data folder'}: {error.strerror or error}. "
            "Free some space, or set TUNELOOP_HOME to a folder that you can write to."
        ) from error


def _database(storage: str | None) -> "Database | None":
    if storage is None:
        return None
    from tuneloop.runs.storage import Database

    return Database(storage)


def _is_a_place_of(run: Run, platform_folder: PlatformFolder) -> bool:
    places = run.platform_places() if run.record.request.platform else []
    return platform_folder.path.resolve() in (place.resolve() for place in places)


def _require_same_request(run: Run, request: Request, *, compare_seed: bool) -> None:
    ignored = set() if compare_seed else {"seed"}
    stored, asked = (
        r.model_dump(mode="json", exclude=ignored) for r in (run.record.request, request)
    )
    for path in paths.differences(stored, asked):
        was, now = paths.lookup(stored, path), paths.lookup(asked, path)
        raise BadInput(
            f"The run {run.name} exists, with {path.removeprefix('arguments.')} {was!r} instead of "
            f"{now!r}. Choose another --name, or use `tuneloop resume {run.name}`."
        )


def _require_extensible(run: Run, trials: int) -> None:
    from tuneloop.runs.storage import read_studies
    from tuneloop.tuning.study_file import MAX_TRIALS

    if run.record.request.command != "optimize":
        raise BadInput(f"The run {run.name} is not a single study. Resume it without --trials.")
    studies = read_studies(run.folder)
    last = max((study.user_attrs["stage"] for study in studies), default=0)
    done = min((len(s.trials) for s in studies if s.user_attrs["stage"] == last), default=0)
    if not done < trials <= MAX_TRIALS:
        raise BadInput(
            f"The run {run.name} has {done} trials, and --trials is the new total (at most "
            f"{MAX_TRIALS:,}). For 20 more, give --trials {done + 20}."
        )
