"""A search's trials among its knobs, with the start and the recommended point."""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tuneloop.report.figures.plots import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    Plot,
    Scale,
    Spec,
    colour_bar,
    draw_series,
    error_bars,
    escape_label,
    json_numbers,
)
from tuneloop.runs.records.figures import Series
from tuneloop.runs.records.results import KnobResult
from tuneloop.runs.records.trials import StoredSearch

Array = NDArray[np.float64]
_GRID = 41
_MOST_PANELS = 6
_LEAST_EXPLAINED = 0.8
"""A quadratic that explains less of the trials' variance than this would mislead."""
_SHADES = [[0, "#3b7ddd"], [0.12, "#6ba3ea"], [0.4, "#b5d2f4"], [1, "#f7fafe"]]


def draw_landscapes(
    search: StoredSearch, best: Mapping[str, KnobResult], suffix: str
) -> list[Plot]:
    """One panel for one knob, every pair of up to three, and beyond that each knob once."""
    good = [trial for trial in search.trials if trial.value is not None]
    if not good:
        return []
    names = [knob["name"] for knob in search.knobs]
    cloud = _Cloud(
        search,
        np.array([[trial.params[name] for name in names] for trial in good]),
        np.array([trial.value for trial in good]),
        np.array([trial.stderr or 0.0 for trial in good]),
        [best[name] for name in names] if best.keys() >= set(names) else [],
    )
    count = len(names)
    if count == 1:
        return [cloud.profile(f"Landscape{suffix}")]
    if count == 2:
        return [cloud.plane(0, 1, f"Landscape{suffix}")]
    if count == 3:
        pairs = list(itertools.combinations(range(count), 2))
    else:
        pairs = [(n, (n + 1) % count) for n in range(0, count, 2)][:_MOST_PANELS]
    return [cloud.plane(a, b, f"Landscape{suffix}: {names[a]} and {names[b]}") for a, b in pairs]


def fit_landscape(points: Array, values: Array, errors: Array) -> Callable[[Array], Array] | None:
    """A weighted quadratic through the trials, if one describes them."""
    centre, width = points.mean(axis=0), np.ptp(points, axis=0)
    first, second = np.triu_indices(points.shape[1])

    def terms(at: Array) -> Array:
        scaled = (at - centre) / width
        return np.column_stack([np.ones(len(at)), scaled, scaled[:, first] * scaled[:, second]])

    if not width.all() or len(values) < terms(points).shape[1] + 3:
        return None
    weights = 1 / np.maximum(errors, np.median(errors) or 1.0)
    design = terms(points) * weights[:, None]
    coefficients, _, rank, _ = np.linalg.lstsq(design, values * weights, rcond=None)
    misfit = np.sum((design @ coefficients - values * weights) ** 2)
    spread = np.sum(((values - np.average(values, weights=weights**2)) * weights) ** 2)
    if rank < design.shape[1] or not misfit < (1 - _LEAST_EXPLAINED) * spread:
        return None
    return lambda at: terms(at) @ coefficients


@dataclass(frozen=True)
class _Cloud:
    search: StoredSearch
    points: Array
    values: Array
    errors: Array
    best: list[KnobResult]
    """One for each knob; none while the search goes on."""

    def _scale(self, axis: int) -> Scale:
        knob = self.search.knobs[axis]
        return Scale.fitting(knob["name"], knob["unit"], [self.points[:, axis]])

    def _span(self, axis: int) -> Array:
        visited = [*self.points[:, axis], *(knob.new for knob in self.best[axis : axis + 1])]
        margin = 0.08 * np.ptp(visited)
        return np.linspace(min(visited) - margin, max(visited) + margin, _GRID)

    def profile(self, title: str) -> Plot:
        x, y = self._scale(0), Scale.fitting(self.search.metric, "", [])
        trials = Series(
            name="trials",
            x=self.points[:, 0].tolist(),
            y=self.values.tolist(),
            stderr=self.errors.tolist(),
        )
        data = [draw_series(trials, x, y, BLUE)]
        if model := fit_landscape(self.points, self.values, self.errors):
            along = self._span(0)
            curve = model(along[:, None]).tolist()
            fit = Series(name="quadratic fit", x=along.tolist(), y=curve, style="line")
            data.append(draw_series(fit, x, y, BLUE))
        marks = [("start", self.search.knobs[0]["start"], GREY)]
        marks += [("recommended", knob.new, ORANGE) for knob in self.best]
        reach = [self.values.min(), self.values.max()]
        for name, place, colour in marks:
            mark = Series(name=name, x=[place, place], y=reach, style="line")
            data.append(draw_series(mark, x, y, colour, variant=2))
        return Plot(title, data, {"xaxis": x.axis(), "yaxis": y.axis()})

    def plane(self, a: int, b: int, title: str) -> Plot:
        x, y = self._scale(a), self._scale(b)
        trials = {
            "name": "trials",
            "mode": "markers",
            "showlegend": False,
            "x": x(self.points[:, a]),
            "y": y(self.points[:, b]),
            "text": [f"{value:.4g}" for value in self.values],
            "marker": {
                "color": json_numbers(self.values),
                "coloraxis": "coloraxis",
                "size": 9,
                "line": {"color": INK, "width": 1},
            },
        }
        knobs = self.search.knobs
        start = _mark("start", x([knobs[a]["start"]]), y([knobs[b]["start"]]), "square", GREY, 11)
        data = [*self._contours(a, b), trials, start]
        if self.best:
            across, up = self.best[a], self.best[b]
            star = _mark("recommended", x([across.new]), y([up.new]), "star", ORANGE, 16)
            star["error_x"] = error_bars(x([across.stderr or 0.0]), ORANGE)
            star["error_y"] = error_bars(y([up.stderr or 0.0]), ORANGE)
            data.append(star)
        shading = {
            "colorscale": _SHADES,
            "reversescale": self.search.study.direction.name == "MAXIMIZE",
            "cmin": self.values.min(),
            "cmax": self.values.max(),
            "colorbar": colour_bar(self.search.metric),
        }
        layout: Spec = {"xaxis": x.axis(), "yaxis": y.axis(), "coloraxis": shading}
        caption = "Each dot is a trial."
        if data[0] is not trials:
            layout["xaxis"]["range"] = x(self._span(a)[[0, -1]])
            layout["yaxis"]["range"] = y(self._span(b)[[0, -1]])
            caption += " The shading is a quadratic fit"
            caption += ", with the other knobs as recommended." if len(knobs) > 2 else "."
        return Plot(title, data, layout, caption)

    def _contours(self, a: int, b: int) -> list[Spec]:
        model = fit_landscape(self.points, self.values, self.errors)
        if model is None or (not self.best and len(self.search.knobs) > 2):
            return []
        grid = np.tile([knob.new for knob in self.best] or [0.0, 0.0], (_GRID**2, 1))
        grid[:, a], grid[:, b] = (m.ravel() for m in np.meshgrid(self._span(a), self._span(b)))
        heights = np.clip(model(grid), self.values.min(), self.values.max())
        return [
            {
                "type": "contour",
                "name": escape_label(self.search.metric),
                "x": self._scale(a)(self._span(a)),
                "y": self._scale(b)(self._span(b)),
                "z": json_numbers(heights.reshape(_GRID, _GRID), digits=6),
                "coloraxis": "coloraxis",
                "contours": {"coloring": "heatmap"},
                "line": {"color": "#ffffff88", "width": 0.6},
                "hoverinfo": "skip",
            }
        ]


def _mark(name: str, x: list[float], y: list[float], symbol: str, colour: str, size: int) -> Spec:
    marker = {
        "symbol": symbol,
        "color": colour,
        "size": size,
        "line": {"color": "#fff", "width": 1},
    }
    return {"name": name, "mode": "markers", "x": x, "y": y, "marker": marker}
