"""`design`."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tuneloop.api.offline import check_unused, leave_run, read_platform, report
from tuneloop.api.result import Result
from tuneloop.device.calibration import Calibration, Target
from tuneloop.device.targets import Targets, as_labels, label, resolve
from tuneloop.errors import BadInput
from tuneloop.modeling.chip import Subsystem, configs_of, coupling_of, require_target
from tuneloop.modeling.design.design_file import DesignSpec, load_design
from tuneloop.modeling.design.drive import design_drive
from tuneloop.modeling.design.ensemble import sigma_points
from tuneloop.modeling.design.flux import design_cz
from tuneloop.modeling.design.task import Design, DesignTask
from tuneloop.modeling.goals import design_goal
from tuneloop.modeling.minimizers import Minimizer
from tuneloop.modeling.stored import ModelSource, StoredModel, load_belief
from tuneloop.runs.folder import Request
from tuneloop.runs.records.results import TargetResult
from tuneloop.tuning.study_file import StudySource, read_study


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
    check_unused(name)
    subject, spec = _load(study, settings or {})
    folder, calibration = read_platform(platform, simulate)
    chosen = resolve(calibration, as_labels(targets))
    belief = load_belief(model, calibration)
    results, figures, refusals = [], {}, []
    for target in chosen:
        report(subject, label(target), "designing", 0.1)
        try:
            task = _brief(spec, belief, calibration, target)
            found = (design_drive if len(target) == 1 else design_cz)(task)
        except BadInput as refusal:
            refusals.append(refusal)
            results.append(
                TargetResult(target=label(target), outcome="failed", reason=str(refusal))
            )
            continue
        results.append(found.result(task, belief.origin, _doubts(belief, target, found)))
        figures[label(target)] = [found.figure(calibration.sampling_rate)]
    if len(refusals) == len(chosen):
        raise refusals[0]
    request = Request(
        command="design",
        subject=str(study) if isinstance(study, str | Path) else subject,
        targets=[label(target) for target in chosen],
        arguments={"design": spec.stored(), "simulate": simulate}
        | ({"model": os.fspath(model)} if model else {}),
        platform=folder,
        commit=False,
    )
    return leave_run(name, request, calibration, results, figures)


def _load(study: StudySource, settings: Mapping[str, Any]) -> tuple[str, DesignSpec]:
    name, document, content = read_study(study)
    if content.design is None and "shape" not in settings:
        raise BadInput(
            f"The study {name} has no `design:` section. Add one, give --set shape=fourier, "
            "or use `tuneloop design pulse-shape`."
        )
    return name, load_design(document.section(("design",), content.design or {}), settings)


def _brief(
    spec: DesignSpec, belief: StoredModel, calibration: Calibration, target: Target
) -> DesignTask:
    if len(target) > 2:
        raise BadInput(f"A design is for a qubit or a pair, not for {label(target)}. Use --pair.")
    require_target(belief.model, calibration, target)
    if len(target) == 2:
        coupling_of(belief.model, target)
    model = Subsystem.of(belief.model, configs_of(calibration), target).model
    return DesignTask(
        spec,
        calibration,
        target,
        model,
        sigma_points(model, spec, belief.uncertainty(target)),
        goal=design_goal(spec.goal),
        minimizer=None if spec.optimizer in (None, "l-bfgs") else Minimizer(spec.optimizer or ""),
    )


def _doubts(belief: StoredModel, target: Target, found: Design) -> list[str]:
    uncertainty, doubts = belief.uncertainty(target), []
    unsigned = uncertainty is not None and any("q_sign" in n for n in uncertainty.open_signs)
    if uncertainty is None and belief.guessed:
        doubts.append("That model is a guess for this target; `tuneloop learn` makes a better one.")
        unsigned = len(target) == 1 and not found.waveforms["Q before"].any()
    if unsigned:
        doubts.append(
            "Its sign of Q is a toss-up, and the wrong one spoils the pulse: "
            f"run `tuneloop optimize drag --qubit {target[0]}` first."
        )
    return doubts
