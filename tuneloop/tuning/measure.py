"""One estimate per target, with nothing changed."""

import math
from collections.abc import Sequence
from functools import partial

from qibolab import PulseSequence

from tuneloop.device.calibration import Calibration, Target
from tuneloop.device.faults import placeholder_faults, require_none
from tuneloop.device.gates import Gates
from tuneloop.device.playback.inspection import Inspector
from tuneloop.device.targets import label, resolve
from tuneloop.options import as_json, source_hash
from tuneloop.report import leave_report, report_if_stopped
from tuneloop.runs.folder import Run
from tuneloop.runs.invocation import Invocation, load_arguments
from tuneloop.runs.prepare import open_session, prepare_run
from tuneloop.runs.records.results import TargetResult
from tuneloop.runs.refusals import fail_refused, require_any
from tuneloop.runs.session import Session
from tuneloop.runs.step import StepSpec
from tuneloop.sequences.program import rotate
from tuneloop.tuning.evaluation import Evaluation, Job, evaluate
from tuneloop.tuning.objective import Objective, load_objective
from tuneloop.tuning.stages import target_key
from tuneloop.userfiles import Document


def perform_measurement(invocation: Invocation) -> Run:
    """Start or resume a run of one measurement, make it, and write the report."""
    with prepare_run(invocation) as prepared:
        if isinstance(prepared, Run):
            return prepared  # It has finished already.
        arguments = load_arguments(prepared.request, invocation.objects)
        objective = load_objective(arguments["objective"], Document(arguments["options"], "--set"))
        targets = resolve(prepared.calibration, prepared.request.targets)
        check_measurement(objective, prepared.calibration, targets)
        with report_if_stopped(), open_session(prepared) as session:
            run_measurement(session, objective, targets)
        leave_report(session.run)
    return session.run


def check_playable(
    calibration: Calibration, target: Target, *, allow_placeholders: bool = False
) -> None:
    """Raise `BadInput` unless each qubit can be rotated and measured within the limits."""
    if not allow_placeholders:
        require_none(placeholder_faults(calibration, target))
    gates, inspector = Gates(calibration, target), Inspector(calibration)
    for qubit in range(len(target)):
        flip = gates.schedule([rotate(math.pi, qubit=qubit)]).elements
        inspector.check_sequence(PulseSequence([*flip, *gates.readout(qubit)]))


def check_measurement(
    objective: Objective, calibration: Calibration, targets: Sequence[Target]
) -> None:
    """Raise `BadInput` unless the objective can be measured on some target. Nothing plays."""
    for target in targets:
        objective.check_target(target)
    require_any(partial(check_playable, calibration), targets)


def run_measurement(
    session: Session, objective: Objective, targets: Sequence[Target]
) -> list[TargetResult]:
    """Measure all targets at once, as one step of a run."""
    spec = StepSpec(
        kind="measure",
        name=objective.name,
        targets=list(targets),
        definition={"the options": as_json(objective.options)},
        code={f"the objective {objective.name}": source_hash(objective.function)},
    )
    step = session.begin_step(spec)
    results = session.stored_results(step)
    if results is None:
        with session.play_step(step):
            by_target = fail_refused(partial(check_playable, step.calibration), targets)
            jobs = [
                Job(
                    objective,
                    target,
                    role="measure",
                    number=0,
                    seed=session.seed(step, target_key(target)),
                )
                for target in targets
                if target not in by_target
            ]
            for job, evaluation in zip(jobs, evaluate(session, step, jobs), strict=True):
                by_target[job.target] = _result(objective, job.target, evaluation)
        results = [by_target[target] for target in targets]
    return session.commit_step(step, results)


def _result(objective: Objective, target: Target, evaluation: Evaluation) -> TargetResult:
    if (estimate := evaluation.estimate) is None:
        return TargetResult(target=label(target), outcome="failed", reason=evaluation.failure)
    return TargetResult(
        target=label(target),
        outcome="measured",
        reason=f"Measured the {objective.label}.",
        metric=objective.label,
        results={objective.name: estimate, **estimate.details},
    )
