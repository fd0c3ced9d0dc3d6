"""The chip as a map: a layer of qubits over a layer of pairs, each coloured by one metric."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from tuneloop.overview.chip import Chip
from tuneloop.overview.metrics import METRICS
from tuneloop.overview.status import Value
from tuneloop.report.names import name_result
from tuneloop.web.layout import place_qubits

SPACING_PX = 160
MARGIN_PX = 48
COLOURS = ("#440154", "#3b528b", "#21918c", "#5ec962", "#fde725")
"""Viridis, which reads in grey and to the colour-blind."""
_LIGHT_FROM = 0.62
"""From here on along the colours, dark text reads better than white."""


@dataclass(frozen=True)
class MapMark:
    """A qubit at `start`, or a pair from `start` to `end`. Positions are x + iy, in px."""

    target: str
    start: complex
    end: complex
    value: Value | None
    colour: str | None = None
    is_light: bool = True


@dataclass(frozen=True)
class Layer:
    metric: str
    marks: list[MapMark]
    darkest: Value | None
    lightest: Value | None


def name_metric(metric: str) -> str:
    name = METRICS[metric].label if metric in METRICS else name_result(metric)
    return name[:1].upper() + name[1:]


def measure_map(chip: Chip) -> tuple[int, int]:
    """The map's width and height in px."""
    places = _place_in_pixels(chip).values()
    right = max((place.real for place in places), default=0)
    bottom = max((place.imag for place in places), default=0)
    return round(right + MARGIN_PX), round(bottom + MARGIN_PX)


def colour_layer(chip: Chip, metric: str, values: Mapping[str, Value | None]) -> Layer:
    """The targets in `values`, dark for a low value or a high error, as is worse."""
    places = _place_in_pixels(chip)
    known = sorted((value for value in values.values() if value), key=lambda value: value.value)
    # Errors span decades, and one bad gate must not wash out the others.
    is_error = bool(known) and known[0].is_error
    scale = math.log if is_error and known[0].value > 0 else float
    if is_error:
        known.reverse()
    marks = []
    for target, value in values.items():
        qubits = target.split(",")
        start, end = places[qubits[0]], places[qubits[-1]]
        if value is None:
            marks.append(MapMark(target, start, end, None))
            continue
        dark, light = scale(known[0].value), scale(known[-1].value)
        fraction = (scale(value.value) - dark) / (light - dark) if light != dark else 0.5
        marks.append(MapMark(target, start, end, value, _blend(fraction), fraction > _LIGHT_FROM))
    return Layer(metric, marks, known[0] if known else None, known[-1] if known else None)


def _place_in_pixels(chip: Chip) -> dict[str, complex]:
    places = place_qubits(tuple(chip.qubits), tuple(chip.pairs))
    return {qubit: place * SPACING_PX + MARGIN_PX * (1 + 1j) for qubit, place in places.items()}


def _blend(fraction: float) -> str:
    position = fraction * (len(COLOURS) - 1)
    below = min(int(position), len(COLOURS) - 2)
    first, second = (np.array(list(bytes.fromhex(c[1:]))) for c in COLOURS[below : below + 2])
    mixed = first + (second - first) * (position - below)
    return "#" + bytes(round(part) for part in mixed).hex()
