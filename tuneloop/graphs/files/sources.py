"""Where graphs are found, and what a bare name in one stands for."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeGuard

from tuneloop import plugins
from tuneloop.errors import BadInput, describe_choices, unknown
from tuneloop.userfiles import Document, read_yaml

GraphSource = str | Path | Sequence[Any] | Mapping[str, Any]
"""A name, a path, or the file's content: a list of steps, or a dict with `steps`."""


def holds_graph(data: Any) -> bool:
    """Graphs and studies share a folder, and their content tells them apart."""
    return isinstance(data, list) or (isinstance(data, Mapping) and "steps" in data)


def is_graph(source: object) -> TypeGuard[GraphSource]:
    """Whether `run` is to take this for a graph. A protocol of the same name goes first."""
    if not isinstance(source, str | Path):
        return isinstance(source, Sequence | Mapping)
    name = str(source).replace("_", "-")
    protocols, studies = map(plugins.available, (plugins.PROTOCOLS, plugins.STUDIES))
    if name in protocols or Path(name).suffix == ".py" or ":" in name:
        return False
    if name not in studies and Path(name).suffix.lower() not in plugins.STUDIES.suffixes:
        graphs = [known for known, plugin in studies.items() if is_graph_file(plugin)]
        raise unknown("protocol or graph", source, sorted([*protocols, *graphs]))
    return True


def is_graph_file(plugin: plugins.Plugin) -> bool:
    try:
        return holds_graph(read_yaml(plugin.file()).data)
    except BadInput:
        return False


def open_graph(source: GraphSource) -> tuple[str, Document]:
    """A graph's name and content."""
    if not isinstance(source, str | Path):
        return "graph", Document(source if isinstance(source, Mapping) else [*source], "The graph")
    plugin = plugins.find(plugins.STUDIES, source)
    document = read_yaml(plugin.file())
    if isinstance(document.data, dict) and {"objective", "stages"} & document.data.keys():
        raise BadInput(f"{plugin.name} is a study, not a graph. Use `tuneloop optimize {source}`.")
    return plugin.name, document


def relative_to(document: Document, reference: str) -> str:
    """A path in a graph's file starts from that file's folder. A name stays as it is."""
    file, colon, member = reference.partition(":")
    path = Path(document.source).parent / file
    try:
        found = bool(path.suffix) and path.is_file()
    except (OSError, ValueError):
        found = False
    return f"{path}{colon}{member}" if found else reference


def expand_name(step: Document) -> Any:
    """A step that is written as a bare name, as the keys that it stands for."""
    if not isinstance(step.data, str):
        return step.data
    name = relative_to(step, step.data)
    matches: dict[str, plugins.Plugin] = {}
    for key, kind in (("protocol", plugins.PROTOCOLS), ("study", plugins.STUDIES)):
        try:
            if kind is plugins.PROTOCOLS or ":" not in name:
                matches[key] = plugins.find(kind, name)
        except BadInput:
            continue
    if len(matches) > 1:
        raise step.error(
            (),
            f"{name} is both a protocol and a study; write `protocol: {name}` or `study: {name}`",
        )
    if not matches:
        known = plugins.available(plugins.PROTOCOLS) | plugins.available(plugins.STUDIES)
        hint = describe_choices(name, known)
        raise step.error((), f"there is no protocol, study or graph {name!r:.80}. {hint}")
    if "study" in matches and is_graph_file(matches["study"]):
        return {"graph": step.data}
    return dict.fromkeys(matches, step.data)
