"""Random Clifford programs that suit a trial's target and its platform's limits."""

from tuneloop.device.natives import native_op
from tuneloop.device.natives.flux_native import PairNative
from tuneloop.sequences import Program, random_cliffords
from tuneloop.tuning.trial import Trial


def random_programs(
    trial: Trial, depth: int, count: int, *, interleaved: bool = False
) -> list[Program]:
    """Draw random Clifford programs for a trial's target. A pair's are made of its native gate.

    Args:
        trial: A candidate on a qubit or a pair.
        depth: The number of Cliffords in each, before the recovery gate.
        count: The number of programs.
        interleaved: Whether a pair's native gate follows each Clifford.

    Returns:
        Programs that ideally end in each basis state in turn: 0, 1, 0, 1, ... for a qubit.

    Raises:
        BadInput: The pair has no native gate.

    Examples:
        >>> def pulses_per_clifford(trial):
        ...     (program,) = random_programs(trial, depth=500, count=1)
        ...     return tuneloop.Estimate(trial.pulses(program) / 500, 0.0)
        >>> result = tuneloop.measure(pulses_per_clifford, 0)
        >>> 0.5 < result[0].results["pulses-per-clifford"].value < 2
        True
    """
    gate = native_op(trial.gates.calibration, trial.target) if trial.target[1:] else None
    return random_cliffords(trial.rng, depth, count, gate, interleaved=interleaved)


def deepest(trial: Trial) -> int:
    """The most Cliffords that are sure to fit the platform's limit on pulses.

    Args:
        trial: A candidate on a qubit or a pair.

    Returns:
        A number of Cliffords, not counting the recovery gate.

    Examples:
        >>> def room(trial):
        ...     return tuneloop.Estimate(deepest(trial), 0.0)
        >>> result = tuneloop.measure(room, 0)
        >>> result[0].results["room"].value > 100
        True
    """
    if len(trial.target) == 1:
        return trial.max_pulses // 2 - 1
    native = PairNative.of(trial.gates.calibration, trial.target)
    # At worst: 10 drive pulses and 3 native gates, and a fourth when interleaved.
    return max(1, trial.max_pulses // (10 + 4 * sum(bool(p.shape) for p in native.parts)) - 1)


def first_depths(trial: Trial) -> tuple[int, int]:
    """Two depths at which even a poor gate leaves some signal."""
    return (8, 32) if len(trial.target) == 1 else (1, 6)
