"""Pulse trains that turn one small error into an angle that grows with their length.

Each comes as four programs that read that angle a quarter turn apart, so that program `k`
ends excited with probability (1 - cos(angle + k pi / 2)) / 2.
"""

import math

from tuneloop.sequences.program import Op, Program, rotate, wait

_QUARTER = math.pi / 2
_LENGTH_RATIO = 3
"""Each length counts the turns of the next, which at a larger ratio takes many more shots."""


def train_lengths(shortest: int, longest: float) -> list[int]:
    """From `shortest` on, each three times the last and none beyond `longest`.

    The short trains tell how many full turns the long ones made.
    """
    lengths = [shortest]
    while _LENGTH_RATIO * lengths[-1] <= longest:
        lengths.append(_LENGTH_RATIO * lengths[-1])
    return lengths


def _quadratures(train: list[Op], axis: float) -> list[Program]:
    forth, back = rotate(_QUARTER, axis), rotate(-_QUARTER, axis)
    return [train, [*train, forth], [*train, forth, forth], [*train, back]]


def amplitude_train(pulses: int) -> list[Program]:
    """A train of pi/2 pulses about one axis, in which each pulse adds its over-rotation.

    Args:
        pulses: How many; a multiple of 4, so that they make whole turns.

    Returns:
        Four programs that read the total angle a quarter turn apart: program `k` ends excited
        with the probability (1 - cos(angle + k pi / 2)) / 2.

    Examples:
        >>> [len(program) for program in amplitude_train(8)]
        [8, 9, 10, 9]
    """
    return _quadratures([rotate(_QUARTER)] * pulses, axis=0.0)


def tilt_train(pulses: int) -> list[Program]:
    """Half turns forth and back, in which each pulse adds its axis' tilt out of the equator.

    A wrong DRAG beta and a detuning both tilt the axis.

    Args:
        pulses: How many pi/2 pulses; a multiple of 4.

    Returns:
        Four programs that read the total angle a quarter turn apart, as for `amplitude_train`.

    Examples:
        >>> [len(program) for program in tilt_train(8)]
        [8, 9, 10, 9]
    """
    forth, back = rotate(_QUARTER), rotate(-_QUARTER)
    return _quadratures([forth, forth, back, back] * (pulses // 4), axis=_QUARTER)


def detuning_train(duration: float) -> list[Program]:
    """A Ramsey experiment, whose angle is the phase that a detuning gathers during the wait.

    Args:
        duration: The wait, in ns.

    Returns:
        Four programs that read that angle a quarter turn apart, as for `amplitude_train`.

    Examples:
        >>> [op.gate for op in detuning_train(500)[0]]
        ['rotate', 'wait', 'rotate']
    """
    return [[rotate(_QUARTER), wait(duration), rotate(-_QUARTER, k * _QUARTER)] for k in range(4)]
