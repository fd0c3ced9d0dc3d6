"""The 1-2 transition of a qubit: its channel, its pi pulse, and sequences that use both."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from qibolab import Pulse

from tuneloop.device.gates import Element, Gates, idle
from tuneloop.errors import BadInput
from tuneloop.protocols.parts import platform_values as values
from tuneloop.protocols.parts.drive_pulse import drive_pulses
from tuneloop.protocols.scan import then_measure

_SHORTEST_NEW_PULSE = 40.0
"""In ns. A shorter pulse without DRAG would also drive the 0-1 line."""


@dataclass(frozen=True)
class UpperPulse:
    """A pi pulse between the levels 1 and 2."""

    channel: str
    pulse: Pulse
    path: str | None
    """Of the pulse in the RX12 native. Without that native, the pulse is a guess."""


def upper_pulse(gates: Gates, *, guess: bool = False) -> UpperPulse:
    """The RX12 native's pulse or, with `guess` and none, one scaled from the 0-1 pulse."""
    qubit, calibration = gates.target[0], gates.calibration
    native = calibration.native_path(gates.target, "RX12")
    if native is not None:
        elements = gates.native("RX12", 0)
        played_on, pulse = elements[0]
        if len(elements) > 1 or not isinstance(pulse, Pulse):
            raise BadInput(f"The RX12 native of qubit {qubit} is not a single pulse. Make it one.")
        if played_on == values.channel(gates, "drive"):
            raise BadInput(
                f"The RX12 native of qubit {qubit} plays on {played_on}, at the 0-1 frequency. "
                "Move it to a channel of its own, or set it to null and run rabi-12."
            )
        return UpperPulse(played_on, pulse.new(), f"{native}.0.1")
    if (channel := calibration.upper_channel(qubit)) is None:
        raise BadInput(
            f"Qubit {qubit} has no drive channel for its 1-2 line. Add one to the platform."
        )
    if not guess:
        raise BadInput(f"Qubit {qubit} has no RX12 native. Run rabi-12, which makes one.")
    main = drive_pulses(gates)[0]
    duration = main.pulse.duration
    if main.pulse.envelope.kind != "custom":
        duration *= math.ceil(_SHORTEST_NEW_PULSE / duration)
    # The 1-2 transition answers the same field faster by the square root of two.
    amplitude = main.pi_amplitude * main.pulse.duration / duration / math.sqrt(2)
    pulse = Pulse(duration=duration, amplitude=amplitude, envelope=main.pulse.envelope)
    return UpperPulse(channel, pulse, None)


def play_in_turn(
    gates: Gates,
    upper: UpperPulse,
    *steps: Literal["0-1", "1-2", "wait"],
    after: Sequence[Element] = (),
) -> list[Element]:
    """Pi pulses on either transition, one after the other, and then the measurement.

    A `wait` lasts as long as the 1-2 pulse. What plays first, `after`, has to end at the same
    time on both channels.
    """
    drive, flip = values.channel(gates, "drive"), gates.rotation(math.pi)
    elements = list(after)
    for step in steps:
        if step == "0-1":
            elements += [*flip.elements, idle(upper.channel, flip.duration)]
        else:
            silence = idle(upper.channel, upper.pulse.duration)
            played = (upper.channel, upper.pulse) if step == "1-2" else silence
            elements += [played, idle(drive, upper.pulse.duration)]
    return then_measure(gates, elements)
