"""How many times a study may go to the instruments, for the forecast of its lab time."""

import contextlib
import math
from collections.abc import Sequence

from tuneloop.device.calibration import Calibration, Target
from tuneloop.errors import BadInput
from tuneloop.optimizers import create_optimizer
from tuneloop.tuning.spaces.space import bind_space
from tuneloop.tuning.study_file import Stage, Study

_ROUNDS_OF_A_CHECK = 2
"""A verification or a guard seldom takes more."""


def count_rounds(study: Study, calibration: Calibration, targets: Sequence[Target]) -> int:
    """The generations that the study's budget allows, and the checks. Targets share them."""
    checks = _ROUNDS_OF_A_CHECK * (2 if study.guard else 1)
    return checks + sum(_generations(stage, calibration, targets) for stage in study.stages)


def _generations(stage: Stage, calibration: Calibration, targets: Sequence[Target]) -> int:
    if stage.space is None:
        return 1
    for target in targets:
        # A target that lacks a knob is refused elsewhere, or gets it from an earlier step.
        with contextlib.suppress(BadInput):
            axes = bind_space(stage.space, calibration, target, stage.rx).axes()
            optimizer = create_optimizer(stage.chosen_optimizer(), axes, 0)
            trials = stage.trials or optimizer.default_trials * max(2, len(axes)) // 2
            return math.ceil(trials / optimizer.generation_size())
    return 1
