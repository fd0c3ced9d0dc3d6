"""`tuneloop monitor`: checks what was asked, and starts or resumes the rounds."""

import os
from typing import Annotated

from pydantic import Field

from tuneloop.device.calibration import Calibration
from tuneloop.device.targets import label, resolve
from tuneloop.errors import BadInput
from tuneloop.graphs.files.graph_file import load_graph
from tuneloop.graphs.files.sources import is_graph
from tuneloop.graphs.monitoring.health import PROBES, parse_spec
from tuneloop.graphs.monitoring.metrics import Metrics
from tuneloop.graphs.monitoring.rounds import RoundSpec
from tuneloop.graphs.monitoring.schedule import Monitor
from tuneloop.graphs.run import check_graph
from tuneloop.report import leave_report, report_if_stopped
from tuneloop.runs.folder import Request, Run
from tuneloop.runs.invocation import Invocation
from tuneloop.runs.prepare import open_session, prepare_run
from tuneloop.runs.storage import without_password
from tuneloop.tuning.study_file import Seconds
from tuneloop.userfiles import Document, Schema

_YEAR_S = 365 * 86_400


class _Schedule(Schema):
    every: Annotated[Seconds, Field(le=_YEAR_S)]
    count: Annotated[int, Field(ge=1)] | None = None


def perform_monitor(invocation: Invocation) -> Run:
    """Start or resume a monitor's run, play its rounds, and write the report."""
    with prepare_run(invocation) as prepared:
        if isinstance(prepared, Run):
            return prepared  # It has finished already.
        arguments = prepared.request.arguments
        given = {key: arguments.get(key) for key in _Schedule.model_fields}
        schedule = Document(given, "The schedule").validate(_Schedule)
        each_round = _check_round(prepared.request, prepared.calibration)
        url = invocation.objects.get("metrics") or _with_password(arguments.get("metrics"))
        metrics = Metrics(url)
        metrics.prepare()
        with report_if_stopped(), open_session(prepared) as session:
            Monitor(session, each_round, metrics).watch(schedule.every, schedule.count)
        leave_report(session.run)
    return session.run


def _check_round(request: Request, calibration: Calibration) -> RoundSpec:
    arguments = request.arguments
    targets = resolve(calibration, request.targets)
    for target in targets:
        if len(target) > 1:
            raise BadInput(f"The monitor watches qubits, and {label(target)} is none. Use --qubit.")
    repair = None
    if source := arguments.get("recalibrate"):
        if not is_graph(source):
            raise BadInput(f"{source} is a protocol. Give --recalibrate a graph that holds it.")
        repair = check_graph(
            load_graph(source), calibration, targets, arguments.get("orchestrator")
        )
    probes = check_graph(load_graph(PROBES, arguments["settings"]), calibration, targets)
    return RoundSpec(targets, probes, parse_spec(arguments["spec"]), repair)


def _with_password(address: str | None) -> str | None:
    """A run keeps no password, so a resumed one takes it from the environment."""
    full = os.environ.get("TUNELOOP_METRICS")
    return full if full and without_password(full) == address else address
