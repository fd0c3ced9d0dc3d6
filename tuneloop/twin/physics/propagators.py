"""One transmon's evolution under a sampled drive, decoherence included, as superoperators."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tuneloop.twin.physics.arrays import (
    Array,
    MatrixCache,
    exponentials,
    ordered_products,
    run_starts,
    slices_of_runs,
)
from tuneloop.twin.physics.bias import Bias
from tuneloop.twin.physics.hamiltonian import RAD_PER_NS, Mode, drive_signal, lindblad_terms
from tuneloop.twin.playback.waves import Wave
from tuneloop.twin.signals.chain import spread

# Longer pulses are cut into steps over which they change by at most this part of their peak.
_EXACT_SAMPLES = 400
_COARSE_STEP = 0.005

_CACHE = MatrixCache(max_bytes=4_000_000)


class Steps(NamedTuple):
    """A piecewise constant drive and detuning in rad/ns; a step lasts `time` ns."""

    time: Array
    drive: Array
    detuning: Array | float


class Spill(NamedTuple):
    """An earlier pulse whose echo is still arriving when a later one begins."""

    wave: Wave
    lead: int
    """How many samples before the later pulse it began."""
    phase: float
    """The part of its phase that went through the signal chain, in rad."""
    turn: float
    """The rest of its phase, less that of the later pulse."""


class Drive(NamedTuple):
    """A waveform on a carrier (Hz), sent to a transmon at a bias."""

    bias: Bias
    wave: Wave
    carrier: float
    phase: float = 0.0
    piece: tuple[int, int] | None = None
    """The samples to play, from and up to, if not all."""
    spills: tuple[Spill, ...] = ()
    room: int | None = None
    """The samples from its end to a pulse that takes over its echo, if one does."""


def merge_samples(signals: Array) -> tuple[Array, Array]:
    """Join neighbouring samples (columns) that are alike: their counts, and their means."""
    changes = np.abs(np.diff(signals, axis=1, prepend=signals[:, :1]))
    if signals.shape[1] > _EXACT_SAMPLES:
        swing = np.abs(signals - signals[:, :1]).max(axis=1, keepdims=True)
        travelled = np.cumsum((changes / np.maximum(swing, 1e-30)).max(axis=0))
        starts = run_starts(travelled // _COARSE_STEP)
    else:
        starts = np.asarray(changes.any(axis=0))
        starts[0] = True
    first = np.flatnonzero(starts)
    counts = np.diff(first, append=signals.shape[1])
    return counts, np.add.reduceat(signals, first, axis=1) / counts


def evolve(modes: Sequence[Mode], programs: Sequence[Steps]) -> Array:
    """The superoperator of each program, on the mode beside it."""
    counts = [len(program.time) for program in programs]
    owner = np.repeat(np.arange(len(programs)), counts)
    time = np.concatenate([program.time for program in programs])
    drive = np.concatenate([program.drive for program in programs])
    detuning = np.concatenate([p.detuning + 0 * p.time for p in programs])
    controls = [np.ones(len(time)), detuning, drive.real, drive.imag, np.abs(drive) ** 2]
    weights = time[:, None] * np.stack(controls, 1)
    numbers = {mode: n for n, mode in enumerate(dict.fromkeys(modes))}
    which = np.repeat([numbers[mode] for mode in modes], counts)
    terms = [lindblad_terms(mode) for mode in numbers]
    starts, results = run_starts(owner), []
    for part in slices_of_runs(starts, 256):
        generators = np.empty((part.stop - part.start, *terms[0].shape[1:]), complex)
        for n in np.unique(which[part]):
            own = which[part] == n
            generators[own] = np.tensordot(weights[part][own], terms[n], 1)
        factors = np.arange(len(generators))
        results.append(ordered_products(exponentials(generators), factors, starts[part]))
    return np.concatenate(results)


def with_margins(steps: Steps, before: float, after: float, detuning: float) -> Steps:
    """Take back the ns by which a filter lengthens a pulse on each side.

    The pulse then keeps its programmed slot, and overlaps its neighbours to first order.
    """
    if not (before or after):
        return steps
    return Steps(
        np.concatenate([[-before], steps.time, [-after]]),
        np.pad(steps.drive, 1),
        np.pad(steps.detuning + 0 * steps.time, 1, constant_values=detuning),
    )


def idle_propagators(modes: Sequence[Mode], times: Sequence[float]) -> Array:
    """Waiting for each time in ns, in the frame of the 0-1 transition."""

    def compute(missing: list[int]) -> Array:
        waits = [Steps(np.array([times[n]]), np.zeros(1), 0.0) for n in missing]
        return evolve([modes[n] for n in missing], waits)

    return np.array(_CACHE.fetch(list(zip(modes, times, strict=True)), compute))


def drive_propagators(name: str, drives: Sequence[Drive]) -> Array:
    """What each pulse does to the transmon `name`, in the frame of the pulse's carrier."""
    transmon, rate = drives[0].bias.transmons[name], drives[0].bias.model.sampling_rate
    line = (transmon.rabi_frequency, transmon.q_sign, repr(transmon.drive_chain), rate)
    modes = {bias: bias.mode(name) for bias in {drive.bias for drive in drives}}
    keys = []
    for bias, wave, carrier, *context in drives:
        resting = bias.resting[name]
        detuning = resting.frequency - carrier
        keys.append((modes[bias], line, resting.drive_scale, wave.key, detuning, *context))

    def compute(missing: list[int]) -> Array:
        margin = spread(transmon.drive_chain, rate)
        signals: dict[tuple[Wave, float], Array] = {}
        merged: dict[object, tuple[Array, Array]] = {}

        def signal_of(wave: Wave, phase: float) -> Array:
            if (wave, phase) not in signals:
                signals[wave, phase] = drive_signal(transmon, wave.samples, rate, phase)
            return signals[wave, phase]

        programs = []
        for bias, wave, carrier, phase, piece, spills, room in (drives[n] for n in missing):
            begin, end = piece or (0, wave.length)
            before = margin if begin == 0 else 0
            after = (margin if room is None else room) if end == wave.length else 0
            if (key := (wave, phase, piece, spills, room)) not in merged:
                signal = signal_of(wave, phase).copy()
                for spill in spills:
                    arriving = signal_of(spill.wave, spill.phase)[margin + spill.lead :]
                    signal[margin : margin + len(arriving)] += arriving * np.exp(-1j * spill.turn)
                merged[key] = merge_samples(
                    signal[None, margin + begin - before : margin + end + after]
                )
            counts, means = merged[key]
            resting = bias.resting[name]
            detuning = RAD_PER_NS * (resting.frequency - carrier)
            steps = Steps(counts / rate, resting.drive_scale * means[0], detuning)
            programs.append(with_margins(steps, before / rate, after / rate, detuning))
        return evolve([modes[drives[n].bias] for n in missing], programs)

    return np.array(_CACHE.fetch(keys, compute))
