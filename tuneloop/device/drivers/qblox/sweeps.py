"""Finds the sweeps that a Qblox sequencer can run, and rewrites them so that they play exactly."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import Any
from uuid import UUID

import numpy as np
from numpy.typing import NDArray
from qibolab import (
    Align,
    Custom,
    Delay,
    Parameter,
    Pulse,
    PulseSequence,
    Readout,
    Rectangular,
    Sweeper,
)

from tuneloop.device.drivers.driver import Call, Element, Setup
from tuneloop.device.drivers.qblox.sequencer import (
    COUNTS,
    SEQUENCER,
    SHORTEST_WAIT_NS,
)
from tuneloop.device.drivers.sweeps import (
    copy_item,
    ids_of,
    pulse_of,
    replace_items,
    swept_ids,
    with_values,
)

_FLAT_PIECE_NS = 1000
_SWEPT_PULSE_NS = 20
"""The time that a sequencer's processor needs to set the phase and the gain of one pulse."""
_QUEUED_PULSES = 24
"""How far it is sure to be ahead when a sequence starts; its queue holds 32."""


def sweeps_duration(loops: Sequence[Sequence[Sweeper]]) -> bool:
    return any(each.parameter is Parameter.duration for parallel in loops for each in parallel)


class SweptItems:
    """Which items a request's sweepers act on, and what plays beside them."""

    def __init__(self, request: Call) -> None:
        self._request = request
        self._items = {
            (channel, id(item)): item for each in request.sequences for channel, item in each
        }
        sweepers = [each for parallel in request.sweepers for each in parallel]
        gained = (swept_ids(each) for each in sweepers if each.parameter is Parameter.amplitude)
        self._gained: set[UUID] = set().union(*gained)

    def swept_by(self, sweeper: Sweeper) -> list[tuple[str, Any]]:
        ids, items = swept_ids(sweeper), self._items.items()
        return [(name, item) for (name, _), item in items if not ids.isdisjoint(ids_of(item))]

    def registers(self, sweeper: Sweeper) -> int:
        items = [item for _, item in self.swept_by(sweeper)]
        if sweeper.parameter is Parameter.duration:
            return 1 + 3 * len({item.id for item in items if type(item) is Pulse})
        # A long flat pulse is cut into pieces of two lengths, and unrolling copies readouts.
        shapes = {(i.duration, hash(i.envelope)) for i in items if type(i) is Pulse}
        pieces = sum(1 + (duration > 4 * _FLAT_PIECE_NS) for duration, _ in shapes)
        return len(sweeper.channels or ()) + pieces + sum(type(i) is Readout for i in items)

    def allows(self, sweeper: Sweeper) -> bool:
        swept, values = self.swept_by(sweeper), np.asarray(sweeper.values, float)
        if sweeper.parameter is Parameter.amplitude:
            pulses = [pulse_of(item) for _, item in swept]
            return choose_gains(values, _peak(pulses)) is not None and self._keeps_up
        for channel, item in swept:
            if type(item) is Delay:
                continue
            others = [
                other
                for (name, _), other in self._items.items()
                if name == channel and type(other) is Pulse and other.id != item.id
            ]
            # The driver counts a swept pulse's waveforms from 0, where it has stored the others.
            if type(item) is not Pulse or others or item.id in self._gained:
                return False
            # It plays for the shortest wait, and then waits for the rest.
            if values.min() < 2 * SHORTEST_WAIT_NS or values[1] <= values[0]:
                return False
            if 2 * values.sum() > SEQUENCER["samples"]:
                return False
        return True

    @cached_property
    def _keeps_up(self) -> bool:
        """Whether each sequence fits, and is played no faster than its gains can be set."""
        for sequence in self._request.sequences:
            lines: Counter[str] = Counter()
            behind: dict[str, float] = defaultdict(float)
            for channel, item in sequence:
                if type(item) is Pulse and item.id_ in self._gained:
                    lines[channel] += 4
                    behind[channel] += max(_SWEPT_PULSE_NS / max(item.duration, 1) - 1, 0)
                else:
                    lines[channel] += 2
            if max(behind.values(), default=0) > _QUEUED_PULSES:
                return False
            if max(lines.values()) > SEQUENCER["lines"]:
                return False
        return True


def with_exact_sweeps(call: Call, setup: Setup) -> Call:
    """Sweepers whose steps survive the driver's truncation, with few registers between them."""
    if not call.sweepers:
        return call
    census, loops = SweptItems(call), []
    successors: dict[int, Any] = {}
    for parallel, points in zip(call.sweepers, call.shape, strict=True):
        loop = []
        for sweeper in parallel:
            sweeper = with_values(sweeper, np.asarray(sweeper.values, float)[:points])
            items = [item for _, item in census.swept_by(sweeper)]
            if sweeper.parameter is Parameter.offset:
                loop += _in_whole_counts(sweeper, call, setup)
            elif sweeper.parameter is Parameter.amplitude:
                loop.append(_in_whole_gains(sweeper, items, successors))
            elif sweeper.parameter is Parameter.duration:
                loop += _in_one_register(sweeper, items, successors)
            else:
                loop.append(sweeper)
        loops.append(loop)
    sequences = [
        [(channel, successors.get(id(item), item)) for channel, item in sequence]
        for sequence in call.sequences
    ]
    return call.replace(sequences=sequences, sweepers=loops)


def _in_whole_counts(sweeper: Sweeper, call: Call, setup: Setup) -> list[Sweeper]:
    """An offset's sweeper for each channel, a little above the counts that it is floored to."""
    played = playable_offsets(np.asarray(sweeper.values))
    steps = (round((played[1] - played[0]) * COUNTS) + 1e-4) * np.arange(len(played))
    sweepers = []
    for channel in sweeper.channels or ():
        resting = setup.config(call, channel, "offset")
        counts = round((played[0] - resting) * COUNTS) + 0.25 + steps
        sweepers.append(with_values(sweeper, resting + counts / COUNTS, channels=[channel]))
    return sweepers


def playable_offsets(offsets: NDArray[np.float64]) -> NDArray[np.float64]:
    """Evenly spaced offsets with the same centre, and a step of whole counts."""
    step = round((offsets[1] - offsets[0]) * COUNTS) / COUNTS
    from_centre = np.arange(len(offsets)) - (len(offsets) - 1) / 2
    return np.asarray(offsets.mean() + step * from_centre)


def _peak(pulses: Sequence[Pulse]) -> float:
    """The largest sample of these pulses' envelopes."""
    shapes = {(int(pulse.duration), hash(pulse.envelope)): pulse.envelope for pulse in pulses}
    peaks = (np.abs(each.envelopes(length)).max(initial=0) for (length, _), each in shapes.items())
    return float(max(peaks, default=0.0))


def choose_gains(amplitudes: NDArray[np.float64], peak: float) -> tuple[float, int, int] | None:
    """A scale for the waveform, and the first gain and the step that play these amplitudes.

    The driver truncates a step to whole counts, and the error adds up along the sweep. So the
    waveform is made smaller until the step is whole. A sign moves into it as well, since the
    driver's way to set a negative gain reads a register too early. None if no gain reaches.
    """
    sign = -1 if amplitudes[0] < 0 else 1
    counts = sign * amplitudes * COUNTS
    step = counts[1] - counts[0]
    if abs(step) < 1e-9:
        scales, steps = np.array([1 / max(peak, 1)]), np.zeros(1)
    else:
        fewest = math.ceil(abs(step) * max(peak, 1) - 1e-9)
        steps = np.sign(step) * np.arange(fewest, 2 * fewest + 1)
        scales = step / steps
    reached = np.abs(counts).max() / scales <= COUNTS + 1e-6
    if not reached.any():
        return None
    # Of the scales down to a half, the first that puts the start on a whole count, or nearest.
    misses = np.abs(np.round(counts[0] / scales) * scales - counts[0]).round(2)
    best = np.argmin(np.where(reached, misses, np.inf))
    scale = min(float(scales[best]), 1 / max(peak, 1))
    return sign * scale, round(counts[0] / scale), int(steps[best])


def _in_whole_gains(sweeper: Sweeper, items: Sequence[Any], successors: dict[int, Any]) -> Sweeper:
    """An amplitude's sweeper on scaled waveforms, which `successors` gets by the items' `id`.

    Pulses of one shape share a pulse id, and with it a register.
    """
    amplitudes = np.asarray(sweeper.values)
    gains = choose_gains(amplitudes, _peak([pulse_of(item) for item in items]))
    assert gains is not None, "the loop would have been unrolled"
    scale, first, step = gains
    shapes: dict[Any, Pulse] = {}
    members = {}
    for item in items:
        pulse = pulse_of(item)
        if (key := (pulse.duration, hash(pulse.envelope))) not in shapes:
            i, q = scale * np.real(pulse.envelope.envelopes(int(pulse.duration))) + 0.0
            shapes[key] = copy_item(pulse, amplitude=1.0, envelope=Custom(i_=i, q_=q))
        scaled = shapes[key].model_copy(update={"relative_phase": pulse.relative_phase})
        if type(item) is Readout:
            scaled = item.model_copy(update={"probe": scaled})
        successors[id(item)] = members[scaled.id] = scaled
    # A little further from zero than the whole counts, towards which the driver rounds.
    counts = first + 0.25 + step * (1 + 1e-9) * np.arange(len(amplitudes))
    pulses = list(members.values()) or list(sweeper.pulses or ())[:1]
    return with_values(sweeper, counts / COUNTS, pulses=pulses)


def _in_one_register(
    sweeper: Sweeper, items: Sequence[Any], successors: dict[int, Any]
) -> list[Sweeper]:
    """A duration's sweeper for all its delays under one id, and another for its pulses."""
    shared = Delay(duration=0)
    for item in items:
        if type(item) is Delay:
            successors[id(item)] = item.model_copy(update={"id_": shared.id})
    pulses = list({item.id: item for item in items if type(item) is not Delay}.values())
    values = np.asarray(sweeper.values).round()
    return [with_values(sweeper, values, pulses=own) for own in ([shared], pulses) if own]


def with_fixed_aligns(call: Call) -> Call:
    """Make delays of each `Align` before any sweep, as the driver does, also if it is unrolled."""

    def fixed(sequence: Sequence[Element]) -> Sequence[Element]:
        if not any(type(item) is Align for _, item in sequence):
            return sequence
        return list(PulseSequence(sequence).align_to_delays())

    return call.replace(sequences=[fixed(sequence) for sequence in call.sequences])


def with_flat_pulses_cut(call: Call) -> Call:
    """Play a long rectangular pulse as one short waveform over and over, to save memory."""
    stretched = [each for loop in call.sweepers for each in loop if sweeps_duration([[each]])]
    spared: set[UUID] = set().union(*map(swept_ids, stretched))
    pieces: dict[UUID, list[Pulse]] = defaultdict(list)

    def is_long(item: Any) -> bool:
        long = type(item) is Pulse and item.duration > 4 * _FLAT_PIECE_NS
        return long and type(item.envelope) is Rectangular and item.id_ not in spared

    def cut(channel: str, item: Any) -> list[Any] | None:
        if not is_long(item):
            return None
        count, rest = divmod(int(item.duration), _FLAT_PIECE_NS)
        piece, last = (copy_item(item, duration=_FLAT_PIECE_NS + more) for more in (0, rest))
        pieces[item.id] += [piece, last]
        return [piece] * (count - 1) + [last]

    def following(sweeper: Sweeper) -> Sweeper:
        moved = [new for old in sweeper.pulses or () for new in pieces.get(old.id, [old])]
        return sweeper.model_copy(update={"pulses": moved or None})

    if not any(is_long(item) for sequence in call.sequences for _, item in sequence):
        return call
    call = replace_items(call, cut)
    return call.replace(sweepers=[list(map(following, parallel)) for parallel in call.sweepers])
