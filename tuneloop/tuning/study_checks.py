"""What is known of a study before it plays: whether it can run, and how long it may take."""

import contextlib
import math
from collections.abc import Sequence
from functools import partial

from tuneloop.device.calibration import Calibration, Target
from tuneloop.device.targets import label
from tuneloop.errors import BadInput
from tuneloop.optimizers import create_optimizer
from tuneloop.runs.folder import Run
from tuneloop.runs.records.results import TargetResult
from tuneloop.runs.refusals import fail_refused, require_any
from tuneloop.runs.storage import read_studies
from tuneloop.tuning.measure import check_playable
from tuneloop.tuning.search import default_trials
from tuneloop.tuning.spaces.rx_bindings import RxRole
from tuneloop.tuning.spaces.space import bind_space
from tuneloop.tuning.start import Start
from tuneloop.tuning.study_file import MAX_TRIALS, Stage, Study

_ROUNDS_OF_A_CHECK = 2
"""A verification or a guard seldom takes more."""


def check_study(
    study: Study, platform: Calibration, targets: Sequence[Target], start: Start | None = None
) -> None:
    """Raise `BadInput` unless the study can run on some of these targets. Nothing plays."""
    for target in targets:
        for objective in study.objectives():
            objective.check_target(target)
    require_any(partial(_check_target, study, platform, start), targets)


def refuse_targets(
    study: Study, platform: Calibration, targets: Sequence[Target], start: Start | None
) -> dict[Target, TargetResult]:
    """A failure for each target on which the study cannot run."""
    return fail_refused(partial(_check_target, study, platform, start), targets)


def check_extension(run: Run, trials: int) -> None:
    """Raise `BadInput` unless the run's last search can be extended to this many trials in all."""
    studies = read_studies(run.folder)
    last_stage = max((study.user_attrs["stage"] for study in studies), default=0)
    of_last_stage = [study for study in studies if study.user_attrs["stage"] == last_stage]
    done = min((len(study.trials) for study in of_last_stage), default=0)
    if not done < trials <= MAX_TRIALS:
        raise BadInput(
            f"The run {run.name} has {done} trials, and --trials is the new total (at most "
            f"{MAX_TRIALS:,}). For 20 more, give --trials {done + 20}."
        )


def count_rounds(study: Study, calibration: Calibration, targets: Sequence[Target]) -> int:
    """The generations that the study's budget allows, and the checks. Targets share them."""
    checks = _ROUNDS_OF_A_CHECK * (2 if study.guard else 1)
    return checks + sum(_count_generations(stage, calibration, targets) for stage in study.stages)


def _check_target(study: Study, platform: Calibration, start: Start | None, target: Target) -> None:
    calibration = start.applied(platform, target) if start else platform
    spaces = [stage.space for stage in study.stages if stage.space]
    # Only a knob with absolute bounds can lead away from an amplitude of 0.
    absolute = [knob for space in spaces for knob in space.knobs.values() if knob.bounds]
    from_zero = any(knob.path or "amplitude" in (knob.parameter or "") for knob in absolute)
    check_playable(calibration, target, allow_placeholders=from_zero)
    if study.reported is not None:
        bind_space(study.reported, calibration, target)
    for stage in study.stages:
        _check_stage(stage, calibration, target)


def _check_stage(stage: Stage, calibration: Calibration, target: Target) -> None:
    if stage.space is None:
        return
    space = bind_space(stage.space, calibration, target, stage.rx)
    create_optimizer(stage.chosen_optimizer(), space.axes(), 0)  # It refuses what it cannot do.
    if stage.optimizer_name() == "gauss-newton" and not stage.objective.residuals:
        raise BadInput(
            f"gauss-newton needs signed errors, and {stage.objective.name} gives only "
            "a cost. Choose another optimizer, such as surface."
        )
    if stage.objective.may_play_itself or stage.rx is RxRole.MEASURED:
        return
    # Another knob's gain would carry an idle one's random value into the commit.
    for name in space.idle_knobs(target):
        raise stage.space.document.error(
            ("knobs", name),
            f"the RX of {label(target)} never plays, since gates are made of its RX90. "
            "Use `parameter: drive.amplitude` or `drive.beta`, which move the RX90",
        )


def _count_generations(stage: Stage, calibration: Calibration, targets: Sequence[Target]) -> int:
    if stage.space is None:
        return 1
    for target in targets:
        # A target that lacks a knob is refused elsewhere, or gets it from an earlier step.
        with contextlib.suppress(BadInput):
            axes = bind_space(stage.space, calibration, target, stage.rx).axes()
            optimizer = create_optimizer(stage.chosen_optimizer(), axes, 0)
            trials = stage.trials or default_trials(optimizer, on_squares=stage.sees_only_squares)
            return math.ceil(trials / optimizer.generation_size())
    return 1
