"""What can be named on the command line."""

from tuneloop import plugins
from tuneloop.optimizers import NAMES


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
