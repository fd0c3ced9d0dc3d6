"""Reads the time series for a monitor's report from the table of metrics."""

from collections.abc import Sequence

from tuneloop.graphs.monitoring.health import METRICS
from tuneloop.graphs.monitoring.metrics import COMMIT, Metrics
from tuneloop.runs.records.series import CommitMark, Curve, TimeSeries

ROUNDS_SHOWN = 500
"""The table keeps all; ten days of half hours are enough for one page."""


def read_series(
    metrics: Metrics, platform: str, targets: Sequence[str], *, simulated: bool
) -> TimeSeries:
    """The latest rounds on a platform, whichever runs they belong to."""
    curves = []
    for name, metric in METRICS.items():
        for target in targets:
            points = metrics.latest(platform, name, target, ROUNDS_SHOWN)
            if not points:
                continue
            curve = Curve(
                metric=name,
                label=metric.label,
                unit=metric.unit,
                target=target,
                time=[time for time, _, _ in points],
                value=[value for _, value, _ in points],
                stderr=[stderr or 0.0 for _, _, stderr in points],
            )
            curves.append(curve)
    start = min((curve.time[0] for curve in curves), default=0.0)
    commits = [
        CommitMark(id=int(number), time=time, target=target)
        for target in targets
        for time, number, _ in metrics.latest(platform, COMMIT, target, 10 * ROUNDS_SHOWN)
        if time >= start
    ]
    return TimeSeries(curves=curves, commits=commits, simulated=simulated)
