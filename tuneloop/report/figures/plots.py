"""From plain figures to what plotly.js draws.

The dicts are written directly: plotly's Python validators would take longer than all the rest.
"""

import html
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tuneloop.runs.records.figures import Figure, Heatmap, Series
from tuneloop.units import format_quantity, scale_of

BLUE, ORANGE, GREEN, GREY, INK = "#2563c9", "#dd6b20", "#15906b", "#8a94a3", "#1c2430"
PALETTE = (BLUE, ORANGE, GREEN, "#a24fb8", "#c9a100", "#1aa3c4", "#c93a5b", "#6b7280")
_SYMBOLS = ("circle", "circle-open", "diamond", "diamond-open", "square", "square-open")
_DASHES = ("solid", "dot", "dash", "dashdot")
_CROWDED = 400
"""Above this many points, markers shrink and let each other show through."""

Spec = dict[str, Any]


@dataclass(frozen=True)
class Plot:
    title: str
    data: list[Spec]
    layout: Spec
    caption: str = ""


def escape_label(words: str) -> str:
    """plotly.js reads tags and links in every label."""
    return html.escape(words, quote=False)


def json_numbers(values: ArrayLike, digits: int = 10) -> Any:
    """Short JSON numbers, with null for those that JSON lacks."""
    array = np.asarray(values, dtype=float)
    finite = np.isfinite(array)
    largest = np.abs(array[finite]).max(initial=0.0)
    if 1e-200 < largest < 1e200:  # Beyond these, rounding would overflow.
        array = np.round(array, digits - math.ceil(math.log10(largest)))
    rounded = array.astype(object)
    rounded[~finite] = None
    return rounded.tolist()


@dataclass(frozen=True)
class Scale:
    """An axis in the unit that suits its values."""

    title: str
    factor: float = 1.0

    @classmethod
    def fitting(cls, label: str, unit: str, groups: Iterable[Iterable[float]]) -> "Scale":
        title = label[:1].upper() + label[1:] if " " in label or label.isalpha() else label
        if unit not in ("ns", "Hz"):
            return cls(f"{title} ({unit})" if unit else title)
        largest = max((abs(v) for group in groups for v in group if math.isfinite(v)), default=1.0)
        symbol = format_quantity(largest, unit).split()[-1]
        return cls(f"{title} ({symbol.replace('us', 'µs')})", scale_of(symbol, unit))

    def __call__(self, values: ArrayLike) -> Any:
        return json_numbers(np.asarray(values, dtype=float) / self.factor)

    def axis(self, *, log: bool = False) -> Spec:
        kind = {"type": "log", "exponentformat": "power"} if log else {"type": "linear"}
        return {"title": {"text": escape_label(self.title)}, **kind}


def error_bars(sizes: Any, colour: str) -> Spec:
    return {"type": "data", "array": sizes, "color": f"{colour}aa", "thickness": 1.2, "width": 0}


def draw_series(series: Series, x: Scale, y: Scale, colour: str, variant: int = 0) -> Spec:
    drawn: Spec = {"name": escape_label(series.name), "x": x(series.x), "y": y(series.y)}
    if series.stderr is not None:
        drawn["error_y"] = error_bars(y(series.stderr), INK if series.style == "bars" else colour)
    if series.style == "bars":
        return drawn | {"type": "bar", "marker": {"color": colour + ("66" if variant else "cc")}}
    if series.style == "line":
        line = {"color": colour, "width": 2, "dash": _DASHES[variant % len(_DASHES)]}
        return drawn | {"mode": "lines", "line": line}
    look = {"size": 3, "opacity": 0.5} if len(series.x) > _CROWDED else {"size": 6, "opacity": 0.85}
    marker = {"color": colour, "symbol": _SYMBOLS[variant % len(_SYMBOLS)], **look}
    return drawn | {"mode": "markers", "marker": marker}


def draw_figure(figure: Figure, caption: str = "") -> Plot:
    x, y = _x_scale([figure]), _y_scale([figure])
    data = [_heatmap(figure.heatmap, x, y)] if figure.heatmap else []
    # A series "X, fit" has the colour of "X", and another "X, ..." a new dash as well.
    families = list(dict.fromkeys(series.name.partition(", ")[0] for series in figure.series))
    neutral = {"before": GREY, "threshold": INK}
    coloured = [family for family in families if family not in neutral]
    palette = ("#ff5a4d", "#ffb8f0", "#ffa53d") if figure.heatmap else PALETTE
    seen: list[tuple[str, str]] = []
    for series in figure.series:
        family = series.name.partition(", ")[0]
        colour = neutral.get(family) or palette[coloured.index(family) % len(palette)]
        drawn = draw_series(series, x, y, colour, seen.count((family, series.style)))
        data.append(drawn | {"showlegend": not series.name.endswith(", fit")})
        seen.append((family, series.style))
    return Plot(figure.title, data, _layout([figure], x, y), caption)


def overlay(figures: Mapping[str, Figure], colours: Mapping[str, str], title: str) -> Plot:
    """Like figures of two runs on one pair of axes; another quantity gets the right-hand axis."""
    group = list(figures.values())
    alike = [f for f in group if (f.y_label, f.y_unit) == (group[0].y_label, group[0].y_unit)]
    x, y = _x_scale(group), _y_scale(alike)
    data, layout = [], _layout(alike, x, y) | {"xaxis": _layout(group, x, y)["xaxis"]}
    for run, figure in figures.items():
        own, side = y, "y"
        if figure not in alike:
            own, side = _y_scale([figure]), "y2"
            right = {"overlaying": "y", "side": "right", "showgrid": False, "color": colours[run]}
            layout["yaxis2"] = _upright([figure], own) | right
            layout["yaxis"]["color"] = colours[next(iter(figures))]
        for n, series in enumerate(figure.series):
            variant = sum(earlier.style == series.style for earlier in figure.series[:n])
            named = series.model_copy(update={"name": f"{run}: {series.name}"})
            shown = {"yaxis": side, "showlegend": not series.name.endswith(", fit")}
            data.append(draw_series(named, x, own, colours[run], variant) | shown)
    return Plot(title, data, layout)


def _x_scale(figures: list[Figure]) -> Scale:
    values = (part.x for f in figures for part in (*f.series, f.heatmap) if part)
    return Scale.fitting(figures[0].x_label, figures[0].x_unit, values)


def _y_scale(figures: list[Figure]) -> Scale:
    values = (part.y for f in figures for part in (*f.series, f.heatmap) if part)
    return Scale.fitting(figures[0].y_label, figures[0].y_unit, values)


def _layout(figures: list[Figure], x: Scale, y: Scale) -> Spec:
    across = x.axis(log=all(figure.log_x for figure in figures))
    if names := max((figure.x_names or [] for figure in figures), key=len):
        ticks = {
            "tickvals": list(range(len(names))),
            "ticktext": [escape_label(name) for name in names],
        }
        across |= ticks | {"showgrid": False}
    upright = _upright(figures, y)
    if all((figure.x_label, figure.y_label) == ("I", "Q") for figure in figures):
        upright |= {"scaleanchor": "x"}  # So that a circle in the IQ plane looks like one.
    return {"xaxis": across, "yaxis": upright}


def _upright(figures: list[Figure], y: Scale) -> Spec:
    log = all(figure.log_y for figure in figures)
    values = [value for f in figures for series in f.series for value in series.y if value > 0]
    decades = math.log10(max(values)) - math.log10(min(values)) if log and values else 0
    # Ticks at 2 and 5 only clutter an axis of several decades.
    return y.axis(log=log) | ({"dtick": 1} if 2 <= decades < 10 else {})


def colour_bar(title: str) -> Spec:
    heading = {"text": escape_label(title), "side": "right"}
    return {"title": heading, "thickness": 10, "outlinewidth": 0, "exponentformat": "power"}


def _heatmap(heatmap: Heatmap, x: Scale, y: Scale) -> Spec:
    return {
        "type": "heatmap",
        "name": escape_label(heatmap.name),
        "x": x(heatmap.x),
        "y": y(heatmap.y),
        "z": json_numbers(heatmap.z, digits=5),
        "colorscale": "Viridis",
        "colorbar": colour_bar(heatmap.name),
    }
