"""A graph from start to verdict, under the orchestrator that was chosen."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from tuneloop import plugins
from tuneloop.device.calibration import Calibration, Target
from tuneloop.device.targets import label
from tuneloop.errors import PLUGIN_FAULTS, BadInput, PluginError, TuneloopError
from tuneloop.graphs.freshness import write_passes
from tuneloop.graphs.graph import Assignment, Graph, Node
from tuneloop.graphs.verification import judge_graph
from tuneloop.graphs.walk import Walk
from tuneloop.runs.records.graph import Cell, GraphRecord, Logbook, NodeRecord
from tuneloop.runs.records.results import Outcome, TargetResult, summarize
from tuneloop.runs.session import GraphPass, Session
from tuneloop.runs.step import Step, StepSpec

Orchestrator = Callable[[Walk], object]
VERDICT_KIND = "verdict"
_HEADINGS = {
    "in spec": "in spec",
    "fresh": "fresh",
    "skipped": "skipped",
    "waiting": "skipped",
    "held back": "held back",
    "failed": "optional, and failed",  # Any other failure replaces the whole list.
}
"""By outcome, the heading under which a verdict lists a step. All other steps ran."""


@dataclass(frozen=True)
class CheckedGraph:
    """A graph that has been checked against a platform and some targets."""

    graph: Graph
    assigned: Assignment
    orchestrator: Orchestrator
    orchestrator_name: str

    def count_rounds(self, calibration: Calibration) -> int:
        """How many times it may go to the instruments, if every step runs once."""
        steps = ((node.action, self.assigned[node.name]) for node in self.graph.nodes)
        return sum(action.rounds(calibration, targets) for action, targets in steps if targets)

    def blank_record(self) -> GraphRecord:
        nodes = [
            NodeRecord(
                name=node.name,
                kind=node.action.kind,
                subject=node.action.subject,
                needs=[need.name for need in node.needs],
                cells={label(target): Cell() for target in self.assigned[node.name]},
            )
            for node in self.graph.nodes
        ]
        return GraphRecord(name=self.graph.name, orchestrator=self.orchestrator_name, nodes=nodes)


def check_graph(
    graph: Graph,
    calibration: Calibration,
    targets: Sequence[Target],
    orchestrator: str | Orchestrator | None = None,
) -> CheckedGraph:
    """Raise `BadInput` for whatever would stop the graph. Nothing plays."""
    chosen = orchestrator or graph.orchestrator
    if callable(chosen):
        function, name = chosen, getattr(chosen, "__name__", "orchestrator")
    else:
        plugin = plugins.find(plugins.ORCHESTRATORS, chosen)
        found = getattr(plugin.module(), plugin.attribute or "orchestrate", None)
        if not inspect.isroutine(found):
            wanted = plugin.attribute or "orchestrate"
            raise BadInput(f"{plugin.source} has no function {wanted}(walk). Define it.")
        function, name = found, plugin.name
    assigned = graph.assign(calibration, targets)
    graph.inspect(calibration, assigned)
    return CheckedGraph(graph, assigned, function, name)


def run_graph(session: Session, plan: CheckedGraph, *, trusting: bool = True) -> list[TargetResult]:
    """Walk a graph as steps of a run, and return one result for each target.

    Without `trusting`, nothing counts as fresh.
    """
    first = session.steps_begun + 1
    log = Logbook(session.run, first, plan.blank_record())
    if log.earlier is not None and _shape(log.earlier) != _shape(log.record):
        raise BadInput(
            f"The run {session.run.name} cannot go on: the steps or targets of {plan.graph.name} "
            "have changed since it began. Undo that change, or start a new run."
        )
    session.device.forecast.expect(plan.count_rounds(session.calibration))
    walk = Walk(session, plan.graph, plan.assigned, log, trusting=trusting)
    session.graph = GraphPass(f"{session.run.record.uid}/{first}")
    try:
        _orchestrate(plan, walk)
        log.save()
        verdicts = _conclude(session, plan, log.record, _steps_since(session, first))
    finally:
        session.graph = None
    if any(node.fresh for node in plan.graph.nodes) and not session.run.record.request.simulate:
        # The steps of a target that was put back passed on values that it no longer has.
        gone = {verdict.target for verdict in verdicts if verdict.grounds == "put back"}
        passes = {name: {} if name in gone else times for name, times in walk.passes.items()}
        write_passes(session.run.platform_folder, session.calibration, passes)
    return _summarize(_steps_since(session, first))


def _orchestrate(plan: CheckedGraph, walk: Walk) -> None:
    try:
        plan.orchestrator(walk)
    except (TuneloopError, OSError):
        raise
    except PLUGIN_FAULTS as error:
        fault = plugins.describe_fault(error)
        raise PluginError(f"The orchestrator {plan.orchestrator_name} failed. {fault}.") from error


def _steps_since(session: Session, first: int) -> list[Step]:
    return [session.run.step(number) for number in range(first, session.steps_begun + 1)]


def _summarize(steps: Sequence[Step]) -> list[TargetResult]:
    return summarize([(step.spec.name, step.results()) for step in steps])


def _conclude(
    session: Session, plan: CheckedGraph, record: GraphRecord, steps: Sequence[Step]
) -> list[TargetResult]:
    """The graph's last step, which gives each target its verdict."""
    found = {result.target: result for result in _summarize(steps)}
    targets = sorted(dict.fromkeys(t for group in plan.assigned.values() for t in group), key=len)
    verdicts = [_verdict(plan.graph, record, label(t), found.get(label(t))) for t in targets]
    spec = StepSpec(kind=VERDICT_KIND, name=plan.graph.name, targets=targets)
    listener, session.listener = session.listener, None
    try:
        step = session.begin_step(spec)
        results = session.stored_results(step)
        if results is None:
            with session.play_step(step):
                results = judge_graph(session, step, verdicts, steps)
        return session.commit_step(step, results)
    finally:
        session.listener = listener


def _shape(record: GraphRecord) -> list[object]:
    return [(n.name, n.kind, n.subject, n.needs, [*n.cells]) for n in record.nodes]


def _verdict(
    graph: Graph, record: GraphRecord, target: str, found: TargetResult | None
) -> TargetResult:
    """Whether the target came through. A check, an attempt or an optional step may have failed."""
    cells = {
        node: kept.cells[target]
        for node, kept in zip(graph.nodes, record.nodes, strict=True)
        if target in kept.cells
    }
    failures = [
        f"{node.name}: {cell.reason}"
        for node, cell in cells.items()
        if cell.outcome == "failed" and not node.optional
    ]
    dropped = [cell.reason for cell in cells.values() if cell.dropped]
    groups: dict[str, list[str]] = {}
    for node, cell in cells.items():
        groups.setdefault(_HEADINGS.get(cell.outcome, "ran"), []).append(node.name)
    outcome: Outcome = "measured" if groups.keys() == {"ran"} else "kept"
    reason = " ".join(
        f"{title.capitalize()}: {', '.join(names)}." for title, names in groups.items()
    )
    reason = " ".join([reason, *_why_left_out(cells)])
    if failures or dropped:
        outcome, reason = "failed", " ".join(failures or dropped[:1])
    results = found.results if found else {}
    if graph.results is not None:
        results = {name: results[name] for name in graph.results if name in results}
    return TargetResult(target=target, outcome=outcome, reason=reason, results=results, final=True)


def _why_left_out(cells: Mapping[Node, Cell]) -> list[str]:
    """The reasons of the steps that were skipped or failed, each given once."""
    by_reason: dict[str, list[str]] = {}
    for node, cell in cells.items():
        if cell.outcome in ("skipped", "failed") and cell.reason:
            by_reason.setdefault(cell.reason, []).append(node.name)
    return [f"{', '.join(names)}: {reason}" for reason, names in by_reason.items()]
