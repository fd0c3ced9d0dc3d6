"""`monitor`."""

import os
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from tuneloop.api.launch import Work, launch
from tuneloop.api.result import Result
from tuneloop.device.calibration import Calibration
from tuneloop.device.targets import Targets, label, resolve
from tuneloop.errors import BadInput
from tuneloop.graphs.files.graph_file import load_graph
from tuneloop.graphs.files.sources import is_graph
from tuneloop.graphs.monitoring.health import PROBES, parse_spec
from tuneloop.graphs.monitoring.metrics import Metrics
from tuneloop.graphs.monitoring.rounds import RoundSpec
from tuneloop.graphs.monitoring.schedule import Monitor
from tuneloop.graphs.run import make_plan
from tuneloop.options import as_json
from tuneloop.runs.folder import Request
from tuneloop.runs.storage import without_password
from tuneloop.tuning.study_file import Seconds
from tuneloop.userfiles import Document, Schema

_YEAR_S = 365 * 86_400


class _Schedule(Schema):
    every: Annotated[Seconds, Field(le=_YEAR_S)]
    count: Annotated[int, Field(ge=1)] | None = None


def monitor(
    targets: Targets,
    *,
    every: float | str = "30m",
    count: int | None = None,
    spec: str | Sequence[str] = (),
    recalibrate: str | Path | None = "recalibrate",
    orchestrator: str | None = None,
    metrics: str | None = None,
    settings: Mapping[str, Any] | None = None,
    platform: str | Path | None = None,
    seed: int | None = None,
    name: str | None = None,
    simulate: bool = False,
) -> Result:
    """Measure qubits in rounds, store the values, and recalibrate those that leave their spec.

    Args:
        every: From the start of one round to the next, in seconds or as `"30m"`.
        count: How many rounds; without one, until interrupted.
        spec: Bounds such as `"rb_error < 1e-3"`, beside the default ones.
        recalibrate: The graph to run on qubits that are out of spec; None only measures.
        orchestrator: In place of that graph's own.
        metrics: A database's URL; by default `TUNELOOP_METRICS`, or else a file in the data folder.
        settings: For the measurements, as `{"t1.shots": 500}`.
    """
    metrics = metrics or os.environ.get("TUNELOOP_METRICS")
    arguments = {
        "every": every,
        "count": count,
        "spec": [spec] if isinstance(spec, str) else list(spec),
        "recalibrate": recalibrate and str(recalibrate),
        "orchestrator": orchestrator,
        "metrics": metrics and without_password(metrics),
        "settings": as_json(settings or {}),
    }
    return launch(
        partial(plan_monitor, url=metrics),
        "monitor",
        "monitor",
        targets,
        arguments,
        platform=platform,
        simulate=simulate,
        seed=seed,
        name=name,
    )


def plan_monitor(request: Request, calibration: Calibration, url: str | None = None) -> Work:
    arguments = request.arguments
    given = {key: arguments.get(key) for key in _Schedule.model_fields}
    schedule = Document(given, "The schedule").validate(_Schedule)
    targets = resolve(calibration, request.targets)
    for target in targets:
        if len(target) > 1:
            raise BadInput(f"The monitor watches qubits, and {label(target)} is none. Use --qubit.")
    repair = None
    if source := arguments.get("recalibrate"):
        if not is_graph(source):
            raise BadInput(f"{source} is a protocol. Give --recalibrate a graph that holds it.")
        repair = make_plan(load_graph(source), calibration, targets, arguments.get("orchestrator"))
    probes = make_plan(load_graph(PROBES, arguments["settings"]), calibration, targets)
    upkeep = RoundSpec(targets, probes, parse_spec(arguments["spec"]), repair)
    metrics = Metrics(url or _with_password(arguments.get("metrics")))
    metrics.prepare()
    return lambda session: Monitor(session, upkeep, metrics).watch(schedule.every, schedule.count)


def _with_password(address: str | None) -> str | None:
    """A run keeps no password, so a resumed one takes it from the environment."""
    full = os.environ.get("TUNELOOP_METRICS")
    return full if full and without_password(full) == address else address
