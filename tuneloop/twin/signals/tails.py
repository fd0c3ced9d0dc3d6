"""What flux pulses leave behind on a line with tails, and the phase that it gives in waits."""

import numpy as np

from tuneloop.twin.model import Transmon
from tuneloop.twin.physics.arrays import Array, ranks, run_starts
from tuneloop.twin.physics.hamiltonian import RAD_PER_NS, frequency_at
from tuneloop.twin.playback.schedule import Schedule
from tuneloop.twin.signals.chain import Tail

# What a tail leaves is so small that the frequency is a parabola over it.
_PROBE_VOLTS = 1e-4
# Tails whose times are relatively closer than this are left at first order, which stays finite.
_SAME_TIME = 3e-4


def tails_of(transmon: Transmon) -> list[Tail]:
    """The tails of a transmon's flux line, in order, as if each acted alone on what was played.

    What one tail leaves also passes through the others, which scales its amplitude. That is how a
    predistortion filter cancels a tail, and not only to first order.
    """
    tails = [stage for stage in transmon.flux_chain if isinstance(stage, Tail)]
    scaled = []
    for tail in tails:
        amplitude = tail.amplitude
        for other in tails:
            if abs(other.time - tail.time) > _SAME_TIME * tail.time:
                amplitude *= 1 + other.amplitude * other.time / (other.time - tail.time)
        scaled.append(tail.model_copy(update={"amplitude": amplitude}))
    return scaled


def line_charges(schedule: Schedule, name: str, flux: Array) -> tuple[Array, Array]:
    """The charge of each tail (columns) before and after each of a transmon's flux pulses."""
    pulses, tails = schedule.pulses[flux], tails_of(schedule.biases[0].transmons[name])
    times = np.array([tail.time * schedule.rate for tail in tails])
    waves, wave = np.unique(pulses.wave, return_inverse=True)
    samples = [schedule.waves[each].samples.real for each in waves]
    added = np.array([[t.charge(each, schedule.rate)[-1] for t in tails] for each in samples])
    before, after = np.zeros((len(flux), len(tails))), added[wave]
    position = ranks(run_starts(pulses.row))
    initial = schedule.charges.get(name, np.zeros((schedule.sequences, len(tails))))
    for rank in range(position.max() + 1):
        now = np.flatnonzero(position == rank)
        left = after[now - 1] if rank else initial[pulses.row[now] % schedule.sequences]
        wait = pulses.start[now] - (pulses.end[now - 1] if rank else 0)
        before[now] = left * np.exp(-wait[:, None] / times)
        after[now] += before[now] * np.exp((pulses.start[now] - pulses.end[now])[:, None] / times)
    return before, after


def tail_phases(
    schedule: Schedule, flux: Array, charges: Array, *, row: Array, time: Array
) -> Array:
    """The phase in rad that a transmon has gathered between its flux pulses, up to each time.

    `charges` is what each pulse leaves; `time` is in samples from the start of `row`.
    """
    pulses = schedule.pulses[flux]
    name = schedule.names[pulses.transmon[0]]
    transmon = schedule.biases[0].transmons[name]
    tails = tails_of(transmon)
    rates = np.array([1 / (tail.time * schedule.rate) for tail in tails])
    volts = -charges * np.array([tail.amplitude for tail in tails])
    resting = schedule.resting(name, "volts")[schedule.bias[pulses.row]]
    below, here, above = (frequency_at(transmon, resting + k * _PROBE_VOLTS) for k in (-1, 0, 1))
    slope = (above - below) / (2 * _PROBE_VOLTS)
    bend = (above - 2 * here + below) / (2 * _PROBE_VOLTS**2)

    def gather(after: Array, wait: Array) -> Array:
        """The phase in `wait` samples after each of the pulses `after`."""
        left, both = volts[after], rates[:, None] + rates
        linear = (left * -np.expm1(-wait[:, None] * rates) / rates).sum(axis=1)
        square = np.einsum(
            "na,nb,nab->n", left, left, -np.expm1(-wait[:, None, None] * both) / both
        )
        return np.asarray(
            (slope[after] * linear + bend[after] * square) * RAD_PER_NS / schedule.rate
        )

    last = np.append(run_starts(pulses.row)[1:], True)
    gaps = np.where(last, np.inf, np.roll(pulses.start, -1) - pulses.end)
    whole = gather(np.arange(len(flux)), gaps)
    before = np.cumsum(whole) - whole
    before -= before[np.arange(len(flux)) - ranks(run_starts(pulses.row))]
    ends = pulses.row * schedule.span + pulses.end
    latest = np.searchsorted(ends, row * schedule.span + time, "right") - 1
    follows = (latest >= 0) & (pulses.row[latest] == row)
    wait = np.clip(time - pulses.end[latest], 0, gaps[latest])
    return np.where(follows, before[latest] + gather(latest, wait), 0.0)
