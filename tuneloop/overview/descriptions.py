"""What a study, protocol, objective or graph is, read from its code and its file."""

import ast
import contextlib
import inspect
import textwrap
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from tuneloop import plugins
from tuneloop.device.targets import Targets, as_labels
from tuneloop.errors import BadInput, unknown
from tuneloop.graphs.files.graph_file import load_graph
from tuneloop.graphs.graph import Node
from tuneloop.optimizers import NAMES as OPTIMIZERS
from tuneloop.options import as_json
from tuneloop.overview.catalog import KINDS, PLUGINS_BY_KIND, find_kinds
from tuneloop.overview.chip import Chip
from tuneloop.overview.quotes import Quote, rehearse
from tuneloop.overview.settings import Setting, list_fields, list_options
from tuneloop.protocols.protocol import Protocol
from tuneloop.report.commands import show_setting
from tuneloop.runs.folder import Request
from tuneloop.tuning.objective import Objective, objective
from tuneloop.tuning.spaces.space_file import KnobSpec
from tuneloop.tuning.study_file import Stage, load_study

_COMMANDS = {"graph": "graph", "study": "optimize", "protocol": "protocol", "objective": "measure"}
"""By kind, the `command` of the request that runs it."""
_TARGET_WORDS = {1: "a qubit", 2: "a pair"}
_WIDTH = 100


@dataclass(frozen=True, repr=False)
class Description:
    """A study, protocol, objective or graph, explained. Printing it gives the explanation."""

    name: str
    kind: str
    summary: str
    sizes: tuple[int, ...] = ()
    """How many qubits a target may have; any number if empty."""
    plays: list[str] = field(default_factory=list)
    settings: list[Setting] = field(default_factory=list)
    results: list[str] = field(default_factory=list)
    changes: list[str] = field(default_factory=list)
    only_measures: bool = False
    quote: Quote | None = None
    """What a rehearsal played, changed and cost."""

    def describe_targets(self) -> str:
        words = (_TARGET_WORDS.get(size, f"{size} qubits") for size in self.sizes)
        return " or ".join(words) or "qubits or pairs"

    def list_changes(self) -> list[str]:
        if self.only_measures:
            return ["Nothing. It only measures."]
        lines = list(self.changes)
        if self.quote and self.quote.changes:
            lines.append(f"In the rehearsal: {', '.join(self.quote.changes)}.")
        return lines or ["What its fits propose."]

    def make_request(self, subject: str, targets: list[str], given: Mapping[str, Any]) -> Request:
        """What runs it with these settings, each of which goes to `--set` or to its own flag."""
        flagged = {setting.name for setting in self.settings if setting.flag}
        arguments = {key: value for key, value in given.items() if key in flagged}
        arguments["settings"] = {key: value for key, value in given.items() if key not in flagged}
        command = _COMMANDS[self.kind]
        return Request(command=command, subject=subject, targets=targets, arguments=arguments)

    def to_json(self) -> dict[str, Any]:
        """Its object in `--json` output."""
        return {
            "name": self.name,
            "kind": self.kind,
            "summary": self.summary,
            "sizes": list(self.sizes),
            "plays": [*self.plays, *(self.quote.spell_sequences() if self.quote else ())],
            "settings": as_json({"all": [asdict(setting) for setting in self.settings]})["all"],
            "results": self.results,
            "changes": [] if self.only_measures else self.list_changes(),
            "cost": self.quote and self.quote.to_json(),
        }

    def __repr__(self) -> str:
        is_graph = self.kind == "graph"
        sequences = self.quote.spell_sequences() if self.quote and not is_graph else []
        graph_settings = [
            *_tabulate([setting for setting in self.settings if "." not in setting.name]),
            "Each step's own, as --set STEP.KEY=VALUE. `tuneloop describe` lists them.",
        ]
        sections = {
            "Plays": [*_wrap(self.plays), *sequences],
            "Settings": graph_settings if is_graph else _tabulate(self.settings),
            "Results": _wrap([", ".join(self.results)]),
            "Changes": _wrap(self.list_changes()),
            "Costs": _wrap([self.quote.describe_cost()] if self.quote else []),
        }
        lines = [f"{self.name}: {self.kind}, for {self.describe_targets()}", self.summary]
        for title, content in sections.items():
            if content:
                lines += ["", title, *(f"  {line}" for line in content)]
        return "\n".join(lines)


def read_description(kind: str, name: str, given: Mapping[str, Any] | None = None) -> Description:
    """Describe one thing without rehearsing it. `given` replaces the settings' defaults."""
    plugin = plugins.find(PLUGINS_BY_KIND[kind], name)
    readers = {
        "graph": _describe_graph,
        "study": _describe_study,
        "protocol": _describe_protocol,
        "objective": _describe_objective,
    }
    return readers[kind](Description(plugin.name, kind, _summarize(plugin)), name, given or {})


def _summarize(plugin: plugins.Plugin) -> str:
    if isinstance(plugin.source, Path) and plugin.source.suffix == ".py":
        with contextlib.suppress(OSError, SyntaxError, ValueError):
            return ast.get_docstring(ast.parse(plugin.source.read_bytes())) or ""
    return plugin.summary()


def _describe_protocol(blank: Description, name: str, given: Mapping[str, Any]) -> Description:
    protocol = plugins.find(plugins.PROTOCOLS, name).member(Protocol)
    if not isinstance(protocol, Protocol):
        raise BadInput(f"{name} is not a protocol. Build one with Protocol(...).")
    swept = [f"{axis} ({unit})" if unit else axis for axis, unit in protocol.axes.items()]
    return replace(
        blank,
        sizes=protocol.qubits,
        plays=[f"It records its data against {', '.join(swept)}."] if swept else [],
        settings=list_fields(protocol.settings, given),
        results=list(protocol.results),
        only_measures=protocol.propose is None,
    )


def _describe_objective(blank: Description, name: str, given: Mapping[str, Any]) -> Description:
    found = plugins.find(plugins.OBJECTIVES, name).member(Objective)
    if not callable(found):
        raise BadInput(f"{name} is not a function. Name a function of one trial.")
    declared = found if isinstance(found, Objective) else objective(found)
    remarks = (inspect.getdoc(declared.function) or "").partition("Args:")[0]
    return replace(
        blank,
        sizes=declared.qubits,
        plays=[" ".join(remarks.split())] if remarks.strip() else [],
        settings=list_options(declared.function, given),
        results=[f"{declared.label}, which a study {'raises' if declared.maximize else 'lowers'}"],
        only_measures=True,
    )


def _describe_study(blank: Description, name: str, given: Mapping[str, Any]) -> Description:
    study = load_study(name)
    plays = [_describe_stage(stage) for stage in study.stages]
    plays.append(
        f"Verification measures the {study.verifier.label} ({study.verifier.name}) with the old "
        "and the new values in turn. Only a significant gain is committed."
    )
    if study.guard:
        plays.append(f"As a guard, the {study.guard.label} ({study.guard.name}) must not worsen.")
    first, budget = study.stages[0], study.budget
    own = [
        Setting("optimizer", help="Instead of the study's own.", choices=tuple(OPTIMIZERS)),
        Setting("trials", default=budget.trials, help="At most, for each target."),
        Setting("max_shots", default=budget.max_shots, help="For each target, in all."),
        Setting("timeout", "s", budget.timeout, "For each target, such as 90s or 5m."),
    ]
    flagged = [
        replace(s, default=given.get(s.name, s.default), flag=f"--{s.name.replace('_', '-')}")
        for s in own
    ]
    shown = study.guard if study.guard and study.shows_guard else study.verifier
    settable = shown if study.shows_guard else first.objective
    options = list_options(settable.function, {**settable.options, **given})
    spaces = [study.reported, *(stage.space for stage in study.stages)]
    sizes = [set(each.qubits) for each in study.objectives() if each.qubits]
    knobs = {
        knob: _describe_knob(knob, spec)
        for space in spaces
        for knob, spec in (space.knobs.items() if space else ())
    }
    return replace(
        blank,
        sizes=tuple(sorted(set.intersection(*sizes))) if sizes else (),
        plays=[f"{number}. {line}" for number, line in enumerate(plays, start=1)],
        settings=[*(s for s in options if s.name not in {f.name for f in flagged}), *flagged],
        results=[f"{shown.label}, before and after"],
        changes=list(knobs.values()),
    )


def _describe_stage(stage: Stage) -> str:
    measured = f"the {stage.objective.label} ({stage.objective.name})"
    if stage.space is None:
        return f"It measures {measured}, and takes the corrections that follow from it."
    way = "raises" if stage.objective.maximize else "lowers"
    knobs = ", ".join(stage.space.knobs)
    return f"The optimizer {stage.optimizer_name()} {way} {measured} over {knobs}."


def _describe_knob(name: str, spec: KnobSpec) -> str:
    what = spec.parameter or ", ".join(spec.path or ())
    if spec.bounds:
        reach = f"from {spec.bounds[0]} to {spec.bounds[1]}"
    elif spec.period:
        reach = f"over a period of {spec.period}"
    else:
        reach = f"within {' to '.join(spec.around or ())} of its present value"
    return f"{name}: {what}, {reach}."


def _describe_graph(blank: Description, name: str, given: Mapping[str, Any]) -> Description:
    graph = load_graph(name, given)
    settings = [
        Setting(key, default=given.get(key, default), help="A parameter of the graph.")
        for key, default in graph.parameters.items()
    ]
    changing = []
    for node in graph.nodes:
        kind = {"measure": "objective"}.get(node.action.kind, node.action.kind)
        # A step that names a file, or a protocol of Qibocal's, has no settings to list.
        with contextlib.suppress(BadInput, KeyError):
            step = read_description(kind, node.action.subject, node.action.settings)
            settings += [replace(s, name=f"{node.name}.{s.name}", flag=None) for s in step.settings]
            if not step.only_measures:
                changing.append(node.name)
    return replace(
        blank,
        sizes=tuple(sorted({n for node in graph.nodes for n in node.action.sizes if n <= 2})),
        plays=[f"{n}. {_describe_node(node)}" for n, node in enumerate(graph.nodes, start=1)],
        settings=settings,
        results=list(graph.results or ()),
        changes=[f"What these steps propose: {', '.join(changing)}."] if changing else [],
    )


def _describe_node(node: Node) -> str:
    action = node.action
    remarks = [
        f"{action.kind} {action.subject}",
        *(f"{key}={show_setting(value)}" for key, value in action.settings.items()),
        "optional" if node.optional else "",
        f"until {node.until}" if node.until else "",
    ]
    return f"{node.name}: {', '.join(filter(None, remarks))}"


def _tabulate(settings: list[Setting]) -> list[str]:
    if not settings:
        return []
    rows = [("name", "unit", "default", "")]
    for setting in settings:
        choices = f"One of {', '.join(setting.choices)}. " if len(setting.choices) > 2 else ""
        default = setting.show_default()
        if len(setting.choices) == 2 and default in setting.choices:
            default += f" (or {next(c for c in setting.choices if c != default)})"
        rows.append((setting.flag or setting.name, setting.unit, default, choices + setting.help))
    widths = [max(len(row[column]) for row in rows) for column in range(3)]
    lines = []
    for *cells, meaning in rows:
        start = "".join(f"{cell:{width}}  " for cell, width in zip(cells, widths, strict=True))
        wrapped = textwrap.wrap(meaning, max(_WIDTH - len(start), 30)) or [""]
        lines += [(start + wrapped[0]).rstrip(), *(" " * len(start) + more for more in wrapped[1:])]
    return lines


def _wrap(paragraphs: list[str]) -> list[str]:
    return [
        line
        for paragraph in paragraphs
        for line in textwrap.wrap(paragraph, _WIDTH, subsequent_indent="   ")
    ]


def read_descriptions(name: str, kind: str | None, settings: dict[str, Any]) -> list[Description]:
    """Describe each thing of that name, or only the one of that `kind`."""
    kinds = find_kinds(name)
    if kind is not None:
        if kind not in KINDS:
            raise unknown("kind", kind, KINDS)
        if kind not in kinds:
            raise BadInput(f"{name} is no {kind}. Give the kind {' or '.join(kinds)}, or none.")
        kinds = [kind]
    return [read_description(each, name, settings) for each in kinds]


def add_quote(
    description: Description,
    name: str,
    targets: Targets | None,
    chip: Chip,
    settings: dict[str, Any],
) -> Description:
    """Rehearse it on a twin of the chip, for its pulse sequence and its cost."""
    labels = chip.suggest(description.sizes) if targets is None else as_labels(targets)
    request = description.make_request(name, labels, settings)
    return replace(description, quote=rehearse(request, chip.platform_folder))
