"""A graph's own parameters: defaults under `parameters:`, and `$name` wherever a step uses one."""

import re
from collections.abc import Mapping
from typing import Any

from tuneloop.errors import describe_choices
from tuneloop.userfiles import Document, Place

_REFERENCE = re.compile(r"\$(?:\{(?P<braced>\w+)\}|(?P<bare>[^\W\d]\w*))")
_RESERVED = ("skip_failed", "orchestrator")


def fill_parameters(
    document: Document,
    root: Place,
    steps: list[Any],
    defaults: Mapping[str, Any],
    given: Mapping[str, Any],
) -> list[Any]:
    """The steps with each `$name` replaced. A graph without parameters keeps its dollar signs.

    Args:
        root: Where the steps stand in the document.
        given: The values that take the place of defaults.
    """
    if not defaults:
        return steps
    values, used = {**defaults, **given}, set()

    def look_up(reference: re.Match[str], place: Place) -> Any:
        name = reference["braced"] or reference["bare"]
        if name not in values:
            choices = describe_choices(name, values)
            raise document.error(place, f"there is no parameter {name!r}. {choices}")
        used.add(name)
        return values[name]

    def fill(data: Any, place: Place) -> Any:
        if isinstance(data, str):
            # A value that is only a reference keeps its type, so that it can be a number or a list.
            if whole := _REFERENCE.fullmatch(data):
                return look_up(whole, place)
            return _REFERENCE.sub(lambda found: str(look_up(found, place)), data)
        if isinstance(data, list):
            return [fill(item, (*place, index)) for index, item in enumerate(data)]
        # A graph that is written in place, with parameters of its own, fills those itself.
        if isinstance(data, Mapping) and not ("steps" in data and data.get("parameters")):
            return {key: fill(item, (*place, key)) for key, item in data.items()}
        return data

    filled: list[Any] = fill(steps, root)
    for name, value in values.items():
        problem = None
        if not name.isidentifier() or name in _RESERVED:
            problem = "a parameter's name takes letters, digits and '_', and is no key of a graph"
        elif name not in used:
            problem = f"no step uses it; write ${name} where it belongs, or remove it"
        elif value is None:
            problem = f"it has no default; give it one, or add --set {name}=VALUE"
        if problem:
            raise document.error(("parameters", name), problem)
    return filled
