"""`learn` and `design`."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from tuneloop.api.result import Result
from tuneloop.device.targets import Targets
from tuneloop.modeling.design.command import perform_design
from tuneloop.modeling.learning.command import perform_learning
from tuneloop.modeling.learning.sources import RunSource
from tuneloop.modeling.stored import ModelSource
from tuneloop.own_functions import FunctionSpec
from tuneloop.tuning.study_file import StudySource


def learn(
    runs: RunSource | Sequence[RunSource],
    targets: Targets = (),
    *,
    parameters: Sequence[str] = (),
    model: ModelSource | None = None,
    data: FunctionSpec | Sequence[FunctionSpec] = (),
    goal: FunctionSpec | None = None,
    optimizer: FunctionSpec | None = None,
    seed: int = 0,
    name: str | None = None,
) -> Result:
    """Fit a model of the chip to the counts that runs have stored. Nothing is played.

    The model is left as `model.yaml` in the new run's folder.

    Args:
        runs: One run of `optimize` or `measure`, or several on one platform: names, folders or
            `Result`s.
        targets: By default every qubit and pair that the runs have counts for.
        parameters: Fit only these, such as `frequency` or `drive_chain.0.cutoff`.
        model: A model file or an earlier `learn` run to start from, instead of the platform as
            the runs stored it.
        data: Fit only the counts of these objectives, studies or roles (such as `trial`), and
            those that these functions keep. A function gets one program's `ObservedProgram`.
        goal: A function of any of `predicted`, `measured` and `shots`, to minimize in place of
            the likelihood. Any function here may also be given as `FILE.py:NAME`.
        optimizer: `cma-es`, `l-bfgs`, `slsqp`, `nelder-mead`, `powell`, or `function(cost, start)`.
        seed: Makes the fit's random choices repeatable.
        name: The new run's name.

    Returns:
        A result for each target, with the fitted parameters in Hz and ns.

    Raises:
        BadInput: The runs have no such counts, or a name is unknown.

    Examples:
        >>> counted = tuneloop.measure("flipping", 0, options={"longest": 36, "shots": 200})
        >>> learned = tuneloop.learn(counted, parameters=["rabi_frequency"])
        >>> (learned.folder / "model.yaml").exists()
        True
    """
    run = perform_learning(
        runs,
        targets,
        parameters=parameters,
        model=model,
        data=data,
        goal=goal,
        optimizer=optimizer,
        seed=seed,
        name=name,
    )
    return Result(run)


def design(
    study: StudySource,
    targets: Targets,
    *,
    platform: str | Path | None = None,
    model: ModelSource | None = None,
    settings: Mapping[str, Any] | None = None,
    name: str | None = None,
    simulate: bool = False,
) -> Result:
    """Design a qubit's pi/2 pulse or a pair's CZ on a model. Nothing is played or committed.

    Try the proposal on the chip with `optimize(study, targets, start_from=result.run)`.

    Args:
        study: A name, a path or a dict, with a `design` section.
        targets: `0`, `"D1"`, a pair such as `(0, 1)`, or a list of those.
        platform: A name or a path; by default `TUNELOOP_PLATFORM`, or else the demo chip.
        model: A `learn` run or a model file; by default what the platform's own values suggest.
        settings: In place of those in the `design` section, with durations in ns. `goal` and
            `optimizer` may be functions.
        name: The new run's name.
        simulate: Design for a rehearsal of the platform, which needs none of its drivers.

    Returns:
        The run. Each target has the new pulse in `changes`, and the model's errors of the old and
        the new gate as `before` and `after`.

    Raises:
        BadInput: The study has no `design` section, a setting is wrong, the name is taken, or no
            target can be designed for.

    Examples:
        >>> tuneloop.design("pulse-shape", 0)[0].outcome
        'proposed'
    """
    run = perform_design(
        study,
        targets,
        platform=platform,
        model=model,
        settings=settings or {},
        name=name,
        simulate=simulate,
    )
    return Result(run)
