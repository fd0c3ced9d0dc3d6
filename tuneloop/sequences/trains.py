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
    """Whole turns of pi/2 pulses: each adds its over-rotation. `pulses` is a multiple of 4."""
    return _quadratures([rotate(_QUARTER)] * pulses, axis=0.0)


def tilt_train(pulses: int) -> list[Program]:
    """Half turns forth and back: each pulse adds its axis' tilt out of the equator."""
    forth, back = rotate(_QUARTER), rotate(-_QUARTER)
    return _quadratures([forth, forth, back, back] * (pulses // 4), axis=_QUARTER)


def detuning_train(duration: float) -> list[Program]:
    """A Ramsey wait of `duration` (ns): the angle is the phase that the detuning gathers."""
    return [[rotate(_QUARTER), wait(duration), rotate(-_QUARTER, k * _QUARTER)] for k in range(4)]
