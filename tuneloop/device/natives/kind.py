"""What a kind of two-qubit gate is: its matrix, its knobs, and what must be played around it."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

from qibolab import VirtualZ

from tuneloop.device.bindings import Binder
from tuneloop.device.calibration import Calibration, Target
from tuneloop.sequences.entanglers import IdealGate
from tuneloop.sequences.program import Op

Element = tuple[str, Any]
"""A channel, and a pulse, delay, virtual Z or readout on it."""


def virtual_zs(phases: Mapping[str, float]) -> list[Element]:
    """A virtual Z for each channel whose phase (rad) is not a whole turn."""
    return [
        (channel, VirtualZ(phase=phase % math.tau))
        for channel, phase in phases.items()
        if abs(math.remainder(phase, math.tau)) > 1e-7
    ]


class Frames:
    """The phases of a target's drives, while a program is laid out in time. All are in rad."""

    def __init__(self, calibration: Calibration, target: Target) -> None:
        self.calibration, self.target = calibration, target
        self.drives = [calibration.qubits[qubit].drive or "" for qubit in target]
        self.folded = [0.0] * len(target)
        """For each qubit, its Z rotations so far: they are added to the phases of its pulses."""
        self.played: dict[str, float] = {}
        """For each channel, the sum of the virtual Zs that it has played."""
        self.carriers: dict[str, float] = {}
        """How fast each drive's frame turns, in rad/ns, if a gate makes its start time matter."""
        self.are_compared = False
        """Whether a gate depends on the phase between two channels."""

    def record(self, phases: Mapping[str, float]) -> None:
        """Take note of virtual Zs, by channel."""
        for channel, phase in phases.items():
            self.played[channel] = self.played.get(channel, 0.0) + phase

    def shift(self, phases: Mapping[str, float]) -> list[Element]:
        """Virtual Zs to play now, by channel."""
        self.record(phases)
        return virtual_zs(phases)

    def restore(self) -> list[Element]:
        """What ends a program. A driver may carry virtual Zs over to the next sequence."""
        undone = {channel: -phase for channel, phase in self.played.items()}
        return self.shift(undone) if self.are_compared else []


class GateKind:
    """One of Qibolab's two-qubit natives. As it is here, the gate can be played at any time."""

    ideal: ClassVar[IdealGate]

    def knobs(self) -> dict[str, Binder]:
        """By the name that follows the gate's own in a search space, as in `cz.amplitude`."""
        return {}

    def lead_in(self, op: Op, frames: Frames) -> list[Element]:
        """What to play just before the stored native. It takes no time."""
        return []

    def lead_out(self, op: Op, frames: Frames, start: float) -> list[Element]:
        """What to play just after a native that began at `start` (ns). It takes no time.

        The native's own virtual Zs are not yet in `frames`.
        """
        return []
