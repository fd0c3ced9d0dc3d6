"""A qubit's or a pair's values over time, with its commits marked."""

from datetime import datetime

from tuneloop.overview.status import Value
from tuneloop.report.figures.plots import BLUE, ORANGE, Plot, Scale, Spec, error_bars, escape_label
from tuneloop.web.chip_map import name_metric

_MOST_LABELLED_COMMITS = 6


def plot_trend(metric: str, series: list[Value], commits: list[tuple[int, float]]) -> Plot:
    """`series` has the oldest first. `commits` are numbers with their Unix times, in s."""
    values = [point.value for point in series]
    y = Scale.fitting(name_metric(metric), series[-1].unit, [values])
    points: Spec = {
        "name": escape_label(name_metric(metric)),
        "x": [_clock(point.time or 0.0) for point in series],
        "y": y(values),
        "error_y": error_bars(y([point.stderr or 0.0 for point in series]), BLUE),
        "text": [escape_label(point.run or "") for point in series],
        "hovertemplate": "%{y}<br>%{x}<br>%{text}<extra></extra>",
        "mode": "lines+markers",
        "line": {"color": BLUE, "width": 1.2},
        "marker": {"size": 6},
    }
    # Older commits would squeeze the points into a corner.
    shown = [(number, time) for number, time in commits if time >= (series[0].time or 0.0) - 1]
    marks = [_mark_commit(n, time, len(shown) <= _MOST_LABELLED_COMMITS) for n, time in shown]
    across: Spec = {"type": "date"}
    times = [*(point.time or 0.0 for point in series), *(time for _, time in shown)]
    margin = max(0.04 * (max(times) - min(times)), 60)
    across["range"] = [_clock(min(times) - margin), _clock(max(times) + margin)]
    layout = {"xaxis": across, "yaxis": y.axis(), "shapes": marks, "showlegend": False}
    return Plot(name_metric(metric), [points], layout)


def _mark_commit(number: int, time: float, labelled: bool) -> Spec:
    moment = _clock(time)
    mark: Spec = {"type": "line", "x0": moment, "x1": moment, "y0": 0, "y1": 1, "yref": "paper"}
    mark["line"] = {"color": ORANGE, "width": 1, "dash": "dot"}
    if labelled:
        words = {"text": f"commit {number}", "font": {"size": 10, "color": ORANGE}}
        mark["label"] = words | {"textposition": "end", "textangle": 0, "yanchor": "bottom"}
    return mark


def _clock(unix_s: float) -> str:
    return datetime.fromtimestamp(unix_s).isoformat(" ", "seconds")
