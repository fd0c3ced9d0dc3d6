"""Experiments that several objectives are made of. Use them with `yield from`."""

import math
from collections.abc import Callable, Generator, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from tuneloop.analysis.drive.phase_estimation import (
    angle_per_step,
    contrast_of,
    phasors,
    require_signal,
)
from tuneloop.analysis.estimate import Estimate
from tuneloop.analysis.survival import polarization, require_contrast
from tuneloop.sequences import Program
from tuneloop.sequences.experiment import Experiment
from tuneloop.tuning.experiments.cliffords import deepest, first_depths, random_programs
from tuneloop.tuning.trial import Trial

T = TypeVar("T")
Playing = Generator[Experiment, NDArray[Any], T]
Train = Callable[[int], list[Program]]

_CLIMB_SHOTS = 16
_SENSITIVE_DECAY = 0.8
"""A shot says most about the error at the depth where exp(-0.8) of the signal is left."""
_RECENT_TRIALS = 9

_SHORTEST_TRAIN = 4
_TRAIN_RATIO = 3
"""Each length counts the turns of the next, which at a larger ratio takes many more shots."""
_FIRST_TRIAL_WEIGHT = 2
_GOOD_CONTRAST = 0.72
_MOST_COPIES = 8


def polarizations(
    trial: Trial,
    depths: Sequence[int],
    sequences: Sequence[int],
    shots: int,
    *,
    interleaved: bool = False,
) -> Playing[list[Estimate]]:
    """Play random Clifford programs, `sequences[n]` of them at `depths[n]`, in one experiment."""
    states = 2 ** len(trial.target)
    sizes = [max(2, math.ceil(count / states)) * states for count in sequences]
    groups = [
        random_programs(trial, d, size, interleaved=interleaved)
        for d, size in zip(depths, sizes, strict=True)
    ]
    counts = yield Experiment([program for group in groups for program in group], shots)
    return [polarization(part) for part in np.split(counts, np.cumsum(sizes)[:-1])]


def decay_depth(trial: Trial, shots: int) -> Playing[int]:
    """Roughly the depth at which random Cliffords leave 1/e of the signal.

    It climbs, so that a short-lived qubit is never sent long sequences.
    """
    shots = min(shots, _CLIMB_SHOTS)
    depths = [0, *(depth for depth in first_depths(trial) if depth <= deepest(trial))]
    reference, *signals = yield from polarizations(trial, depths, [4] * len(depths), shots)
    if reference.value < 6 * reference.stderr:
        # A poor readout takes more shots to tell from a dead one, and to climb with.
        shots = 6 * _CLIMB_SHOTS
        reference, *signals = yield from polarizations(trial, depths, [4] * len(depths), shots)
    require_contrast(reference)
    depth, left = depths[-1], signals[-1].value / reference.value if signals else 0.0
    if len(signals) > 1 and max(left, signals[0].value / reference.value) < 0.5:
        depth, left = depths[1], signals[0].value / reference.value
    while left > 0.6 and 4 * depth <= deepest(trial):
        depth *= 4
        (signal,) = yield from polarizations(trial, [depth], [6], shots)
        left = signal.value / reference.value
    return max(1, min(round(depth / -math.log(np.clip(left, 0.1, 0.6))), deepest(trial)))


def sensitive_depth(trial: Trial, shots: int) -> Playing[int]:
    """The depth that best resolves the error per Clifford of the best recent trial.

    It deepens as a search narrows. Each earlier estimate needs its `depth` among its details.
    """
    if not trial.history:
        return max(1, round(_SENSITIVE_DECAY * (yield from decay_depth(trial, shots))))
    recent = trial.history[-_RECENT_TRIALS:]
    error = min(max(known.value, 0.0) + known.stderr for known in recent)
    depth = _SENSITIVE_DECAY * (1 - 2.0 ** -len(trial.target)) / error
    return max(1, round(min(depth, 3 * recent[-1].details["depth"].value, deepest(trial))))


def train_angles(
    trial: Trial, trains: Sequence[Train], longest: int, shots: int
) -> Playing[tuple[list[Estimate], dict[str, Estimate]]]:
    """The angle per pulse of each kind of train, and details for the estimate to pass on.

    The first trial climbs to the longest train that keeps its signal, and finds the contrast.
    Later ones play that whole ladder at once, several times over where the contrast is poor.
    """
    known = trial.history[0].details if trial.history else {}
    if "longest" in known:
        ladder, contrast = _ladder(known["longest"].value), known["contrast"].value
        copies = min(math.ceil(_GOOD_CONTRAST**2 / contrast**2), _MOST_COPIES)
        found = yield from _phasors(trains, ladder, shots, copies)
        shots *= copies
        require_signal(found, shots)
    else:
        shots *= _FIRST_TRIAL_WEIGHT
        ladder = _ladder(min(longest, trial.max_pulses - 4))
        found = yield from _climb(trains, ladder, shots)
        ladder, contrast = ladder[: len(found)], contrast_of(found, shots)
    angles = [angle_per_step(ladder, column, shots, contrast) for column in found.T]
    details = {
        "longest": Estimate(ladder[-1], 0.0),
        "contrast": Estimate(contrast, (2 * shots * found.size) ** -0.5),
    }
    return angles, details if "longest" not in known else {}


def _ladder(longest: float) -> list[int]:
    ladder = [_SHORTEST_TRAIN]
    while ladder[-1] * _TRAIN_RATIO <= longest:
        ladder.append(ladder[-1] * _TRAIN_RATIO)
    return ladder


def _phasors(
    trains: Sequence[Train], lengths: Sequence[int], shots: int, copies: int = 1
) -> Playing[NDArray[np.complex128]]:
    """Shaped (length, train). Copies keep `shots` alike on all targets, which then share calls."""
    programs = [program for length in lengths for train in trains for program in train(length)]
    counts = yield Experiment(programs * copies, shots)
    return phasors(counts.reshape(copies, -1, 2).sum(axis=0)).reshape(len(lengths), -1)


def _climb(
    trains: Sequence[Train], ladder: Sequence[int], shots: int
) -> Playing[NDArray[np.complex128]]:
    """The phasors of the lengths that keep over half the signal of the shorter ones."""
    found = yield from _phasors(trains, ladder[:3], shots)
    require_signal(found, shots)
    for rung in range(1, len(ladder)):
        if rung == len(found):
            found = np.vstack([found, (yield from _phasors(trains, [ladder[rung]], shots))])
        sizes, noise = np.abs(found).mean(axis=1), (2 * shots * len(trains)) ** -0.5
        if sizes[rung] < min(0.5 * sizes[:rung].mean(), sizes[:rung].mean() - 3.5 * noise):
            return found[:rung]
    return found
