"""`design`: from a study's `design` section to a run that proposes a pulse for each target."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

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
from tuneloop.modeling.offline import read_platform, record_run, require_unused_name
from tuneloop.modeling.stored import ModelSource, StoredModel, load_belief
from tuneloop.runs.folder import Request, Run
from tuneloop.runs.progress import report_progress
from tuneloop.runs.records.results import TargetResult
from tuneloop.tuning.study_file import StudySource, read_study


def perform_design(
    study: StudySource,
    targets: Targets,
    *,
    platform: str | Path | None,
    model: ModelSource | None,
    settings: Mapping[str, Any],
    name: str | None,
    simulate: bool,
) -> Run:
    """Design for each target in turn. One that is refused fails alone, unless all are."""
    require_unused_name(name)
    subject, spec = _load_spec(study, settings)
    folder, calibration = read_platform(platform, simulate)
    chosen = resolve(calibration, as_labels(targets))
    belief = load_belief(model, calibration)
    results, figures, refusals = [], {}, []
    for target in chosen:
        report_progress(subject, label(target), "designing", 0.1)
        try:
            task = _make_task(spec, belief, calibration, target)
            found = design_drive(task) if len(target) == 1 else design_cz(task)
        except BadInput as refusal:
            refusals.append(refusal)
            results.append(
                TargetResult(target=label(target), outcome="failed", reason=str(refusal))
            )
            continue
        results.append(found.result(task, belief.origin, _list_doubts(belief, target, found)))
        figures[label(target)] = [found.figure(calibration.sampling_rate)]
    if len(refusals) == len(chosen):
        raise refusals[0]
    arguments: dict[str, Any] = {"design": spec.stored(), "simulate": simulate}
    if model:
        arguments["model"] = os.fspath(model)
    request = Request(
        command="design",
        subject=str(study) if isinstance(study, str | Path) else subject,
        targets=[label(target) for target in chosen],
        arguments=arguments,
        platform=folder,
        commit=False,
    )
    return record_run(name, request, calibration, results, figures)


def _load_spec(study: StudySource, settings: Mapping[str, Any]) -> tuple[str, DesignSpec]:
    name, document, content = read_study(study)
    if content.design is None and "shape" not in settings:
        raise BadInput(
            f"The study {name} has no `design:` section. Add one, give --set shape=fourier, "
            "or use `tuneloop design pulse-shape`."
        )
    return name, load_design(document.section(("design",), content.design or {}), settings)


def _make_task(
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


def _list_doubts(belief: StoredModel, target: Target, found: Design) -> list[str]:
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
