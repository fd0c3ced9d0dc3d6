"""The settings of a protocol or an objective, read from its code."""

import ast
import contextlib
import inspect
import itertools
import re
import textwrap
import typing
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal

from pydantic import BaseModel

from tuneloop.report.commands import show_setting
from tuneloop.report.wording import quantity

_USUAL_MEANINGS = {
    "shots": "For each sequence.",
    "sequences": "How many random sequences.",
    "depth": "The length of each random sequence.",
    "depths": "The numbers of Cliffords in the sequences.",
    "longest": "The most gates in a train or a circuit.",
    "points": "In the sweep.",
    "span": "The full width of the sweep.",
    "seed": "For the random sequences; by default the run's.",
    "mitigate": "Whether to undo readout errors.",
}
"""For a setting whose code does not explain it."""


@dataclass(frozen=True)
class Setting:
    name: str
    unit: str = ""
    """That of a bare number. One with another prefix, such as `2 MHz`, is read too."""
    default: Any = None
    """None where it is chosen from the platform or the data, or is `required`."""
    help: str = ""
    choices: tuple[str, ...] = ()
    required: bool = False
    flag: str | None = None
    """Its own flag, for one that `--set` does not take."""

    def show_default(self) -> str:
        if self.default is None:
            return "required" if self.required else "automatic"
        if self.unit in ("ns", "Hz") and isinstance(self.default, int | float):
            return quantity(self.default, self.unit)
        return show_setting(self.default)


def list_fields(model: type[BaseModel], given: Mapping[str, Any]) -> list[Setting]:
    """A protocol's settings, with `given` in place of their defaults."""
    explained: dict[str, str] = {}
    for base in reversed(model.__mro__):
        if issubclass(base, BaseModel) and base is not BaseModel:
            explained |= _read_attribute_docstrings(base)
    return [
        _describe(
            name,
            hints=[field.annotation, *field.metadata],
            default=given.get(name, field.get_default(call_default_factory=True)),
            required=field.is_required() and name not in given,
            help=field.description or explained.get(name, ""),
        )
        for name, field in model.model_fields.items()
    ]


def list_options(function: Callable[..., Any], given: Mapping[str, Any]) -> list[Setting]:
    """An objective's options: the parameters after its trial."""
    hints: dict[str, Any] = {}
    with contextlib.suppress(NameError, TypeError):
        hints = typing.get_type_hints(function, include_extras=True)
    explained = _read_args_section(inspect.getdoc(function) or "")
    return [
        _describe(
            name,
            hints=[hints.get(name, type(parameter.default))],
            default=given.get(name, parameter.default),
            required=parameter.default is parameter.empty and name not in given,
            help=explained.get(name, ""),
        )
        for name, parameter in list(inspect.signature(function).parameters.items())[1:]
        if parameter.kind in (parameter.KEYWORD_ONLY, parameter.POSITIONAL_OR_KEYWORD)
    ]


def _describe(name: str, *, hints: list[Any], default: Any, required: bool, help: str) -> Setting:
    parts = [part for hint in hints for part in _unpack(hint)]
    # The types of `tuneloop.units` carry their unit as an argument of their validator.
    units = [getattr(getattr(p, "func", None), "keywords", {}).get("unit") for p in parts]
    literals = [typing.get_args(p) for p in parts if typing.get_origin(p) is Literal]
    choices = [*itertools.chain(*literals), *([True, False] if bool in parts else [])]
    is_open = any(part in (int, float, str) or typing.get_origin(part) is list for part in parts)
    if hasattr(default, "tolist"):
        default = default.tolist()
    return Setting(
        name=name,
        unit=next(filter(None, units), ""),
        default=None if required else default,
        help=" ".join((help or _USUAL_MEANINGS.get(name, "")).split()),
        choices=() if is_open else tuple(map(show_setting, choices)),
        required=required,
    )


def _unpack(hint: Any) -> Iterator[Any]:
    """A type, and all the types and annotations inside it."""
    yield hint
    if typing.get_origin(hint) is not Literal:
        for inner in typing.get_args(hint):
            yield from _unpack(inner)


def _read_attribute_docstrings(model: type) -> dict[str, str]:
    try:
        (definition,) = ast.parse(textwrap.dedent(inspect.getsource(model))).body
    except (OSError, TypeError, SyntaxError, ValueError):
        return {}
    explained = {}
    for statements in itertools.pairwise(getattr(definition, "body", [])):
        match statements:
            case ast.AnnAssign(ast.Name(name)), ast.Expr(ast.Constant(str() as text)):
                explained[name] = text
    return explained


def _read_args_section(docstring: str) -> dict[str, str]:
    section = docstring.partition("Args:\n")[2].partition("\n\n")[0]
    entries = re.findall(r"^(\w[\w, ]*): (.*(?:\n .*)*)", textwrap.dedent(section), re.MULTILINE)
    return {name.strip(): text for names, text in entries for name in names.split(",")}
