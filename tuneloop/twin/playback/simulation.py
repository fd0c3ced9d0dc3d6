"""Plays sequences on a model: exact probabilities first, and shots drawn from them."""

import copy
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any
from uuid import UUID

import numpy as np
from qibolab import PulseSequence, Sweeper

from tuneloop.errors import BadInput
from tuneloop.twin.model import CannotSimulate, Model
from tuneloop.twin.physics.arrays import Array, ranks, run_starts
from tuneloop.twin.physics.flux import block_propagators
from tuneloop.twin.physics.readout import LEVELS, Response, level_traces, responses
from tuneloop.twin.playback.blocks import Blocks
from tuneloop.twin.playback.joint import Evolution, find_groups
from tuneloop.twin.playback.schedule import Schedule
from tuneloop.twin.playback.timeline import Timeline


def prepare(
    schedule: Schedule, always: Sequence[str] = ()
) -> tuple[list[tuple[Timeline, Array]], list[Evolution]]:
    """Each transmon's timeline with the rows in which it is alone, and the coupled groups."""
    blocks = Blocks(schedule)
    groups = find_groups(schedule, blocks, always)
    propagators = block_propagators(blocks.distinct)
    timelines, alone = {}, []
    for number, name in enumerate(schedule.names):
        joint, read = np.zeros((2, schedule.rows), bool)
        for group in groups:
            joint[group.rows] |= name in group.names
        read[schedule.reads.row[schedule.reads.transmon == number]] = True
        if read.any() or joint.any():
            timelines[name] = Timeline(schedule, blocks, propagators, name, joint)
        if (read & ~joint).any():
            alone.append((timelines[name], ~joint))
    return alone, [
        Evolution(schedule, blocks, propagators, group, [timelines[name] for name in group.names])
        for group in groups
    ]


def _draw(probabilities: Array, uniform: Array) -> Array:
    """Outcomes by inverse transform; the last axis of `probabilities` lists the outcomes."""
    edges = np.cumsum(probabilities, axis=-1)
    outcome = np.zeros(uniform.shape, np.int16)
    for n in range(probabilities.shape[-1] - 1):
        outcome += uniform >= edges[..., n]
    return outcome


class Simulation:
    """The exact result of playing sequences on a model, without shot noise.

    Results are keyed by acquisition id, as Qibolab's are, and begin with one axis per sweep.

    Args:
        model: The chip.
        configs: Qibolab's, by channel.
        sequences: Qibolab's pulse sequences.
        sweepers: Qibolab's, nested with the outermost first.
        rng: Draws each sequence's frequencies from the model's `wander`. Without it, they do not
            wander.

    Raises:
        BadInput: An acquisition appears twice.
        CannotSimulate: The sequences need physics that the twin does not have.

    Examples:
        >>> from tuneloop.twin import install_demo, load_platform, read_model
        >>> folder = install_demo("demo", Path("chip"))
        >>> platform, model = load_platform(folder), read_model(folder / "model.yaml")
        >>> natives = platform.natives.single_qubit[0]
        >>> flip = natives.RX() | natives.MZ()
        >>> simulation = Simulation(model, platform.parameters.configs, [flip])
        >>> (levels,) = simulation.populations().values()
        >>> print(levels.argmax())
        1
    """

    def __init__(
        self,
        model: Model,
        configs: Mapping[str, Any],
        sequences: Sequence[PulseSequence],
        sweepers: Sequence[Sequence[Sweeper]] = (),
        *,
        rng: np.random.Generator | None = None,
    ) -> None:
        self.schedule = schedule = Schedule(model, configs, sequences, sweepers)
        schedule.wander = {
            name: rng.normal(0, transmon.wander, len(sequences))
            for name, transmon in model.transmons.items()
            if transmon.wander and rng is not None
        }
        reads = schedule.reads
        order = np.lexsort((reads.row, reads.item)).reshape(-1, schedule.instructions.points)
        order = order[np.lexsort((order[:, 0], reads.row[order[:, 0]]))]
        self._order = order.reshape(len(order), *schedule.instructions.shape)
        objects = schedule.instructions.objects
        self._ids = [objects[item].id for item in reads.item[order[:, 0]].tolist()]
        if len(self._places) < len(self._ids):
            raise BadInput("An acquisition appears twice in one call. Copy it with `.new()`.")
        self._evolve()

    def on(self, model: Model) -> "Simulation":
        """The same sequences on a model with other parameters, without reading them again."""
        moved = copy.copy(self)
        for derived in ("_readout", "_sources"):
            vars(moved).pop(derived, None)
        moved.schedule = self.schedule.on(model)
        moved._evolve()
        return moved

    def _evolve(self) -> None:
        self._levels = np.zeros((len(self.schedule.reads), LEVELS))
        self._joint: list[tuple[Array, Array]] = []
        self._repeats: list[tuple[Array, Array]] = []
        alone, evolutions = prepare(self.schedule)
        for timeline, rows in alone:
            self._evolve_alone(timeline, rows)
        for evolution in evolutions:
            self._evolve_together(evolution)
        self._levels = np.clip(self._levels, 0, 1)

    def _evolve_alone(self, timeline: Timeline, rows: Array) -> None:
        read, transfer = timeline.transfers(rows)
        d = timeline.levels
        self._levels[read, :d] = transfer @ timeline.resting_populations
        # An acquisition collapses the qubit, so later ones follow as a Markov chain.
        position = ranks(run_starts(self.schedule.reads.row[read]))
        for rank in range(1, position.max() + 1):
            now, step = read[position == rank], transfer[position == rank]
            step = step @ self._readout[0].disturbance(now - 1, d)
            self._levels[now, :d] = (step @ self._levels[now - 1, :d, None])[..., 0]
            self._repeats.append((now, step))

    def _evolve_together(self, evolution: Evolution) -> None:
        parts = [evolution.populations(rows, state) for rows, state in evolution.states()]
        joint, read = np.concatenate(parts), evolution.reads()
        for k, d in enumerate(evolution.levels):
            marginal = np.moveaxis(joint, k + 1, 1).reshape(len(joint), d, -1).sum(axis=-1)
            self._levels[read[read[:, k] >= 0, k], :d] = marginal[read[:, k] >= 0]
        self._joint.append((read, joint))

    @cached_property
    def _readout(self) -> tuple[Response, Array]:
        return responses(self.schedule)

    def _by_id(self, values: Array) -> dict[UUID, Array]:
        ordered = values[self._order]
        return {each: ordered[n, ...] for n, each in enumerate(self._ids)}

    def _ones(self) -> Array:
        return np.asarray(np.clip((self._levels * self._readout[1]).sum(axis=1), 0, 1))

    def populations(self) -> dict[UUID, Array]:
        """The probability of levels 0 to 3 (last axis) when each acquisition starts."""
        return self._by_id(self._levels)

    def probabilities(self) -> dict[UUID, Array]:
        """The probability that each acquisition reads 1, readout errors included."""
        return self._by_id(self._ones()) if self._ids else {}

    def joint(self, acquisitions: Sequence[UUID], *, levels: bool = False) -> Array:
        """The joint distribution of the bits, or levels, of different qubits in one sequence.

        It has one axis for each acquisition, after those of the sweeps.
        """
        place = self._places
        index = np.stack([self._order[place[each]].ravel() for each in acquisitions], axis=1)
        reads = self.schedule.reads
        if np.ptp(reads.row[index[0]]) or len(set(reads.transmon[index[0]])) < len(acquisitions):
            raise BadInput("Give acquisitions of different qubits, all from one sequence.")
        tables = [self._joint_at(point.tolist(), levels) for point in index]
        return np.reshape(tables, (*self._order.shape[1:], *tables[0].shape))

    @cached_property
    def _places(self) -> dict[UUID, int]:
        return {each: n for n, each in enumerate(self._ids)}

    @cached_property
    def _sources(self) -> dict[int, tuple[list[int], Array]]:
        return {
            one: (together, table)
            for read, joint in self._joint
            for together, table in zip(read.tolist(), joint, strict=True)
            for one in together
        }

    def _joint_at(self, wanted: list[int], levels: bool) -> Array:
        operands: list[Any] = []
        axis, seen = 2 * len(wanted), set()
        for k, read in enumerate(wanted):
            together, table = self._sources.get(read, ([read], self._levels[read]))
            if read not in seen:
                seen.update(together)
                axes = [
                    wanted.index(r) if r in wanted else axis + n for n, r in enumerate(together)
                ]
                operands += [table, axes]
                axis += len(together)
            d = table.shape[together.index(read)]
            ones = None if levels else self._readout[1][read, :d]
            seen_as = np.eye(d, LEVELS) if ones is None else np.stack([1 - ones, ones], axis=1)
            operands += [seen_as, [k, len(wanted) + k]]
        outputs = list(range(len(wanted), 2 * len(wanted)))
        return np.asarray(np.einsum(*operands, outputs, optimize=len(wanted) > 3))

    def _draw_levels(self, shots: int, rng: np.random.Generator) -> Array:
        uniform = rng.random((len(self._levels), shots))
        levels = _draw(self._levels[:, None], uniform)
        for read, joint in self._joint:
            together = _draw(joint.reshape(len(joint), 1, -1), uniform[read.max(axis=1)])
            for k, own in enumerate(np.unravel_index(together, joint.shape[1:])):
                levels[read[read[:, k] >= 0, k]] = own[read[:, k] >= 0]
        for now, step in self._repeats:
            levels[now] = _draw(
                step[np.arange(len(now))[:, None], :, levels[now - 1]], uniform[now]
            )
        return levels

    def sample(
        self, shots: int, rng: np.random.Generator, *, classified: bool, averaged: bool
    ) -> dict[UUID, Array]:
        """Bits or IQ points, shot by shot or averaged, in the shapes that Qibolab documents."""
        if not self._ids:
            return {}
        response, reads_one = self._readout
        each = np.arange(len(self._levels))[:, None]
        if classified and averaged:
            return self._by_id(rng.binomial(shots, self._ones()) / shots)
        if averaged:
            blobs = (self._levels[:, None] @ response.mixing)[:, 0]
            counts = rng.multinomial(shots, blobs / blobs.sum(axis=1, keepdims=True))
            mean = (counts * response.centres).sum(axis=1) / shots
            return self._by_id(_scatter(mean, response.noise / np.sqrt(shots), rng))
        levels = self._draw_levels(shots, rng)
        uniform = rng.random(levels.shape)
        if classified:
            values = (uniform < reads_one[each, levels]).astype(float)
        else:
            centres = response.centres[each, _draw(response.mixing[each, levels], uniform)]
            values = _scatter(centres, response.noise[:, None], rng)
        ordered = np.moveaxis(values[self._order], self._order.ndim, 1)
        return dict(zip(self._ids, ordered, strict=True))

    def traces(self, shots: int, rng: np.random.Generator) -> dict[UUID, Array]:
        """Raw traces, averaged over the shots: I and Q at each sample of the window."""
        schedule, found = self.schedule, {}
        for acquisition, reads in zip(self._ids, self._order, strict=True):
            if np.ptp(schedule.windows[reads]):
                raise CannotSimulate("Raw traces must be equally long. Do not sweep their window.")
            means = []
            for read in reads.ravel().tolist():
                by_blob = level_traces(schedule, read)
                blobs = self._levels[read] @ self._readout[0].mixing[read]
                means.append(rng.multinomial(shots, blobs / blobs.sum()) @ by_blob / shots)
            name = schedule.names[schedule.reads.transmon[reads.flat[0]]]
            resonator = schedule.model.transmons[name].resonator
            assert resonator is not None
            # `noise` is that of the mean over a microsecond.
            noise = np.array(resonator.noise * np.sqrt(1000 * schedule.rate / shots))
            found[acquisition] = _scatter(np.reshape(means, (*reads.shape, -1)), noise, rng)
        return found


def _scatter(centres: Array, noise: Array, rng: np.random.Generator) -> Array:
    points = np.stack([centres.real, centres.imag], axis=-1)
    return np.asarray(points + noise[..., None] * rng.standard_normal(points.shape))
