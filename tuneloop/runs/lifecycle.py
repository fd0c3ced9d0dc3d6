"""A run starts, may stop and resume any number of times, and finishes.

These functions only keep the run's folder, so they need no platform. `runs.prepare` adds one.
"""

import contextlib
import logging
import platform
import re
import shlex
import shutil
import uuid
from collections.abc import Mapping, Sequence
from datetime import datetime
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from tuneloop import editions
from tuneloop.device import paths
from tuneloop.device.platform_folder import data_home
from tuneloop.errors import BadInput, explain_write_errors
from tuneloop.runs.folder import REHEARSAL_FOLDER, Request, Run, RunRecord, runs_folder

RESUMABLE = ("measure", "optimize", "protocol", "circuit", "graph", "monitor")
"""The commands whose runs `tuneloop resume` carries on with."""
RESUMED_BY_SCRIPT = {"script": "connect", "ask-tell": "AskTell"}
"""The commands whose runs carry on when their script runs again, and what that script calls."""

_log = logging.getLogger(__name__)


def start_run(
    name: str | None,
    request: Request,
    *,
    rehearsal: Path | None = None,
    notes: Sequence[str] = (),
    twin: bool = False,
    storage: str | None = None,
) -> Run:
    """Make a run's folder, whole or not at all.

    Args:
        name: The folder's name; by default the request's subject and the time.
        request: What was asked.
        rehearsal: A twin of the platform, to keep in the folder.
        notes: What that rehearsal had to assume.
        twin: Whether the twin stands in for the instruments.
        storage: The address of a shared database, without its password.
    """
    record = RunRecord(
        uid=uuid.uuid4().hex,
        created=datetime.now().astimezone().isoformat(timespec="seconds"),
        request=request,
        directory=str(Path.cwd()),
        home=str(data_home().resolve()),
        versions=_installed_versions(),
        edition=editions.CURRENT,
        twin=twin,
        storage=storage,
        notes=list(notes),
    )
    partial = runs_folder() / f".new-{record.uid}"
    partial.mkdir(parents=True)
    Run(partial).save(record)
    if rehearsal is not None:
        shutil.copytree(rehearsal, partial / REHEARSAL_FOLDER)
    for candidate in [name] if name else _default_names(request.subject):
        if not (runs_folder() / candidate).exists():
            # Fails if another process has just taken the name.
            with contextlib.suppress(OSError):
                return Run(partial.rename(runs_folder() / candidate))
    shutil.rmtree(partial)
    raise BadInput(f"The run name {name!r} is taken. Choose another with --name.")


def stop_run(run: Run, error: BaseException) -> None:
    """Record why a run stopped short, and note on the error how to carry on.

    The error also gets the attribute `run`, the folder, for whoever shows what it has so far.
    """
    with contextlib.suppress(OSError):
        run.update(fault=str(error) or "Interrupted.")
    error.add_note(f"Nothing measured is lost. To carry on: {_how_to_resume(run)}")
    vars(error)["run"] = run.folder


def resume_run(run: Run, trials: int | None = None) -> None:
    """Take up a run again, under its lock. `trials` extends its study to that many in all."""
    if trials is not None:
        run.update(status="unfinished", extension=[*run.record.extension, trials])
    elif run.record.status == "finished":
        run.update(status="unfinished")
    _log.info("Resuming the run %s.", run.name)


def finish_run(run: Run) -> None:
    """Record that a run has done all that was asked."""
    with explain_write_errors():
        run.update(status="finished", fault=None)


def require_same_request(
    run: Run, stored: Mapping[str, Any], asked: Mapping[str, Any], *, remedy: str
) -> None:
    """Raise `BadInput` if a call reuses a run's name, and asks for something else than it did."""
    for path in paths.differences(stored, asked):
        was, now = paths.lookup(stored, path), paths.lookup(asked, path)
        argument = path.removeprefix("arguments.")
        raise BadInput(
            f"The run {run.name} exists, with {argument} {was!r} instead of {now!r}. {remedy}"
        )


def _how_to_resume(run: Run) -> str:
    if run.record.request.command in RESUMED_BY_SCRIPT:
        return f"run the script again with name={run.name!r}"
    is_in_data_folder = run.folder.parent.resolve() == runs_folder().resolve()
    return f"tuneloop resume {run.name if is_in_data_folder else shlex.quote(str(run.folder))}"


def _default_names(subject: str) -> list[str]:
    stem = re.sub(r"[^A-Za-z0-9_]+", "-", Path(subject).stem).strip("-")[:40] or "run"
    base = f"{stem}-{datetime.now():%Y%m%d-%H%M%S}"
    return [base, *(f"{base}-{n}" for n in range(2, 1000))]


def _installed_versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for package in ("tuneloop", "qibolab", "optuna", "numpy", "scipy"):
        with contextlib.suppress(PackageNotFoundError):
            found[package] = version(package)
    return found
