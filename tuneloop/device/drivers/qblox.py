"""Qblox, through Qibolab's driver for the Cluster.

The driver uploads each single-shot sequence by itself, joins averaged ones in quadratic time,
and gets several kinds of sweep wrong. So sweeps are mended or unrolled here, and sequences are
joined into programs before the driver sees them.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar
from uuid import UUID

import numpy as np
from numpy.typing import ArrayLike, NDArray
from qibolab import (
    Acquisition,
    AcquisitionType,
    AveragingMode,
    Custom,
    Delay,
    Parameter,
    Pulse,
    Readout,
    Rectangular,
    Sweeper,
)

from tuneloop.device.cost import Prices
from tuneloop.device.drivers.driver import Call, Driver, Element, KnownSequence, Plan, Setup
from tuneloop.device.drivers.packing import Load, pack
from tuneloop.device.drivers.sweeps import (
    average_on_host,
    changed,
    ids_of,
    is_even,
    replace_items,
    split_shots,
    swept_ids,
    then,
    unroll,
    waveform_key,
    with_values,
)
from tuneloop.device.drivers.timeline import SLACK_NS, Track, delay, tracks_of, virtual_z

COUNTS = 2**15 - 1
"""The steps of a gain or an offset from 0 to 1."""
_BINS = 2**17
_REGISTERS = 59
"""Those that the driver leaves for loops and swept values."""
_SHORTEST_WAIT_NS, _LONGEST_WAIT_NS = 4, 2**16 - 1
_FILTER_DELAY_NS = 340
"""What the driver adds to each readout's time of flight."""
_FLAT_PIECE_NS = 1000
_SWEPT_PULSE_NS = 20
"""The time that a sequencer's processor needs to set the phase and the gain of one pulse."""
_QUEUED_PULSES = 24
"""How far it is sure to be ahead when a sequence starts; its queue holds 32."""

_SEQUENCER = {"acquisitions": 32, "lines": 12_200, "samples": 16_384, "waveforms": 1024}
"""What the smaller kind of sequencer holds. Each channel has its own."""
_AVERAGED_BATCH = {"all acquisitions": 32, "drive elements": 10_200, "readout elements": 7_600}
"""What the driver allows an averaged program, over all channels together."""
_LINES_PER_PROGRAM, _LINES_PER_LOOP, _LINES_PER_JOINT = 11, 7, 7
"""On each channel, around the sequences; a joint's at the most."""
_BREAK = Pulse(duration=_SHORTEST_WAIT_NS, amplitude=0.0, envelope=Rectangular())
"""Silence that keeps the driver from merging the waits on either side of it."""

_TOO_MUCH = {
    "acquisitions": "readouts on {channel}, and a sequencer holds {capacity:,}. Use fewer.",
    "lines": "instructions on {channel}, and a sequencer holds {capacity:,}. Use a smaller depth.",
    "samples": "samples of I and Q on {channel}, and a sequencer holds {capacity:,}. "
    "Use a shorter duration for the pulse or the probe.",
    "waveforms": "waveforms on {channel}, and a sequencer holds {capacity:,}. "
    "Use fewer different pulses.",
}


class Qblox(Driver):
    name = "qblox"
    title = "Qblox"
    package = "qblox"
    config_kinds = frozenset({"iq-mixer", "mixer-offset"})
    prices = Prices(time_per_call=3.4e9, time_per_program=1e9, time_per_line=0.5e6)
    """The latencies are estimates from labs' public reports; the compiling was measured."""
    faults: ClassVar[dict[str, str]] = {
        "assert_channels_exclusion": "it takes no pulse on a probe channel. Write the MZ native "
        "as one Readout on the acquisition channel.",
        "assert_waveform_memory": "the waveforms of one channel need more than 16,384 samples. "
        "Use a shorter duration.",
        "assert_instruction_memory": "a sequence has too many instructions. Use a smaller depth, "
        "or lower max_pulses_per_sequence in the limits file.",
        "cluster memory limits": "{said:.300}. Use fewer points, or a smaller depth.",
        "_convert_offset": "an offset sweep reaches 1 or more from its config. Use a smaller span.",
        "Assembly failed": "the cluster's assembler refused a program. Its log says why.",
        "The sequencer of": "{said}. Change the duration or the sweep that it names.",
    }

    def default_limits(self, configs: Mapping[str, Any]) -> dict[str, Any]:
        return {
            "min_delay": _SHORTEST_WAIT_NS,
            "max_pulses_per_sequence": 4000,
            "max_intermediate_frequency": 500e6,
            "integration_weights": False,
        }

    def can_sweep(self, parameter: Parameter, values: ArrayLike) -> bool:
        """No phase can be: the driver reads that register before the write to it has ended."""
        values = np.asarray(values, float)
        if not is_even(values):
            return False
        if parameter is Parameter.amplitude:
            return _gains(values, peak=1.0) is not None
        if parameter is Parameter.duration:
            # Only fixed waits are split into several where they are too long for one.
            whole = np.allclose(values, values.round(), rtol=0)
            return whole and values.min() >= _SHORTEST_WAIT_NS and values.max() <= _LONGEST_WAIT_NS
        return parameter in (Parameter.frequency, Parameter.offset)

    def playable(self, parameter: Parameter, values: ArrayLike) -> NDArray[np.float64]:
        """An offset moves in whole counts. An amplitude's waveform is scaled to suit its steps."""
        values = np.asarray(values, float)
        if parameter is not Parameter.offset or not is_even(values):
            return values
        step = round((values[1] - values[0]) * COUNTS) / COUNTS
        return np.asarray(values.mean() + step * (np.arange(len(values)) - (len(values) - 1) / 2))

    def plan(self, request: Call, setup: Setup) -> Plan:
        raw = request.options["acquisition_type"] is AcquisitionType.RAW
        if raw or request.options.get("fast_reset") or not all(request.sequences):
            lines = 2 * sum(map(len, request.sequences))
            return Plan([request.replace(programs=len(request.sequences), lines=lines)])
        if request.averaged:
            # The driver would put every point of a sequentially averaged sweep into one bin.
            request = request.with_options(averaging_mode=AveragingMode.CYCLIC)
        choices = [self._loops_to_unroll(request)]
        stretched = {n for n, loop in enumerate(request.sweepers) if _sweeps_duration([loop])}
        if stretched - choices[0] and (choices[0] or len(request.sequences) > 1):
            # Sequences of swept lengths cannot share a program, so unrolling may be cheaper.
            choices.append(choices[0] | stretched)
        plans = [
            then(unroll(request, loops), lambda call: self._cheapest_programs(call, setup))
            for loops in choices
        ]
        return min(plans, key=lambda plan: (bool(plan.refusal), plan.overhead(setup.prices)))

    def _loops_to_unroll(self, request: Call) -> set[int]:
        if not request.sweepers:
            return set()
        census = _Census(request)
        loops = set()
        registers = len(request.sweepers)
        for number, parallel in reversed(list(enumerate(request.sweepers))):
            needed = sum(census.registers(sweeper) for sweeper in parallel)
            possible = all(
                self.can_sweep(each.parameter, np.asarray(each.values)) and census.allows(each)
                for each in parallel
            )
            if possible and registers + needed <= _REGISTERS:
                registers += needed
            else:
                loops.add(number)
        return loops

    def _cheapest_programs(self, call: Call, setup: Setup) -> Plan:
        """Single shots cost bins, but their programs hold 32 readouts of each qubit, not of all."""
        call = self._with_exact_sweeps(_with_flat_pulses_cut(call), setup)
        compiler = _Compiler(call, setup)

        def single_shots(call: Call) -> Plan:
            bins = call.options["nshots"] * math.prod(call.shape) * _most_readouts(call)
            parts = min(math.ceil(bins / _BINS), call.options["nshots"]) or 1
            return then(split_shots(call, parts), compiler.plan)

        if not call.averaged:
            return single_shots(call)
        averaged = compiler.plan(call)
        programs = sum(each.programs for each in averaged.calls)
        bins = call.options["nshots"] * math.prod(call.shape) * len(call.sequences)
        fewest = max(bins / _BINS, len(call.sequences) / _SEQUENCER["acquisitions"])
        if not averaged.refusal and len(averaged.calls) == 1 and programs <= math.ceil(fewest):
            return averaged
        plans = [averaged, then(average_on_host(call), single_shots)]
        return min(plans, key=lambda plan: (bool(plan.refusal), plan.overhead(setup.prices)))

    def _with_exact_sweeps(self, call: Call, setup: Setup) -> Call:
        """Sweepers whose steps survive the driver's truncation, with few registers between them."""
        if not call.sweepers:
            return call
        census, loops = _Census(call), []
        successors: dict[int, Any] = {}
        for parallel, points in zip(call.sweepers, call.shape, strict=True):
            loop = []
            for sweeper in parallel:
                sweeper = with_values(sweeper, np.asarray(sweeper.values, float)[:points])
                items = [item for _, item in census.swept_by(sweeper)]
                if sweeper.parameter is Parameter.offset:
                    loop += self._in_whole_counts(sweeper, call, setup)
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

    def _in_whole_counts(self, sweeper: Sweeper, call: Call, setup: Setup) -> list[Sweeper]:
        """An offset's sweeper for each channel, a little above the counts that it is floored to."""
        played = self.playable(Parameter.offset, np.asarray(sweeper.values))
        steps = (round((played[1] - played[0]) * COUNTS) + 1e-4) * np.arange(len(played))
        sweepers = []
        for channel in sweeper.channels or ():
            resting = setup.config(call, channel, "offset")
            counts = round((played[0] - resting) * COUNTS) + 0.25 + steps
            sweepers.append(with_values(sweeper, resting + counts / COUNTS, channels=[channel]))
        return sweepers


def _sweeps_duration(loops: Sequence[Sequence[Sweeper]]) -> bool:
    return any(each.parameter is Parameter.duration for parallel in loops for each in parallel)


def _pulse_of(item: Any) -> Any:
    return item.probe if type(item) is Readout else item


def _most_readouts(call: Call) -> int:
    """On one channel of one sequence."""
    counts = (
        Counter(channel for channel, item in sequence if type(item) in (Readout, Acquisition))
        for sequence in call.sequences
    )
    return max((count for each in counts for count in each.values()), default=0)


class _Census:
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
            pulses = [_pulse_of(item) for _, item in swept]
            return _gains(values, _peak(pulses)) is not None and self._keeps_up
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
            if values.min() < 2 * _SHORTEST_WAIT_NS or values[1] <= values[0]:
                return False
            if 2 * values.sum() > _SEQUENCER["samples"]:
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
            if max(lines.values()) > _SEQUENCER["lines"]:
                return False
        return True


def _peak(pulses: Sequence[Pulse]) -> float:
    """The largest sample of these pulses' envelopes."""
    shapes = {(int(pulse.duration), hash(pulse.envelope)): pulse.envelope for pulse in pulses}
    peaks = (np.abs(each.envelopes(length)).max(initial=0) for (length, _), each in shapes.items())
    return float(max(peaks, default=0.0))


def _gains(amplitudes: NDArray[np.float64], peak: float) -> tuple[float, int, int] | None:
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
    gains = _gains(amplitudes, _peak([_pulse_of(item) for item in items]))
    assert gains is not None, "the loop would have been unrolled"
    scale, first, step = gains
    shapes: dict[Any, Pulse] = {}
    members = {}
    for item in items:
        pulse = _pulse_of(item)
        if (key := (pulse.duration, hash(pulse.envelope))) not in shapes:
            i, q = scale * np.real(pulse.envelope.envelopes(int(pulse.duration))) + 0.0
            shapes[key] = changed(pulse, amplitude=1.0, envelope=Custom(i_=i, q_=q))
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


def _with_flat_pulses_cut(call: Call) -> Call:
    """Play a long rectangular pulse as one short waveform over and over, to save memory."""
    stretched = [each for loop in call.sweepers for each in loop if _sweeps_duration([[each]])]
    spared: set[UUID] = set().union(*map(swept_ids, stretched))
    pieces: dict[UUID, list[Pulse]] = defaultdict(list)

    def is_long(item: Any) -> bool:
        long = type(item) is Pulse and item.duration > 4 * _FLAT_PIECE_NS
        return long and type(item.envelope) is Rectangular and item.id_ not in spared

    def cut(channel: str, item: Any) -> list[Any] | None:
        if not is_long(item):
            return None
        count, rest = divmod(int(item.duration), _FLAT_PIECE_NS)
        piece, last = (changed(item, duration=_FLAT_PIECE_NS + more) for more in (0, rest))
        pieces[item.id] += [piece, last]
        return [piece] * (count - 1) + [last]

    def following(sweeper: Sweeper) -> Sweeper:
        moved = [new for old in sweeper.pulses or () for new in pieces.get(old.id, [old])]
        return sweeper.model_copy(update={"pulses": moved or None})

    if not any(is_long(item) for sequence in call.sequences for _, item in sequence):
        return call
    call = replace_items(call, cut)
    return call.replace(sweepers=[list(map(following, parallel)) for parallel in call.sweepers])


@dataclass
class _Stretch:
    """What one channel plays of one sequence, from its first pulse to its last."""

    elements: list[Element]
    lines: int
    start: float
    end: float
    """In ns since the sequence's start."""
    first_phase: float
    last_phase: float


@dataclass
class _Compiled:
    """A sequence in the driver's terms, but for how it joins on to the one before."""

    stretches: dict[str, _Stretch]
    duration: int
    load: Load


class _Compiler:
    """Joins sequences into programs, with delays alone, and counts the lines that they make."""

    def __init__(self, call: Call, setup: Setup) -> None:
        self._setup = setup
        self._relaxation = int(call.options["relaxation_time"])
        # Each shot ends on this wait, so it must not leave a remainder under the shortest.
        if _leaves_too_little(self._relaxation) or _leaves_too_little(self._relaxation + 4):
            self._relaxation += 2 * _SHORTEST_WAIT_NS
        sweepers = [each for parallel in call.sweepers for each in parallel]
        self._gained, self._stretched = (
            {id_ for each in sweepers if each.parameter is kind for id_ in swept_ids(each)}
            for kind in (Parameter.amplitude, Parameter.duration)
        )
        self._swept_channels = {name for each in sweepers for name in each.channels or ()}
        self._flights = {
            name: int(max(setup.config(call, name, "delay"), _SHORTEST_WAIT_NS) + _FILTER_DELAY_NS)
            for name, config in setup.calibration.document["configs"].items()
            if "smearing" in config
        }
        pairs = setup.calibration.get("native_gates.two_qubit") or {}
        self._has_iswap = any(natives.get("iSWAP") for natives in pairs.values())
        # By `id`, each with the object that it was made from, which keeps that `id` taken.
        self._compiled: dict[int, tuple[Any, _Compiled]] = {}
        self._unturned: dict[int, tuple[Pulse, Pulse]] = {}
        self._short_pulse: str | None = None

    def plan(self, call: Call) -> Plan:
        call = call.with_options(relaxation_time=self._relaxation)
        compiled = [self._compile(sequence) for sequence in call.sequences]
        loads, capacity = [each.load for each in compiled], _capacity(call)
        calls: list[Call] = []
        previous: Counter[Any] = Counter()
        for members in pack(loads, capacity if self._can_join() else {"lines": 0}):
            joined, lines = self._join([compiled[n] for n in members], call)
            sources = [call.sources[n] for n in members]
            used: Counter[Any] = Counter()
            for number in members:
                used.update(loads[number].used)
            if not calls or (call.averaged and _driver_might_join(previous + used)):
                calls.append(call.replace(sequences=[], sources=[], programs=0, lines=0))
            last, previous = calls[-1], used
            calls[-1] = last.replace(
                sequences=[*last.sequences, joined],
                sources=[*last.sources, *sources],
                programs=last.programs + 1,
                lines=last.lines + lines,
            )
        refusals = (_refusal(load, capacity, call) for load in loads)
        return Plan(calls, refusal=self._short_pulse or next(filter(None, refusals), None))

    def _can_join(self) -> bool:
        """Not where a sequence's length, or the phase at which an iSWAP finds it, is swept."""
        qubits = self._setup.calibration.qubits
        pairs = (target for target in self._setup.targets if len(target) > 1)
        drives = {qubits[name].drive for pair in pairs for name in pair}
        if self._stretched or (self._has_iswap and self._swept_channels & drives):
            return False
        return bool(self._relaxation and self._setup.joins)

    def _compile(self, sequence: Sequence[Element]) -> _Compiled:
        if id(sequence) not in self._compiled:
            tracks = tracks_of(sequence, self._stretched, self._flights)
            duration = math.ceil(max(track.end for track in tracks.values()) - SLACK_NS)
            compiled = _Compiled({}, duration, Load())
            for channel, track in tracks.items():
                if track.events:
                    compiled.stretches[channel] = stretch = self._lay_out(channel, track)
                    self._add_to_load(compiled.load, channel, track, stretch)
            self._compiled[id(sequence)] = (sequence, compiled)
        return self._compiled[id(sequence)][1]

    def _lay_out(self, channel: str, track: Track) -> _Stretch:
        """Phases become virtual Zs here. The driver would do the same, several times slower."""
        first = track.events[0]
        clock, phase = first.start, first.frame
        phase += first.item.relative_phase if type(first.item) is Pulse else 0.0
        stretch = _Stretch([], 0, clock, clock, phase, phase)
        elements = stretch.elements
        for start, item, frame in track.events:
            if start > clock + SLACK_NS:
                stretch.lines += _add_wait(elements, channel, start - clock)
            if type(item) is Pulse:
                if (turn := frame + item.relative_phase - phase) != 0:
                    stretch.lines += _add_turn(elements, channel, turn)
                    phase += turn
                if item.relative_phase:
                    item = self._without_phase(item)
            elif type(item) is Readout:
                # One line plays the probe and waits for it, and another acquires.
                stretch.lines += 1
                start += self._flights[channel] - item.time_of_flight
            elements.append((channel, item))
            clock = start + item.duration
        stretch.lines += len(track.events)
        if self._gained:
            stretch.lines += 2 * sum(event.item.id in self._gained for event in track.events)
        stretch.end, stretch.last_phase = clock, phase
        return stretch

    def _without_phase(self, pulse: Pulse) -> Pulse:
        if id(pulse) not in self._unturned:
            self._unturned[id(pulse)] = (pulse, pulse.model_copy(update={"relative_phase": 0.0}))
        return self._unturned[id(pulse)][1]

    def _add_to_load(self, load: Load, channel: str, track: Track, stretch: _Stretch) -> None:
        load.used[channel, "lines"] = stretch.lines + _LINES_PER_JOINT
        kind = "readout" if channel in self._flights else "drive"
        load.used["", f"{kind} elements"] += len(stretch.elements) + 4
        for item in {id(event.item): event.item for event in track.events}.values():
            if type(item) in (Readout, Acquisition):
                load.used[channel, "acquisitions"] += 1
                load.used["", "all acquisitions"] += 1
                load.windows[channel] = (
                    item.acquisition if type(item) is Readout else item
                ).duration
            if type(pulse := _pulse_of(item)) is Pulse:
                sizes = {(channel, "waveforms"): 2, (channel, "samples"): 2 * int(pulse.duration)}
                load.stored[channel, *waveform_key(pulse)] = sizes
                if pulse.duration < _SHORTEST_WAIT_NS and pulse.id not in self._stretched:
                    self._short_pulse = (
                        f"a pulse on {channel} lasts {pulse.duration:g} ns, and the shortest is "
                        f"{_SHORTEST_WAIT_NS} ns. Use a longer duration."
                    )

    def _carrier_speed(self, channel: str, call: Call) -> float:
        """In rad/ns, as the sequencer plays it; zero where no gate depends on a carrier's phase.

        An iSWAP does, and phases are reset only at the start of a whole program.
        """
        frequency = self._setup.config(call, channel, "frequency")
        if not (frequency and self._has_iswap):
            return 0.0
        calibration = self._setup.calibration
        oscillator = calibration.oscillators.get(channel, "")
        base = self._setup.config(call, oscillator, "frequency") or 0.0
        return math.tau * 1e-9 * calibration.limits.phase_sign * (int(base) + int(frequency - base))

    def _join(self, members: Sequence[_Compiled], call: Call) -> tuple[KnownSequence, int]:
        """One program's sequence, and the lines of all its channels."""
        starts, end = [], -self._relaxation
        for member in members:
            starts.append(end + self._relaxation)
            end = starts[-1] + member.duration
        channels = dict.fromkeys(name for member in members for name in member.stretches)
        joined, lines = KnownSequence(), 0
        for channel in channels:
            speed, clock, phase = self._carrier_speed(channel, call), 0.0, 0.0
            for member, start in zip(members, starts, strict=True):
                if stretch := member.stretches.get(channel):
                    ahead = speed * start % math.tau
                    lines += _add_wait(joined.data, channel, start + stretch.start - clock)
                    lines += _add_turn(joined.data, channel, stretch.first_phase - ahead - phase)
                    joined.data += stretch.elements
                    lines += stretch.lines
                    clock, phase = start + stretch.end, stretch.last_phase - ahead
            # Level ends, so that all channels reset their phases at the same time.
            lines += _add_wait(joined.data, channel, end - clock, then=self._relaxation)
        joined.known_duration = end
        passive = {name for name in self._swept_channels - set(channels) if "probe" not in name}
        around = _LINES_PER_PROGRAM + _LINES_PER_LOOP * len(call.sweepers) + 2 * call.averaged
        return joined, lines + around * (len(channels) + len(passive)) + 4 * len(passive)


def _add_wait(elements: list[Element], channel: str, duration: float, then: int = 0) -> int:
    """Add a wait (ns), which the driver merges with one of `then` after it. Returns the lines."""
    whole = round(duration)
    # At a shot's end, Qibolab 0.2.17 waits 4 ns more and 0.2.16 does not.
    awkward = _leaves_too_little(whole + then) or (then and _leaves_too_little(whole + then + 4))
    if awkward and whole >= 2 * _SHORTEST_WAIT_NS:
        after = [] if then else [delay(channel, _SHORTEST_WAIT_NS)]
        before = whole - _SHORTEST_WAIT_NS * (1 + len(after))
        elements += [delay(channel, before), (channel, _BREAK), *after]
        return 6
    if whole:
        elements.append(delay(channel, whole))
    return 4 if whole + then > _LONGEST_WAIT_NS else int(whole + then > 0)


def _leaves_too_little(wait: int) -> bool:
    """A long wait (ns) becomes a loop and a remainder, which may be too short for a sequencer."""
    return wait > _LONGEST_WAIT_NS and wait % _LONGEST_WAIT_NS < _SHORTEST_WAIT_NS


def _add_turn(elements: list[Element], channel: str, phase: float) -> int:
    """Add a virtual Z (rad), unless it turns by nothing. Returns the lines."""
    turn = round(phase % math.tau, 9)
    if not 1e-7 < turn < math.tau - 1e-7:
        return 0
    elements.append(virtual_z(channel, turn))
    return 1


def _capacity(call: Call) -> dict[str, float]:
    bins = math.prod(call.shape) * (1 if call.averaged else call.options["nshots"])
    readouts = {"acquisitions": min(_SEQUENCER["acquisitions"], _BINS // bins)}
    return {**_SEQUENCER, **readouts, **(_AVERAGED_BATCH if call.averaged else {})}


def _refusal(load: Load, capacity: Mapping[str, float], call: Call) -> str | None:
    """Why one sequence does not fit a program of its own."""
    if not load.overflow(capacity):
        return None
    if overflow := load.overflow(_SEQUENCER):
        (channel, memory), needed = overflow
        limit = _TOO_MUCH[memory].format(channel=channel, capacity=_SEQUENCER[memory])
        return f"one sequence has {needed:,} {limit}"
    return (
        f"a sweep of {math.prod(call.shape):,} points does not fit one program, "
        f"which has {_BINS:,} bins. Use fewer points."
    )


def _driver_might_join(used: Mapping[Any, int]) -> bool:
    """Whether the driver could make one of two averaged programs that use this much together."""
    # Our count of elements is a little high, hence the margin.
    margins = {"all acquisitions": 1.0, "drive elements": 1.05, "readout elements": 1.05}
    return all(used["", name] <= margins[name] * most for name, most in _AVERAGED_BATCH.items())
