"""Plays on the twin what a rack's outputs did, pulse by pulse."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple
from uuid import UUID

import numpy as np
from qibolab import (
    Acquisition,
    Custom,
    Delay,
    ExecutionParameters,
    Parameter,
    Pulse,
    PulseSequence,
    Readout,
    Rectangular,
    Sweeper,
    VirtualZ,
)

from tuneloop.twin.controller import Twin
from tuneloop.twin.physics.arrays import Array


class Waveform:
    """The samples in an instrument's memory, lasting `duration` ns. Compared by identity."""

    def __init__(self, i: Array, q: Array, duration: float) -> None:
        self.duration = duration
        # The twin takes short cuts through a pulse that it knows to be flat.
        flat = not q.any() and (i == i[0]).all()
        self._height = float(i[0]) if flat else 1.0
        self._envelope = Rectangular() if flat else Custom(i_=i, q_=q)
        self._pulses: dict[float, Pulse] = {}

    def pulse(self, gain: float) -> Pulse:
        if gain not in self._pulses:
            amplitude = gain * self._height
            self._pulses[gain] = Pulse(
                duration=self.duration, amplitude=amplitude, envelope=self._envelope
            )
        return self._pulses[gain]


class Output(NamedTuple):
    """One waveform leaving one channel. Times are in ns since the phases were last reset."""

    start: float
    channel: str
    waveform: Waveform
    gain: float
    phase: float
    """Of the carrier, in rad."""
    window: float = 0.0
    """For how long the answer is integrated, if this is a probe."""


@dataclass
class Shot:
    """One pass through a program, at one point of its sweeps."""

    outputs: list[Output] = field(default_factory=list)
    swept: dict[tuple[str, Parameter], float] = field(default_factory=dict)
    """The frequencies (Hz) and offsets that differ from the configs, by channel."""


def replay(
    twin: Twin, configs: Mapping[str, Any], shots: Sequence[Shot], options: ExecutionParameters
) -> list[dict[str, list[Array]]]:
    """For each shot, the results of each channel's acquisitions, in the order of time.

    The twin repeats each shot `options.nshots` times.
    """
    # Shots that differ only in channel settings are one sweep to the twin, which is far cheaper.
    alike: dict[tuple[Output, ...], list[int]] = defaultdict(list)
    for number, shot in enumerate(shots):
        alike[tuple(sorted(shot.outputs, key=lambda output: output.start))].append(number)
    batches = defaultdict(list)
    for outputs, numbers in alike.items():
        settings = tuple(tuple(shots[number].swept.values()) for number in numbers)
        batches[settings].append((outputs, numbers))
    swept = list(shots[0].swept)
    results: list[dict[str, list[Array]]] = [defaultdict(list) for _ in shots]
    for settings, batch in batches.items():
        columns = np.array(settings, float).T
        sweepers = [
            Sweeper(parameter=parameter, values=values, channels=[channel])
            for (channel, parameter), values in zip(swept, columns, strict=True)
        ]
        sequences, reads = [], []
        for outputs, numbers in batch:
            for part in _cut_at_relaxation(twin, outputs, options.relaxation_time or 0):
                sequence, ids = _as_sequence(twin, configs, part, {name for name, _ in swept})
                sequences.append(sequence)
                reads += [(numbers, channel, id_) for channel, id_ in ids]
        if not sweepers and len(settings) > 1:
            # The same pulses again, as under a sweep that changes nothing, get their own shots.
            sweepers = [
                Sweeper(parameter=Parameter.phase, values=np.zeros(len(settings)), pulses=[])
            ]
        played = twin.play(dict(configs), sequences, options, [sweepers] if sweepers else [])
        point_axis = 0 if options.averaging_mode.average else 1
        for numbers, channel, id_ in reads:
            points = np.moveaxis(played[id_], point_axis, 0) if sweepers else [played[id_]]
            for number, values in zip(numbers, points, strict=True):
                results[number][channel].append(values)
    return results


def _cut_at_relaxation(
    twin: Twin, outputs: Sequence[Output], relaxation: float
) -> list[list[Output]]:
    """Split a shot wherever its qubits have been read and then left alone to relax."""
    transmons = {channel: twin.model.line(channel)[0] for channel in twin.channels}
    parts: list[list[Output]] = [[]]
    for number, output in enumerate(outputs):
        part = parts[-1]
        rested = part and part[-1].window and output.start - part[-1].start >= max(relaxation, 1)
        if rested and not _awaits_readout(part, outputs[number:], transmons):
            parts.append([])
        parts[-1].append(output)
    return parts


def _awaits_readout(
    past: Sequence[Output], future: Sequence[Output], transmons: Mapping[str, str]
) -> bool:
    """Whether a qubit is still in a long wait of its own, while its neighbours have been read."""
    was_read = {transmons[output.channel]: bool(output.window) for output in past}
    for output in future:
        transmon = transmons[output.channel]
        if was_read.get(transmon, True):
            return False
        if output.window:
            return True
    return False


def _as_sequence(
    twin: Twin, configs: Mapping[str, Any], outputs: Sequence[Output], swept: set[str]
) -> tuple[PulseSequence, list[tuple[str, UUID]]]:
    """Outputs as a sequence that starts with the first of them, and its acquisitions."""
    origin = outputs[0].start if outputs else 0.0
    elements: list[tuple[str, Any]] = []
    reads = []
    clocks: dict[str, float] = {}
    phases: dict[str, float] = {}
    for start, channel, waveform, gain, phase, window in outputs:
        if channel not in clocks:
            clocks[channel], phases[channel] = origin, 0.0
            frequency = getattr(configs[channel], "frequency", 0.0)
            if frequency and origin and channel not in swept:
                # The carrier has run on since the reset, and the twin starts it afresh.
                turns = frequency * origin * 1e-9 % 1
                elements.append((channel, VirtualZ(phase=twin.model.phase_sign * math.tau * turns)))
        if start > clocks[channel] + 1e-6:
            elements.append((channel, _delay(start - clocks[channel])))
        pulse = waveform.pulse(gain)
        if window:
            probe = pulse.model_copy(update={"relative_phase": phase}) if phase else pulse
            if not probe.amplitude:
                # Silence has no length in an instrument's memory.
                probe = probe.model_copy(update={"duration": window})
            readout = Readout(acquisition=Acquisition(duration=window), probe=probe)
            elements.append((channel, readout))
            reads.append((channel, readout.id))
        else:
            if phase != phases[channel]:
                elements.append((channel, _virtual_z(phase - phases[channel])))
                phases[channel] = phase
            elements.append((channel, pulse))
        clocks[channel] = start + (window or waveform.duration)
    return PulseSequence(elements), reads


@lru_cache(maxsize=4096)
def _delay(duration: float) -> Delay:
    return Delay(duration=duration)


@lru_cache(maxsize=4096)
def _virtual_z(phase: float) -> VirtualZ:
    return VirtualZ(phase=phase)
