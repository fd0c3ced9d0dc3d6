"""Drives at a neighbour's frequency, which turn the neighbour through the coupling.

Such a pulse is integrated on both transmons together. The cross-resonance rates (ZX, IX, the Stark
shifts) are not put in by hand: they come out of the exchange coupling and the levels.
"""

import cmath

import numpy as np

from tuneloop.twin.physics.arrays import Array
from tuneloop.twin.physics.bias import Bias
from tuneloop.twin.playback.schedule import Schedule

# A neighbour turns at a few MHz at most, so further off it moves by about 1% or less.
_REACH_HZ = 20e6


def _aims_at_neighbour(
    carrier: Array | float, own: Array | float, neighbour: Array | float
) -> Array:
    off = np.abs(carrier - neighbour)
    return np.asarray((off < _REACH_HZ) & (off < np.abs(carrier - own)))


def find_cross_drives(schedule: Schedule, pulses: Array, name: str, neighbour: str) -> Array:
    """Those of the `pulses` on one transmon that play at the frequency of its neighbour."""
    bias = schedule.bias[schedule.pulses.row[pulses]]
    own, theirs = (schedule.resting(each, "frequency")[bias] for each in (name, neighbour))
    return np.asarray(pulses[_aims_at_neighbour(schedule.pulses.carrier[pulses], own, theirs)])


def share_drive(bias: Bias, name: str, carrier: float) -> dict[str, complex]:
    """The factor with which a drive on the line of `name` reaches each transmon."""
    own = bias.resting[name].frequency
    for neighbour, line in bias.transmons[name].cross_drive.items():
        if _aims_at_neighbour(carrier, own, bias.resting[neighbour].frequency):
            stray = cmath.rect(line.crosstalk, line.crosstalk_phase)
            turn = cmath.exp(1j * line.phase)
            return {name: turn, neighbour: turn * stray}
    return {name: 1.0}
