"""Puts the schedules of several targets into one sequence that measures them all at once."""

from collections.abc import Sequence
from typing import Any

from qibolab import Acquisition, PulseSequence, Readout

from tuneloop.device.gates import Element, Gates, GateSchedule, idle, round_delay


class TimedSequence(PulseSequence):  # type: ignore[misc]
    """A sequence that knows its own timing.

    `Platform.execute` asks for it, and Qibolab would rescan every pulse once per channel.
    """

    _known: tuple[int, float, set[str], list[Element]] | None = None

    def remember(self, duration: float, channels: set[str], acquisitions: list[Element]) -> None:
        self._known = (len(self), duration, channels, acquisitions)

    @property
    def duration(self) -> float:
        known = self._known
        return known[1] if known and known[0] == len(self) else super().duration

    @property
    def channels(self) -> set[str]:
        known = self._known
        return set(known[2]) if known and known[0] == len(self) else super().channels

    @property
    def acquisitions(self) -> list[Element]:
        known = self._known
        return list(known[3]) if known and known[0] == len(self) else super().acquisitions


def merge(parts: Sequence[tuple[Gates, GateSchedule]]) -> tuple[PulseSequence, list[list[Any]]]:
    """One sequence, and for each part the acquisition id of each of its qubits.

    Shorter parts start later: waiting in the ground state costs nothing.
    """
    calibration = parts[0][0].calibration
    end = round_delay(calibration, max(schedule.duration for _, schedule in parts))
    if any(1e-9 < end - schedule.duration < calibration.limits.min_delay for _, schedule in parts):
        end += round_delay(calibration, calibration.limits.min_delay)
    elements: list[Element] = []
    acquisitions: list[Element] = []
    channels: set[str] = set()
    ids: list[list[Any]] = []
    longest_readout = 0.0
    for gates, schedule in parts:
        lead = end - schedule.duration
        used = [channel for channel in schedule.ends if channel and schedule.elements]
        elements += [idle(channel, lead) for channel in used if lead > 1e-9]
        elements += schedule.anchored(lead)
        channels.update(used)
        acquisitions += _acquiring(schedule.measurements)
        ids.append([])
        for qubit in range(len(gates.target)):
            readout = gates.readout(qubit)
            for channel in dict.fromkeys(channel for channel, _ in readout):
                start = lead + schedule.ends[channel] if channel in used else 0.0
                if end - start > 1e-9:
                    elements.append(idle(channel, end - start))
                lasting = sum(item.duration for name, item in readout if name == channel)
                longest_readout = max(longest_readout, lasting)
                channels.add(channel)
            elements += readout
            measured = _acquiring(readout)
            acquisitions += measured
            ids[-1].append(measured[-1][1].id)
    sequence = TimedSequence(elements)
    sequence.remember(end + longest_readout, channels, acquisitions)
    return sequence, ids


def _acquiring(elements: Sequence[Element]) -> list[Element]:
    return [(channel, item) for channel, item in elements if type(item) in (Readout, Acquisition)]
