"""`optimize` and `measure`. Their work is done in `tuning/study.py` and `tuning/measure.py`."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tuneloop.api.result import Result
from tuneloop.device.targets import Targets
from tuneloop.optimizers import OptimizerSpec
from tuneloop.options import as_json
from tuneloop.runs.folder import find_run
from tuneloop.runs.invocation import make_invocation, store_argument
from tuneloop.tuning.measure import perform_measurement
from tuneloop.tuning.objective import ObjectiveSpec, load_objective
from tuneloop.tuning.spaces.space_file import SpaceSource
from tuneloop.tuning.start import Start
from tuneloop.tuning.study import perform_study
from tuneloop.tuning.study_file import StudySource
from tuneloop.userfiles import Document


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
        objective: In place of the study's own: a name, a path or a function.
        space: In place of the study's own search space: a name, a path or a dict.
        optimizer: In place of the study's own: a name, an Optuna sampler or a dict with options.
        options: For the objective, over those in the study.
        trials: The most trials for each target.
        max_shots: The most shots for each target, those of verification included.
        timeout: The budget of time, in seconds or as `"5m"`. The search takes at most 60% of it.
        start_from: A run, such as a design, whose proposal the search begins at.
        seed: Makes the random choices repeatable, and a twin's noise; by default it is drawn.
        name: The run's name. Repeating an interrupted call with the same name resumes it.
        storage: The URL of a database that gets a copy of the Optuna studies.
        commit: False only proposes. `tuneloop.commit` can write the proposal later.
        simulate: Rehearse on a twin of the platform, which needs none of its drivers.

    Returns:
        The run. Each target has an `outcome` (`committed`, `proposed`, `kept` or `failed`), the
        estimates `before` and `after`, and its `knobs`. A failed target raises nothing.

    Raises:
        BadInput: A name, a file, an option or a target is wrong, or the platform lacks a gate.
        TuneloopError: The instruments or the disk failed. `resume` carries on from there.

    Examples:
        >>> result = tuneloop.optimize("drag", 0)
        >>> result[0].outcome
        'committed'
        >>> result[0].after.value < result[0].before.value
        True
    """
    given = {"study": study, "objective": objective, "space": space, "optimizer": optimizer}
    budget = {"trials": trials, "max_shots": max_shots, "timeout": timeout}
    arguments = {key: store_argument(value) for key, value in given.items()} | as_json(budget)
    arguments["options"] = as_json(options or {})
    if start_from is not None:
        arguments["start"] = Start.of(find_run(start_from)).model_dump()
    invocation = make_invocation(
        "optimize",
        str(study) if isinstance(study, str | Path) else "study",
        targets,
        arguments,
        platform=platform,
        simulate=simulate,
        seed=seed,
        name=name,
        commit=commit,
        storage=storage,
        objects=given,
    )
    return Result(perform_study(invocation))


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
    """Make one estimate of an objective on each target, and change nothing.

    Args:
        objective: A name, a path or a function.
        targets: `0`, `"D1"`, `"all"`, a pair such as `(0, 1)`, or a list of those.
        platform: A name or a path; by default `TUNELOOP_PLATFORM`, or else the demo chip.
        options: For the objective, as `{"shots": 500}`.
        seed: Makes the random choices repeatable, and a twin's noise; by default it is drawn.
        name: The run's name. Repeating an interrupted call with the same name resumes it.
        simulate: Rehearse on a twin of the platform, which needs none of its drivers.

    Returns:
        The run. Each target's `results` hold the estimate under the objective's name (for a
        function, with `-` for `_`), and then its details. Where the data supports no estimate, the
        target's `outcome` is `failed`.

    Raises:
        BadInput: The objective, an option or a target is wrong, or the platform lacks a gate.
        TuneloopError: The instruments or the disk failed. `resume` carries on from there.

    Examples:
        >>> fidelity = tuneloop.measure("assignment", 0)[0].results["assignment"]
        >>> fidelity.value > 0.8
        True
    """
    if isinstance(objective, str | Path):
        subject = str(objective)
    else:
        subject = load_objective(objective, Document(options or {}, "--set")).name
    invocation = make_invocation(
        "measure",
        subject,
        targets,
        {"objective": store_argument(objective), "options": as_json(options or {})},
        platform=platform,
        simulate=simulate,
        seed=seed,
        name=name,
        objects={"objective": objective},
    )
    return Result(perform_measurement(invocation))
