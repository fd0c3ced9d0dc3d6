"""Finds the parts of a pair's native gate: its flux pulses, whom it parks, and its phases."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from tuneloop.device.calibration import Calibration, Target
from tuneloop.device.natives.lookup import entangler
from tuneloop.device.targets import label
from tuneloop.errors import BadInput
from tuneloop.sequences import Entangler

FLUX_GATES: tuple[Entangler, ...] = ("CZ", "iSWAP")


def drive_frequencies(calibration: Calibration, target: Target) -> list[float]:
    """Each qubit's, in Hz."""
    drives = (calibration.qubits[qubit].drive for qubit in target)
    return [calibration.get(f"configs.{drive}.frequency") or 0.0 for drive in drives]


@dataclass(frozen=True)
class NativeElement:
    """One element of a native."""

    path: str
    channel: str
    fields: dict[str, Any]
    start: float
    """In ns from the start of the native."""

    @property
    def duration(self) -> float:
        return float(self.fields.get("duration") or 0.0)

    @property
    def amplitude(self) -> float:
        """0 for anything but a pulse."""
        return float(self.fields.get("amplitude") or 0.0)

    @property
    def shape(self) -> str | None:
        """The kind of a pulse's envelope."""
        return str(self.fields["envelope"]["kind"]) if "envelope" in self.fields else None


@dataclass(frozen=True)
class PairNative:
    """A pair's gate, however the platform lays it out and in whichever order it stores the pair."""

    calibration: Calibration
    pair: Target
    gate: Entangler
    parts: tuple[NativeElement, ...]

    @classmethod
    def of(cls, calibration: Calibration, pair: Target, gate: Entangler | None = None) -> Self:
        gate = entangler(calibration, pair, gate)
        path = calibration.native_path(pair, gate) or ""
        parts: list[NativeElement] = []
        clocks: dict[str, float] = {}
        for index, (channel, fields) in enumerate(calibration.get(path)):
            parts.append(
                NativeElement(f"{path}.{index}.1", channel, fields, clocks.get(channel, 0.0))
            )
            clocks[channel] = parts[-1].start + parts[-1].duration
        return cls(calibration, pair, gate, tuple(parts))

    @classmethod
    def of_flux_gate(cls, calibration: Calibration, pair: Target, gate: Entangler | None) -> Self:
        """As `of`, for code that knows only gates made by a flux pulse."""
        native = cls.of(calibration, pair, gate)
        if native.gate not in FLUX_GATES:
            raise BadInput(f"{native} is no flux gate. Use the `{native.gate.lower()}` study.")
        return native

    def __str__(self) -> str:
        return f"The {self.gate} of {label(self.pair)}"

    def _on_first(self, lines: list[str | None]) -> list[NativeElement]:
        """The pulses on the first of `lines` that plays any, or else those of amplitude 0."""
        on_line = [[p for p in self.parts if p.shape and p.channel == line] for line in lines]
        playing = [[pulse for pulse in pulses if pulse.fields["amplitude"]] for pulses in on_line]
        return next(filter(None, [*playing, *on_line]), [])

    def _pulses(self, lines: list[str | None], what: str) -> list[NativeElement]:
        if not (pulses := self._on_first(lines)):
            raise BadInput(f"{self} plays no {what} pulse. Use a search space without that knob.")
        if not pulses[0].fields["amplitude"]:
            raise BadInput(
                f"{self} has a {what} pulse of amplitude 0, which is no gate to start from. "
                "Find a rough amplitude first, as `tuneloop run chevron` does."
            )
        return pulses

    def _qubit_lines(self) -> list[str | None]:
        heights = dict(zip(self.pair, drive_frequencies(self.calibration, self.pair), strict=True))
        ranked = sorted(self.pair, key=heights.__getitem__, reverse=True)
        return [self.calibration.qubits[qubit].flux for qubit in ranked]

    def _coupler_lines(self) -> list[str | None]:
        couplers = {coupler.flux for coupler in self.calibration.couplers.values()}
        return [part.channel for part in self.parts if part.channel in couplers]

    def flux(self) -> list[NativeElement]:
        """The pulses that bring the qubits together: the upper qubit's, if both are pulsed."""
        return self._pulses(self._qubit_lines(), "flux")

    def coupler(self) -> list[NativeElement]:
        """The pulses on the first coupler that the native plays on."""
        return self._pulses(self._coupler_lines(), "coupler")

    def main_pulse(self, *, on_coupler: bool = False) -> NativeElement | None:
        """The largest of `flux` or of `coupler`. It may be a placeholder of amplitude 0."""
        pulses = self._on_first(self._coupler_lines() if on_coupler else self._qubit_lines())
        return max(pulses, key=lambda p: abs(p.fields["amplitude"]) * p.duration, default=None)

    def gate_pulses(self) -> list[NativeElement]:
        """The pulses that make the gate: those of `flux`, or without any, those of `coupler`."""
        return self._pulses([*self._qubit_lines(), *self._coupler_lines()], "flux")

    def longest_pulse(self) -> NativeElement:
        """The one of `gate_pulses` that sets the gate's length."""
        return max(self.gate_pulses(), key=lambda pulse: pulse.duration)

    def parked(self) -> Target:
        """The other qubits whose flux line the native pulses."""
        pulsed = {part.channel for part in self.parts if part.amplitude}
        qubits = self.calibration.qubits
        return tuple(q for q in qubits if q not in self.pair and qubits[q].flux in pulsed)

    def _drive(self, position: int) -> str | None:
        involved = (*self.pair, *self.parked())
        return self.calibration.qubits[involved[position]].drive

    def _virtual_z(self, position: int) -> NativeElement | None:
        drive = self._drive(position)
        own = (p for p in self.parts[::-1] if (p.channel, p.fields["kind"]) == (drive, "virtualz"))
        return next(own, None)

    def phase(self, position: int) -> float:
        """The virtual Z on a qubit, in rad. The pair has positions 0 and 1; `parked` follow."""
        part = self._virtual_z(position)
        return float(part.fields["phase"]) if part else 0.0

    def with_phases(self, phases: Mapping[int, float]) -> dict[str, Any]:
        """The changes that set virtual Zs, by position. One that the native lacks is added."""
        changes: dict[str, Any] = {}
        added = []
        for position, phase in phases.items():
            if phase == self.phase(position):
                continue
            wrapped = round(phase % math.tau, 6)
            if part := self._virtual_z(position):
                changes[f"{part.path}.phase"] = wrapped
            else:
                added.append([self._drive(position), {"kind": "virtualz", "phase": wrapped}])
        if not added:
            return changes
        path = self.calibration.native_path(self.pair, self.gate) or ""
        return {path: self.calibration.with_changes(changes).get(path) + added}
