"""Finds the earlier drive pulses whose echo is still arriving when a pulse begins."""

import numpy as np

from tuneloop.twin.physics.arrays import Array, fingerprint
from tuneloop.twin.physics.propagators import Drive, Spill
from tuneloop.twin.playback.blocks import Blocks
from tuneloop.twin.playback.schedule import Schedule

_TURN = 2 * np.pi


class Echoes:
    """How the plain drive pulses `own` of one transmon overlap, if each lasts `reach` samples more.

    A pulse takes over the echo of the one before it, if that is on the same channel. Any other
    echo is played out before whatever comes next.
    """

    def __init__(self, schedule: Schedule, blocks: Blocks, own: Array, reach: int) -> None:
        self._schedule, self._baked, self._reach = schedule, blocks.mixer_phase, reach
        pulses = schedule.pulses
        earlier, later = own[:-1], own[1:]
        gap = pulses.start[later] - pulses.end[earlier]
        linked = (pulses.row[later] == pulses.row[earlier]) & (gap < reach)
        linked &= pulses.channel[later] == pulses.channel[earlier]
        self._previous = np.full(len(pulses), -1)
        self._previous[later[linked]] = earlier[linked]
        self._room = np.full(len(pulses), -1)
        self._room[earlier[linked]] = gap[linked]
        self.context = self._room.astype(float)
        """For each pulse of the schedule, a number that is equal where the overlaps are."""
        heard, source = later[linked], earlier[linked]
        while len(heard):
            lead = pulses.start[heard] - pulses.start[source]
            spill = (pulses.wave[source], lead, self._baked[source], self._turn(source, heard))
            self.context[heard] = fingerprint(self.context[heard], *spill) >> np.uint64(11)
            source = self._previous[source]
            arriving = (source >= 0) & (pulses.end[source] + reach > pulses.start[heard])
            heard, source = heard[arriving], source[arriving]

    def _turn(self, source: Array | int, heard: Array | int) -> Array:
        phase, baked = self._schedule.pulses.phase, self._baked
        turns = (phase[source] - baked[source] - phase[heard] + baked[heard]) / _TURN
        return np.asarray(np.round(turns, 9) % 1 * _TURN)

    def complete(self, drive: Drive, pulse: int) -> Drive:
        """The drive of one pulse of the schedule, with the echoes that it takes and hands on."""
        pulses, spills = self._schedule.pulses, []
        source = int(self._previous[pulse])
        while source >= 0 and pulses.end[source] + self._reach > pulses.start[pulse]:
            spills.append(
                Spill(
                    wave=self._schedule.waves[pulses.wave[source]],
                    lead=int(pulses.start[pulse] - pulses.start[source]),
                    phase=float(self._baked[source]),
                    turn=float(self._turn(source, pulse)),
                )
            )
            source = int(self._previous[source])
        room = int(self._room[pulse])
        return drive._replace(spills=tuple(spills), room=room if room >= 0 else None)
