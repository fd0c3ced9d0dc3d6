"""A lab's own function where a file or a flag names one, as `FILE.py:NAME` or `MODULE:NAME`."""

import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from tuneloop import plugins
from tuneloop.errors import PLUGIN_FAULTS, BadInput, PluginError, TuneloopError

FunctionSpec = str | Callable[..., Any]
"""`FILE.py:NAME`, `MODULE:NAME`, or the function itself."""


def is_function(spec: object) -> bool:
    """Whether `spec` stands for a function, and not for one of some built-in choices."""
    return callable(spec) or (isinstance(spec, str) and (":" in spec or spec.endswith(".py")))


def describe_function(spec: FunctionSpec) -> str:
    """A function as a run's record names it."""
    return spec if isinstance(spec, str) else getattr(spec, "__name__", type(spec).__name__)


def anchor_function(spec: str, folder: Path) -> str:
    """The reference with its file taken from `folder`, so that it holds in any directory."""
    file, colon, name = spec.rpartition(":")
    if not file.endswith(".py"):
        return spec
    return f"{(folder / Path(file).expanduser()).resolve()}{colon}{name}"


def file_digest(spec: str) -> str:
    """Changes whenever the file that a reference names does. Empty if it names none."""
    try:
        return hashlib.sha256(Path(spec.rpartition(":")[0]).read_bytes()).hexdigest()[:16]
    except (OSError, ValueError):
        return ""


def load_function(spec: FunctionSpec, noun: str) -> Callable[..., Any]:
    """The function. A crash in it is reported with its own file and line, as that of the `noun`."""
    function = spec if callable(spec) else _import_function(spec, noun)

    @functools.wraps(function)
    def blamed(*arguments: Any, **keywords: Any) -> Any:
        try:
            return function(*arguments, **keywords)
        except TuneloopError:
            raise
        except PLUGIN_FAULTS as error:
            fault = plugins.describe_fault(error)
            raise PluginError(f"The {noun} {describe_function(spec)} failed. {fault}.") from error

    return blamed


def _import_function(spec: str, noun: str) -> Callable[..., Any]:
    head, _, name = spec.rpartition(":")
    is_module = all(part.isidentifier() for part in head.split("."))
    if not (name.isidentifier() and (is_module or head.endswith(".py"))):
        raise BadInput(f"{spec!r:.80} names no function for the {noun}. Write it as FILE.py:NAME.")
    found = plugins.find(plugins.Kind(noun, "", (".py",), Path()), spec).member(object)
    if not callable(found):
        raise BadInput(f"The {noun} {spec} is no function. Name one that is.")
    return found
