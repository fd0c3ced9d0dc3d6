"""Turns gate-level programs into pulses, from a target's natives."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

from qibolab import Acquisition, Delay, Pulse, PulseSequence, Readout, VirtualZ

from tuneloop.device.calibration import Calibration, Channels, Target
from tuneloop.device.couplers import coupler_between
from tuneloop.device.faults import missing_native, native_faults, probe_faults, require_none
from tuneloop.device.natives import KINDS
from tuneloop.device.natives.kind import Element as Element
from tuneloop.device.natives.kind import Frames, virtual_zs
from tuneloop.device.natives.lookup import missing_pair_native, require_direction
from tuneloop.errors import BadInput
from tuneloop.sequences.program import Op, Program


class PulseBlock(NamedTuple):
    """Prebuilt elements. Reusing them is what makes long sequences cheap to build."""

    elements: list[Element]
    duration: float
    pulses: int


@dataclass(frozen=True)
class GateSchedule:
    """A program's pulses, without the measurement."""

    elements: list[Element]
    duration: float
    ends: dict[str, float]
    """When each channel that it uses falls silent, in ns."""
    pulses: int
    carriers: dict[str, float] = field(default_factory=dict)
    """How fast each drive's frame turns, in rad/ns, where an iSWAP makes the start time matter."""
    measurements: list[Element] = field(default_factory=list)
    """The elements of those in mid-program."""

    def anchored(self, lead: float) -> list[Element]:
        """The elements for a start `lead` ns into the sequence, without the delays up to then."""
        if not (lead and self.carriers):
            return self.elements
        back = virtual_zs({drive: -rate * lead for drive, rate in self.carriers.items()})
        forth = virtual_zs({drive: rate * lead for drive, rate in self.carriers.items()})
        return [*back, *self.elements, *forth]


class _Entangler(NamedTuple):
    """What scheduling needs to know of a two-qubit native."""

    elements: list[Element]
    durations: dict[str, float]
    """By channel, with every drive of the target."""
    phases: dict[str, float]
    """The sum of its virtual Zs on each channel, in rad."""
    pulses: int


@lru_cache(maxsize=4096)
def idle(channel: str, duration: float) -> Element:
    """A shared delay. To sweep a delay, make one of its own."""
    return channel, Delay(duration=duration)


def round_delay(calibration: Calibration, duration: float) -> float:
    """The shortest delay that the platform can play and that lasts `duration` (ns) or more."""
    if duration <= 1e-9:
        return 0.0
    grid = calibration.grid
    return math.ceil(max(duration, calibration.limits.min_delay) / grid - 1e-9) * grid


class Gates:
    """The gates of one target under one calibration. Qubits are positions in the target."""

    def __init__(
        self, calibration: Calibration, target: Target, own_pulses: Sequence[PulseSequence] = ()
    ) -> None:
        self.calibration = calibration
        self.own_pulses = own_pulses
        """Gates that are no natives, for programs to refer to."""
        self.target = target
        self._drives = [calibration.qubits[qubit].drive or "" for qubit in target]
        self._natives: dict[tuple[Target, str], list[Element]] = {}
        self._blocks: dict[tuple[Op, float], PulseBlock] = {}
        self._entanglers: dict[Op, _Entangler] = {}

    def native(self, gate: str, *qubits: int) -> list[Element]:
        """A native's elements, shared between calls, on whole samples as drivers play them."""
        owner = tuple(self.target[qubit] for qubit in qubits)
        if (owner, gate) not in self._natives:
            path = self.calibration.native_path(owner, gate)
            if path is None:
                raise self.missing(owner, gate)
            loaded = PulseSequence.load(self.calibration.get(path))
            require_none(native_faults(self.calibration, path, loaded))
            if gate == "MZ":
                require_none(probe_faults(self.calibration, owner[0]))
            timed = loaded.align_to_delays()
            self._natives[owner, gate] = [(ch, self._on_samples(item)) for ch, item in timed]
        return self._natives[owner, gate]

    def missing(self, owner: Target, gate: str) -> BadInput:
        """The error for a native that a qubit or a pair does not have."""
        if len(owner) == 1:
            return BadInput(str(missing_native(owner[0], gate)))
        return missing_pair_native(self.calibration, owner, gate)

    def coupler(self) -> Channels:
        """The channels of the coupler that joins the target, a pair. Its `flux` is its line."""
        name = coupler_between(self.calibration, self.target)
        if name is None:
            raise BadInput(
                f"No one coupler is known to join {','.join(self.target)}. If it has one, add a "
                "pulse on its line, even of amplitude 0, to the pair's native in parameters.json."
            )
        return self.calibration.couplers[name]

    def _on_samples(self, item: Any) -> Any:
        if not isinstance(item, Pulse | Delay):
            return item
        rate = self.calibration.sampling_rate
        return item.model_copy(update={"duration": int(item.duration * rate + 1e-9) / rate})

    def rotation(self, angle: float, axis: float = 0.0, qubit: int = 0) -> PulseBlock:
        """New pulses for a rotation of 0 to pi rad, as Qibolab's `natives.R()` makes them.

        That is the first pulse of RX90, or else of RX, scaled and with `axis` (rad) as its phase.
        The native's other elements and its stored phase do not play.
        """
        has_half = self.calibration.native_path((self.target[qubit],), "RX90") is not None
        gate = "RX90" if has_half else "RX"
        pulses = [item for _, item in self._on_drive(gate, qubit) if isinstance(item, Pulse)]
        if not pulses:
            raise BadInput(
                f"The {gate} native of qubit {self.target[qubit]} has no pulse. "
                "Add one to parameters.json."
            )
        if angle <= 1e-9:
            return _block([])
        amplitude, repeats = pulses[0].amplitude * angle / math.pi, 1
        if has_half:
            # Qibolab halves a pulse that would pass 1. Where the lab's limit is lower, so do we.
            too_strong = abs(2 * amplitude) > self.calibration.limits.max_amplitude
            amplitude, repeats = (amplitude, 2) if too_strong else (2 * amplitude, 1)
        return _block([(self._drives[qubit], _turned(pulses[0], amplitude, axis))] * repeats)

    def stored_flip(self, axis: float = 0.0, qubit: int = 0) -> PulseBlock:
        """The RX native, whole and as it is stored, with `axis` (rad) added to its phases."""
        elements = [
            (channel, _turned(item, item.amplitude, item.relative_phase + axis))
            if isinstance(item, Pulse)
            else (channel, item)
            for channel, item in self._on_drive("RX", qubit)
        ]
        return _block(elements)

    def _on_drive(self, gate: str, qubit: int) -> list[Element]:
        elements = self.native(gate, qubit)
        if any(channel != self._drives[qubit] for channel, _ in elements):
            raise BadInput(
                f"The {gate} native of qubit {self.target[qubit]} plays on a channel other "
                f"than {self._drives[qubit]}. Keep it to the qubit's drive channel."
            )
        return elements

    def readout(self, qubit: int = 0) -> list[Element]:
        """The measurement, with a new acquisition id."""
        return [(channel, _reacquired(item)) for channel, item in self.native("MZ", qubit)]

    def schedule(self, program: Program) -> GateSchedule:
        """Lay a program out in time. Gates start as early as they can."""
        elements: list[Element] = []
        clocks = [0.0] * len(self.target)
        frames = Frames(self.calibration, self.target)
        folded = frames.folded
        ends: dict[str, float] = {}
        measurements: list[Element] = []
        blocks, pulses = self._blocks, 0
        for op in program:
            qubit = op.qubits[0]
            if op.gate == "z":
                folded[qubit] = round((folded[qubit] - op.amount) % math.tau, 12)
            elif op.gate == "measure":
                ends.update(zip(self._drives, clocks, strict=True))
                measurements += self._append_readout(qubit, elements, ends)
                clocks = [self._synchronize(self._drives, elements, ends)] * len(clocks)
            elif op.gate == "pulses":
                ends.update(zip(self._drives, clocks, strict=True))
                pulses += self._add_own(self.own_pulses[int(op.amount)], frames, elements, ends)
                clocks = [self._synchronize(self._drives, elements, ends)] * len(clocks)
            elif len(op.qubits) == 1:
                key = (op, folded[qubit])
                block = blocks.get(key) or blocks.setdefault(key, self._single(*key))
                elements += block.elements
                clocks[qubit] += block.duration
                pulses += block.pulses
            else:
                gate = self._entanglers.get(op) or self._entangler(op)
                ends.update(zip(self._drives, clocks, strict=True))
                # The whole target waits, since the native may park the others.
                start = self._synchronize(gate.durations, elements, ends)
                elements += KINDS[op.gate].lead_in(op, frames)
                elements += gate.elements
                for channel, duration in gate.durations.items():
                    ends[channel] += duration
                clocks = [self._synchronize(self._drives, elements, ends)] * len(clocks)
                elements += KINDS[op.gate].lead_out(op, frames, start)
                frames.record(gate.phases)
                pulses += gate.pulses
        elements += frames.restore()
        ends.update(zip(self._drives, clocks, strict=True))
        return GateSchedule(
            elements, max(ends.values()), ends, pulses, frames.carriers, measurements
        )

    def _append_readout(
        self, qubit: int, elements: list[Element], ends: dict[str, float]
    ) -> list[Element]:
        """Measure once everything before has ended, and return the measurement's elements."""
        readout = self.readout(qubit)
        self._synchronize([*dict.fromkeys(channel for channel, _ in readout)], elements, ends)
        elements += readout
        for channel, item in readout:
            ends[channel] += item.duration
        return readout

    def _add_own(
        self, own: PulseSequence, frames: Frames, elements: list[Element], ends: dict[str, float]
    ) -> int:
        """Play a lab's sequence while the whole target waits. Returns how many pulses it has."""
        self._synchronize([*self._drives, *sorted(own.channels)], elements, ends)
        turns = dict(zip(self._drives, frames.folded, strict=True))
        for channel, given in own:
            item = self._on_samples(given)
            if isinstance(item, Pulse):
                phase = (item.relative_phase + turns.get(channel, 0.0)) % math.tau
                item = _turned(item, item.amplitude, phase)
            elif isinstance(item, VirtualZ):
                frames.record({channel: item.phase})
            elements.append((channel, item))
            ends[channel] += item.duration
        return sum(isinstance(item, Pulse) for _, item in own)

    def _single(self, op: Op, frame: float) -> PulseBlock:
        qubit = op.qubits[0]
        if op.gate == "rotate":
            return self.rotation(op.amount, (op.axis + frame) % math.tau, qubit)
        if op.gate == "RX":
            return self.stored_flip((op.axis + frame) % math.tau, qubit)
        duration = round_delay(self.calibration, op.amount)
        return _block([idle(self._drives[qubit], duration)] if duration else [])

    def _entangler(self, op: Op) -> _Entangler:
        elements = self.native(op.gate, *op.qubits)
        require_direction(self.calibration, self.target, op)
        durations = dict.fromkeys(self._drives, 0.0)
        phases: dict[str, float] = {}
        for channel, item in elements:
            durations[channel] = durations.get(channel, 0.0) + item.duration
            if isinstance(item, VirtualZ):
                phases[channel] = phases.get(channel, 0.0) + item.phase
        pulses = sum(isinstance(item, Pulse) for _, item in elements)
        return self._entanglers.setdefault(op, _Entangler(elements, durations, phases, pulses))

    def _synchronize(
        self, channels: Iterable[str], elements: list[Element], ends: dict[str, float]
    ) -> float:
        """Make `channels` wait until all have fallen silent, and return that time."""
        time, shortest = max(ends.values()), self.calibration.limits.min_delay
        if shortest and any(1e-9 < time - ends.get(ch, 0.0) < shortest for ch in channels):
            time += round_delay(self.calibration, shortest)
        for channel in channels:
            if (gap := time - ends.get(channel, 0.0)) > 1e-9:
                elements.append(idle(channel, gap))
            ends[channel] = time
        return time


def _block(elements: list[Element]) -> PulseBlock:
    duration = sum(item.duration for _, item in elements)
    return PulseBlock(elements, duration, sum(isinstance(item, Pulse) for _, item in elements))


def _turned(pulse: Any, amplitude: float, phase: float) -> Any:
    """A pulse of the same shape, with an id of its own."""
    fields = {name: value for name, value in vars(pulse).items() if name != "id_"}
    # Qibolab's Qblox driver fails on a phase that is nearly zero, but not quite.
    phase = phase if abs(phase) > 1e-7 else 0.0
    return Pulse(**fields | {"amplitude": amplitude, "relative_phase": phase})


def _reacquired(item: Any) -> Any:
    if isinstance(item, Readout):
        # Far cheaper than the deep copy of `Readout.new()`.
        return item.model_copy(update={"acquisition": _reacquired(item.acquisition)})
    return Acquisition(duration=item.duration) if isinstance(item, Acquisition) else item
