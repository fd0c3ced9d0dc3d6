"""The echoed cross-resonance CNOT, as the JSON of a Qibolab native.

    control's drive              |  pi  |         |  pi       | Z
    control, at target's   | +A  |      |   -A    |
    target's drive         | +c  |      |   -c    |  -pi/2    | Z

Each half turns the target by pi/4, one way or the other with the state of the control. The echo
keeps that part and cancels the control's Stark shift, static ZZ and most of what turns the target
whatever the control's state; the tone `c` cancels the rest.
"""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

Fields = dict[str, Any]
"""A pulse, a delay or a virtual Z, as in parameters.json."""

RAMP = 20.0
"""In ns. On the twin, 16 ns ramps excite a control that is 100 MHz from its target."""
_SIGMAS_PER_RAMP = 2.5
"""Qibolab's ramps start with a step. At 2 sigma it flips the control, and the best gate on the
twin is a tenth worse. At 3 the ramps are too steep."""


class Lines(NamedTuple):
    """The channels that a CNOT plays on."""

    control: str
    target: str
    cross: str
    """The control's line, at the target's frequency."""


def flat_top(sampling_rate: float) -> Fields:
    """The envelope of a new gate's two halves, at a rate in samples per ns."""
    samples = round(RAMP * sampling_rate)
    return {"kind": "gaussian_square", "risefall": samples, "sigma": samples / _SIGMAS_PER_RAMP}


@dataclass(frozen=True, kw_only=True)
class EchoedGate:
    """The settings of an echoed gate. Phases are in rad."""

    amplitude: float
    phase: float
    duration: float
    """Of each half, ramps included, in ns."""
    envelope: Fields
    cancel_x: float = 0.0
    """The part of the cancellation tone's amplitude that has phase 0."""
    cancel_y: float = 0.0
    """The part that has phase pi/2."""
    echo: tuple[Fields, ...]
    """What makes a pi rotation of the control."""
    turn: Fields
    """The pi/2 pulse on the target. `turn_amplitude` and `turn_phase` replace its own."""
    turn_amplitude: float
    turn_phase: float = math.pi
    control_z: float = math.pi / 2
    target_z: float = 0.0

    @classmethod
    def read(cls, native: Sequence[Sequence[Any]], lines: Lines) -> Self | None:
        """The settings of a stored native, ours or Qibocal's; None if it is no echoed gate."""

        def played(channel: str, kind: str) -> list[Fields]:
            return [each for name, each in native if (name, each["kind"]) == (channel, kind)]

        halves, echoes = played(lines.cross, "pulse"), played(lines.control, "pulse")
        if len(halves) != 2 or not echoes or len(echoes) % 2:
            return None
        half, on_target = halves[0], played(lines.target, "pulse")
        tones = [pulse for pulse in on_target if _same_shape(pulse, half)]
        turns = [pulse for pulse in on_target if not _same_shape(pulse, half)]
        if len(turns) != 1 or len(tones) not in (0, 2):
            return None
        cancel = cmath.rect(tones[0]["amplitude"], _phase_of(tones[0])) if tones else 0j
        return cls(
            amplitude=half["amplitude"],
            phase=_phase_of(half),
            duration=half["duration"],
            envelope=half["envelope"],
            cancel_x=cancel.real,
            cancel_y=cancel.imag,
            echo=tuple(echoes[: len(echoes) // 2]),
            turn=turns[0],
            turn_amplitude=turns[0]["amplitude"],
            turn_phase=_phase_of(turns[0]),
            control_z=sum(each["phase"] for each in played(lines.control, "virtualz")),
            target_z=sum(each["phase"] for each in played(lines.target, "virtualz")),
        )

    @property
    def half(self) -> Fields:
        """The first of the two cross-resonance pulses."""
        shape = {"kind": "pulse", "duration": self.duration, "envelope": self.envelope}
        return _pulse(shape, self.amplitude, self.phase)

    @property
    def tone(self) -> Fields:
        """The cancellation tone that plays with it."""
        return _pulse(self.half, *cmath.polar(complex(self.cancel_x, self.cancel_y)))

    @property
    def length(self) -> float:
        """Of the whole gate, in ns."""
        echoing = sum(pulse["duration"] for pulse in self.echo)
        return float(2 * self.duration + echoing + max(echoing, self.turn["duration"]))

    @property
    def echo_amplitude(self) -> float:
        return float(self.echo[0]["amplitude"])

    @property
    def fewest_samples(self) -> int:
        """A half holds its two ramps, and a top between them."""
        return int(2 * self.envelope.get("risefall", 0)) + 1

    def scaled(self, factor: float) -> Self:
        """A copy whose halves are stronger by a factor, and their cancellation tone with them."""
        x, y = factor * self.cancel_x, factor * self.cancel_y
        return replace(self, amplitude=factor * self.amplitude, cancel_x=x, cancel_y=y)

    def with_setting(self, name: str, value: float) -> Self:
        """A copy with another value for one of the numbers, `echo_amplitude` included."""
        fields: dict[str, Any] = {name: value}
        if name == "echo_amplitude":
            fields = {"echo": tuple(pulse | {"amplitude": round(value, 7)} for pulse in self.echo)}
        return replace(self, **fields)

    def native(self, lines: Lines) -> list[list[Any]]:
        """The gate as parameters.json stores it."""

        def half(turned: float) -> list[list[Any]]:
            # The second half is turned by its phase, so that one sweeper can scale both.
            return [
                [lines.control, _delay(self.duration)],
                [lines.cross, _turned(self.half, turned)],
                [lines.target, _turned(self.tone, turned)],
                *([lines.control, pulse] for pulse in self.echo),
            ]

        echoing = sum(pulse["duration"] for pulse in self.echo)
        # Qibocal looks for the cross-resonance pulse from the third element on.
        return [
            [lines.control, _virtual_z(self.control_z)],
            *half(0.0),
            [lines.cross, _delay(echoing)],
            [lines.target, _delay(echoing)],
            *half(math.pi),
            [lines.target, _pulse(self.turn, self.turn_amplitude, self.turn_phase)],
            [lines.target, _virtual_z(self.target_z)],
            [lines.cross, _virtual_z(self.target_z)],
        ]


def _same_shape(pulse: Fields, other: Fields) -> bool:
    kinds = (each["envelope"]["kind"] for each in (pulse, other))
    return bool(pulse["duration"] == other["duration"]) and len(set(kinds)) == 1


def _phase_of(pulse: Fields) -> float:
    return float(pulse.get("relative_phase", 0.0))


def _wrapped(phase: float) -> float:
    return round(phase % math.tau, 6)


def _pulse(shape: Fields, amplitude: float, phase: float) -> Fields:
    return shape | {"amplitude": round(amplitude, 7), "relative_phase": _wrapped(phase)}


def _turned(pulse: Fields, angle: float) -> Fields:
    return _pulse(pulse, pulse["amplitude"], _phase_of(pulse) + angle)


def _delay(duration: float) -> Fields:
    return {"kind": "delay", "duration": duration}


def _virtual_z(phase: float) -> Fields:
    return {"kind": "virtualz", "phase": _wrapped(phase)}
