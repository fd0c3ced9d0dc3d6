"""Pulse trains that show the error of the pi/2 pulse and of the pi pulse, each on its own.

Random circuits show only their mean. Under compression a new amplitude can leave that as it was,
and still double the error of one of the two.
"""

import math
from typing import Literal

import numpy as np

from tuneloop.analysis.curves.least_squares import Array
from tuneloop.analysis.estimate import Estimate
from tuneloop.sequences import Program, rotate

Pulse = Literal["pi/2", "pi"]
ANGLES: dict[Pulse, float] = {"pi/2": math.pi / 2, "pi": math.pi}

_HALF_TURNS = 24
"""They tell an amplitude to 0.07%, and are unambiguous within 4%."""
_QUARTER = math.pi / 2


def train_programs(pulse: Pulse) -> list[Program]:
    """A train that adds up over-rotation, and one that adds up the tilt of the axis.

    Each comes four times, and ends with a Z of cos(angle + k pi / 2) for k from 0 to 3.
    """
    angle = ANGLES[pulse]
    forth, back = ([rotate(sign * angle)] * round(math.pi / angle) for sign in (1, -1))
    programs: list[Program] = []
    for whole_turn, axis in (([*forth, *forth], 0.0), ([*forth, *back], _QUARTER)):
        train = whole_turn * (_HALF_TURNS // 2)
        programs += [[*train, rotate(k * _QUARTER, axis)] for k in range(4)]
    return programs


def coherent_error(pulse: Pulse, z: Array) -> Estimate:
    """One pulse's coherent error, from the Z of each shot of some repeats of `train_programs`."""
    by_program = z.reshape(-1, 2, 4, z.shape[-1]).transpose(1, 2, 0, 3).reshape(2, 4, -1)
    mean = by_program.mean(axis=-1)
    fringes = (mean[:, 0] - mean[:, 2]) / 2 + 1j * (mean[:, 3] - mean[:, 1]) / 2
    noise = math.sqrt(by_program.var(axis=-1).mean() / by_program.shape[-1] / 2)
    pulses = _HALF_TURNS * math.pi / ANGLES[pulse]
    # Two pi/2 pulses with a tilted axis err by sqrt(2) times as much as one, and not by twice.
    per_pulse = np.array([1.0, math.sqrt(2) if pulse == "pi/2" else 1.0]) / pulses
    angles = np.angle(fringes) * per_pulse
    variances = (noise / np.maximum(np.abs(fringes), noise) * per_pulse) ** 2
    spread = math.sqrt(np.sum(4 * angles**2 * variances + 2 * variances**2))
    return Estimate(float(np.sum(angles**2)) / 6, spread / 6)
