"""What graphs and monitors leave in a run: the graph with its outcomes, and time series."""

from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo

from tuneloop.report.figures.plots import PALETTE, Plot, Scale, Spec, error_bars, escape_label
from tuneloop.runs.folder import Run
from tuneloop.runs.records.graph import GraphRecord, load_record

_ROW_PX = 36
"""The height of a row of the graph's table, as in style.css."""
_LANE_PX = 14
_MOST_LABELLED_COMMITS = 12


@dataclass(frozen=True)
class GraphDrawing:
    """Steps down and targets across, with the dependencies as arcs beside the rows."""

    record: GraphRecord
    targets: list[str]
    width: int
    height: int
    dots: list[tuple[int, int]]
    arcs: list[str]
    """SVG paths."""


def graph_drawing(run: Run) -> GraphDrawing | None:
    if (record := load_record(run)) is None:
        return None
    rows = {node.name: row for row, node in enumerate(record.nodes)}
    edges = [(rows[need], rows[node.name]) for node in record.nodes for need in node.needs]
    bulges = [min(end - start - 1, 6) * _LANE_PX for start, end in edges]
    x = 8 + max(bulges, default=0)
    ys = [row * _ROW_PX + _ROW_PX // 2 for row in rows.values()]
    return GraphDrawing(
        record,
        list(dict.fromkeys(target for node in record.nodes for target in node.cells)),
        width=x + 8,
        height=len(ys) * _ROW_PX,
        dots=[(x, y) for y in ys],
        arcs=[
            f"M{x} {ys[a]} C{x - 1.3 * bulge:g} {ys[a]} {x - 1.3 * bulge:g} {ys[b]} {x} {ys[b]}"
            for (a, b), bulge in zip(edges, bulges, strict=True)
        ],
    )


def series_plots(run: Run) -> list[Plot]:
    """Each monitored quantity against time, with the commits marked."""
    if run.record.request.command != "monitor":
        return []
    from tuneloop.runs.records.series import load_series

    if (series := load_series(run)) is None:
        return []
    zone = datetime.fromisoformat(run.record.created).tzinfo or UTC
    targets = dict.fromkeys(curve.target for curve in series.curves)
    colours = {target: PALETTE[n % len(PALETTE)] for n, target in enumerate(targets)}
    marks: list[Spec] = []
    for commit in series.commits:
        time, colour = _clock(commit.time, zone), colours.get(commit.target, PALETTE[-1])
        mark: Spec = {"type": "line", "x0": time, "x1": time, "y0": 0, "y1": 1, "yref": "paper"}
        if len(series.commits) <= _MOST_LABELLED_COMMITS:
            words = {"text": f"commit {commit.id}", "font": {"size": 10, "color": colour}}
            mark["label"] = words | {"textposition": "end", "yanchor": "top"}
        marks.append(mark | {"line": {"color": colour, "width": 1, "dash": "dot"}})
    plots = []
    for metric in dict.fromkeys(curve.metric for curve in series.curves):
        curves = [curve for curve in series.curves if curve.metric == metric]
        y = Scale.fitting(curves[0].label, curves[0].unit, (curve.value for curve in curves))
        data = [
            {
                "name": escape_label(f"qubit {curve.target}"),
                "x": [_clock(time, zone) for time in curve.time],
                "y": y(curve.value),
                "error_y": error_bars(y(curve.stderr), colours[curve.target]),
                "mode": "lines+markers",
                "line": {"color": colours[curve.target], "width": 1.2},
                "marker": {"size": 5},
            }
            for curve in curves
        ]
        clock = "Simulated time" if series.simulated else f"Time ({zone})"
        across = {"type": "date", "title": {"text": clock}}
        layout = {"xaxis": across, "yaxis": y.axis(), "shapes": marks, "showlegend": True}
        caption = "A dotted line marks a commit to the qubit of its colour." if marks else ""
        plots.append(Plot(f"{curves[0].label} over time", data, layout, caption))
    return plots


def _clock(unix_s: float, zone: tzinfo) -> str:
    return f"{datetime.fromtimestamp(unix_s, zone):%Y-%m-%d %H:%M:%S}"
