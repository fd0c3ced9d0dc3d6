"""One call of a command that plays: the request that its run stores, and what it does not store."""

import inspect
import os
import secrets
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from tuneloop.device.platform_folder import PlatformFolder, find_platform
from tuneloop.device.targets import Targets, as_labels
from tuneloop.errors import BadInput
from tuneloop.options import as_json
from tuneloop.runs.folder import Request, Run, check_name, find_run
from tuneloop.runs.lifecycle import RESUMABLE, RESUMED_BY_SCRIPT
from tuneloop.runs.relocation import settle_platform

IN_MEMORY = "<python> "
"""Marks a stored argument that was a Python object, which no other process can load."""


@dataclass(frozen=True)
class Invocation:
    """A new request, or a run to resume."""

    request: Request
    source: PlatformFolder | Run
    """The platform for a new request, or else the run to resume."""
    name: str | None = None
    """If a run of this name exists and was asked the same, it is resumed."""
    storage: str | None = None
    """The URL of a shared database, with its password."""
    objects: Mapping[str, Any] = field(default_factory=dict)
    """Arguments as Python gave them, where the request has only their stored form."""
    seed_was_given: bool = True
    trials: int | None = None
    """The total to which a resumed study is extended."""


def make_invocation(
    command: str,
    subject: str,
    targets: Targets,
    arguments: Mapping[str, Any],
    *,
    platform: str | Path | None,
    simulate: bool,
    seed: int | None,
    name: str | None,
    commit: bool = True,
    verify: bool = True,
    storage: str | None = None,
    objects: Mapping[str, Any] | None = None,
) -> Invocation:
    """Check the arguments that all commands share, and find the platform. Nothing is written."""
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
    return Invocation(
        request,
        platform_folder,
        name=name,
        storage=storage or os.environ.get("TUNELOOP_STORAGE"),
        objects=objects or {},
        seed_was_given=seed is not None,
    )


def make_resume_invocation(
    run: str | os.PathLike[str] | None,
    *,
    trials: int | None,
    platform: str | Path | None,
    storage: str | None,
) -> Invocation:
    """Find the run to resume, by default the latest unfinished one, and settle on its platform."""
    found = find_run(run, unfinished=trials is None)
    command = found.record.request.command
    if command in RESUMED_BY_SCRIPT:
        raise BadInput(
            f"The run {found.name} carries on from Python: "
            f"run its script again, with {RESUMED_BY_SCRIPT[command]}(..., name={found.name!r})."
        )
    if command not in RESUMABLE:
        raise BadInput(f"`tuneloop {command}` plays nothing, so it has no resume. Run it again.")
    if trials is not None and command != "optimize":
        raise BadInput(f"The run {found.name} is not a single study. Resume it without --trials.")
    if storage is None and found.record.storage:
        storage = os.environ.get("TUNELOOP_STORAGE") or found.record.storage
    settle_platform(found, platform)
    return Invocation(found.record.request, found, storage=storage, trials=trials)


def store_argument(value: Any) -> Any:
    """An argument as a run stores it. A function is stored as the place to import it from."""
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, Mapping):
        return as_json(value)
    if isinstance(value, Path):
        return str(value)
    function = getattr(value, "function", value)  # An `Objective` wraps its function.
    name = getattr(function, "__name__", type(function).__name__)
    module = sys.modules.get(getattr(function, "__module__", ""))
    can_be_imported = inspect.isfunction(function) and getattr(module, name, None) is value
    # Importing a script would run it again.
    if can_be_imported and function.__module__ != "__main__":
        return f"{inspect.getfile(function)}:{name}"
    return IN_MEMORY + name


def load_arguments(request: Request, objects: Mapping[str, Any]) -> dict[str, Any]:
    """A request's arguments, with the caller's Python objects in place of their stored forms."""
    arguments = request.arguments | dict(objects)
    for key, value in arguments.items():
        if isinstance(value, str) and value.startswith(IN_MEMORY):
            raise BadInput(
                f"This run's {key} is a Python object, {value.removeprefix(IN_MEMORY)}. "
                "To resume it, repeat that Python call with name= set to the run's name."
            )
    return arguments
