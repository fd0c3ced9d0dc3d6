"""Qibolab's sequences and sweepers as arrays: the only code that looks at each instruction."""

import math
from collections import defaultdict
from collections.abc import Hashable, Sequence
from itertools import chain
from operator import itemgetter
from typing import Any

import numpy as np
from qibolab import Delay, PulseSequence, Sweeper

from tuneloop.twin.model import CannotSimulate
from tuneloop.twin.physics.arrays import Array, distinct
from tuneloop.twin.playback.waves import Wave, shape_key

KINDS = ("delay", "virtualz", "pulse", "readout", "acquisition", "align")
DELAY, VIRTUAL_Z, PULSE, READOUT, ACQUISITION, ALIGN = range(len(KINDS))
MAX_INSTRUCTIONS = 30_000_000

_COLUMNS = ("duration", "phase", "amplitude", "played", "window")
_SWEPT_COLUMNS: dict[tuple[str, int], tuple[str, ...]] = {
    ("amplitude", PULSE): ("amplitude",),
    ("amplitude", READOUT): ("amplitude",),
    ("relative_phase", PULSE): ("phase",),
    ("relative_phase", READOUT): ("phase",),
    ("phase", VIRTUAL_Z): ("phase",),
    ("duration", DELAY): ("duration",),
    ("duration", PULSE): ("duration", "played"),
    ("duration", READOUT): ("duration", "played", "window"),
    ("duration", ACQUISITION): ("duration", "window"),
}


class Instructions:
    """A batch, flattened.

    `sequence`, `channel` and `item` have one entry per instruction; `item` points into `objects`,
    the distinct instruction objects. Each of `columns` has a row per sweep point and a column
    per object.
    """

    def __init__(
        self, sequences: Sequence[PulseSequence], sweepers: Sequence[Sequence[Sweeper]]
    ) -> None:
        lists = [sequence.data for sequence in sequences]
        self._flatten(lists)
        if (self.kind == ALIGN).any():
            aligned = set(self.sequence[self.kind[self.item] == ALIGN].tolist())
            self._flatten([_without_aligns(s) if n in aligned else s for n, s in enumerate(lists)])
        self.shape = tuple(min((len(each) for each in group), default=0) for group in sweepers)
        self.points = math.prod(self.shape)
        if not 0 < self.points * max(len(self.item), 1) <= MAX_INSTRUCTIONS:
            raise CannotSimulate(
                f"This call has {self.points:,} sweep points of {len(self.item):,} instructions. "
                f"The twin plays from 1 to {MAX_INSTRUCTIONS:,} in one call; split it."
            )
        self._tabulate()
        self.settings: dict[tuple[str, str], Array] = {}
        """Swept channel settings: a value per point for each (channel, frequency or offset)."""
        for axis, group in enumerate(sweepers):
            position = np.unravel_index(np.arange(self.points), self.shape)[axis]
            for sweeper in group:
                self._sweep(sweeper, np.asarray(sweeper.values, float)[position])
        values = [*self.columns.values(), *self.settings.values()]
        if not all(np.isfinite(each).all() for each in values):
            raise CannotSimulate("A pulse or a sweeper holds NaN or infinity. Give finite numbers.")
        if (self.columns["duration"] < 0).any():
            raise CannotSimulate("A duration is negative. Give durations of zero or more.")

    def _flatten(self, lists: Sequence[Sequence[tuple[str, Any]]]) -> None:
        flat = list(chain.from_iterable(lists))
        numbers: dict[str, int] = defaultdict(lambda: len(numbers))
        names = map(itemgetter(0), flat)
        self.channel = np.fromiter(map(numbers.__getitem__, names), np.int16, len(flat))
        self.channels = list(numbers)
        self.sequence = np.repeat(np.arange(len(lists)), [len(each) for each in lists])
        identities = np.fromiter(map(id, map(itemgetter(1), flat)), np.int64, len(flat))
        example, self.item = distinct(identities)
        self.objects = [flat[n][1] for n in example.tolist()]
        self.kind = np.array([KINDS.index(each.kind) for each in self.objects], int)

    def _tabulate(self) -> None:
        rows = []
        shapes: dict[Hashable, int] = {}
        self._envelopes: list[tuple[Hashable, Any]] = []
        self._shape = np.full(len(self.objects), -1)
        for n, (each, kind) in enumerate(zip(self.objects, self.kind.tolist(), strict=True)):
            if kind in (PULSE, READOUT):
                pulse = each.probe if kind == READOUT else each
                if getattr(pulse, "chirp", None) is not None:
                    raise CannotSimulate("The twin does not model chirped pulses. Drop the chirp.")
                key = shape_key(pulse.envelope)
                if key not in shapes:
                    shapes[key] = len(shapes)
                    self._envelopes.append((key, pulse.envelope))
                self._shape[n] = shapes[key]
                window = each.acquisition.duration if kind == READOUT else 0
                rows.append(
                    (each.duration, pulse.relative_phase, pulse.amplitude, pulse.duration, window)
                )
            else:
                phase = each.phase if kind == VIRTUAL_Z else 0
                rows.append((each.duration, phase, 0, 0, each.duration))
        table = np.array(rows, float).reshape(-1, len(_COLUMNS))
        self.columns = {
            name: np.tile(table[:, n], (self.points, 1)) for n, name in enumerate(_COLUMNS)
        }

    def _sweep(self, sweeper: Sweeper, values: Array) -> None:
        parameter = sweeper.parameter.name.removesuffix("_interpolated")
        for channel in sweeper.channels or ():
            self.settings[channel, parameter] = values
        wanted = {pulse.id for pulse in sweeper.pulses or ()}
        for n, each in enumerate(self.objects if wanted else ()):
            kind = int(self.kind[n])
            if each.id in wanted or (kind == READOUT and each.probe.id in wanted):
                if (parameter, kind) not in _SWEPT_COLUMNS:
                    raise CannotSimulate(f"A {each.kind} has no {parameter}. Sweep another pulse.")
                for column in _SWEPT_COLUMNS[parameter, kind]:
                    self.columns[column][:, n] = values

    def waves(self, rate: float) -> tuple[list[Wave], Array]:
        """The distinct waveforms, and which of them each object plays at each point, or -1."""
        sounding = np.flatnonzero(self._shape >= 0)
        shape = np.tile(self._shape[sounding], self.points)
        length = (self.columns["played"][:, sounding].ravel() * rate).astype(int)
        amplitude = self.columns["amplitude"][:, sounding].ravel()
        example, kind = distinct(shape, length, amplitude)
        waves = []
        for n in example.tolist():
            key, envelope = self._envelopes[shape[n]]
            waves.append(Wave(key, int(length[n]), float(amplitude[n]), envelope))
        index = np.full((self.points, len(self.objects)), -1)
        index[:, sounding] = kind.reshape(self.points, -1)
        return waves, index


def _without_aligns(sequence: Sequence[tuple[str, Any]]) -> list[tuple[str, Any]]:
    """Turn each Align into fixed delays before any sweep, as drivers do, in linear time."""
    members = defaultdict(list)
    for channel, each in sequence:
        if each.kind == "align":
            members[each.id_].append(channel)
    clock: dict[str, float] = defaultdict(float)
    delays: dict[float, Delay] = {}
    plain = []
    for channel, each in sequence:
        if each.kind != "align":
            plain.append((channel, each))
            clock[channel] += each.duration
        elif channels := members.pop(each.id_, None):
            latest = max(clock[member] for member in channels)
            for member in channels:
                if (wait := latest - clock[member]) > 0:
                    if wait not in delays:
                        delays[wait] = Delay(duration=wait)
                    plain.append((member, delays[wait]))
                    clock[member] = latest
    return plain
