"""The front page with the chip's map, and the page of one qubit or pair."""

from flask import Blueprint, Response, abort, request

from tuneloop.overview.index.filters import Filter
from tuneloop.overview.metrics import METRICS, unordered_target
from tuneloop.overview.status import Gauge
from tuneloop.web.pages.context import end_if_unchanged, get_workspace, show_page
from tuneloop.web.trends import plot_trend
from tuneloop.web.workspace import RUNS_ON_FRONT_PAGE

_MOST_POINTS = 200
_USUAL_METRICS = {"qubits": "t1", "pairs": "gate_error"}

pages = Blueprint("chip", __name__)


@pages.get("/")
def show_chip() -> Response:
    workspace = get_workspace()
    snapshot, jobs = workspace.snapshot, workspace.queue.list_active()[::-1]
    stamp = " ".join([snapshot.stamp, *(f"{job.number}{job.state}" for job in jobs)])
    end_if_unchanged(stamp)
    chosen = {}
    for group, layers in snapshot.layers.items():
        wishes = (request.args.get(group, ""), _USUAL_METRICS[group], *layers)
        chosen[group] = next(metric for metric in wishes if metric in layers)
    busy = {job.record.run for job in jobs}
    return show_page(
        "chip.html",
        stamp=stamp,
        snapshot=snapshot,
        chosen=chosen,
        jobs=jobs,
        unfinished=[entry for entry in snapshot.status.unfinished if entry.name not in busy],
        most_runs=RUNS_ON_FRONT_PAGE,
    )


@pages.get("/target")
def show_target() -> Response:
    """The name is in the query, since a qubit's may hold a slash."""
    workspace = get_workspace()
    snapshot, index, folder = workspace.snapshot, workspace.index, workspace.platform_folder.path
    target = snapshot.chip.find_target(request.args.get("name", ""))
    if target is None:
        abort(404, "The chip has no such qubit or pair. Choose one on its map.")
    end_if_unchanged(snapshot.stamp)
    gauge, key = Gauge(index, snapshot.chip), unordered_target(target)
    commits = index.list_tunings(folder, key, _MOST_POINTS)
    plots = [
        plot_trend(metric, series, commits)
        for metric in dict.fromkeys([*METRICS, *index.list_metrics(folder)])
        if (series := gauge.read_series(metric, target, _MOST_POINTS))
    ]
    wanted = Filter(targets=(key,), platform=str(folder))
    return show_page(
        "target.html",
        stamp=snapshot.stamp,
        target=target,
        values=snapshot.status.targets[target],
        plots=plots,
        most_points=_MOST_POINTS,
        wanted=wanted,
        entries=index.find_runs(wanted, RUNS_ON_FRONT_PAGE),
    )
