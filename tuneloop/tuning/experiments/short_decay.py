"""Random Clifford sequences that stop early in their decay, and get many shots instead.

A shot says most at the depth where half of the signal is gone. But a pulse takes about as long to
compile as five shots take to play, so the quickest measurement uses shorter sequences.
"""

import math
from collections.abc import Sequence

from tuneloop.analysis.estimate import Estimate
from tuneloop.analysis.survival import require_contrast
from tuneloop.device.records import read_qubit_record
from tuneloop.sequences.experiment import ExperimentSteps
from tuneloop.sequences.program import rotate
from tuneloop.tuning.experiments.cliffords import deepest
from tuneloop.tuning.experiments.decays import polarizations
from tuneloop.tuning.trial import Trial

_USUAL_T1 = 20e3
"""In ns, for a qubit whose T1 has not been stored."""
_PULSES_PER_CLIFFORD = 5 / 6
_RECENT_TRIALS = 9
_TRIES = 4
_LEAST_SIGNAL = 0.2
"""With less of the signal left than this, the sequences were too deep."""
_LEAST_DECAY = 0.45
"""With less than this part of the wanted decay, they were too shallow."""
_LARGEST_CHANGE = 6.0
"""The most by which one try may multiply the depth."""
_RESOLVED = 5.0
"""In standard errors of the signal that is lost."""
_MORE_SEQUENCES = 3


def short_decay(
    trial: Trial, decay: float, fractions: Sequence[float], sequences: Sequence[int], shots: int
) -> ExperimentSteps[tuple[list[int], list[Estimate]]]:
    """Measure one qubit's polarization up to the depth where it has fallen to exp(-`decay`).

    That depth is guessed from earlier trials, or else from the stored T1, so that one call is
    usually enough. If the data show the guess to be far off, they are taken again.

    Args:
        trial: A candidate on one qubit.
        decay: How far the signal should fall.
        fractions: The depths as fractions of the largest, from 0 to 1.
        sequences: How many at each depth.
        shots: For each sequence.

    Returns:
        The depths, and the polarization at each.

    Raises:
        NoEstimate: The readout does not follow the qubit.

    Examples:
        >>> def error_per_clifford(trial):
        ...     depths, signals = yield from short_decay(trial, 0.3, [0, 1], [8, 24], shots=300)
        ...     return tuneloop.toolkit.error_at_depth(signals[1], signals[0], depths[1], states=2)
        >>> tuneloop.measure(error_per_clifford, 0).ok
        True
    """
    top = decay / (2 * _expected_error(trial))
    for _ in range(_TRIES):
        top = min(max(top, 1 / fractions[1]), deepest(trial))
        depths = [round(top * fraction) for fraction in fractions]
        signals = yield from polarizations(trial, depths, sequences, shots)
        require_contrast(signals[0])
        left = signals[-1].value / signals[0].value
        seen = -math.log(min(max(left, 0.01), 0.99))
        too_deep = left < _LEAST_SIGNAL and depths[1] > 1
        too_shallow = seen < _LEAST_DECAY * decay and top < deepest(trial)
        # Within a search, a poor candidate is not worth a call of its own.
        if trial.history or not (too_deep or too_shallow):
            break
        top *= min(decay / seen, _LARGEST_CHANGE)
    reference, last = signals[0], signals[-1]
    noise = math.hypot(reference.stderr, last.stderr)
    if last.stderr > 2 * reference.stderr and reference.value - last.value < _RESOLVED * noise:
        # Coherent errors make sequences differ, and only more of them average that out.
        more = [_MORE_SEQUENCES * count for count in sequences]
        signals = yield from polarizations(trial, depths, more, max(shots // _MORE_SEQUENCES, 1))
    return depths, signals


def _expected_error(trial: Trial) -> float:
    """Per Clifford: that of the best recent trial, or else what decoherence alone would give."""
    if trial.history:
        return min(max(past.value, 0.0) + past.stderr for past in trial.history[-_RECENT_TRIALS:])
    t1 = read_qubit_record(trial.gates.calibration, trial.target[0], "t1") or _USUAL_T1
    # With T2 equal to T1, a pulse loses half its duration over T1.
    return float(_PULSES_PER_CLIFFORD * trial.duration([rotate(math.pi / 2)]) / (2 * t1))
