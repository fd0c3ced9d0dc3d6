"""`optimize` and `measure`."""

from __future__ import annotations

import inspect
import os
import sys
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from tuneloop.api.launch import Work, launch
from tuneloop.api.result import Result
from tuneloop.device.calibration import Calibration
from tuneloop.device.targets import Targets, resolve
from tuneloop.errors import BadInput
from tuneloop.optimizers import OptimizerSpec
from tuneloop.options import as_json
from tuneloop.runs.folder import Request, find_run
from tuneloop.tuning.measure import check_measurement, run_measurement
from tuneloop.tuning.objective import Objective, ObjectiveSpec, load_objective
from tuneloop.tuning.spaces.space_file import SpaceSource
from tuneloop.tuning.start import Start
from tuneloop.tuning.study import check_study, run_study
from tuneloop.tuning.study_file import StudySource, load_study
from tuneloop.userfiles import Document

IN_MEMORY = "<python> "


def optimize(
    study: StudySource,
    targets: Targets,
    *,
    platform: str | Path | None = None,
    objective: ObjectiveSpec | None = None,
    space: SpaceSource | None = None,
    optimizer: OptimizerSpec | None = None,
    options: Mapping[str, Any] | None = None,
    trials: int | None = None,
    max_shots: int | None = None,
    timeout: float | str | None = None,
    start_from: str | os.PathLike[str] | None = None,
    seed: int | None = None,
    name: str | None = None,
    storage: str | None = None,
    commit: bool = True,
    simulate: bool = False,
) -> Result:
    """Tune targets in a closed loop, verify the result, and commit it if it is better.

    Args:
        study: A name, a path, or a study file's content as a dict.
        targets: `0`, `"D1"`, `"all"`, a pair such as `(0, 1)`, or a list of those.
        platform: A name or a path; by default `TUNELOOP_PLATFORM`, or else the demo chip.
        objective, space, optimizer: In place of the study's own.
        options: For the objective, over those in the study.
        trials, max_shots, timeout: The budget for each target; `timeout` in seconds or as `"5m"`.
        start_from: A run, such as a design, whose proposal the search begins at.
        name: The run's name. Repeating an interrupted call with the same name resumes it.
        storage: The URL of a database that gets a copy of the Optuna studies.
        commit: False only proposes.
        simulate: Rehearse on a twin of the platform.
    """
    given = {"study": study, "objective": objective, "space": space, "optimizer": optimizer}
    budget = {"trials": trials, "max_shots": max_shots, "timeout": timeout}
    return launch(
        partial(plan_study, live=given),
        "optimize",
        str(study) if isinstance(study, str | Path) else "study",
        targets,
        {key: reference(value) for key, value in given.items()}
        | as_json(budget)
        | {"options": as_json(options or {})}
        | {"start": None if start_from is None else Start.of(find_run(start_from)).model_dump()},
        platform=platform,
        simulate=simulate,
        seed=seed,
        name=name,
        commit=commit,
        storage=storage,
    )


def measure(
    objective: ObjectiveSpec,
    targets: Targets,
    *,
    platform: str | Path | None = None,
    options: Mapping[str, Any] | None = None,
    seed: int | None = None,
    name: str | None = None,
    simulate: bool = False,
) -> Result:
    """Make one estimate of an objective on each target, and change nothing."""
    return launch(
        partial(plan_measurement, live={"objective": objective}),
        "measure",
        str(objective)
        if isinstance(objective, str | Path)
        else load_objective(objective, Document(options or {}, "--set")).name,
        targets,
        {"objective": reference(objective), "options": as_json(options or {})},
        platform=platform,
        simulate=simulate,
        seed=seed,
        name=name,
    )


def plan_study(
    request: Request, calibration: Calibration, live: Mapping[str, Any] | None = None
) -> Work:
    arguments = with_live(request, live)
    study = load_study(
        arguments["study"],
        **{key: arguments.get(key) for key in ("objective", "space", "optimizer", "options")},
        budget={key: arguments.get(key) for key in ("trials", "max_shots", "timeout")},
    )
    targets = resolve(calibration, request.targets)
    start = Start.model_validate(arguments["start"]) if "start" in arguments else None
    check_study(study, calibration, targets, start)
    return lambda session: run_study(session, study, targets, start)


def plan_measurement(
    request: Request, calibration: Calibration, live: Mapping[str, Any] | None = None
) -> Work:
    arguments = with_live(request, live)
    objective = load_objective(arguments["objective"], Document(arguments["options"], "--set"))
    targets = resolve(calibration, request.targets)
    check_measurement(objective, calibration, targets)
    return lambda session: run_measurement(session, objective, targets)


def reference(value: Any) -> Any:
    """An argument as a run stores it. A function is stored as the place to import it from."""
    if value is None or isinstance(value, str | Mapping):
        return as_json(value) if isinstance(value, Mapping) else value
    if isinstance(value, Path):
        return str(value)
    function = value.function if isinstance(value, Objective) else value
    name = getattr(function, "__name__", type(function).__name__)
    module = sys.modules.get(getattr(function, "__module__", ""))
    # Importing a script would run it again.
    if (
        inspect.isfunction(function)
        and getattr(module, name, None) is value
        and function.__module__ != "__main__"
    ):
        return f"{inspect.getfile(function)}:{name}"
    return IN_MEMORY + name


def with_live(request: Request, live: Mapping[str, Any] | None) -> dict[str, Any]:
    arguments = request.arguments | dict(live or {})
    for key, value in arguments.items():
        if isinstance(value, str) and value.startswith(IN_MEMORY):
            raise BadInput(
                f"This run's {key} is a Python object, {value.removeprefix(IN_MEMORY)}. "
                "To resume it, repeat that Python call with name= set to the run's name."
            )
    return arguments
