"""From an invocation to a session that can play. Every command that plays has this form:

with prepare_run(invocation) as prepared:
    if isinstance(prepared, Run):
        return prepared  # It has finished already.
    ...  # Check the request against `prepared.calibration`. Nothing is written yet.
    with open_session(prepared) as session:
        ...  # Run steps.
"""

import contextlib
import logging
import shutil
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from tuneloop import editions, signals
from tuneloop.commits.transaction import finish_pending
from tuneloop.device.calibration import Calibration
from tuneloop.device.device import Device
from tuneloop.device.drivers import hand_limits_to_twin
from tuneloop.device.platform_folder import PlatformFolder, open_device, reopen_platform
from tuneloop.errors import BadInput, TuneloopError, explain_write_errors
from tuneloop.runs.folder import Request, Run, find_named_run
from tuneloop.runs.invocation import Invocation
from tuneloop.runs.lifecycle import (
    finish_run,
    require_same_request,
    resume_run,
    start_run,
    stop_run,
)
from tuneloop.runs.progress import current_listener
from tuneloop.runs.relocation import settle_platform
from tuneloop.runs.session import Session

if TYPE_CHECKING:
    from tuneloop.runs.storage import Database

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class PreparedRun:
    """A request whose platform is loaded. Nothing has been connected, played or written."""

    invocation: Invocation
    request: Request
    """For a resumed run, the one that it stores."""
    earlier: Run | None
    """The run to resume, whose lock is held."""
    platform_folder: PlatformFolder
    device: Device
    rehearsal: Path | None
    """The twin that `--simulate` has built, in scratch space."""
    notes: list[str]
    """What that twin assumes."""
    scratch: contextlib.ExitStack
    """Closing it deletes the scratch space."""

    @property
    def calibration(self) -> Calibration:
        return self.device.calibration


@contextlib.contextmanager
def prepare_run(invocation: Invocation) -> Iterator[PreparedRun | Run]:
    """Load the platform for a new or a resumed run. A finished run is given back as it is.

    Within the block, signals raise `Interrupted`, and built-ins are those of the run's edition.
    """
    with signals.handling(signals.interrupt), contextlib.ExitStack() as held:
        with explain_write_errors():
            prepared = _prepare(invocation, held)
        with _explain_own_write_errors(invocation.request):
            yield prepared


@contextlib.contextmanager
def open_session(prepared: PreparedRun) -> Iterator[Session]:
    """Start or resume the run for the block's steps, and finish it when the block ends.

    An error or a signal leaves the run resumable. Bad input that turns up before anything has
    played leaves the data folder as it was.
    """
    record_before = prepared.earlier.record if prepared.earlier else None
    with contextlib.ExitStack() as held:
        with explain_write_errors():
            database = _open_database(prepared.invocation.storage)
            run = _start_or_resume(prepared, database, held)
            work_before = _count_work(run)
        try:
            with explain_write_errors():
                if not prepared.request.simulate:
                    prepared.platform_folder.ensure()
            with contextlib.closing(prepared.device), _explain_own_write_errors(prepared.request):
                yield Session(run, prepared.device, current_listener.get(), database)
        except BadInput as error:
            if _count_work(run) != work_before:
                error.exit_code = TuneloopError.exit_code  # Exit code 2 says that nothing played.
                stop_run(run, error)
            elif record_before is None:
                shutil.rmtree(run.folder)
            else:
                run.save(record_before)
            raise
        except (TuneloopError, KeyboardInterrupt) as error:
            stop_run(run, error)
            raise
        finish_run(run)


@contextlib.contextmanager
def open_platform(
    platform_folder: PlatformFolder, simulate: bool
) -> Iterator[tuple[Device, Path | None, list[str]]]:
    """A device that is not connected yet and, for a rehearsal, its folder and its assumptions.

    Only scratch space is written to, except that a half-made commit is finished first.
    """
    with tempfile.TemporaryDirectory() as scratch:
        folder = platform_folder.path
        finish_pending(folder, write=not simulate)
        if platform_folder.shipped and not folder.exists():
            folder = Path(scratch, platform_folder.name)
            platform_folder.install(folder)
        if not simulate:
            yield open_device(folder), None, []
            return
        from tuneloop.twin import write_rehearsal

        rehearsal = Path(scratch, "rehearsal", platform_folder.name)
        notes = write_rehearsal(folder, rehearsal)
        notes.append(hand_limits_to_twin(folder, rehearsal))
        _log.info("Rehearsing on a twin; %s stays as it is. It assumes:", platform_folder.path)
        for note in notes:
            _log.info("  %s", note)
        yield open_device(rehearsal), rehearsal, notes


def _prepare(invocation: Invocation, held: contextlib.ExitStack) -> PreparedRun | Run:
    """What has to last as long as the run goes into `held`."""
    if isinstance(invocation.source, Run):
        # Plugins were looked up, and may read files, in the directory that the run started in.
        directory = Path(invocation.source.record.directory)
        held.enter_context(contextlib.chdir(directory if directory.is_dir() else Path.cwd()))
        return _prepare_earlier(invocation, invocation.source, held)
    if (earlier := find_named_run(invocation.name)) is not None:
        _require_same_call(earlier, invocation, invocation.source)
        return _prepare_earlier(invocation, earlier, held)
    held.enter_context(editions.using(editions.CURRENT))
    return _load_platform(invocation, None, invocation.source, held)


def _prepare_earlier(
    invocation: Invocation, run: Run, held: contextlib.ExitStack
) -> PreparedRun | Run:
    held.enter_context(run.lock())
    held.enter_context(editions.using(run.record.edition))
    if run.record.status == "finished" and invocation.trials is None:
        _log.info("The run %s has finished already; this is its result.", run.name)
        return run
    return _load_platform(invocation, run, reopen_platform(run.platform_folder), held)


def _load_platform(
    invocation: Invocation,
    earlier: Run | None,
    platform_folder: PlatformFolder,
    held: contextlib.ExitStack,
) -> PreparedRun:
    request = earlier.record.request if earlier else invocation.request
    # A resumed rehearsal plays on the twin that its folder keeps.
    needs_twin = request.simulate and earlier is None
    scratch = held.enter_context(contextlib.ExitStack())
    device, rehearsal, notes = scratch.enter_context(open_platform(platform_folder, needs_twin))
    return PreparedRun(
        invocation=invocation,
        request=request,
        earlier=earlier,
        platform_folder=platform_folder,
        device=device,
        rehearsal=rehearsal,
        notes=notes,
        scratch=scratch,
    )


def _require_same_call(run: Run, invocation: Invocation, platform_folder: PlatformFolder) -> None:
    """Repeating a call with its name resumes it, also after the project folder has moved."""
    stored = run.record.request
    if stored.platform and not stored.simulate:
        places = [place.resolve() for place in run.platform_places()]
        if platform_folder.path.resolve() in places:
            settle_platform(run, platform_folder.path)
    ignored = set() if invocation.seed_was_given else {"seed"}
    require_same_request(
        run,
        stored=run.record.request.model_dump(mode="json", exclude=ignored),
        asked=invocation.request.model_dump(mode="json", exclude=ignored),
        remedy=f"Choose another --name, or use `tuneloop resume {run.name}`.",
    )


def _start_or_resume(
    prepared: PreparedRun, database: "Database | None", held: contextlib.ExitStack
) -> Run:
    # The scratch space goes now, since a kill during the run would leave it behind.
    with prepared.scratch:
        if prepared.earlier is not None:
            resume_run(prepared.earlier, prepared.invocation.trials)
            return prepared.earlier
        run = start_run(
            prepared.invocation.name,
            prepared.request,
            rehearsal=prepared.rehearsal,
            notes=prepared.notes,
            twin=prepared.device.twin is not None,
            storage=database.address if database else None,
        )
    held.enter_context(run.lock())
    return run


def _open_database(storage: str | None) -> "Database | None":
    if storage is None:
        return None
    from tuneloop.runs.storage import Database

    return Database(storage)


def _count_work(run: Run) -> tuple[int, int]:
    """How many calls a run has played, and how many of its results are in the platform."""
    written = [result for step in run.steps() for result in step.results() if result.commit]
    return run.cost().calls, len(written)


def _explain_own_write_errors(request: Request) -> contextlib.AbstractContextManager[None]:
    """An `OSError` in the body of a user's script is not about the data folder, and passes."""
    return contextlib.nullcontext() if request.command == "script" else explain_write_errors()
