"""Random Clifford programs that suit a trial's target and its platform's limits."""

from tuneloop.device.natives import native_op
from tuneloop.device.natives.flux_native import PairNative
from tuneloop.sequences import Program, random_cliffords
from tuneloop.tuning.trial import Trial


def random_programs(
    trial: Trial, depth: int, count: int, *, interleaved: bool = False
) -> list[Program]:
    """`count` programs of `depth` Cliffords, ending in each basis state in turn.

    A pair's are made of its native gate; `interleaved` adds that gate after each.
    """
    gate = native_op(trial.gates.calibration, trial.target) if trial.target[1:] else None
    return random_cliffords(trial.rng, depth, count, gate, interleaved=interleaved)


def deepest(trial: Trial) -> int:
    """The most Cliffords that are sure to fit the platform's limit on pulses."""
    if len(trial.target) == 1:
        return trial.max_pulses // 2 - 1
    native = PairNative.of(trial.gates.calibration, trial.target)
    # At worst: 10 drive pulses and 3 native gates, and a fourth when interleaved.
    return max(1, trial.max_pulses // (10 + 4 * sum(bool(p.shape) for p in native.parts)) - 1)


def first_depths(trial: Trial) -> tuple[int, int]:
    """Two depths at which even a poor gate leaves some signal."""
    return (8, 32) if len(trial.target) == 1 else (1, 6)
