"""Groups of programs that share a call, and the errors per gate that they add up to."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tuneloop.analysis.estimate import Estimate
from tuneloop.sequences import Program
from tuneloop.sequences.experiment import Experiment, ExperimentSteps
from tuneloop.tuning.trial import Trial

Counts = NDArray[Any]


_FEWEST_SHOTS = 10
_BUDGET_SHARE = 1 / 3
"""Of what is left of a budget, for one call. Further calls, or a verification, always follow."""


def play_groups(
    trial: Trial, groups: Mapping[str, Sequence[Program]], shots: int
) -> ExperimentSteps[dict[str, Counts]]:
    """Play all groups in one experiment, and give each its own counts."""
    programs = [program for group in groups.values() for program in group]
    counts = yield Experiment(programs, affordable_shots(trial, len(programs), shots))
    return split_groups(groups, counts)


def affordable_shots(trial: Trial, programs: int, shots: int) -> int:
    """The shots per program, made fewer where the trial's budget calls for it."""
    if trial.max_shots is None:
        return shots
    return min(shots, max(int(_BUDGET_SHARE * trial.max_shots / programs), _FEWEST_SHOTS))


def split_groups(groups: Mapping[str, Sequence[Program]], counts: Counts) -> dict[str, Counts]:
    """Each group's rows of `counts`."""
    ends = np.cumsum([len(group) for group in groups.values()])
    return dict(zip(groups, np.split(counts, ends[:-1]), strict=True))


def scale_estimate(estimate: Estimate, factor: float) -> Estimate:
    """The estimate times a positive factor, without a unit."""
    return Estimate(estimate.value * factor, estimate.stderr * factor)


def root_of(chance: Estimate, weight: float) -> Estimate:
    """The residual of an error that has no sign, and costs `weight` x `chance`."""
    cost, stderr = max(weight * chance.value, 0.0), weight * chance.stderr
    return Estimate(math.sqrt(cost), stderr / math.sqrt(4 * cost + stderr) if stderr else 0.0)


def error_per_gate(residuals: Mapping[str, Estimate], details: Mapping[str, Estimate]) -> Estimate:
    """The sum of the residuals' squares."""
    variance = sum(4 * (r.value * r.stderr) ** 2 + 2 * r.stderr**4 for r in residuals.values())
    value = sum(residual.value**2 for residual in residuals.values())
    return Estimate(value, math.sqrt(variance), details=details, residuals=residuals)


def pool_detail(history: Sequence[Estimate], name: str) -> Estimate:
    """The mean of a detail over the earlier estimates that have it."""
    found = [past.details[name] for past in history if name in past.details]
    stderr = math.hypot(*(each.stderr for each in found)) / len(found)
    return Estimate(sum(each.value for each in found) / len(found), stderr, found[0].unit)
