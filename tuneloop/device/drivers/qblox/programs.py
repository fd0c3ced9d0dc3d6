"""Joins sequences into Qblox programs, and counts the lines of Q1ASM that they make."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from qibolab import (
    Acquisition,
    Parameter,
    Pulse,
    Readout,
    Rectangular,
)

from tuneloop.device.drivers.driver import Call, CallPlan, Element, KnownSequence, Setup
from tuneloop.device.drivers.packing import Load, pack
from tuneloop.device.drivers.qblox.sequencer import (
    AVERAGED_BATCH,
    BINS,
    FILTER_DELAY_NS,
    LONGEST_WAIT_NS,
    SEQUENCER,
    SHORTEST_WAIT_NS,
)
from tuneloop.device.drivers.sweeps import (
    pulse_of,
    swept_ids,
    waveform_key,
)
from tuneloop.device.drivers.timeline import SLACK_NS, Track, delay, shared_virtual_z, tracks_of

_LINES_PER_PROGRAM, _LINES_PER_LOOP, _LINES_PER_JOINT = 11, 7, 7
"""On each channel, around the sequences; a joint's at the most."""
_BREAK = Pulse(duration=SHORTEST_WAIT_NS, amplitude=0.0, envelope=Rectangular())
"""Silence that keeps the driver from merging the waits on either side of it."""

_TOO_MUCH = {
    "acquisitions": "readouts on {channel}, and a sequencer holds {capacity:,}. Use fewer.",
    "lines": "instructions on {channel}, and a sequencer holds {capacity:,}. Use a smaller depth.",
    "samples": "samples of I and Q on {channel}, and a sequencer holds {capacity:,}. "
    "Use a shorter duration for the pulse or the probe.",
    "waveforms": "waveforms on {channel}, and a sequencer holds {capacity:,}. "
    "Use fewer different pulses.",
}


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


class Compiler:
    """Joins sequences into programs, with delays alone, and counts the lines that they make."""

    def __init__(self, call: Call, setup: Setup) -> None:
        self._setup = setup
        self._relaxation = int(call.options["relaxation_time"])
        # Each shot ends on this wait, so it must not leave a remainder under the shortest.
        if _leaves_too_little(self._relaxation) or _leaves_too_little(self._relaxation + 4):
            self._relaxation += 2 * SHORTEST_WAIT_NS
        sweepers = [each for parallel in call.sweepers for each in parallel]

        def ids_swept_in(kind: Parameter) -> set[Any]:
            return {id_ for each in sweepers if each.parameter is kind for id_ in swept_ids(each)}

        self._gained = ids_swept_in(Parameter.amplitude)
        self._stretched = ids_swept_in(Parameter.duration)
        self._swept_channels = {name for each in sweepers for name in each.channels or ()}
        self._flights = {
            name: int(max(setup.config(call, name, "delay"), SHORTEST_WAIT_NS) + FILTER_DELAY_NS)
            for name, config in setup.calibration.document["configs"].items()
            if "smearing" in config
        }
        pairs = setup.calibration.get("native_gates.two_qubit") or {}
        self._pulses_flux = _pulses_flux(call, setup)
        has_iswap = any(natives.get("iSWAP") for natives in pairs.values())
        self._may_play_iswap = has_iswap and self._pulses_flux
        # By `id`, each with the object that it was made from, which keeps that `id` taken.
        self._compiled: dict[int, tuple[Any, _Compiled]] = {}
        self._unturned: dict[int, tuple[Pulse, Pulse]] = {}
        self._short_pulse: str | None = None

    def plan(self, call: Call) -> CallPlan:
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
        return CallPlan(calls, refusal=self._short_pulse or next(filter(None, refusals), None))

    def _can_join(self) -> bool:
        """Not where a sequence's length, or the phase at which an iSWAP finds it, is swept."""
        qubits = self._setup.calibration.qubits
        pairs = (target for target in self._setup.targets if len(target) > 1)
        drives = {qubits[name].drive for pair in pairs for name in pair}
        if self._stretched or (self._may_play_iswap and self._swept_channels & drives):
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
            if type(pulse := pulse_of(item)) is Pulse:
                sizes = {(channel, "waveforms"): 2, (channel, "samples"): 2 * int(pulse.duration)}
                load.stored[channel, *waveform_key(pulse)] = sizes
                if pulse.duration < SHORTEST_WAIT_NS and pulse.id not in self._stretched:
                    self._short_pulse = (
                        f"a pulse on {channel} lasts {pulse.duration:g} ns, and the shortest is "
                        f"{SHORTEST_WAIT_NS} ns. Use a longer duration."
                    )

    def _carrier_speed(self, channel: str, call: Call) -> float:
        """In rad/ns, as the sequencer plays it; zero where no gate depends on a carrier's phase.

        An iSWAP does, and so does the little swap that is left in a CZ. Phases are reset only at
        the start of a whole program.
        """
        frequency = self._setup.config(call, channel, "frequency")
        if not (frequency and self._pulses_flux):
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


def _pulses_flux(call: Call, setup: Setup) -> bool:
    elements = (*setup.calibration.qubits.values(), *setup.calibration.couplers.values())
    lines = {element.flux for element in elements}
    played = (element for sequence in call.sequences for element in sequence)
    return any(channel in lines and type(item) is Pulse for channel, item in played)


def _add_wait(elements: list[Element], channel: str, duration: float, then: int = 0) -> int:
    """Add a wait (ns), which the driver merges with one of `then` after it. Returns the lines."""
    whole = round(duration)
    # At a shot's end, Qibolab 0.2.17 waits 4 ns more and 0.2.16 does not.
    awkward = _leaves_too_little(whole + then) or (then and _leaves_too_little(whole + then + 4))
    if awkward and whole >= 2 * SHORTEST_WAIT_NS:
        after = [] if then else [delay(channel, SHORTEST_WAIT_NS)]
        before = whole - SHORTEST_WAIT_NS * (1 + len(after))
        elements += [delay(channel, before), (channel, _BREAK), *after]
        return 6
    if whole:
        elements.append(delay(channel, whole))
    return 4 if whole + then > LONGEST_WAIT_NS else int(whole + then > 0)


def _leaves_too_little(wait: int) -> bool:
    """A long wait (ns) becomes a loop and a remainder, which may be too short for a sequencer."""
    return wait > LONGEST_WAIT_NS and wait % LONGEST_WAIT_NS < SHORTEST_WAIT_NS


def _add_turn(elements: list[Element], channel: str, phase: float) -> int:
    """Add a virtual Z (rad), unless it turns by nothing. Returns the lines."""
    turn = round(phase % math.tau, 9)
    if not 1e-7 < turn < math.tau - 1e-7:
        return 0
    elements.append(shared_virtual_z(channel, turn))
    return 1


def _capacity(call: Call) -> dict[str, float]:
    bins = math.prod(call.shape) * (1 if call.averaged else call.options["nshots"])
    readouts = {"acquisitions": min(SEQUENCER["acquisitions"], BINS // bins)}
    return {**SEQUENCER, **readouts, **(AVERAGED_BATCH if call.averaged else {})}


def _refusal(load: Load, capacity: Mapping[str, float], call: Call) -> str | None:
    """Why one sequence does not fit a program of its own."""
    if not load.overflow(capacity):
        return None
    if overflow := load.overflow(SEQUENCER):
        (channel, memory), needed = overflow
        limit = _TOO_MUCH[memory].format(channel=channel, capacity=SEQUENCER[memory])
        return f"one sequence has {needed:,} {limit}"
    return (
        f"a sweep of {math.prod(call.shape):,} points does not fit one program, "
        f"which has {BINS:,} bins. Use fewer points."
    )


def _driver_might_join(used: Mapping[Any, int]) -> bool:
    """Whether the driver could make one of two averaged programs that use this much together."""
    # Our count of elements is a little high, hence the margin.
    margins = {"all acquisitions": 1.0, "drive elements": 1.05, "readout elements": 1.05}
    return all(used["", name] <= margins[name] * most for name, most in AVERAGED_BATCH.items())
