"""What can be named on the command line, and what kind of thing a name stands for."""

from pathlib import Path

from tuneloop import plugins
from tuneloop.errors import unknown
from tuneloop.graphs.files.sources import is_graph_file
from tuneloop.optimizers import NAMES

KINDS = ("graph", "study", "protocol", "objective")
PLUGINS_BY_KIND = {
    "graph": plugins.STUDIES,
    "study": plugins.STUDIES,
    "protocol": plugins.PROTOCOLS,
    "objective": plugins.OBJECTIVES,
}


def list_catalog() -> dict[str, list[dict[str, str]]]:
    """The name, origin and summary of every plugin and optimizer, by kind."""
    kinds = (
        plugins.STUDIES,
        plugins.SPACES,
        plugins.OBJECTIVES,
        plugins.PROTOCOLS,
        plugins.ORCHESTRATORS,
    )
    listed = {
        kind.folder: [
            {"name": name, "origin": plugin.origin, "summary": plugin.summary()}
            for name, plugin in plugins.available(kind).items()
        ]
        for kind in kinds
    }
    optimizers = [{"name": n, "origin": "built-in", "summary": text} for n, text in NAMES.items()]
    return listed | {"optimizers": optimizers}


def list_names() -> dict[str, dict[str, plugins.Plugin]]:
    """All that can be run by its name, by kind."""
    files = plugins.available(plugins.STUDIES)
    graphs = {name: plugin for name, plugin in files.items() if is_graph_file(plugin)}
    return {
        "graph": graphs,
        "study": {name: plugin for name, plugin in files.items() if name not in graphs},
        "protocol": plugins.available(plugins.PROTOCOLS),
        "objective": plugins.available(plugins.OBJECTIVES),
    }


def is_listed(kind: str, name: str) -> bool:
    """Whether `list_names` has it. Only that one file is read, and nothing is imported."""
    plugin = plugins.available(PLUGINS_BY_KIND[kind]).get(name) if kind in PLUGINS_BY_KIND else None
    if plugin is None or kind not in ("graph", "study"):
        return plugin is not None
    return is_graph_file(plugin) == (kind == "graph")


def find_kinds(name: str) -> list[str]:
    """What a name or a file is. `drag`, for one, is both a study and a protocol."""
    suffix = Path(name.partition(":")[0]).suffix.lower()
    if suffix in plugins.STUDIES.suffixes:
        return ["graph" if is_graph_file(plugins.find(plugins.STUDIES, name)) else "study"]
    if suffix == ".py" or ":" in name:
        # Imported here, so that `tuneloop list` does not wait for Qibolab.
        from tuneloop.protocols.protocol import Protocol

        members = vars(plugins.find(plugins.PROTOCOLS, name).module()).values()
        return ["protocol" if any(isinstance(m, Protocol) for m in members) else "objective"]
    listed = list_names()
    if kinds := [kind for kind in KINDS if name.replace("_", "-") in listed[kind]]:
        return kinds
    names = sorted({known for group in listed.values() for known in group})
    raise unknown("study, protocol, objective or graph", name, names)
