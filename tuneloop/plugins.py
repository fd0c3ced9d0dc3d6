"""One loader for objectives, protocols, search spaces and studies, the built-in ones included.

A name is looked up in the working directory, then among installed entry points, then among
the built-ins. A path or `module:name` works too. Only the plugin that is named gets imported.
"""

import ast
import functools
import hashlib
import importlib
import importlib.util
import os
import sys
import sysconfig
import traceback
from dataclasses import dataclass
from importlib.metadata import EntryPoints, entry_points
from pathlib import Path
from types import ModuleType

from tuneloop import editions
from tuneloop.errors import PLUGIN_FAULTS, BadInput, TuneloopError, describe_choices, unknown
from tuneloop.userfiles import read_yaml

_PACKAGE = Path(__file__).parent
# A wheel carries the built-in folders inside the package; a checkout has them beside it.
BUILTIN = _PACKAGE / "builtin" if (_PACKAGE / "builtin").is_dir() else _PACKAGE.parent


@dataclass(frozen=True)
class Kind:
    """A sort of plugin. Its entry point group is `tuneloop.<folder>`."""

    noun: str
    folder: str
    suffixes: tuple[str, ...]
    builtin: Path


OBJECTIVES = Kind("objective", "objectives", (".py",), BUILTIN / "objectives")
PROTOCOLS = Kind("protocol", "protocols", (".py",), _PACKAGE / "protocols" / "builtin")
SPACES = Kind("search space", "search_spaces", (".yaml", ".yml"), BUILTIN / "search_spaces")
STUDIES = Kind("study", "studies", (".yaml", ".yml"), BUILTIN / "studies")
ORCHESTRATORS = Kind("orchestrator", "orchestrators", (".py",), _PACKAGE / "graphs/orchestrators")


@dataclass(frozen=True)
class Plugin:
    """Where a plugin is. Finding one imports nothing."""

    name: str
    origin: str
    source: Path | str
    """A file, or the name of a module."""
    attribute: str | None = None

    def module(self) -> ModuleType:
        """Import the plugin's module."""
        try:
            if isinstance(self.source, Path):
                return import_file(self.source)
            return importlib.import_module(self.source)
        except PLUGIN_FAULTS as error:
            raise BadInput(
                f"Cannot import {self.source}. {describe_fault(error)}. Mend it and try again."
            ) from error

    def member(self, wanted: type) -> object:
        """The attribute that was named or, without one, the module's own `wanted` instance."""
        members = vars(self.module())
        if self.attribute is not None:
            if self.attribute not in members:
                public = [name for name in members if not name.startswith("_")]
                raise unknown(f"name in {self.source}:", self.attribute, public)
            return members[self.attribute]
        found = {name: value for name, value in members.items() if isinstance(value, wanted)}
        if (namesake := self.name.replace("-", "_")) in found:
            return found[namesake]
        if len(found) == 1:
            return found.popitem()[1]
        noun = wanted.__name__.lower()
        raise BadInput(
            f"{self.source} holds {len(found)} {noun}s. "
            f"Define one, or name the one that you mean as {self.source}:NAME."
        )

    def file(self) -> Path:
        """The YAML file. An entry point gives it as an attribute that holds its path."""
        return self.source if isinstance(self.source, Path) else Path(str(self.member(Path)))

    def summary(self) -> str:
        """One line about the plugin, read without running it."""
        if not isinstance(self.source, Path):
            return f"From {self.source}"
        try:
            if self.source.suffix == ".py":
                text = ast.get_docstring(ast.parse(self.source.read_bytes())) or ""
            else:
                data = read_yaml(self.source).data
                text = str(data.get("description", "")) if isinstance(data, dict) else ""
        except (OSError, SyntaxError, ValueError) as error:
            return f"Unreadable: {error}"
        return text.partition("\n")[0]


def available(kind: Kind) -> dict[str, Plugin]:
    """Every plugin of a kind, by name."""
    installed = {
        point.name: Plugin(point.name, "installed", point.module, point.attr)
        for point in _entry_points(f"tuneloop.{kind.folder}", _search_path())
    }
    found = _in_folder(kind, kind.builtin, "built-in")
    if earlier := editions.earlier_folder():
        found |= _in_folder(kind, earlier / kind.folder, "built-in")
    found |= installed
    local = Path.cwd() / kind.folder
    if local != kind.builtin:
        found |= _in_folder(kind, local, "local")
    return dict(sorted(found.items()))


@functools.lru_cache(maxsize=16)
def _entry_points(group: str, search_path: object) -> EntryPoints:
    """Reading every distribution takes tens of milliseconds, and a graph looks up many names."""
    return entry_points(group=group)


def _search_path() -> tuple[tuple[str, int], ...]:
    """Changes when a package is installed or removed."""
    folders = [Path(entry).absolute() for entry in sys.path]
    return tuple((str(f), f.stat().st_mtime_ns) for f in folders if os.path.exists(f))  # noqa: PTH110 - never raises


def _in_folder(kind: Kind, folder: Path, origin: str) -> dict[str, Plugin]:
    # Built-in protocols are sorted into folders by subject. A lab's subfolders are its own affair.
    paths = folder.rglob("[!_.]*") if folder == PROTOCOLS.builtin else folder.glob("[!_.]*")
    files = [path for path in paths if path.suffix.lower() in kind.suffixes]
    return {_name_of(path): Plugin(_name_of(path), origin, path) for path in files}


def _name_of(path: Path) -> str:
    return path.stem.replace("_", "-")


def find(kind: Kind, spec: str | Path) -> Plugin:
    """Resolve a name, a path, `file.py:name` or `module:name`."""
    text = str(spec)
    head, _, attribute = text.rpartition(":")
    named = bool(head) and attribute.isidentifier()
    path = Path(head if named else text).expanduser()
    if path.suffix.lower() in kind.suffixes:
        if not path.is_file():
            raise BadInput(f"There is no {kind.noun} file {path}. Check the path.")
        name = attribute if named else _name_of(path)
        return Plugin(name, "file", path.resolve(), attribute if named else None)
    if named and all(part.isidentifier() for part in head.split(".")):
        beside = Path(*head.split(".")).with_suffix(".py")
        return Plugin(
            attribute, "module", beside.resolve() if beside.is_file() else head, attribute
        )
    plugins = available(kind)
    plugin = plugins.get(text) or plugins.get(text.replace("_", "-"))
    if plugin is None:
        for other, command in ((PROTOCOLS, "run"), (STUDIES, "optimize"), (OBJECTIVES, "measure")):
            if kind in (PROTOCOLS, STUDIES, OBJECTIVES) and text in available(other):
                hint = f"It is among the {other.folder}, for `tuneloop {command} {text}`."
                if other is OBJECTIVES and kind is STUDIES:
                    hint += f" To tune by it, name a study and add --objective {text}."
                raise BadInput(
                    f"Unknown {kind.noun} {text!r}. {hint} {describe_choices('', plugins)}"
                )
        raise unknown(kind.noun, text, plugins)
    return plugin


def import_file(path: Path) -> ModuleType:
    """Run a Python file afresh as a module, leaving no bytecode in its folder."""
    name = f"_tuneloop_{path.stem}_{hashlib.sha256(bytes(path)).hexdigest()[:8]}"
    spec = importlib.util.spec_from_file_location(name, path)
    if spec is None or spec.loader is None:
        raise ImportError(f"{path} is not a Python file")
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    writing, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    # Last on the path: a helper beside the file is found, and shadows nothing.
    sys.path.append(str(path.parent))
    try:
        spec.loader.exec_module(module)
    finally:
        sys.dont_write_bytecode = writing
        sys.path.remove(str(path.parent))
    return module


def describe_fault(error: BaseException) -> str:
    """Say what a user's code raised, at the innermost line that is the user's own."""
    what = str(error) if isinstance(error, TuneloopError) else f"{type(error).__name__}: {error}"
    if isinstance(error, SyntaxError):
        return f"{error.filename}, line {error.lineno}: SyntaxError: {error.msg}"
    libraries = (f"{_PACKAGE}/", "<frozen", *map(sysconfig.get_path, ("stdlib", "purelib")))
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if not frame.filename.startswith(libraries)]
    # An installed plugin lives among the libraries: take the first frame that we called.
    called = [frame for frame in frames if not frame.filename.startswith(libraries[:3])]
    place = own[-1] if own else called[0] if called else None
    return (f"{place.filename}, line {place.lineno}: {what}" if place else what).rstrip(".")
