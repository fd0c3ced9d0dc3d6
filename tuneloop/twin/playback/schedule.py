"""When each pulse and acquisition happens, on which transmon, with which carrier and phase.

A *row* is one sequence at one sweep point: `row = point * sequences + sequence`.
Times are in samples from the start of the row; every pulse starts on the nearest sample.
"""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from qibolab import PulseSequence, Sweeper

from tuneloop.twin.model import CannotSimulate, Model
from tuneloop.twin.physics.arrays import Array, distinct, ranks, run_starts
from tuneloop.twin.physics.bias import bias_of
from tuneloop.twin.playback.instructions import (
    ACQUISITION,
    DELAY,
    KINDS,
    PULSE,
    READOUT,
    VIRTUAL_Z,
    Instructions,
)
from tuneloop.twin.signals.predistortion import with_filters

_ALLOWED = {
    "drive": (DELAY, PULSE, VIRTUAL_Z),
    "flux": (DELAY, PULSE),
    "probe": (DELAY, PULSE),
    "acquisition": (DELAY, READOUT, ACQUISITION),
}
_UNMODELLED_SETTINGS = {"scale_q": 1.0, "phase_q": 0.0}


class EventTable:
    """Columns of equal length, one entry per pulse or per acquisition."""

    row: Array
    start: Array
    end: Array
    wave: Array
    """Index into `Schedule.waves`; -1 for an acquisition without a probe pulse."""
    phase: Array
    """Carrier phase in rad, virtual Zs included."""
    carrier: Array
    """In Hz; zero on a flux line."""
    transmon: Array
    """Index into `Schedule.names`."""
    channel: Array
    item: Array
    """Index into `Instructions.objects`."""

    def __init__(self, **columns: Array) -> None:
        vars(self).update(columns)

    def __len__(self) -> int:
        return len(self.row)

    def __getitem__(self, chosen: Array | slice) -> "EventTable":
        return EventTable(**{name: column[chosen] for name, column in vars(self).items()})

    @staticmethod
    def join(tables: Sequence["EventTable"]) -> "EventTable":
        if len(tables) == 1:
            return tables[0]
        return EventTable(
            **{
                name: np.concatenate([np.zeros(0, int), *(vars(each)[name] for each in tables)])
                for name in EventTable.__annotations__
            }
        )


def _wiring(model: Model) -> tuple[object, ...]:
    probed = [(name, transmon.resonator is None) for name, transmon in model.transmons.items()]
    return probed, model.channels, model.sampling_rate, model.phase_sign


class Schedule:
    """Everything that one call plays on a model."""

    def __init__(
        self,
        model: Model,
        configs: Mapping[str, Any],
        sequences: Sequence[PulseSequence],
        sweepers: Sequence[Sequence[Sweeper]] = (),
    ) -> None:
        self.model, self.configs, self.rate = model, configs, model.sampling_rate
        self.names = list(model.transmons)
        self.instructions = batch = Instructions(sequences, sweepers)
        self.sequences, self.rows = len(sequences), len(sequences) * batch.points
        self.waves, self._wave_index = batch.waves(self.rate)
        self._lengths = np.array([*(wave.length for wave in self.waves), 0])
        self.durations = np.zeros(self.rows)
        """The length of each row in ns."""
        self.wander: Mapping[str, Array] = {}
        """For some transmons, how far the frequency is off in each sequence, in Hz."""
        self.charges: Mapping[str, Array] = {}
        """For some flux lines, what each tail holds when each sequence begins; else nothing."""
        self._set_biases()
        tables: dict[str, list[EventTable]] = {role: [] for role in _ALLOWED}
        order = np.argsort(batch.channel, kind="stable")
        edges = np.searchsorted(batch.channel[order], np.arange(len(batch.channels) + 1))
        for number, channel in enumerate(batch.channels):
            if table := self._read_channel(number, order[edges[number] : edges[number + 1]]):
                tables[model.line(channel)[1]].append(table)
        self.span = int(self.durations.max(initial=0) * self.rate) + 2
        """More samples than any row has, so that `row * span + time` orders all events."""
        reads = EventTable.join(tables["acquisition"])
        self.reads = reads[np.lexsort((reads.start, reads.row, reads.transmon))]
        self._attach_probes(EventTable.join(tables["probe"]))
        self.last_read = np.zeros(self.rows, int)
        np.maximum.at(self.last_read, self.reads.row, self.reads.start)
        pulses = EventTable.join(tables["drive"] + tables["flux"])
        heard = (pulses.start < self.last_read[pulses.row]) & (pulses.end > pulses.start)
        self.pulses = pulses if heard.all() else pulses[heard]

    def on(self, model: Model) -> "Schedule":
        """The same pulses on another model with the same wiring."""
        if _wiring(model) != _wiring(self.model):
            raise CannotSimulate(
                "The two models differ in transmons, resonators, channels, sampling rate or "
                "phase sign. Simulate the sequences afresh."
            )
        moved = copy.copy(self)
        moved.model = model
        moved._set_biases()
        return moved

    def setting(self, channel: str, name: str) -> Array:
        """A channel's frequency or offset at each sweep point."""
        if (channel, name) in self.instructions.settings:
            return self.instructions.settings[channel, name]
        value = getattr(self.configs.get(channel), name, None)
        if value is None or not np.isfinite(value):
            raise CannotSimulate(f"Channel {channel} has no finite {name}. Set it in the configs.")
        return np.full(self.instructions.points, float(value))

    def channel_of(self, name: str, role: str) -> str | None:
        """The first configured channel that reaches a transmon in a role."""
        usual = f"{name}/{role}"
        renamed = (channel for channel, alias in self.model.channels.items() if alias == usual)
        return next((c for c in (usual, *renamed) if c in self.configs), None)

    def _set_biases(self) -> None:
        for channel, setting in self.instructions.settings:
            name, role = self.model.line(channel)
            roles = ("flux",) if setting == "offset" else ("drive", "probe")
            if name not in self.names or role not in roles:
                raise CannotSimulate(
                    f"The twin cannot sweep the {setting} of {channel}. "
                    f"Sweep it on a {' or '.join(roles)} channel of the model."
                )
        lines = {name: self.channel_of(name, "flux") for name in self.names}
        offsets = {name: self.setting(line, "offset") for name, line in lines.items() if line}
        swept = [v for (_, name), v in self.instructions.settings.items() if name == "offset"]
        example, kind = distinct(np.zeros(self.instructions.points), *swept)
        self.biases = bias_of(
            with_filters(self.model, self.configs),
            [{name: float(v[n]) for name, v in offsets.items()} for n in example],
        )
        self.bias = np.repeat(kind, self.sequences)
        """For each row, an index into `biases`."""

    def resting(self, name: str, quantity: str) -> Array:
        """A field of `Resting` for one transmon, at each bias."""
        return np.array([getattr(bias.resting[name], quantity) for bias in self.biases])

    def _read_channel(self, number: int, chosen: Array) -> EventTable | None:
        batch = self.instructions
        channel, sequence, item = batch.channels[number], batch.sequence[chosen], batch.item[chosen]
        name, role = self.model.line(channel)
        kind = batch.kind[item]
        self._check_channel(channel, set(np.flatnonzero(np.bincount(kind)).tolist()))
        first = np.arange(len(item)) - ranks(run_starts(sequence))
        rows = np.arange(batch.points)[:, None] * self.sequences + sequence

        def sum_before(values: Array) -> Array:
            total = np.cumsum(values, axis=1) - values
            return np.asarray(total - total[:, first])

        durations = batch.columns["duration"][:, item]
        starts = sum_before(durations)
        last = np.append(sequence[1:] != sequence[:-1], True)
        ends = starts[:, last] + durations[:, last]
        self.durations[rows[:, last]] = np.maximum(self.durations[rows[:, last]], ends)
        events = np.flatnonzero(kind >= PULSE)
        if not len(events):
            return None
        phases = batch.columns["phase"][:, item]
        if (kind == VIRTUAL_Z).any():
            phases = phases + sum_before(phases * (kind == VIRTUAL_Z))
        start = (starts[:, events].ravel() * self.rate + 0.500001).astype(int)
        wave = self._wave_index[:, item[events]].ravel()
        return EventTable(
            row=rows[:, events].ravel(),
            start=start,
            end=start + self._lengths[wave],
            wave=wave,
            phase=self.model.phase_sign * phases[:, events].ravel(),
            carrier=np.repeat(self._carrier(channel, name, role), len(events)),
            transmon=np.full(len(start), self.names.index(name)),
            channel=np.full(len(start), number),
            item=np.tile(item[events], batch.points),
        )

    def _carrier(self, channel: str, name: str, role: str) -> Array:
        if role == "acquisition" and self.model.transmons[name].resonator:
            return self.setting(self.channel_of(name, "probe") or f"{name}/probe", "frequency")
        if role != "drive":
            return np.zeros(self.instructions.points)
        if (self.setting(channel, "frequency") <= 0).any():
            raise CannotSimulate(f"The frequency of {channel} is not positive. Give it in Hz.")
        return self.setting(channel, "frequency")

    def _check_channel(self, channel: str, kinds: set[int]) -> None:
        if kinds == {DELAY}:
            return
        name, role = self.model.line(channel)
        if name not in self.names or role not in _ALLOWED:
            raise CannotSimulate(
                f"Channel {channel} reaches nothing in the twin's model. "
                "Add its transmon to the model, or name the channel under `channels`."
            )
        if wrong := kinds.difference(_ALLOWED[role]):
            raise CannotSimulate(
                f"A {KINDS[min(wrong)]} cannot play on the {role} channel {channel}. Move it."
            )
        for setting, neutral in _UNMODELLED_SETTINGS.items():
            if getattr(self.configs.get(channel), setting, neutral) != neutral:
                raise CannotSimulate(
                    f"The twin does not model `{setting}` on {channel}. Remove it from the config."
                )

    def _attach_probes(self, probes: EventTable) -> None:
        """Give each plain acquisition the probe pulse that began last before its window closes."""
        reads, batch = self.reads, self.instructions
        self.windows = batch.columns["window"][reads.row // max(self.sequences, 1), reads.item]
        """For each acquisition, its length in ns."""
        for n in np.flatnonzero(reads.wave < 0):
            own = (probes.row == reads.row[n]) & (probes.transmon == reads.transmon[n])
            begun = probes.start < reads.start[n] + self.windows[n] * self.rate
            for probe in np.flatnonzero(own & begun)[-1:]:
                reads.wave[n], reads.phase[n] = probes.wave[probe], probes.phase[probe]
