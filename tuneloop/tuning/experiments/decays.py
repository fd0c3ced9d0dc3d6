"""Decays of random Cliffords, and the depth that shows them best. Use with `yield from`."""

import math
from collections.abc import Sequence

import numpy as np

from tuneloop.analysis.estimate import Estimate
from tuneloop.analysis.survival import polarization, require_contrast
from tuneloop.sequences.experiment import Experiment, ExperimentSteps
from tuneloop.tuning.experiments.cliffords import deepest, first_depths, random_programs
from tuneloop.tuning.trial import Trial

_PILOT_SHOTS = 16
"""For each program, while the depth is still being looked for."""
_SENSITIVE_DECAY = 0.8
"""A shot says most about the error at the depth where exp(-0.8) of the signal is left."""
_RECENT_TRIALS = 9


def polarizations(
    trial: Trial,
    depths: Sequence[int],
    sequences: Sequence[int],
    shots: int,
    *,
    interleaved: bool = False,
) -> ExperimentSteps[list[Estimate]]:
    """Play random Clifford programs at several depths, in one experiment.

    Args:
        trial: A candidate on a qubit or a pair.
        depths: Numbers of Cliffords.
        sequences: How many programs at each depth. It is rounded up, so that they end in each
            basis state equally often, and at least twice.
        shots: Of each program.
        interleaved: Whether a pair's native gate follows each Clifford.

    Returns:
        The polarization at each depth: 1 if every shot reads the ideal state, and 0 if the
        outcomes are random.

    Examples:
        >>> def error_per_clifford(trial):
        ...     reference, signal = yield from polarizations(trial, [0, 50], [8, 16], shots=100)
        ...     return tuneloop.toolkit.error_at_depth(signal, reference, depth=50, states=2)
        >>> result = tuneloop.measure(error_per_clifford, 0)
        >>> result[0].results["error-per-clifford"].value < 0.05
        True
    """
    states = 2 ** len(trial.target)
    sizes = [max(2, math.ceil(count / states)) * states for count in sequences]
    groups = [
        random_programs(trial, d, size, interleaved=interleaved)
        for d, size in zip(depths, sizes, strict=True)
    ]
    counts = yield Experiment([program for group in groups for program in group], shots)
    return [polarization(part) for part in np.split(counts, np.cumsum(sizes)[:-1])]


def decay_depth(trial: Trial, shots: int) -> ExperimentSteps[int]:
    """Find roughly the depth at which random Cliffords leave 1/e of the signal.

    It starts shallow and deepens, so that a short-lived qubit is never sent long sequences.

    Args:
        trial: A candidate on a qubit or a pair.
        shots: The most for each sequence. Only a poor readout gets more.

    Returns:
        A number of Cliffords, at most `deepest(trial)`.

    Raises:
        NoEstimate: The readout does not follow the qubit.

    Examples:
        >>> def lifetime_in_cliffords(trial):
        ...     depth = yield from decay_depth(trial, shots=16)
        ...     return tuneloop.Estimate(depth, 0.0)
        >>> result = tuneloop.measure(lifetime_in_cliffords, 0)
        >>> result[0].results["lifetime-in-cliffords"].value > 10
        True
    """
    shots = min(shots, _PILOT_SHOTS)
    depths = [0, *(depth for depth in first_depths(trial) if depth <= deepest(trial))]
    reference, *signals = yield from polarizations(trial, depths, [4] * len(depths), shots)
    if reference.value < 6 * reference.stderr:
        # A poor readout takes more shots to tell from a dead one, and to find the depth with.
        shots = 6 * _PILOT_SHOTS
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


def sensitive_depth(trial: Trial, shots: int) -> ExperimentSteps[int]:
    """Choose the depth that best resolves the error per Clifford of the best recent trial.

    It deepens as a search improves the gate. The objective must return an error per Clifford, with
    this `depth` among its details.

    Args:
        trial: A candidate on a qubit or a pair.
        shots: For `decay_depth`, which the first trial plays.

    Returns:
        A number of Cliffords.

    Raises:
        NoEstimate: The readout does not follow the qubit.

    Examples:
        >>> from dataclasses import replace
        >>> from tuneloop.toolkit import error_at_depth, polarizations
        >>> def orbit(trial):
        ...     depth = yield from sensitive_depth(trial, shots=30)
        ...     reference, signal = yield from polarizations(trial, [0, depth], [8, 16], 30)
        ...     error = error_at_depth(signal, reference, depth, states=2)
        ...     return replace(error, details={"depth": tuneloop.Estimate(depth, 0.0)})
        >>> tuneloop.measure(orbit, 0).ok
        True
    """
    if not trial.history:
        return max(1, round(_SENSITIVE_DECAY * (yield from decay_depth(trial, shots))))
    recent = trial.history[-_RECENT_TRIALS:]
    error = min(max(known.value, 0.0) + known.stderr for known in recent)
    depth = _SENSITIVE_DECAY * (1 - 2.0 ** -len(trial.target)) / error
    return max(1, round(min(depth, 3 * recent[-1].details["depth"].value, deepest(trial))))
