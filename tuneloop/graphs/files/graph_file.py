"""From a graph's file to its steps: names, order, settings and nested graphs, all checked."""

import contextlib
import graphlib
import heapq
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from tuneloop.errors import BadInput, describe_choices
from tuneloop.graphs.actions import Action, load_action
from tuneloop.graphs.files.conditions import Condition
from tuneloop.graphs.files.parameters import fill_parameters
from tuneloop.graphs.files.schema import MAX_STEPS, ActionSpec, CriterionSpec, GraphSpec, StepEntry
from tuneloop.graphs.files.sources import GraphSource, expand_name, open_graph, relative_to
from tuneloop.graphs.graph import Criterion, Graph, Node
from tuneloop.userfiles import Document, Place

MAX_DEPTH = 8
_KINDS = ("protocol", "study", "measure", "qibocal", "graph")
_SIZES = {"qubits": 1, "pairs": 2, "couplers": 2}
_FOR_NESTED = {"graph", "name", "needs", "set", "targets", "skip_failed", "optional", "on_request"}


@dataclass(frozen=True)
class _Scope:
    """What a graph takes over from the step that holds it, or from the command."""

    settings: Mapping[str, Any]
    """By `STEP.KEY`, or by the name of one of the graph's parameters."""
    needs: tuple[Node, ...] = ()
    prefix: str = ""
    sources: tuple[str, ...] = ()
    size: int | None = None
    needs_coupler: bool = False
    skip_failed: bool = True
    optional: bool = False
    from_scratch: bool = False
    nodes: list[Node] = field(default_factory=list)
    """The whole graph's, so far."""


def load_graph(source: GraphSource, settings: Mapping[str, Any] | None = None) -> Graph:
    """Load a graph. `settings` replace its parameters and its steps' own, as `ramsey.shots`."""
    name, document = open_graph(source)
    own = {key: v for key, v in (settings or {}).items() if key in ("skip_failed", "orchestrator")}
    spec = _graph_spec(document)
    spec = Document(dict(spec) | own, "--set").validate(GraphSpec)
    scope = _Scope({key: v for key, v in (settings or {}).items() if key not in own})
    _add_graph(document, spec, scope)
    if not scope.nodes:
        raise BadInput(f"Every step of {name} is `on_request`. Choose one: --set STEP.KEY=VALUE.")
    orchestrator = own.get("orchestrator") or relative_to(document, spec.orchestrator)
    results = None if spec.results is None else tuple(spec.results)
    return Graph(name, tuple(scope.nodes), orchestrator, results, spec.parameters)


def _graph_spec(document: Document) -> GraphSpec:
    chain = isinstance(document.data, list)
    return (replace(document, data={"steps": document.data}) if chain else document).validate(
        GraphSpec
    )


def _add_graph(document: Document, spec: GraphSpec, scope: _Scope) -> tuple[Node, ...]:
    """Add a graph's steps to the scope, and return those that none of the others needs."""
    root: Place = () if isinstance(document.data, list) else ("steps",)
    given = {key: value for key, value in scope.settings.items() if key in spec.parameters}
    filled = fill_parameters(document, root, spec.steps, spec.parameters, given)
    written = [document.section((*root, n), data) for n, data in enumerate(filled)]
    steps = [replace(part, data=expand_name(part)).validate(StepEntry) for part in written]
    names = _names(written, steps)
    needs = _needs(written, steps, names)
    settings = _settings_by_step(scope.settings, names, list(spec.parameters))
    scope = replace(
        scope,
        sources=(*scope.sources, document.source),
        skip_failed=scope.skip_failed if spec.skip_failed is None else spec.skip_failed,
        from_scratch=scope.from_scratch or spec.from_scratch,
    )
    ends: dict[int, tuple[Node, ...]] = {}
    for n in _in_order(written, needs, names):
        step = steps[n]
        before = dict.fromkeys(node for earlier in needs[n] for node in ends[earlier])
        inner = replace(
            scope,
            settings=settings[n],
            needs=tuple(before) or scope.needs,
            size=_SIZES.get(step.targets or "", scope.size),
            needs_coupler=step.targets == "couplers" if step.targets else scope.needs_coupler,
            skip_failed=scope.skip_failed if step.skip_failed is None else step.skip_failed,
            optional=scope.optional or step.optional,
        )
        add = _add_step if step.graph is None else _add_nested
        if step.on_request and not settings[n]:
            # It is checked like any other, and then left out.
            add(written[n], step, scope.prefix + names[n], replace(inner, nodes=[]))
            ends[n] = inner.needs
        else:
            ends[n] = add(written[n], step, scope.prefix + names[n], inner)
    needed = {m for earlier in needs for m in earlier}
    return tuple(node for n, nodes in ends.items() if n not in needed for node in nodes)


def _subject(written: Document, spec: ActionSpec) -> tuple[str, Any]:
    kinds = [kind for kind in _KINDS if kind in type(spec).model_fields]
    given = [(kind, getattr(spec, kind)) for kind in kinds if getattr(spec, kind) is not None]
    if len(given) != 1:
        raise written.error((), f"give exactly one of {', '.join(f'`{k}:`' for k in kinds)}")
    kind, source = given[0]
    inline = {"study": Mapping, "graph": Mapping | list}.get(kind, str)
    if isinstance(source, int | float) or (
        isinstance(source, Mapping | list) and not isinstance(source, inline)
    ):
        raise written.error((kind,), f"expected a name or a path, got {source!r:.60}")
    return kind, relative_to(written, source) if isinstance(source, str) else source


def _names(written: Sequence[Document], steps: Sequence[StepEntry]) -> list[str]:
    """A step is called after what it runs, with -2, -3, ... where that name is taken."""
    chosen = [step.name for step in steps]
    names: list[str] = []
    for part, step in zip(written, steps, strict=True):
        kind, source = _subject(part, step)
        if step.name in names:
            raise part.error(("name",), f"two steps are named {step.name!r}; rename one")
        stem = kind
        if isinstance(source, str | Path):
            stem = Path(str(source).rpartition(":")[2]).stem.replace(".", "-") or kind
        numbered = (stem, *(f"{stem}-{n}" for n in range(2, MAX_STEPS + 2)))
        names.append(step.name or next(n for n in numbered if n not in names and n not in chosen))
    return names


def _needs(
    written: Sequence[Document], steps: Sequence[StepEntry], names: list[str]
) -> list[list[int]]:
    """For each step, the positions of those it needs: by default the one written before it."""
    needs = []
    for position, (part, step) in enumerate(zip(written, steps, strict=True)):
        if step.needs is None:
            needs.append([position - 1] if position else [])
            continue
        for name in step.needs:
            if name not in names:
                choices = describe_choices(name, names)
                raise part.error(("needs",), f"there is no step {name!r}. {choices}")
        needs.append([names.index(name) for name in step.needs])
    return needs


def _in_order(written: Sequence[Document], needs: list[list[int]], names: list[str]) -> list[int]:
    """As written, as far as the needs allow."""
    sorter = graphlib.TopologicalSorter(dict(enumerate(needs)))
    try:
        sorter.prepare()
    except graphlib.CycleError as error:
        cycle = error.args[1][::-1]
        raise written[min(cycle)].error(
            ("needs",),
            f"the steps form a cycle: {' needs '.join(names[n] for n in cycle)}. Take one need "
            "away; a step without `needs` needs the one above it",
        ) from None
    order: list[int] = []
    ready: list[int] = []
    while sorter.is_active():
        for n in sorter.get_ready():
            heapq.heappush(ready, n)
        order.append(heapq.heappop(ready))
        sorter.done(order[-1])
    return order


def _settings_by_step(
    settings: Mapping[str, Any], names: list[str], parameters: list[str]
) -> list[dict[str, Any]]:
    by_step: list[dict[str, Any]] = [{} for _ in names]
    for key, value in settings.items():
        if key in parameters:
            continue
        name = key.partition(".")[0].partition("/")[0]
        if parameters and name == key:
            raise BadInput(
                f"The graph has no parameter {key!r}; a step's setting is written STEP.KEY=VALUE. "
                f"{describe_choices(key, parameters)}"
            )
        if name not in names or not key[len(name) + 1 :]:
            raise BadInput(
                f"The setting {key!r} names no step; write it as STEP.KEY=VALUE. "
                f"{describe_choices(name, names)}"
            )
        by_step[names.index(name)][key[len(name) + 1 :]] = value
    return by_step


def _add_nested(written: Document, step: StepEntry, name: str, scope: _Scope) -> tuple[Node, ...]:
    for key in sorted(step.model_fields_set - _FOR_NESTED):
        raise written.error((key,), f"a nested graph takes no `{key}`; give it to one of its steps")
    source = _subject(written, step)[1]
    if isinstance(source, Mapping | list):
        document = written.section(("graph",), source)
    else:
        with _at(written, "graph"):
            document = open_graph(source)[1]
        if document.source in scope.sources:
            raise written.error(("graph",), f"the graph {name} holds itself, a cycle; remove it")
    if len(scope.sources) >= MAX_DEPTH:
        raise written.error(("graph",), f"graphs nest at most {MAX_DEPTH} deep; flatten them")
    inner = replace(scope, prefix=f"{name}/", settings={**step.set, **scope.settings})
    return _add_graph(document, _graph_spec(document), inner)


def _add_step(written: Document, step: StepEntry, name: str, scope: _Scope) -> tuple[Node, ...]:
    if len(scope.nodes) >= MAX_STEPS:
        raise written.error((), f"a graph has at most {MAX_STEPS} steps in all; split it")
    if "at_most" in step.model_fields_set and step.until is None:
        raise written.error(("at_most",), "this bounds `until`, which is missing; add it")

    def load(place: Place, changed: Mapping[str, Any]) -> Action:
        settings = written.section(place, {**step.set, **scope.settings, **changed})
        return _action(written, step, settings, propose=step.propose)

    action = load(("set",), {})
    size = scope.size or (action.sizes[0] if len(action.sizes) == 1 else None)
    node = Node(
        name,
        action,
        needs=scope.needs,
        upstream=frozenset(scope.needs).union(*(need.upstream for need in scope.needs)),
        size=size,
        needs_coupler=scope.needs_coupler,
        retries=tuple(load(("retry", n), changed) for n, changed in enumerate(step.retry)),
        until=_criterion(written, "until", step.until, action),
        at_most=step.at_most if step.until else 1,
        check=_criterion(written, "check", step.check, action),
        fresh=step.fresh,
        skip_failed=scope.skip_failed,
        optional=scope.optional,
        only_if_needed=step.only_if_needed,
        from_scratch=scope.from_scratch,
    )
    for used in (action, *(c.action for c in (node.check, node.until) if c and c.action)):
        if size and used.sizes and size not in used.sizes:
            raise written.error(
                (), f"{used.subject} cannot run on {'pairs' if size == 2 else 'qubits'}"
            )
    scope.nodes.append(node)
    return (node,)


def _criterion(
    step: Document, key: str, spec: CriterionSpec | None, own: Action
) -> Criterion | None:
    if spec is None:
        return None
    written = step.section((key,), None)
    conditions = tuple(map(Condition.parse, spec.spec))
    if key == "until" and not conditions:
        raise written.error((), "there is no threshold; add `spec:`")
    probe = None
    if key != "until" or spec.model_fields_set != {"spec"}:
        probe = _action(written, spec, written.section(("set",), spec.set), propose=False)
    if names := (probe or own).results:
        with _at(step, key):
            for condition in conditions:
                condition.check_name(names)
    return Criterion(conditions, probe)


def _action(written: Document, spec: ActionSpec, settings: Document, *, propose: bool) -> Action:
    kind, source = _subject(written, spec)
    with _at(written, kind):
        return load_action(kind, source, settings, propose=propose)


@contextlib.contextmanager
def _at(written: Document, key: str) -> Iterator[None]:
    """Point an error at the step that caused it."""
    try:
        yield
    except BadInput as error:
        if str(error).startswith(written.source):
            raise
        raise written.error((key,), str(error).removeprefix("--set, at ")) from None
