"""A graph as a run of its own: `tuneloop run GRAPH`, and its `--dry-run`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tuneloop.device.platform_folder import find_platform
from tuneloop.device.targets import Targets, as_labels, label, resolve
from tuneloop.errors import explain_write_errors
from tuneloop.graphs.actions import load_action
from tuneloop.graphs.files.graph_file import load_graph
from tuneloop.graphs.files.sources import GraphSource, is_graph
from tuneloop.graphs.graph import Graph, Node
from tuneloop.graphs.run import Orchestrator, check_graph, run_graph
from tuneloop.options import as_json
from tuneloop.report import leave_report, report_if_stopped
from tuneloop.runs.folder import Run
from tuneloop.runs.invocation import IN_MEMORY, Invocation, load_arguments, store_argument
from tuneloop.runs.prepare import open_platform, open_session, prepare_run
from tuneloop.userfiles import Document


def perform_graph(invocation: Invocation) -> Run:
    """Start or resume a run of one graph, walk the graph, and write the report."""
    with prepare_run(invocation) as prepared:
        if isinstance(prepared, Run):
            return prepared  # It has finished already.
        arguments = load_arguments(prepared.request, invocation.objects)
        graph = load_graph(arguments["graph"], arguments["settings"])
        targets = resolve(prepared.calibration, prepared.request.targets)
        checked = check_graph(graph, prepared.calibration, targets, arguments.get("orchestrator"))
        with report_if_stopped(), open_session(prepared) as session:
            run_graph(session, checked)
        leave_report(session.run)
    return session.run


def store_graph_arguments(
    graph: GraphSource, orchestrator: str | Orchestrator | None, settings: Mapping[str, Any] | None
) -> dict[str, Any]:
    """The arguments as a run stores them. A graph that holds Python objects counts as one."""
    try:
        stored = as_json({"graph": graph})["graph"]
    except ValueError:
        stored = f"{IN_MEMORY}a graph that holds functions"
    return {
        "graph": stored,
        "orchestrator": store_argument(orchestrator),
        "settings": as_json(settings or {}),
    }


def describe_plan(
    source: str,
    targets: Targets,
    settings: Mapping[str, Any],
    orchestrator: str | None,
    platform: str | Path | None,
    simulate: bool,
) -> dict[str, Any]:
    """What `run` would do, after all of its checks. Nothing is played or written."""
    if is_graph(source):
        graph = load_graph(source, settings)
    else:
        action = load_action("protocol", source, Document(settings, "--set"))
        graph = Graph(action.subject, (Node(action.subject, action),))
    with explain_write_errors(), open_platform(find_platform(platform), simulate) as (device, _, _):
        chosen = resolve(device.calibration, as_labels(targets))
        if not is_graph(source):
            action.inspect(device.calibration, chosen)
        plan = check_graph(graph, device.calibration, chosen, orchestrator)
    steps = [
        {
            "name": node.name,
            "kind": node.action.kind,
            "subject": node.action.subject,
            "settings": as_json(node.action.settings),
            "needs": [need.name for need in node.needs],
            "targets": list(map(label, plan.assigned[node.name])),
            "retries": len(node.retries),
            "until": node.until and str(node.until),
            "at_most": node.at_most,
            "check": node.check and str(node.check),
            "fresh": node.fresh,
            "optional": node.optional,
        }
        for node in graph.nodes
    ]
    return {"graph": graph.name, "orchestrator": plan.orchestrator_name, "steps": steps}
