"""Integrates blocks: flux pulses, coupled transmons, and drives that overlap either."""

import itertools
import math
from collections import defaultdict
from collections.abc import Hashable, Sequence
from functools import lru_cache

import numpy as np

from tuneloop.twin.model import CannotSimulate, Transmon
from tuneloop.twin.physics.arrays import Array, MatrixCache
from tuneloop.twin.physics.bias import Bias
from tuneloop.twin.physics.cross_drive import share_drive
from tuneloop.twin.physics.hamiltonian import (
    RAD_PER_NS,
    drive_operators,
    drive_signal,
    drive_terms,
    eigenstates,
    frequency_at,
    joint_operators,
)
from tuneloop.twin.physics.interpolation import interpolate
from tuneloop.twin.physics.propagators import Steps, evolve, merge_samples, with_margins
from tuneloop.twin.playback.blocks import Block, BlockPulse
from tuneloop.twin.signals.chain import spread, transmit
from tuneloop.twin.signals.tails import tails_of

MAX_JOINT_LEVELS = 729
"""Six transmons of three levels."""
# Two carriers in one block beat; a step may span this much of the beat, in rad.
_BEAT_STEP = 0.2
_INTERPOLATION_ERROR = 1e-5
"""Of a matrix element."""

_CACHE = MatrixCache(max_bytes=4_000_000)


def check_joint_levels(bias: Bias, names: Sequence[str]) -> None:
    """Refuse transmons that have too many joint levels."""
    if (size := math.prod(bias.levels(names))) > MAX_JOINT_LEVELS:
        raise CannotSimulate(
            f"One sequence couples {', '.join(names)}: {size:,} joint levels, and the twin holds "
            f"{MAX_JOINT_LEVELS}. Couple fewer qubits at once, or raise the model's zz_floor."
        )


def _flux_signal(transmon: Transmon, part: BlockPulse, rate: float) -> Array:
    volts = transmit(transmon.flux_chain, part.wave.samples.real, rate)
    time = (np.arange(len(volts)) - spread(transmon.flux_chain, rate)) / rate
    for tail, charge in zip(tails_of(transmon), part.charges, strict=True):
        volts = volts - tail.amplitude * charge * np.exp(-time / tail.time)
    return volts


def _controls(block: Block) -> tuple[Array, Array, Array, float]:
    """Step lengths, each transmon's frequency shift and drive per step, and the margin in ns."""
    transmons, rate = block.bias.transmons, block.bias.model.sampling_rate
    margins = [
        spread(transmons[p.name].drive_chain if p.carrier else transmons[p.name].flux_chain, rate)
        for p in block.parts
    ]
    margin = max(margins)
    beat = max(abs(p.carrier - block.frame) * (p.carrier > 0) for p in block.parts) * RAD_PER_NS
    split = max(1, math.ceil(beat / rate / _BEAT_STEP))
    time = ((np.arange((block.length + 2 * margin) * split) + 0.5) / split - margin) / rate
    volts = np.zeros((len(block.names), len(time)))
    drives = np.zeros(volts.shape, complex)
    for part, own_margin in zip(block.parts, margins, strict=True):
        begin = (part.start + margin - own_margin) * split
        span = slice(begin, begin + (part.wave.length + 2 * own_margin) * split)
        if part.carrier:
            signal = drive_signal(transmons[part.name], part.wave.samples, rate, part.mixer_phase)
            angle = RAD_PER_NS * (part.carrier - block.frame) * time[span] + part.phase
            signal = signal.repeat(split) * np.exp(-1j * angle)
            for name, share in share_drive(block.bias, part.name, part.carrier).items():
                drives[block.names.index(name), span] += share * signal
        else:
            signal = _flux_signal(transmons[part.name], part, rate).repeat(split)
            for k, name in enumerate(block.names):
                felt = 1.0 if name == part.name else transmons[name].crosstalk.get(part.name, 0.0)
                volts[k, span] += felt * signal
    shifts = [
        frequency_at(transmons[name], block.bias.resting[name].volts + own) - block.bias.bare[name]
        for name, own in zip(block.names, volts, strict=True)
    ]
    counts, means = merge_samples(np.concatenate([RAD_PER_NS * np.array(shifts), drives]))
    return counts / rate / split, means[: len(shifts)].real, means[len(shifts) :], margin / rate


def _superoperator(block: Block) -> Array:
    (name,) = block.names
    resting = block.bias.resting[name]
    time, shifts, drives, margin = _controls(block)
    detuning = RAD_PER_NS * (resting.frequency - block.frame)
    steps = Steps(time, resting.drive_scale * drives[0], detuning + shifts[0])
    steps = with_margins(steps, margin, margin, detuning)
    return np.asarray(evolve([block.bias.mode(name)], [steps])[0])


@lru_cache(maxsize=64)
def dressed_basis(bias: Bias, names: tuple[str, ...], pairs: tuple[str, ...]) -> tuple[Array, ...]:
    """The Hamiltonian at rest, its eigenvectors, and the energies that idling uses."""
    check_joint_levels(bias, names)
    hamiltonian = bias.hamiltonian(names, pairs)
    return hamiltonian, eigenstates(hamiltonian)[1], bias.energies(names, pairs)


def _unitary(block: Block) -> Array:
    at_rest, vectors, idle_energies = dressed_basis(block.bias, block.names, block.pairs)
    numbers, lowerings = joint_operators(block.bias.levels(block.names))
    frame = RAD_PER_NS * block.frame * numbers.sum(axis=0)
    times, shifts, drives, _ = _controls(block)
    hamiltonians = at_rest + (shifts.T @ numbers - frame)[:, None] * np.eye(len(frame))
    if drives.any():
        terms = (drive_terms(block.bias.transmons[name]) for name in block.names)
        up, stark = np.array(list(map(drive_operators, terms, lowerings))).swapaxes(0, 1)
        raised = np.tensordot(drives.T / 2, up, 1)
        hamiltonians = hamiltonians + raised + raised.conj().transpose(0, 2, 1)
        if stark.any():
            hamiltonians += np.tensordot(np.abs(drives.T) ** 2, stark, 1)
    unitary = vectors
    for time, energies, states in zip(times, *np.linalg.eigh(hamiltonians), strict=True):
        unitary = (states * np.exp(-1j * time * energies)) @ (states.conj().T @ unitary)
    rewind = np.exp(0.5j * times.sum() * (idle_energies - frame))
    return np.asarray(rewind[:, None] * (vectors.T @ unitary) * rewind)


def _integrated(blocks: Sequence[Block]) -> list[Array]:
    keys = [(*_without_charges(block), *(p.charges for p in block.parts)) for block in blocks]

    def integrate(block: Block) -> Array:
        return _unitary(block) if block.pairs else _superoperator(block)

    return _CACHE.fetch(keys, lambda missing: [integrate(blocks[n]) for n in missing])


def _without_charges(block: Block) -> tuple[Hashable, ...]:
    parts = ((p.name, p.wave.key, p.start, p.carrier, p.phase, p.mixer_phase) for p in block.parts)
    return block.bias.serial, block.pairs, block.frame, *parts


def _with_charges(block: Block, charges: Array) -> Block:
    values = iter(charges.tolist())
    parts = (
        p._replace(charges=tuple(itertools.islice(values, len(p.charges)))) for p in block.parts
    )
    return block._replace(parts=tuple(parts))


def _interpolated(blocks: Sequence[Block]) -> list[Array] | None:
    """Blocks that differ only in what tails have left, from a few of them; None if that fails.

    In a circuit, every flux pulse finds another charge on its line, and the propagator changes
    only slightly with it.
    """
    charges = np.array([[charge for p in block.parts for charge in p.charges] for block in blocks])
    if not charges.size:
        return None

    def integrate(at: Array) -> Array:
        return np.array(_integrated([_with_charges(blocks[0], own) for own in at]))

    found = interpolate(integrate, charges, _INTERPOLATION_ERROR)
    return None if found is None else list(found)


def block_propagators(blocks: Sequence[Block]) -> list[Array]:
    """What each block does, in its own frame.

    On one transmon, that is a superoperator over the block's whole length. On several, it is a
    unitary between eigenstates, less the idle evolution, to be applied at the block's midpoint.
    """
    alike = defaultdict(list)
    for number, block in enumerate(blocks):
        alike[_without_charges(block)].append(number)
    found: dict[int, Array] = {}
    for numbers in alike.values():
        own = [blocks[number] for number in numbers]
        found.update(zip(numbers, _interpolated(own) or _integrated(own), strict=True))
    return [found[number] for number in range(len(blocks))]
