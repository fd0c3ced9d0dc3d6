"""Pulse sequences drawn as papers draw them: a line for each channel, and time not to scale."""

import itertools
import math
from dataclasses import dataclass, field

from tuneloop.report.wording import quantity
from tuneloop.runs.records.diagrams import Diagram, Mark, Swept

_LEFT_PX = 120
"""Room for the channels' names."""
_LANE_PX = 66
_PULSE_PX = 30
_LETTER_PX = 6.2
_CUT_PX = 60
_LONGEST_NS = 300
"""Longer intervals are all drawn as wide as this one."""
_WAIT = "\N{GREEK SMALL LETTER TAU}"


@dataclass(frozen=True)
class SvgPath:
    """An SVG path, with its style's name."""

    path: str
    style: str


@dataclass(frozen=True)
class Label:
    x: float
    y: float
    text: str
    style: str = ""


@dataclass
class Drawing:
    title: str
    caption: str
    width: float
    height: float
    shapes: list[SvgPath] = field(default_factory=list)
    labels: list[Label] = field(default_factory=list)


def draw_sequence(diagram: Diagram) -> Drawing:
    places = _place_times(diagram)
    right = max(places.values(), default=_LEFT_PX) + 12
    notes = [_describe_lane(diagram, row) for row in range(len(diagram.lanes))]
    right = max(right, _LEFT_PX + _LETTER_PX * max(map(len, notes), default=0))
    height = _LANE_PX * len(diagram.lanes) + 6
    drawing = Drawing(diagram.title, _caption(diagram), round(right + 4), height)
    for row, (lane, note) in enumerate(zip(diagram.lanes, notes, strict=True)):
        base = _LANE_PX * row + _PULSE_PX + 16
        drawing.shapes.append(SvgPath(f"M{_LEFT_PX - 8} {base}H{right:.0f}", "line"))
        drawing.labels.append(Label(_LEFT_PX - 14, base + 3, lane.channel, "channel"))
        if note:
            drawing.labels.append(Label(_LEFT_PX - 8, base + 14, note, "swept note"))
        for mark in _shown_marks(diagram, row):
            span = (places[_key(mark.start)], places[_key(mark.start + mark.duration)])
            _draw_mark(drawing, mark, span, base)
            if not note:
                drawing.labels.append(Label(sum(span) / 2, base + 14, _below(mark), "small"))
        if diagram.omitted and lane.marks and all(m.kind != "readout" for m in lane.marks):
            drawing.labels.append(
                Label(places[_cut_time(diagram)] + _CUT_PX / 2, base - 8, "· · ·")
            )
    return drawing


def spell_sequence(diagram: Diagram) -> list[str]:
    """The same in words: a line for each channel."""
    width = max((len(lane.channel) for lane in diagram.lanes), default=0)
    lines = []
    for row, lane in enumerate(diagram.lanes):
        spelled = [_spell_mark(mark) for mark in _shown_marks(diagram, row)]
        words, swept = [], _describe_lane(diagram, row)
        for word, repeats in itertools.groupby(spelled):
            count = len(list(repeats))
            words.append(word if count == 1 else f"{count} x {word}")
        if diagram.omitted and any(mark.kind == "pulse" for mark in lane.marks):
            words.append("...")
        parts = [" | ".join(words), swept and f"(swept: {swept})"]
        lines.append(f"{lane.channel:{width}}  {' '.join(filter(None, parts))}")
    return [*lines, *filter(None, [_caption(diagram, drawn=False)])]


def _shown_marks(diagram: Diagram, row: int) -> list[Mark]:
    """A wait counts only between a channel's pulses or, if swept, after them."""
    marks = diagram.lanes[row].marks
    first_pulse = min((m.start for m in marks if m.kind == "pulse"), default=math.inf)
    busy = [m for lane in diagram.lanes for m in lane.marks if m.kind in ("pulse", "readout")]

    def is_idle(wait: Mark) -> bool:
        end = wait.start + wait.duration - 1e-6
        return not any(m.start < end and wait.start + 1e-6 < m.start + m.duration for m in busy)

    return [
        mark
        for mark in marks
        if mark.kind != "wait" or (mark.duration and mark.start > first_pulse and is_idle(mark))
    ]


def _key(time: float) -> float:
    return round(time, 3)


def _cut_time(diagram: Diagram) -> float:
    """When the last of the pulses that are drawn ends."""
    marks = (mark for lane in diagram.lanes for mark in lane.marks if mark.kind != "readout")
    return max(_key(mark.start + mark.duration) for mark in marks)


def _place_times(diagram: Diagram) -> dict[float, float]:
    """The x of each edge. An interval's width grows with the logarithm of its length."""
    marks = [mark for row in range(len(diagram.lanes)) for mark in _shown_marks(diagram, row)]
    every = (mark for lane in diagram.lanes for mark in lane.marks)
    edges = sorted({_key(t) for mark in every for t in (mark.start, mark.start + mark.duration)})
    places = dict.fromkeys(edges[:1], float(_LEFT_PX))
    for start, end in itertools.pairwise(edges):
        width = _CUT_PX if diagram.omitted and start == _cut_time(diagram) else 0.0
        places[end] = places[start] + (width or 11 * math.log1p(min(end - start, _LONGEST_NS)))
        for mark in marks:
            if _key(mark.start + mark.duration) == end and _key(mark.start) < end:
                room = _LETTER_PX * max(len(_above(mark)), len(_below(mark))) + 8
                places[end] = max(places[end], places[_key(mark.start)] + room)
    return places


def _draw_mark(drawing: Drawing, mark: Mark, span: tuple[float, float], base: int) -> None:
    left, right = span
    middle, swept = (left + right) / 2, " swept" if mark.swept else ""
    if mark.kind == "phase":
        drawing.shapes.append(SvgPath(f"M{left:.1f} {base + 4}v-{_PULSE_PX + 4}", f"phase{swept}"))
        drawing.labels.append(Label(left, base - _PULSE_PX - 4, "Z", swept))
        return
    if mark.kind == "wait":
        y = base - _PULSE_PX / 3
        arrow = f"M{left + 2:.1f} {y - 4}v8m0 -4H{right - 2:.1f}m0 -4v8"
        drawing.shapes.append(SvgPath(arrow, f"wait{swept}"))
        drawing.labels.append(Label(middle, y - 7, _above(mark), swept))
        return
    outline = mark.outline or [1.0, 1.0]
    # A pulse of both signs shares the lane's height between its halves.
    height = _PULSE_PX if min(outline) > -0.3 else _PULSE_PX / 2
    step = (right - left - 2) / (len(outline) - 1)
    points = (f"L{left + 1 + n * step:.1f} {base - v * height:.1f}" for n, v in enumerate(outline))
    path = f"M{left + 1:.1f} {base}{''.join(points)}L{right - 1:.1f} {base}"
    drawing.shapes.append(SvgPath(path, mark.kind + swept))
    drawing.labels.append(Label(middle, base - _PULSE_PX - 4, _above(mark), swept))


def _above(mark: Mark) -> str:
    if mark.kind == "wait":
        return _WAIT if mark.swept else quantity(mark.duration, "ns")
    return "readout" if mark.kind == "readout" else mark.name


def _below(mark: Mark) -> str:
    """The duration, where neither a name nor a sweep tells it."""
    is_told = mark.name or any(swept.parameter == "duration" for swept in mark.swept)
    return "" if is_told or mark.kind in ("wait", "phase") else quantity(mark.duration, "ns")


def _spell_mark(mark: Mark) -> str:
    if mark.kind == "wait":
        return f"wait {_above(mark)}"
    noun = {"phase": "virtual Z", "readout": "readout"}.get(mark.kind, mark.name or "pulse")
    return " ".join(filter(None, [noun, _below(mark)]))


def _describe_lane(diagram: Diagram, row: int) -> str:
    """All that is swept on a channel, each thing once."""
    named = [(swept.parameter, swept) for swept in diagram.lanes[row].swept]
    for mark in _shown_marks(diagram, row):
        named += [(_WAIT if mark.kind == "wait" else s.parameter, s) for s in mark.swept]
    return ", ".join(dict.fromkeys(f"{name.replace('_', ' ')} {_span(s)}" for name, s in named))


def _span(swept: Swept) -> str:
    digits = 5 if swept.unit == "Hz" else 3
    first, last = (float(f"{value:.{digits}g}") for value in (swept.first, swept.last))
    return f"{quantity(first, swept.unit)} to {quantity(last, swept.unit)}"


def _caption(diagram: Diagram, *, drawn: bool = True) -> str:
    sentences = []
    if diagram.sequences > 1:
        sentences.append(f"One of {diagram.sequences:,} sequences that play together.")
    if diagram.omitted:
        sentences.append(f"{diagram.omitted:,} more pulses come before the readout.")
    if drawn:
        sentences.append("Time is not to scale.")
    return " ".join(sentences)
