"""`run` for graphs, and its `--dry-run`."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from tuneloop.api.launch import Work, launch, opened, writing
from tuneloop.api.result import Result
from tuneloop.api.studies import IN_MEMORY, reference, with_live
from tuneloop.device.calibration import Calibration
from tuneloop.device.platform_folder import find_platform
from tuneloop.device.targets import Targets, as_labels, label, resolve
from tuneloop.graphs.actions import load_action
from tuneloop.graphs.files.graph_file import load_graph
from tuneloop.graphs.files.sources import GraphSource, is_graph
from tuneloop.graphs.graph import Graph, Node
from tuneloop.graphs.run import Orchestrator, make_plan, run_plan
from tuneloop.options import as_json
from tuneloop.runs.folder import Request
from tuneloop.userfiles import Document


def run_graph(
    graph: GraphSource,
    targets: Targets,
    settings: Mapping[str, Any] | None,
    orchestrator: str | Orchestrator | None,
    **how: Any,
) -> Result:
    named = isinstance(graph, str | Path)
    return launch(
        partial(plan_graph, live={"graph": graph, "orchestrator": orchestrator}),
        "graph",
        str(graph) if named else "graph",
        targets,
        {
            "graph": _stored(graph),
            "orchestrator": reference(orchestrator),
            "settings": as_json(settings or {}),
        },
        **how,
    )


def plan_graph(
    request: Request, calibration: Calibration, live: Mapping[str, Any] | None = None
) -> Work:
    arguments = with_live(request, live)
    graph = load_graph(arguments["graph"], arguments["settings"])
    targets = resolve(calibration, request.targets)
    plan = make_plan(graph, calibration, targets, arguments.get("orchestrator"))
    return lambda session: run_plan(session, plan)


def _stored(content: Any) -> Any:
    """A graph as a run stores it. One that holds Python objects is stored as such an object."""
    try:
        return as_json({"graph": content})["graph"]
    except ValueError:
        return f"{IN_MEMORY}a graph that holds functions"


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
    with writing(), opened(find_platform(platform), simulate) as (device, _, _):
        chosen = resolve(device.calibration, as_labels(targets))
        if not is_graph(source):
            action.inspect(device.calibration, chosen)
        plan = make_plan(graph, device.calibration, chosen, orchestrator)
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
