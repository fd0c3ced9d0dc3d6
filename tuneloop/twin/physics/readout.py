"""From a transmon's level to a point in the IQ plane, and from there to a bit."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from tuneloop.twin.model import CannotSimulate, Resonator, Transmon
from tuneloop.twin.physics.arrays import Array, distinct
from tuneloop.twin.playback.schedule import Schedule
from tuneloop.twin.signals.traces import transmitted_traces

LEVELS = 4
"""Populations are padded to this many levels."""
# A probe at the critical amplitude scrambles this share of the shots.
_SCRAMBLED = 0.1
_AT_RANDOM = np.array([0.5, 0.5, 0, 0])
_IDEAL_NOISE = 1e-3


class Response(NamedTuple):
    """How each acquisition answers to each level."""

    mixing: Array
    """The probability of each blob (last axis), given the level when the acquisition starts."""
    centres: Array
    """I + iQ of each blob."""
    noise: Array
    """The standard deviation of a shot's I and Q."""
    scrambled: Array
    """The share of shots in which the probe leaves the qubit in 0 or 1 at random."""

    def disturbance(self, reads: Array, levels: int) -> Array:
        """For each of `reads`, the probability of each level (rows) after it, given the level."""
        share = self.scrambled[reads, None, None]
        return np.asarray((1 - share) * np.eye(levels) + share * _AT_RANDOM[:levels, None])

    def reads_one(self, angle: Array | float, threshold: Array | float) -> Array:
        """The probability of the bit 1 for each level: Re(signal * exp(i angle)) > threshold."""
        along = (self.centres.T * np.exp(1j * angle)).real
        blob_reads_one = ndtr((along - threshold) / self.noise).T
        return np.asarray((self.mixing @ blob_reads_one[..., None])[..., 0])


def resonator_shifts(transmon: Transmon, resonator: Resonator, frequency: Array) -> Array:
    """How far each level moves the resonator at low power, in Hz, given the 0-1 frequency."""
    level = np.arange(LEVELS)
    apart = resonator.frequency - frequency[:, None] - level * transmon.anharmonicity
    # The exact two-level repulsion, which stays finite where a transition meets the resonator.
    repulsion = np.hypot(apart / 2, resonator.coupling * np.sqrt(level + 1)) - np.abs(apart) / 2
    return np.diff(np.copysign(repulsion, apart), axis=1, prepend=0)


def _power(resonator: Resonator, probe: Array) -> Array:
    return np.asarray(np.abs(probe / resonator.critical_amplitude) ** 4)


def _detunings(transmon: Transmon, frequency: Array, probe: Array, carrier: Array) -> Array:
    """How far each probe (rows) lies from the resonance of each level, in linewidths."""
    resonator = transmon.resonator
    assert resonator is not None
    pulled = resonator_shifts(transmon, resonator, frequency) / (
        1 + _power(resonator, probe)[:, None]
    )
    return np.asarray((carrier[:, None] - resonator.frequency - pulled) / resonator.linewidth)


def respond(
    transmon: Transmon, frequency: Array, probe: Array, carrier: Array, time: Array
) -> Response:
    """The response to probes (mean I + iQ) on carriers (Hz), integrated for `time` ns."""
    mixing = np.tile(np.eye(LEVELS), (len(probe), 1, 1))
    mixing[:, :2, :2] = [
        [1 - transmon.error_0, transmon.error_0],
        [transmon.error_1, 1 - transmon.error_1],
    ]
    resonator = transmon.resonator
    if resonator is None:
        centres = np.tile(np.arange(LEVELS) > 0, (len(probe), 1)).astype(complex)
        return Response(mixing, centres, np.full(len(probe), _IDEAL_NOISE), np.zeros(len(probe)))
    power, detuning = _power(resonator, probe), _detunings(transmon, frequency, probe, carrier)
    transmitted = probe[:, None] * (1 - resonator.depth / (1 + 2j * detuning))
    centres = resonator.gain * np.exp(1j * resonator.phase) * transmitted
    # A decay in the first half of the integration puts the shot in the blob below.
    decay = np.tile(np.eye(LEVELS), (len(probe), 1, 1))
    for level in range(1, LEVELS):
        stays = np.exp(-level * time / 2 / (transmon.t1 or np.inf))
        decay[:, level, level], decay[:, level, level - 1] = stays, 1 - stays
    scrambled = -np.expm1(-_SCRAMBLED * power)[:, None, None]
    mixing = (1 - scrambled) * (decay @ mixing) + scrambled * _AT_RANDOM
    noise = resonator.noise * np.sqrt(1000 / np.maximum(time, 1e-3))
    return Response(mixing, centres + complex(*resonator.offset), noise, scrambled.ravel())


def responses(schedule: Schedule) -> tuple[Response, Array]:
    """The response of every acquisition, and its probability of the bit 1 for each level."""
    reads = schedule.reads
    means = np.zeros(len(schedule.waves) + 1, complex)
    for wave in np.unique(reads.wave[reads.wave >= 0]):
        if schedule.waves[wave].length:
            means[wave] = schedule.waves[wave].samples.mean()
    lengths = np.array([*(wave.length for wave in schedule.waves), np.inf]) / schedule.rate
    time = np.minimum(lengths[reads.wave], schedule.windows)
    probe = means[reads.wave] * np.exp(1j * reads.phase)
    parts, bits = [], []
    for number in np.unique(reads.transmon):
        name, own = schedule.names[number], reads.transmon == number
        transmon = schedule.biases[0].transmons[name]
        frequency = schedule.resting(name, "frequency")[schedule.bias[reads.row[own]]]
        parts.append(respond(transmon, frequency, probe[own], reads.carrier[own], time[own]))
        config = _acquisition_config(schedule, name)
        if transmon.resonator and _is_shaped(transmon.resonator, config):
            _integrate_traces(schedule, np.flatnonzero(own), time[own], parts[-1])
        if transmon.resonator is None:
            bits.append(parts[-1].reads_one(0.0, 0.5))
        else:
            angle, threshold = (getattr(config, key, 0) or 0 for key in ("iq_angle", "threshold"))
            bits.append(parts[-1].reads_one(angle, threshold))
    return Response(*map(np.concatenate, zip(*parts, strict=True))), np.concatenate(bits)


def _acquisition_config(schedule: Schedule, name: str) -> Any:
    return schedule.configs.get(schedule.channel_of(name, "acquisition") or "")


def _lateness(resonator: Resonator, config: Any) -> float:
    """How long after the probe's arrival the acquisition opens, in ns."""
    if resonator.time_of_flight is None:
        return 0.0
    return float(getattr(config, "delay", 0.0)) - resonator.time_of_flight


def _is_shaped(resonator: Resonator, config: Any) -> bool:
    """Whether the integrated signal differs from the steady state's."""
    weighted = getattr(config, "kernel", None) is not None
    return resonator.ring_up or weighted or _lateness(resonator, config) != 0


def level_traces(schedule: Schedule, read: int) -> Array:
    """The noiseless trace of one acquisition for each level (rows), as I + iQ without a carrier."""
    reads, rate = schedule.reads[read : read + 1], schedule.rate
    name = schedule.names[reads.transmon[0]]
    transmon = schedule.biases[0].transmons[name]
    if (resonator := transmon.resonator) is None:
        raise CannotSimulate(f"A raw trace needs a resonator. Give one to {name} in the model.")
    probe = np.zeros(1, complex)
    if reads.end[0] > reads.start[0]:
        probe = schedule.waves[reads.wave[0]].samples * np.exp(1j * reads.phase[0])
    frequency = schedule.biases[schedule.bias[reads.row[0]]].resting[name].frequency
    (detuning,) = _detunings(transmon, np.array([frequency]), probe.mean()[None], reads.carrier)
    passed = transmitted_traces(
        resonator,
        detuning,
        probe,
        opens=round(_lateness(resonator, _acquisition_config(schedule, name)) * rate),
        length=max(int(schedule.windows[read] * rate), 1),
        rate=rate,
    )
    gain = resonator.gain * np.exp(1j * resonator.phase)
    return np.asarray(gain * passed + complex(*resonator.offset))


def _integrate_traces(schedule: Schedule, own: Array, time: Array, response: Response) -> None:
    """Put weighted means of the traces in place of the steady state, for one qubit's reads."""
    reads = schedule.reads[own]
    config = _acquisition_config(schedule, schedule.names[reads.transmon[0]])
    kernel = getattr(config, "kernel", None)
    example, kind = distinct(reads.wave, reads.phase, reads.carrier, time, schedule.bias[reads.row])
    centres, noise = [], []
    for n in example:
        weights = np.ones(max(int(time[n] * schedule.rate), 1), complex)
        if kernel is not None:
            weights = np.append(kernel, np.zeros(len(weights)))[: len(weights)]
        centres.append(level_traces(schedule, own[n])[:, : len(weights)] @ weights / len(weights))
        noise.append(np.sqrt(np.mean(np.abs(weights) ** 2)))
    response.centres[:] = np.array(centres)[kind]
    response.noise[:] *= np.maximum(noise, 1e-9)[kind]
