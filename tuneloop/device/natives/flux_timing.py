"""How a flux gate grows longer. The studies and `chevron` share this one rule.

Time is inserted in the middle of the main pulse, or of each half of a net-zero pair of pulses.
Whatever plays at those moments on any line grows by as much: parking pulses, coupler pulses, and
the delays that wait for the gate. Padding and settling delays play at other moments, and keep their
length. So lines that ended together still do, and halves of equal area stay equal.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from tuneloop.device.natives.flux_native import NativeElement, PairNative
from tuneloop.errors import BadInput

_NET_ZERO = 0.05
"""Pulses whose areas cancel to this fraction are meant to."""


@dataclass(frozen=True)
class FluxTiming:
    """The parts of a native that follow its length."""

    main: tuple[NativeElement, ...]
    """The main pulse, or its halves."""
    growing: tuple[tuple[NativeElement, int], ...]
    """Each part that grows, and at how many of the `places`."""
    places: int
    """The number of moments at which time is inserted."""
    rate: float
    """Samples per ns."""
    step: float
    """The least change of `length`, in ns."""

    @classmethod
    def of(cls, native: PairNative, lead: NativeElement | None = None) -> Self:
        """The timing around `lead`, which by default is the longest pulse that makes the gate.

        Raises:
            BadInput: The native has a shape whose length cannot change.
        """
        lead = lead or native.longest_pulse()
        main = _halves(native, lead)
        moments = _middles(main)
        # A coupler or a parked qubit may have net-zero halves under a single main pulse.
        for other in native.parts:
            theirs = _middles(_halves(native, other)) if other.amplitude else []
            if len(theirs) > len(moments) and sum(_count(p, theirs) for p in main) == len(theirs):
                moments = theirs
        growing = tuple((part, n) for part in native.parts if (n := _count(part, moments)))
        _refuse_fixed_shapes(native, growing)
        rate = native.calibration.sampling_rate
        samples = round(native.calibration.grid * rate) or 1
        if any(part.shape == "snz" and count % 2 for part, count in growing):
            samples = math.lcm(samples, 2)  # Its two halves grow alike.
        return cls(tuple(main), growing, len(moments), rate, len(moments) * samples / rate)

    @property
    def length(self) -> float:
        """Of the main pulses together, in ns. An odd sample in an SNZ's middle is not counted."""
        samples = sum(self._samples(part) for part in self.main)
        if any(part.shape == "snz" for part, _ in self.growing):
            samples -= samples % 2
        return samples / self.rate

    def changes(self, length: float) -> dict[str, float]:
        """The durations, by path, that give the gate this `length` in ns."""
        each = (length - self.length) / self.places
        return {
            f"{part.path}.duration": round(self._samples(part) / self.rate + count * each, 9)
            for part, count in (self.growing if each else ())
        }

    def _samples(self, part: NativeElement) -> int:
        return int(part.duration * self.rate + 1e-9)


def _halves(native: PairNative, pulse: NativeElement) -> list[NativeElement]:
    """The pulses on the line of `pulse` that are as long as it."""
    return [
        part
        for part in native.parts
        if part is pulse
        or (part.amplitude and (part.channel, part.duration) == (pulse.channel, pulse.duration))
    ]


def _middles(parts: Sequence[NativeElement]) -> list[float]:
    return [part.start + part.duration / 2 for part in parts]


def _count(part: NativeElement, moments: Sequence[float]) -> int:
    return sum(part.start <= moment < part.start + part.duration for moment in moments)


def _refuse_fixed_shapes(native: PairNative, growing: Sequence[tuple[NativeElement, int]]) -> None:
    remedy = "Tune its scale and phases with the `cz-amplitude` study."
    for part, _ in growing:
        if part.shape == "custom":
            raise BadInput(
                f"{native} plays a sampled envelope on {part.channel}, whose samples fix its "
                f"duration. {remedy}"
            )
    for line in dict.fromkeys(part.channel for part, _ in growing):
        areas = [p.amplitude * p.duration for p in native.parts if p.channel == line]
        added = [p.amplitude * count for p, count in growing if p.channel == line]
        if _cancels(areas) and not _cancels(added):
            raise BadInput(
                f"{native} has net-zero pulses of different lengths on {line}, whose areas would "
                f"not stay equal at another duration. {remedy}"
            )


def _cancels(areas: Sequence[float]) -> bool:
    return abs(sum(areas)) <= _NET_ZERO * sum(map(abs, areas))
