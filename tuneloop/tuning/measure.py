"""One estimate per target, with nothing changed."""

import math
from collections.abc import Sequence
from functools import partial

from qibolab import PulseSequence

from tuneloop.device.calibration import Calibration, Target
from tuneloop.device.faults import placeholder_faults, require_none
from tuneloop.device.gates import Gates
from tuneloop.device.playback.inspection import Inspector
from tuneloop.device.targets import label
from tuneloop.options import as_json, source_hash
from tuneloop.runs.records.results import TargetResult
from tuneloop.runs.refusals import require_any, run_passing
from tuneloop.runs.session import Session
from tuneloop.runs.step import Step, StepSpec
from tuneloop.sequences.program import rotate
from tuneloop.tuning.evaluation import Evaluation, Job, evaluate
from tuneloop.tuning.objective import Objective
from tuneloop.tuning.stages import target_key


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

    def measure(step: Step, passing: Sequence[Target]) -> list[TargetResult]:
        jobs = [Job(objective, t, "measure", 0, session.seed(step, target_key(t))) for t in passing]
        evaluations = evaluate(session, step, jobs)
        return [_result(objective, *pair) for pair in zip(passing, evaluations, strict=True)]

    def body(step: Step) -> list[TargetResult]:
        check = partial(check_playable, step.calibration)
        return run_passing(check, targets, partial(measure, step))

    spec = StepSpec(
        kind="measure",
        name=objective.name,
        targets=list(targets),
        definition={"the options": as_json(objective.options)},
        code={f"the objective {objective.name}": source_hash(objective.function)},
    )
    return session.step(spec, body)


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
