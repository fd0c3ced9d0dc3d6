"""Typed options of a plugin: the keyword-only parameters of its function."""

import hashlib
import inspect
import typing
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from pydantic import PydanticUserError, TypeAdapter, create_model

from tuneloop.errors import BadInput
from tuneloop.userfiles import Document, Schema


def check_options(function: Callable[..., Any], given: Document) -> dict[str, Any]:
    """Every option of `function`, typed, with `given` in place of the defaults."""
    try:
        hints = typing.get_type_hints(function, include_extras=True)
    except (NameError, TypeError):
        hints = {}
    fields: dict[str, Any] = {}
    for name, parameter in list(inspect.signature(function).parameters.items())[1:]:
        if parameter.kind in (parameter.KEYWORD_ONLY, parameter.POSITIONAL_OR_KEYWORD):
            required = parameter.default is parameter.empty
            fields[name] = (hints.get(name, Any), ... if required else parameter.default)
    try:
        model = create_model("Options", __base__=Schema, **fields)
    except PydanticUserError as error:
        problem = error.message.partition(". ")[0]
        raise BadInput(
            f"{given.source}: an option has a type that no file can give ({problem})."
        ) from None
    return dict(given.validate(model))


def source_hash(function: Callable[..., Any]) -> str:
    """Changes whenever the file that defines `function` does."""
    try:
        source = Path(inspect.getfile(function)).read_bytes()
    except (OSError, TypeError):
        source = getattr(getattr(function, "__code__", None), "co_code", b"")
    return file_hash(source)


def file_hash(source: bytes) -> str:
    return hashlib.sha256(source).hexdigest()[:16]


def as_json(options: Mapping[str, Any]) -> dict[str, Any]:
    """Options as a run stores them."""
    plain: dict[str, Any] = TypeAdapter(Any).dump_python(
        dict(options), mode="json", fallback=_from_numpy
    )
    return plain


def _from_numpy(value: Any) -> Any:
    if not hasattr(value, "tolist"):
        raise BadInput(f"A run cannot store the option {value!r:.60}. Give numbers, text or lists.")
    return value.tolist()
