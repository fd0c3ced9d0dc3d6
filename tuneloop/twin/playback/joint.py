"""Coupled transmons as one density matrix, stepped through many rows at once.

Each event acts at its midpoint, with ZZ applied over the time between midpoints. A state has one
axis per transmon, holding that transmon's flattened ket and bra.
"""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from tuneloop.twin.physics.arrays import Array, distinct, ranks, run_starts
from tuneloop.twin.physics.flux import check_joint_levels, dressed_basis
from tuneloop.twin.playback.blocks import Blocks
from tuneloop.twin.playback.schedule import Schedule
from tuneloop.twin.playback.timeline import Timeline

_ENTRIES_AT_ONCE = 24_000


class Group(NamedTuple):
    """Transmons that some rows couple."""

    names: tuple[str, ...]
    pairs: tuple[str, ...]
    rows: Array


def find_groups(schedule: Schedule, blocks: Blocks, always: Sequence[str] = ()) -> list[Group]:
    """Join what a block couples, and driven neighbours whose ZZ is above the model's floor.

    A neighbour that is driven but not read is there for its ZZ, so the floor does not apply to it.
    Joint states are read only once, so ZZ alone never joins a qubit that is read more often.
    """
    model = schedule.model
    live = np.zeros((schedule.rows, len(model.couplings)), bool)
    driven, pulsed = np.zeros((2, len(schedule.names), schedule.rows), bool)
    reads = np.zeros(driven.shape, int)
    pulsed[schedule.pulses.transmon, schedule.pulses.row] = True
    drives = schedule.pulses.carrier > 0
    driven[schedule.pulses.transmon[drives], schedule.pulses.row[drives]] = True
    np.add.at(reads, (schedule.reads.transmon, schedule.reads.row), 1)
    for n, pair in enumerate(model.couplings):
        within = np.array([pair in block.pairs for block in blocks.distinct], bool)
        live[blocks.row[within[blocks.kind]], n] = True
        strong = np.array([abs(bias.links[pair].zz) > model.zz_floor for bias in schedule.biases])
        ends = [schedule.names.index(name) for name in pair.split("-")]
        live[:, n] |= (
            pulsed[ends].all(axis=0) & strong[schedule.bias] & (reads[ends].max(axis=0) < 2)
        )
        live[:, n] |= driven[ends].all(axis=0) & (reads[ends].sum(axis=0) == 1)
        live[:, n] |= pulsed[ends].any(axis=0) & model.bare_readout
        live[:, n] |= pair in always
    if not live.any():
        return []
    found: dict[frozenset[str], Array] = {}
    example, kind = distinct(*live.T)
    for pattern, row in enumerate(example):
        sets: list[frozenset[str]] = []
        for pair in (pair for pair, on in zip(model.couplings, live[row], strict=True) if on):
            members = frozenset(model.members(pair))
            joined = members.union(*(each for each in sets if each & members))
            sets = [*(each for each in sets if not each & members), joined]
        for names in sets:
            found[names] = found.get(names, False) | (kind == pattern)
    groups = []
    for names, rows in found.items():
        transmons = tuple(name for name in schedule.names if name in names)
        pairs = tuple(pair for pair in model.couplings if names.issuperset(model.members(pair)))
        groups.append(Group(transmons, pairs, np.flatnonzero(rows)))
    return groups


def _apply(state: Array, levels: Sequence[int], axes: Sequence[int], unitaries: Array) -> Array:
    """`U state U'` on the transmons `axes`, with a unitary for each row."""
    kets, bras = [1 + 2 * k for k in axes], [2 + 2 * k for k in axes]
    rest = [n for n in range(1, 1 + 2 * len(levels)) if n not in kets + bras]
    order = [0, *kets, *rest, *bras]
    split = state.reshape(-1, *(d for d in levels for _ in "kb")).transpose(order)
    rows, size = len(state), unitaries.shape[-1]
    turned = (unitaries @ split.reshape(rows, size, -1)).reshape(rows, -1, size)
    turned = turned @ unitaries.conj().transpose(0, 2, 1)
    return np.asarray(turned.reshape(split.shape).transpose(np.argsort(order)).reshape(rows, -1))


class Evolution:
    """The steps of one group's rows, laid out as grids of row by step, longest row first."""

    def __init__(
        self,
        schedule: Schedule,
        blocks: Blocks,
        propagators: list[Array],
        group: Group,
        timelines: Sequence[Timeline],
    ) -> None:
        check_joint_levels(schedule.biases[0], group.names)
        self._schedule, self._group, self._timelines = schedule, group, timelines
        self.names, self.levels = group.names, schedule.biases[0].levels(group.names)
        member = np.zeros(schedule.rows, bool)
        member[group.rows] = True
        events = [np.flatnonzero(member[line.row]) for line in timelines]
        keys = [
            (2 * (line.row[own] * schedule.span + line.time[own])).astype(int)
            for line, own in zip(timelines, events, strict=True)
        ]
        merged = np.sort(np.concatenate(keys), kind="stable")
        moments = merged[run_starts(merged)]
        row, half_samples = np.divmod(moments, 2 * schedule.span)
        first = run_starts(row)
        counts = np.bincount(row, minlength=schedule.rows)
        self.rows = group.rows[np.argsort(-counts[group.rows], kind="stable")]
        self._counts = counts[self.rows]
        place = np.zeros(schedule.rows, int)
        place[self.rows] = np.arange(len(self.rows))
        step, place = ranks(first), place[row]

        def grid(at: Array, values: Array, empty: float) -> Array:
            cells = np.full((self._counts[0], len(self.rows)), empty)
            found = np.searchsorted(moments, at)
            cells[step[found], place[found]] = values
            return cells

        self._entries, self._angles, self._tables = [], [], []
        for line, own, key in zip(timelines, events, keys, strict=True):
            self._entries.append(grid(key, line.entry[own], -1))
            self._angles.append(grid(key, line.angle[own], 0.0))
            self._tables.append(np.concatenate([line.table, np.eye(line.levels**2)[None]]))
        self._waits = grid(moments, half_samples - np.where(first, 0, np.roll(half_samples, 1)), 0)
        self._gates = []
        for names in dict.fromkeys(b.names for b in blocks.distinct if b.pairs):
            if set(names) <= set(group.names):
                kinds = [n for n, block in enumerate(blocks.distinct) if block.names == names]
                own = np.flatnonzero(np.isin(blocks.kind, kinds) & member[blocks.row])
                at = 2 * blocks.row[own] * schedule.span + blocks.start[own] + blocks.end[own]
                cells = grid(at, np.searchsorted(kinds, blocks.kind[own]), -1)
                axes = [group.names.index(name) for name in names]
                self._gates.append((axes, np.array([propagators[n] for n in kinds]), cells))

    def _zz_factors(self, part: slice) -> tuple[Array, Array]:
        schedule, waits = self._schedule, self._waits[:, part]
        codes = waits * len(schedule.biases) + schedule.bias[self.rows[part]]
        values, kind = np.unique(codes, return_inverse=True)
        wait, bias = np.divmod(values, len(schedule.biases))
        energies = {
            n: schedule.biases[n].conditional_energies(self._group.names, self._group.pairs)
            for n in set(bias.tolist())
        }
        kets = np.exp(-0.5j / schedule.rate * wait[:, None] * np.array([energies[n] for n in bias]))
        return self.from_matrices(kets[:, :, None] * kets[:, None].conj()), kind.reshape(
            codes.shape
        )

    def from_matrices(self, matrices: Array) -> Array:
        """Ordinary density matrices in the layout of a state."""
        count = len(self.levels)
        order = [0, *(1 + k + side * count for k in range(count) for side in (0, 1))]
        split = matrices.reshape(-1, *self.levels, *self.levels)
        return split.transpose(order).reshape(len(matrices), -1)

    def to_matrices(self, state: Array) -> Array:
        """States as ordinary density matrices."""
        count, size = len(self.levels), math.prod(self.levels)
        split = state.reshape(-1, *(d for d in self.levels for _ in "kb"))
        order = [0, *range(1, 2 * count, 2), *range(2, 2 * count + 1, 2)]
        return split.transpose(order).reshape(-1, size, size)

    def states(self, initial: Array | None = None) -> Iterator[tuple[Array, Array]]:
        """Some rows at a time and their final states, from rest or from `initial[row]`."""
        size = math.prod(self.levels) ** 2
        width = max(1, _ENTRIES_AT_ONCE // size)
        own = [np.diag(line.resting_populations).ravel() for line in self._timelines]
        rest = functools.reduce(np.kron, own)
        for begin in range(0, len(self.rows), width):
            part = slice(begin, begin + width)
            rows, counts = self.rows[part], self._counts[part]
            state = np.tile(rest, (len(rows), 1)) if initial is None else initial[rows]
            state = state.astype(complex)
            zz, zz_kind = self._zz_factors(part)
            rotations = [
                line.rotations(angles[: counts[0], part])
                for line, angles in zip(self._timelines, self._angles, strict=True)
            ]
            actives = np.searchsorted(-counts, -np.arange(counts[0])).tolist()
            for step, active in enumerate(actives):
                cells = slice(begin, begin + active)
                now = state[:active] * zz[zz_kind[step, :active]]
                # Each product moves its transmon's axis to the end, so a full round restores all.
                for table, entries, turn in zip(
                    self._tables, self._entries, rotations, strict=True
                ):
                    matrices = table[entries[step, cells]]
                    matrices *= turn[step, :active, None]
                    now = now.reshape(active, table.shape[-1], -1).transpose(0, 2, 1)
                    now = now @ matrices.transpose(0, 2, 1)
                now = now.reshape(active, -1)
                for axes, unitaries, kinds in self._gates:
                    if len(hit := np.flatnonzero(kinds[step, cells] >= 0)):
                        chosen = unitaries[kinds[step, cells][hit]]
                        now[hit] = _apply(now[hit], self.levels, axes, chosen)
                state[:active] = now
            yield rows, state

    def populations(self, rows: Array, state: Array) -> Array:
        """The probability of each joint level, as the resonators see them."""
        schedule, names = self._schedule, self._group.names
        for n in np.unique(schedule.bias[rows]):
            bias = schedule.biases[n]
            bare = [p for p in self._group.pairs if bias.model.bare_readout or bias.links[p].mixed]
            if bare:
                own = schedule.bias[rows] == n
                vectors = dressed_basis(bias, names, tuple(bare))[1][None]
                state[own] = _apply(state[own], self.levels, range(len(names)), vectors)
        diagonal = np.ix_(np.arange(len(rows)), *(np.arange(d) * (d + 1) for d in self.levels))
        return np.asarray(state.reshape(len(rows), *(d * d for d in self.levels))[diagonal].real)

    def reads(self) -> Array:
        """For each of `rows` and each transmon, the index of its acquisition, or -1."""
        return np.stack(
            [
                line.read[np.searchsorted(line.row, self.rows, "right") - 1]
                for line in self._timelines
            ],
            axis=1,
        )
