"""One transmon's events in order, each as a rotation about z followed by a superoperator.

Every propagator is computed in the frame of its own carrier, at phase zero. Pulse phases, virtual
Zs and detuning during waits are all the one rotation that leads from a frame to the next.
"""

from typing import NamedTuple

import numpy as np

from tuneloop.twin.model import CannotSimulate
from tuneloop.twin.physics.arrays import (
    Array,
    distinct,
    ordered_products,
    ranks,
    run_starts,
    slices_of_runs,
)
from tuneloop.twin.physics.hamiltonian import (
    RAD_PER_NS,
    coherence_orders,
    frequency_at,
    resting_populations,
)
from tuneloop.twin.physics.noise import SHORTEST_WAIT, phase_variances
from tuneloop.twin.physics.propagators import Drive, drive_propagators, idle_propagators
from tuneloop.twin.playback.blocks import Blocks
from tuneloop.twin.playback.schedule import Schedule
from tuneloop.twin.signals.chain import Echo, has_stage, spread
from tuneloop.twin.signals.echoes import Echoes
from tuneloop.twin.signals.tails import tail_phases

_TURN = 2 * np.pi
_EVENTS_AT_ONCE = 12_000
# Under strong ZZ a pulse plays in pieces, so that ZZ also acts while the qubit is half turned.
_PIECES = 3


class _Events(NamedTuple):
    row: Array
    start: Array
    end: Array
    operator: Array
    """Index of the superoperator; 0 is the identity."""
    carrier: Array
    phase: Array
    read: Array
    """Index of the acquisition, or -1."""


class Timeline:
    """The events of one transmon, in the rows where it is measured or coupled to another."""

    def __init__(
        self, schedule: Schedule, blocks: Blocks, propagators: list[Array], name: str, joint: Array
    ) -> None:
        self._schedule, self._blocks, self.name = schedule, blocks, name
        self._transmon = schedule.biases[0].transmons[name]
        self.levels = self._transmon.levels
        self.resting_populations = resting_populations(self._transmon)
        self._operators = [np.eye(self.levels**2, dtype=complex)]
        reads = np.flatnonzero(schedule.reads.transmon == schedule.names.index(name))
        # Pulses matter until the last acquisition, or throughout if they reach other transmons.
        self._until = np.where(joint, schedule.last_read, 0)
        self._until[schedule.reads.row[reads]] = schedule.reads.start[reads]
        pulses = [self._drives(joint), self._block_events(propagators)]
        events = _Events(*map(np.concatenate, zip(*pulses, self._ends(reads, joint), strict=True)))
        order = np.argsort(
            2 * events.row * schedule.span + events.start + events.end, kind="stable"
        )
        events = _Events(*(column[order] for column in events))
        self.row, self.read = events.row, events.read
        self.time = (events.start + events.end) / 2
        """The midpoint of each event, in samples."""
        first = run_starts(events.row)
        wait = events.start - np.where(first, 0, np.roll(events.end, 1))
        self._refuse_overlaps(wait, reads, joint)
        self.angle = self._angles(events, first)
        variance = self._slow_noise(events, wait / schedule.rate, first)
        self.table, self.entry = self._tabulate(events, wait, variance)

    def _drives(self, joint: Array) -> _Events:
        schedule, blocks = self._schedule, self._blocks
        own, pulses = blocks.own[self.name], schedule.pulses
        plain = blocks.occurrence[own] < 0
        own = own[plain & (pulses.start[own] < self._until[pulses.row[own]])]
        echoes = None
        if has_stage(self._transmon.drive_chain, Echo):
            reach = spread(self._transmon.drive_chain, schedule.rate)
            echoes = Echoes(schedule, blocks, own, reach)
        begin, end = 0 * own, pulses.end[own] - pulses.start[own]
        strong = np.array([bias.has_strong_zz(self.name) for bias in schedule.biases])
        if strong.any():
            cut = (joint & strong[schedule.bias])[pulses.row[own]] & (end >= _PIECES)
            count = np.where(cut, _PIECES, 1)
            own, length, count = (column.repeat(count) for column in (own, end, count))
            piece = ranks(run_starts(own))
            begin, end = length * piece // count, length * (piece + 1) // count
        row, wave, carrier = pulses.row[own], pulses.wave[own], pulses.carrier[own]
        baked, bias = blocks.mixer_phase[own], schedule.bias[row]
        columns = (carrier, baked, bias, *((begin, end) if strong.any() else ()))
        if echoes is not None:
            columns = (*columns, echoes.context[own])
        example, kind = distinct(wave, *(c for c in columns if (c != c[:1]).any()))
        drives = [
            Drive(schedule.biases[b], schedule.waves[w], f, phase, (first, last))
            for b, w, f, phase, first, last in zip(
                *(c[example].tolist() for c in (bias, wave, carrier, baked, begin, end)),
                strict=True,
            )
        ]
        if echoes is not None:
            drives = list(map(echoes.complete, drives, own[example].tolist()))
        if drives:
            self._operators.extend(drive_propagators(self.name, drives))
        start, phase, unread = pulses.start[own], pulses.phase[own] - baked, np.full(len(own), -1)
        return _Events(row, start + begin, start + end, kind + 1, carrier, phase, unread)

    def _block_events(self, propagators: list[Array]) -> _Events:
        blocks = self._blocks
        operators = np.zeros(len(blocks.distinct), int)
        for kind, block in enumerate(blocks.distinct):
            if block.names == (self.name,):
                operators[kind] = len(self._operators)
                self._operators.append(propagators[kind])
        operator, until = operators[blocks.kind], self._until[blocks.row]
        own = blocks.involving(self.name)
        if (own & (operator == 0) & (blocks.end > until)).any():
            raise CannotSimulate(
                f"Pulses couple {self.name} to a neighbour during or after its acquisition. "
                "Delay the acquisition until they have ended."
            )
        own &= blocks.start < until
        # A joint block acts at its midpoint; the transmon idles, and decoheres, on either side.
        inset = np.where(operator == 0, (blocks.end - blocks.start) / 2, 0)
        columns = (blocks.row, blocks.start + inset, blocks.end - inset, operator, blocks.frame)
        return _Events(*(c[own] for c in (*columns, blocks.phase, np.full(len(own), -1))))

    def _ends(self, reads: Array, joint: Array) -> _Events:
        """Acquisitions, and a last event where a coupled transmon has none."""
        schedule = self._schedule
        unread = joint.copy()
        unread[schedule.reads.row[reads]] = False
        rows = np.flatnonzero(unread)
        row = np.concatenate([schedule.reads.row[reads], rows])
        time = np.concatenate([schedule.reads.start[reads], schedule.last_read[rows]])
        # All of a row's transmons end in the laboratory frame of its last acquisition.
        frequency = schedule.resting(self.name, "frequency")[schedule.bias[row]]
        phase = RAD_PER_NS * frequency * (time - schedule.last_read[row]) / schedule.rate
        read = np.concatenate([reads, np.full(len(rows), -1)])
        return _Events(row, time, time, 0 * row, 0.0 * row, phase, read)

    def _refuse_overlaps(self, wait: Array, reads: Array, joint: Array) -> None:
        if (wait < 0).any():
            raise CannotSimulate(
                f"A pulse on {self.name} is still playing when an acquisition starts. "
                "Delay the acquisition until the pulse has ended."
            )
        rows = self._schedule.reads.row[reads]
        if joint[rows[~run_starts(rows)]].any():
            raise CannotSimulate(
                f"A sequence couples {self.name} to a neighbour and measures it twice. "
                "The twin measures coupled qubits once; split the sequence."
            )

    def _angles(self, events: _Events, first: Array) -> Array:
        """The rotation from the frame in which one event ends to that in which the next begins."""
        schedule = self._schedule
        frequency = schedule.resting(self.name, "frequency")[schedule.bias[events.row]]
        speed = (events.carrier - frequency) * (RAD_PER_NS / schedule.rate)
        phase = events.phase - self._crosstalk_phases()
        if self.name in self._blocks.charges:
            flux, (_, left) = self._blocks.flux[self.name], self._blocks.charges[self.name]
            phase = phase - tail_phases(schedule, flux, left, row=self.row, time=self.time)
        if (wander := schedule.wander.get(self.name)) is not None:
            detuning = wander[events.row % schedule.sequences]
            phase = phase - detuning * self.time * (RAD_PER_NS / schedule.rate)
        left = np.where(first, 0, np.roll(speed * events.end + phase, 1))
        turns = (speed * events.start + phase - left) / _TURN
        return np.asarray(np.round(turns - np.floor(turns), 10) * _TURN)

    def _crosstalk_phases(self) -> Array | float:
        """The phase gathered before each event from flux pulses in blocks that it is no part of."""
        schedule, blocks, pulses = self._schedule, self._blocks, self._schedule.pulses
        total: Array | float = 0.0
        for other, part in self._transmon.crosstalk.items():
            if not len(flux := blocks.flux[other]):
                continue
            flux = flux[~blocks.involving(self.name)[blocks.occurrence[flux]]]
            wave, bias = pulses.wave[flux], schedule.bias[pulses.row[flux]]
            example, kind = distinct(wave, bias)
            kicks = np.zeros(len(example))
            for k, n in enumerate(example):
                at = schedule.biases[bias[n]]
                volts = at.resting[self.name].volts + part * schedule.waves[wave[n]].samples.real
                kicks[k] = (frequency_at(self._transmon, volts) - at.bare[self.name]).sum()
            gathered = np.append(0, np.cumsum(kicks[kind])) * (RAD_PER_NS / schedule.rate)
            times = pulses.row[flux] * schedule.span + (pulses.start[flux] + pulses.end[flux]) / 2
            origin = self.row * schedule.span
            total = total + gathered[np.searchsorted(times, origin + self.time)]
            total = total - gathered[np.searchsorted(times, origin)]
        return total

    def _slow_noise(self, events: _Events, wait: Array, first: Array) -> Array | None:
        """The phase variance that slow noise adds in the wait before each event."""
        schedule = self._schedule
        noise = RAD_PER_NS * schedule.resting(self.name, "slow_noise")
        long = (wait >= SHORTEST_WAIT) & ~first & ~np.roll(first, -1)
        if not (noise.any() and long.any()):
            return None
        waits = np.flatnonzero(long)
        turn = np.zeros(len(waits))
        follows = ~run_starts(self.row[waits])
        if follows.any():
            between = np.append(np.append(follows[1:], False), False)[np.cumsum(long) - 1]
            pulses = self._products(
                np.array(self._operators), events.operator[between], between, long[between]
            )
            turn[follows] = pulses[:, 0, 0] - pulses[:, 0, 1]
        begin = events.start[waits] / schedule.rate - wait[waits]
        variance = np.zeros(len(wait))
        variance[waits] = noise[schedule.bias[self.row[waits]]] ** 2 * phase_variances(
            self.row[waits], begin, wait[waits], turn, self._transmon.noise_time
        )
        return variance

    def _tabulate(
        self, events: _Events, wait: Array, variance: Array | None
    ) -> tuple[Array, Array]:
        """The distinct products of a wait and the event after it, and which one each event is."""
        schedule = self._schedule
        bias = schedule.bias[events.row]
        example, kind = distinct((2 * wait).astype(int) * len(schedule.biases) + bias)
        modes = {n: schedule.biases[n].mode(self.name) for n in set(bias[example].tolist())}
        idles = idle_propagators(
            [modes[n] for n in bias[example].tolist()], (wait[example] / schedule.rate).tolist()
        )
        code = events.operator * len(idles) + kind
        example, entry = distinct(code) if variance is None else distinct(code, variance)
        table = np.array(self._operators)[events.operator[example]] @ idles[kind[example]]
        if variance is not None:
            table *= np.exp(-variance[example, None, None] / 2 * coherence_orders(self.levels) ** 2)
        return table, entry

    def rotations(self, angles: Array) -> Array:
        """The diagonals of the superoperators that rotate by each angle."""
        orders = coherence_orders(self.levels)
        step = np.exp(1j * angles)
        powers = [np.ones_like(step), step]
        while len(powers) < self.levels:
            powers.append(powers[-1] * step)
        return np.stack(powers + [power.conj() for power in powers[:0:-1]], axis=-1)[..., orders]

    def _products(self, table: Array, entry: Array, chosen: Array, starts: Array) -> Array:
        """For each run of the chosen events, the probability of going to a level (row) from one."""
        angle, d, products = self.angle[chosen], self.levels, []
        transposed = np.arange(d * d).reshape(d, d).T.ravel()
        for part in slices_of_runs(starts, _EVENTS_AT_ONCE):
            example, kind = distinct(entry[part] * 8.0 + angle[part])
            factors = table[entry[part][example]] * self.rotations(angle[part][example])[:, None]
            # Re + Im holds all of a Hermitian matrix, and real products are several times faster.
            factors = factors.real + factors.imag[:, :, transposed]
            products.append(ordered_products(factors, kind, starts[part])[:, :: d + 1, :: d + 1])
        return np.concatenate(products)

    def transfers(self, rows: Array) -> tuple[Array, Array]:
        """The acquisitions in `rows` (a mask), and how the levels move on the way to each."""
        chosen = rows[self.row]
        read = self.read[chosen]
        starts = np.roll(read >= 0, 1)
        return read[read >= 0], self._products(self.table, self.entry[chosen], chosen, starts)
