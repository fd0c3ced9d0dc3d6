"""Pulse sequences as plain data: what a step played, reduced to what a drawing needs."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from pydantic import BaseModel

from tuneloop.device.targets import label
from tuneloop.runs.records.raw import RawRecord
from tuneloop.runs.step import Step

if TYPE_CHECKING:
    from tuneloop.device.gates import Element, Gates
    from tuneloop.sequences.experiment import Experiment

_MOST_PULSES = 14
"""A longer sequence is cut short. This many show a pattern, and fit across a page."""
_OUTLINE_POINTS = 33
_UNITS = {"frequency": "Hz", "duration": "ns", "relative_phase": "rad", "phase": "rad"}


class Swept(BaseModel, frozen=True):
    parameter: str
    first: float
    last: float
    unit: str = ""


class Mark(BaseModel, frozen=True):
    """A pulse, readout, virtual Z or wait. Times are in ns, at the longest point of a sweep."""

    kind: Literal["pulse", "readout", "phase", "wait"]
    start: float
    duration: float
    name: str = ""
    outline: list[float] = []
    """A pulse's envelope, scaled to at most 1."""
    swept: list[Swept] = []


class Lane(BaseModel, frozen=True):
    channel: str
    marks: list[Mark]
    swept: list[Swept] = []


class Diagram(BaseModel, frozen=True):
    """One of the sequences that a protocol or an objective plays."""

    title: str
    lanes: list[Lane]
    sequences: int = 1
    """How many were played together with it, itself included."""
    omitted: int = 0
    """How many pulses before the readout are left out."""


def sketch_experiment(title: str, gates: "Gates", experiment: "Experiment") -> Diagram:
    """The longest of the programs that can be drawn whole, or else the shortest."""
    # Those that only prepare basis states, to measure the readout, use fewer kinds of gate.
    kinds = [len({op.gate for op in program} - {"z", "wait"}) for program in experiment.programs]
    most = max(kinds)
    programs = sorted(
        (program for program, n in zip(experiment.programs, kinds, strict=True) if n == most),
        key=len,
    )
    fitting = [program for program in programs if 1 < len(program) <= _MOST_PULSES]
    program = fitting[-1] if fitting else next((p for p in programs if len(p) > 1), programs[-1])
    readouts = [element for n in range(len(gates.target)) for element in gates.readout(n)]
    schedule = gates.schedule(program)
    lanes = _lay_out(gates, schedule.elements, ()) + _lay_out(
        gates, readouts, (), start=schedule.duration
    )
    return _shortened(Diagram(title=title, lanes=lanes, sequences=len(experiment.programs)))


def sketch_scan(
    title: str,
    gates: "Gates",
    sequences: "Sequence[Sequence[Element]]",
    sweepers: Sequence[Sequence[Any]],
) -> Diagram:
    """The longest of the sequences that can be drawn whole, with what Qibolab's sweepers move."""
    by_length = sorted(sequences, key=len)
    fitting = [s for s in by_length if len(s) <= _MOST_PULSES] or by_length[:1]
    lanes = _lay_out(gates, fitting[-1], [sweeper for level in sweepers for sweeper in level])
    return _shortened(Diagram(title=title, lanes=lanes, sequences=len(sequences)))


def save_diagram(step: Step, target: str, diagram: Diagram) -> None:
    """Keep what a protocol played on one target. Its other targets are played alike."""
    step.save("diagram", {"target": target, "diagram": diagram.model_dump()})


def load_diagrams(step: Step, records: Iterable[RawRecord]) -> tuple[str, list[Diagram]]:
    """A target, and one sequence of each protocol or objective that the step played on it."""
    if step.has("diagram"):
        stored = step.load("diagram")
        return stored["target"], [Diagram.model_validate(stored["diagram"])]
    # An objective's programs are in the raw data, so older runs can be drawn too.
    firsts: dict[str, RawRecord] = {}
    target = None
    for record in records:
        target = target or record.target
        if record.target == target:
            firsts.setdefault(record.objective, record)
    if target is None or not step.calibration.qubits:
        return "", []
    from tuneloop.device.gates import Gates

    return label(target), [
        sketch_experiment(
            name, Gates(step.calibration.with_changes(record.changes), target), record.experiment
        )
        for name, record in firsts.items()
    ]


def _lay_out(
    gates: "Gates", elements: "Sequence[Element]", sweepers: Sequence[Any], start: float = 0.0
) -> list[Lane]:
    from qibolab import PulseSequence

    if any(item.kind == "align" for _, item in elements):
        elements = list(PulseSequence(elements).align_to_delays())
    swept_items: dict[Any, list[Swept]] = {}
    swept_channels: dict[str, list[Swept]] = {}
    for sweeper in sweepers:
        name = sweeper.parameter.name.removesuffix("_interpolated")
        first, last = float(sweeper.values[0]), float(sweeper.values[-1])
        swept = Swept(parameter=name, first=first, last=last, unit=_UNITS.get(name, ""))
        for item in sweeper.pulses or ():
            swept_items.setdefault(item.id, []).append(swept)
        for channel in sweeper.channels or ():
            swept_channels.setdefault(channel, []).append(swept)
    marks: dict[str, list[Mark]] = {channel: [] for channel, _ in elements}
    ends = dict.fromkeys(marks, start)
    for channel, item in elements:
        probe = item.probe if item.kind == "readout" else item
        own = swept_items.get(item.id) or swept_items.get(probe.id, [])
        mark = _mark(gates, channel, item, start=ends[channel], swept=own)
        marks[channel].append(mark)
        ends[channel] += mark.duration
    lanes = [
        Lane(channel=name, marks=marks.get(name, []), swept=swept_channels.get(name, []))
        for name in dict.fromkeys([*marks, *swept_channels])
    ]
    return [lane for lane in lanes if lane.swept or any(m.kind != "wait" for m in lane.marks)]


def _mark(gates: "Gates", channel: str, item: Any, *, start: float, swept: list[Swept]) -> Mark:
    lengths = [max(s.first, s.last) for s in swept if s.parameter == "duration"]
    duration = max(lengths, default=float(item.duration))
    kinds = {"delay": "wait", "virtualz": "phase", "pulse": "pulse"}
    fields = {"kind": kinds.get(item.kind, "readout"), "start": start, "duration": duration}
    if item.kind == "pulse":
        fields["outline"] = _outline(item, gates.calibration.sampling_rate)
        fields["name"] = "" if swept else _name_rotation(gates, channel, item)
    return Mark.model_validate(fields | {"swept": swept})


def _outline(pulse: Any, rate: float) -> list[float]:
    samples = np.real(pulse.envelope.i(max(int(pulse.duration * rate), 1)))
    places = np.linspace(0, len(samples) - 1, _OUTLINE_POINTS)
    outline = np.interp(places, np.arange(len(samples)), samples)
    scale = np.abs(samples).max() or 1.0
    sign = -1 if pulse.amplitude < 0 else 1
    return [round(float(sign * value / scale), 2) for value in outline]


def _name_rotation(gates: "Gates", channel: str, pulse: Any) -> str:
    """`π` or `π/2` for a pulse that has the duration and the amplitude of one."""
    for qubit in gates.target:
        for gate, half_turns in (("RX90", 0.5), ("RX", 1.0)):
            path = gates.calibration.native_path((qubit,), gate)
            if path is None:
                continue
            for own_channel, native in gates.calibration.get(path):
                alike = own_channel == channel and native.get("duration") == pulse.duration
                if alike and native.get("amplitude"):
                    angle = half_turns * abs(pulse.amplitude / native["amplitude"])
                    # Within a fifth, since a study moves the amplitude and amplifiers compress.
                    for name, ideal in (("π", 1.0), ("π/2", 0.5)):
                        if abs(angle / ideal - 1) < 0.2:
                            return name
    return ""


def _shortened(diagram: Diagram) -> Diagram:
    """Cut out the pulses between the first few and the readout."""
    marks = [mark for lane in diagram.lanes for mark in lane.marks]
    starts = sorted({mark.start for mark in marks if mark.kind == "pulse"})
    if len(starts) <= _MOST_PULSES:
        return diagram
    cut = starts[_MOST_PULSES - 2]
    lanes = [
        lane.model_copy(
            update={"marks": [m for m in lane.marks if m.start < cut or m.kind == "readout"]}
        )
        for lane in diagram.lanes
    ]
    omitted = sum(mark.kind == "pulse" and mark.start >= cut for mark in marks)
    return diagram.model_copy(update={"lanes": lanes, "omitted": omitted})
