"""Finds the pulses that must be integrated together, and the transmons that they couple.

A *block* is a flux pulse, a drive at a neighbour's frequency, or any pulses that overlap in time on
a transmon that both reach. Every other pulse is a plain drive on one transmon.
"""

from typing import NamedTuple

import numpy as np

from tuneloop.twin.physics.arrays import Array, distinct, fingerprint, run_starts
from tuneloop.twin.physics.bias import Bias
from tuneloop.twin.physics.cross_drive import find_cross_drives
from tuneloop.twin.physics.hamiltonian import RAD_PER_NS, frequency_at
from tuneloop.twin.playback.schedule import Schedule
from tuneloop.twin.playback.waves import Wave
from tuneloop.twin.signals.chain import Tail, distorts_phase, has_stage
from tuneloop.twin.signals.tails import line_charges

REACH = 30
"""A flux pulse joins two qubits once a transition is within this many coupling strengths."""


class BlockPulse(NamedTuple):
    """One pulse of a block. The carrier is zero on a flux line."""

    name: str
    wave: Wave
    start: int
    carrier: float
    phase: float
    """The carrier's phase at the start of the block, against the block's frame."""
    mixer_phase: float
    charges: tuple[float, ...]
    """What earlier pulses have left in each tail of a flux line."""


class Block(NamedTuple):
    """Pulses on the transmons `names`, with the couplings `pairs`, in a frame (Hz)."""

    bias: Bias
    names: tuple[str, ...]
    pairs: tuple[str, ...]
    length: int
    frame: float
    parts: tuple[BlockPulse, ...]


class Blocks:
    """The blocks of a schedule. The arrays have one entry per occurrence of a block."""

    def __init__(self, schedule: Schedule) -> None:
        self._schedule = schedule
        pulses = schedule.pulses
        order = np.argsort(pulses.transmon.astype(np.int16), kind="stable")
        edges = np.searchsorted(pulses.transmon[order], np.arange(len(schedule.names) + 1))
        self.own = {name: order[edges[n] : edges[n + 1]] for n, name in enumerate(schedule.names)}
        """The indices of the pulses on each transmon."""
        self.flux = {name: own[pulses.carrier[own] == 0] for name, own in self.own.items()}
        self.charges = {
            name: line_charges(schedule, name, flux)
            for name, flux in self.flux.items()
            if len(flux) and has_stage(schedule.biases[0].transmons[name].flux_chain, Tail)
        }
        """For each flux line with tails, their charges before and after each of its pulses."""
        self._origin = pulses.row * schedule.span
        self._ranges: dict[str, Array] = {}
        reached = {pair: self._reaching(pair) for pair in schedule.model.couplings}
        self._reached = {pair: found for pair, found in reached.items() if len(found)}
        self.mixer_phase = np.zeros(len(pulses))
        """The part of each pulse's phase that is no mere rotation, since a mixer distorts it."""
        for name, own in self.own.items():
            if distorts_phase(schedule.biases[0].transmons[name].drive_chain):
                self.mixer_phase[own] = np.round(pulses.phase[own] % (2 * np.pi), 9)
        self._describe(self._merge_overlaps())

    def _range(self, name: str) -> Array:
        """The lowest and highest frequency of a transmon during each of its flux pulses."""
        if name not in self._ranges:
            schedule, flux = self._schedule, self.flux[name]
            wave, bias = schedule.pulses.wave[flux], schedule.bias[schedule.pulses.row[flux]]
            example, kind = distinct(wave, bias)
            found = np.zeros((len(example), 2))
            for n, pulse in enumerate(example):
                at = schedule.biases[bias[pulse]]
                volts = np.append(schedule.waves[wave[pulse]].samples.real, 0)
                visited = frequency_at(at.transmons[name], at.resting[name].volts + volts)
                found[n] = visited.min(), visited.max()
            self._ranges[name] = found[kind]
        return self._ranges[name]

    def _reaching(self, pair: str) -> Array:
        """The pulses during which a coupling has to be simulated."""
        schedule, model = self._schedule, self._schedule.model
        first, second, *coupler = model.members(pair)
        found = [np.zeros(0, int), *(self.flux[name] for name in coupler)]
        mixed = np.array([bias.links[pair].mixed for bias in schedule.biases])
        for name, other in ((first, second), (second, first)):
            found.append(find_cross_drives(schedule, self.own[name], name, other))
            if mixed.any():
                found.append(
                    self.own[name][mixed[schedule.bias[schedule.pulses.row[self.own[name]]]]]
                )
            if len(flux := self.flux[name]):
                found.append(flux if model.bare_readout else flux[self._near(pair, name, other)])
        return np.unique(np.concatenate(found))

    def _near(self, pair: str, name: str, other: str) -> Array:
        schedule, pulses, flux = self._schedule, self._schedule.pulses, self.flux[name]
        coupling, at = schedule.model.couplings[pair], schedule.biases[0]
        own = self._range(name)
        resting = schedule.resting(other, "frequency")[schedule.bias[pulses.row[flux]]]
        theirs = np.stack([resting, resting], axis=1)
        if len(moves := self.flux[other]):
            begins = self._origin[moves] + pulses.start[moves]
            latest = np.searchsorted(begins, self._origin[flux] + pulses.end[flux]) - 1
            ends = (self._origin[moves] + pulses.end[moves])[latest]
            during = (latest >= 0) & (ends > self._origin[flux] + pulses.start[flux])
            theirs[during] = self._range(other)[latest[during]]
        strength = abs(coupling.strength)
        if coupling.coupler:
            apart = max(abs(at.bare[coupling.coupler] - at.bare[name]), 1.0)
            strength += abs(coupling.to_first * coupling.to_second) / apart
        above = own[:, 0] + at.transmons[name].anharmonicity - theirs[:, 1]
        below = theirs[:, 0] + at.transmons[other].anharmonicity - own[:, 1]
        return np.asarray(np.maximum(above, below) < REACH * strength)

    def _merge_overlaps(self) -> Array:
        """Label the pulses so that those of one block share a label."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        pulses = self._schedule.pulses
        touching = {name: [own] for name, own in self.own.items()}
        for pair, found in self._reached.items():
            for name in self._schedule.model.members(pair):
                touching[name].append(found)
        crowded = [
            touched
            for lists in touching.values()
            if len(touched := np.concatenate(lists)) and np.ptp(pulses.channel[touched])
        ]
        label: Array = np.arange(len(pulses))
        begin, end = self._origin + pulses.start, self._origin + pulses.end
        while crowded:
            clashes = []
            for touched in crowded:
                order = touched[np.argsort(begin[touched], kind="stable")]
                clash = begin[order[1:]] < np.maximum.accumulate(end[order])[:-1]
                clash &= label[order[1:]] != label[order[:-1]]
                clashes.append([label[order[:-1][clash]], label[order[1:][clash]]])
            left, right = np.concatenate(clashes, axis=1)
            if not len(left):
                break
            graph = coo_array((np.ones(len(left)), (left, right)), shape=(len(label),) * 2)
            label = connected_components(graph, directed=False)[1][label]
            earliest, latest = np.full(len(label), end.max()), np.zeros(len(label), int)
            np.minimum.at(earliest, label, begin)
            np.maximum.at(latest, label, end)
            begin, end = earliest[label], latest[label]
        return label

    def _charges(self) -> dict[int, tuple[float, ...]]:
        """For each pulse on a flux line with tails, what the pulses before it have left there."""
        found: dict[int, tuple[float, ...]] = {}
        for name, (before, _) in self.charges.items():
            rounded = map(tuple, np.round(before, 5).tolist())
            found.update(zip(self.flux[name].tolist(), rounded, strict=True))
        return found

    def _describe(self, label: Array) -> None:
        schedule = self._schedule
        inside = (schedule.pulses.carrier == 0) | (np.bincount(label)[label] > 1)
        coupled = np.zeros(len(label), np.uint64)
        for n, found in enumerate(self._reached.values()):
            inside[found] = True
            coupled[found] += fingerprint(np.array([n + 1]))
        self.occurrence = np.full(len(label), -1)
        """For each pulse, the occurrence that it is part of, or -1."""
        self.distinct: list[Block] = []
        self.row = self.start = self.end = self.kind = self.frame = self.phase = np.zeros(0, int)
        if not inside.any():
            return
        index = np.flatnonzero(inside)
        index = index[np.argsort(label[index], kind="stable")]
        parts, starts = schedule.pulses[index], run_starts(label[index])
        first, which = np.flatnonzero(starts), np.cumsum(starts) - 1
        self.occurrence[index] = which
        # Drives come before flux pulses, so a block with a drive turns with that drive.
        turn = parts.phase - self.mixer_phase[index]
        self.row, self.frame, self.phase = parts.row[first], parts.carrier[first], turn[first]
        self.start = np.minimum.reduceat(parts.start, first)
        self.end = np.maximum.reduceat(parts.end, first)
        beat = RAD_PER_NS * (parts.carrier - self.frame[which]) * self.start[which] / schedule.rate
        phase = np.round((beat + turn - self.phase[which]) % (2 * np.pi), 9) * (parts.carrier > 0)
        self.phase = self.phase * (self.frame > 0)
        offset, charges = parts.start - self.start[which], self._charges()
        columns = [parts.channel, parts.wave, offset, parts.carrier, phase, self.mixer_phase[index]]
        if charges:
            columns.append(np.array([hash(charges.get(n)) % 2**52 for n in index.tolist()]))
        codes = fingerprint(*columns, schedule.bias[parts.row]) + coupled[index]
        example, self.kind = distinct(np.add.reduceat(codes, first))
        live = {
            pair: set(self.kind[self.occurrence[f]].tolist()) for pair, f in self._reached.items()
        }
        edges = np.append(first, len(index))
        for kind, n in enumerate(example.tolist()):
            pieces = tuple(
                BlockPulse(
                    schedule.names[parts.transmon[k]],
                    schedule.waves[parts.wave[k]],
                    int(offset[k]),
                    float(parts.carrier[k]),
                    float(phase[k]),
                    float(self.mixer_phase[index[k]]),
                    charges.get(index[k], ()),
                )
                for k in range(edges[n], edges[n + 1])
            )
            pairs = tuple(pair for pair, kinds in live.items() if kind in kinds)
            names = {piece.name for piece in pieces}.union(*map(schedule.model.members, pairs))
            self.distinct.append(
                Block(
                    schedule.biases[schedule.bias[self.row[n]]],
                    tuple(name for name in schedule.names if name in names),
                    pairs,
                    int(self.end[n] - self.start[n]),
                    float(self.frame[n]),
                    pieces,
                )
            )

    def involving(self, name: str) -> Array:
        """For each occurrence, whether a transmon takes part."""
        return np.take(np.array([name in block.names for block in self.distinct], bool), self.kind)
