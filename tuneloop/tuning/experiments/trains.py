"""The angle that each pulse of a train adds, by trains of growing length. Use with `yield from`."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from tuneloop.analysis.drive.phase_estimation import (
    angle_per_step,
    contrast_of,
    phasors,
    require_signal,
)
from tuneloop.analysis.estimate import Estimate
from tuneloop.sequences import Program
from tuneloop.sequences.experiment import Experiment, ExperimentSteps
from tuneloop.sequences.trains import train_lengths
from tuneloop.tuning.trial import Trial

TrainBuilder = Callable[[int], list[Program]]
"""From a number of pulses to the four programs that read the train's angle."""

_SHORTEST_TRAIN = 4
"""In pi/2 pulses: one whole turn."""
_FIRST_TRIAL_WEIGHT = 2
"""The first trial gets this many times the shots, since later ones reuse its contrast."""
_GOOD_CONTRAST = 0.72
"""Below this, programs are repeated by its ratio squared, which restores the precision."""
_MOST_COPIES = 8


def train_angles(
    trial: Trial, trains: Sequence[TrainBuilder], longest: int, shots: int
) -> ExperimentSteps[tuple[list[Estimate], dict[str, Estimate]]]:
    """Measure small angles per pulse, with pulse trains of growing length.

    Each train is three times as long as the last. The short ones tell how many full turns the long
    ones made. The first trial finds the readout's contrast, and the longest train that keeps its
    signal. Later ones play all lengths at once, several times over where the contrast is poor.

    Args:
        trial: A candidate on one qubit.
        trains: Functions from a number of pulses to four programs, such as `amplitude_train`.
        longest: The most pulses in a train.
        shots: Of each program.

    Returns:
        The angle per pulse in rad for each of `trains`, and details that the objective must pass
        on in its estimate, for later trials.

    Raises:
        NoEstimate: The trains show no signal.

    Examples:
        >>> from tuneloop.sequences import amplitude_train
        >>> def over_rotation(trial):
        ...     (angle,), details = yield from train_angles(trial, [amplitude_train], 36, shots=50)
        ...     return tuneloop.Estimate(angle.value, angle.stderr, "rad", details)
        >>> result = tuneloop.measure(over_rotation, 0)
        >>> abs(result[0].results["over-rotation"].value) < 0.3
        True
    """
    known = trial.history[0].details if trial.history else {}
    is_first_trial = "longest" not in known
    if is_first_trial:
        shots *= _FIRST_TRIAL_WEIGHT
        lengths = train_lengths(_SHORTEST_TRAIN, min(longest, trial.max_pulses - 4))
        found = yield from _lengthen_trains(trains, lengths, shots)
        lengths, contrast = lengths[: len(found)], contrast_of(found, shots)
    else:
        lengths = train_lengths(_SHORTEST_TRAIN, known["longest"].value)
        contrast = known["contrast"].value
        copies = min(math.ceil(_GOOD_CONTRAST**2 / contrast**2), _MOST_COPIES)
        found = yield from _measure_phasors(trains, lengths, shots, copies)
        shots *= copies
        require_signal(found, shots)
    angles = [angle_per_step(lengths, column, shots, contrast) for column in found.T]
    if not is_first_trial:
        return angles, {}
    details = {
        "longest": Estimate(lengths[-1], 0.0),
        "contrast": Estimate(contrast, (2 * shots * found.size) ** -0.5),
    }
    return angles, details


def _measure_phasors(
    trains: Sequence[TrainBuilder], lengths: Sequence[int], shots: int, copies: int = 1
) -> ExperimentSteps[NDArray[np.complex128]]:
    """Shaped (length, train). Copies keep `shots` alike on all targets, which then share calls."""
    programs = [program for length in lengths for train in trains for program in train(length)]
    counts = yield Experiment(programs * copies, shots, neighbours_rest=True)
    return phasors(counts.reshape(copies, -1, 2).sum(axis=0)).reshape(len(lengths), -1)


def _lengthen_trains(
    trains: Sequence[TrainBuilder], lengths: Sequence[int], shots: int
) -> ExperimentSteps[NDArray[np.complex128]]:
    """The phasors of the lengths that keep over half the signal of the shorter ones."""
    found = yield from _measure_phasors(trains, lengths[:3], shots)
    require_signal(found, shots)
    noise = (2 * shots * len(trains)) ** -0.5
    for index in range(1, len(lengths)):
        if index == len(found):
            longer = yield from _measure_phasors(trains, [lengths[index]], shots)
            found = np.vstack([found, longer])
        signals = np.abs(found).mean(axis=1)
        of_shorter = signals[:index].mean()
        if signals[index] < min(0.5 * of_shorter, of_shorter - 3.5 * noise):
            return found[:index]
    return found
