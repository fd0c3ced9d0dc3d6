"""Qibocal's plotly figures as plain data, so that they appear in a run's report."""

import logging
import re
from typing import Any

import numpy as np

from tuneloop.protocols.qibocal.protocol import QibocalRun
from tuneloop.runs.records.figures import Figure, Heatmap, Series

_MOST_CELLS = 250_000

_log = logging.getLogger(__name__)


def figures_of(run: QibocalRun) -> list[Figure]:
    """The curves and colour maps of the protocol's own report, one figure for each subplot."""
    name = run.protocol.name
    try:
        drawn, _ = run.protocol.operation.report(data=run.data, target=run.key, fit=run.fitted)
        return [figure for plot in drawn for figure in _subplots(plot, name)]
    except Exception as error:  # noqa: BLE001 - a result is good without its picture
        _log.warning("Qibocal could not draw %s (%s: %s).", name, type(error).__name__, error)
        return []


def _subplots(plot: Any, title: str) -> list[Figure]:
    panels: dict[tuple[str, str], list[Any]] = {}
    for trace in plot.data:
        if trace.type in ("scatter", "scattergl", "heatmap") and trace.x is not None:
            panels.setdefault((trace.xaxis or "x", trace.yaxis or "y"), []).append(trace)
    figures = []
    for (x, y), traces in panels.items():
        if not all(np.asarray(trace.x).dtype.kind in "fiu" for trace in traces):
            continue  # Its x axis has categories, not numbers.
        maps = [trace for trace in traces if trace.type == "heatmap"]
        # A filled trace is an error band, which as a line would pass for data.
        curves = [trace for trace in traces if trace.type != "heatmap" and not trace.fill]
        figure = Figure(
            title=title,
            x_label=_plain(plot.layout[f"xaxis{x[1:]}"].title.text),
            y_label=_plain(plot.layout[f"yaxis{y[1:]}"].title.text),
            heatmap=_heatmap(maps[0]) if maps else None,
            series=[_series(trace) for trace in curves],
        )
        figures.append(figure)
    return figures


def _plain(label: str | None) -> str:
    return re.sub("<[^>]*>", "", (label or "").partition("<br>")[0])


def _series(trace: Any) -> Series:
    name = _plain(trace.name)
    line = "fit" in name.casefold() and "markers" not in (trace.mode or "")
    x, y = (np.asarray(values, dtype=float).ravel().tolist() for values in (trace.x, trace.y))
    return Series(name=name, x=x, y=y, style="line" if line else "points")


def _heatmap(trace: Any) -> Heatmap | None:
    x, y, z = (np.asarray(values, dtype=float) for values in (trace.x, trace.y, trace.z))
    if z.ndim == 1:
        (x, column), (y, row) = (np.unique(values, return_inverse=True) for values in (x, y))
        if len(x) * len(y) > _MOST_CELLS:
            return None
        cells = np.full((len(y), len(x)), np.nan)
        cells[row, column] = z
        z = cells
    return Heatmap(name=_plain(trace.name), x=x.tolist(), y=y.tolist(), z=z.tolist())
