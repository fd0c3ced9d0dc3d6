"""The one place that reads what people write: text in any common encoding, and bounded YAML."""

import codecs
import re
import types
import typing
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import yaml
from pydantic import BaseModel, ConfigDict, ValidationError

from tuneloop.errors import BadInput, describe_choices

MAX_YAML_BYTES = 256_000
MAX_NESTING = 20
MAX_ALIASES = 100
MAX_VALUES = 50_000

Place = tuple[str | int, ...]
ModelT = TypeVar("ModelT", bound=BaseModel)

_PACKAGE = Path(__file__).parent
_SHIPPED = (_PACKAGE.parent / "studies", _PACKAGE.parent / "search_spaces")
"""Where the built-in files are in a checkout. A wheel has them inside the package."""
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_FLOAT = re.compile(r"[-+]?(\d[\d_]*\.?\d*|\.\d+)([eE][-+]?\d+)?")
_INTEGER = re.compile(r"[-+]?\d[\d_]{0,30}")


class Schema(BaseModel):
    """Base of every file format: frozen, and an unknown key is an error."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True
    )


def listed(value: Any) -> Any:
    """A validator that lets one item stand for a list of one."""
    return value if isinstance(value, list | tuple) else [value]


def read_text(path: Path, max_bytes: int) -> str:
    """Decode a file as UTF-8 or as its byte-order mark says, with Unix line ends."""
    try:
        with path.open("rb") as file:
            raw = file.read(max_bytes + 1)
    except OSError as error:
        raise BadInput(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if len(raw) > max_bytes:
        raise BadInput(f"{path} is larger than the limit of {max_bytes:,} bytes. Shorten it.")
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise BadInput(
            f"{path}, line {line}: not valid {encoding.upper()} text. Save the file as UTF-8."
        ) from None
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\u00a0", " ")


@dataclass(frozen=True)
class Document:
    """Data from a user, which knows where each of its values was written."""

    data: Any
    source: str
    lines: Mapping[Place, int] = field(default_factory=dict)
    prefix: Place = ()

    def section(self, place: Place, data: Any) -> "Document":
        """The part at `place`, whose errors still point into the whole."""
        return Document(data, self.source, self.lines, (*self.prefix, *place))

    def error(self, place: Place, problem: str) -> BadInput:
        """An error that names the file, the line and the key."""
        place = (*self.prefix, *place)
        if Path(self.source).is_relative_to(_PACKAGE) or Path(self.source).parent in _SHIPPED:
            # The remedy is never to edit an installed file.
            part = f", at {place[-1]}" if place else ""
            return BadInput(f"The built-in {Path(self.source).stem}{part}: {problem.rstrip('.')}.")
        known = next((place[:n] for n in range(len(place), 0, -1) if place[:n] in self.lines), ())
        line = f", line {self.lines[known]}" if known else ""
        key = f", at {'.'.join(map(str, place))}" if place else ""
        return BadInput(f"{self.source}{line}{key}: {problem.rstrip('.')}.")

    def validate(self, model: type[ModelT]) -> ModelT:
        """Check the data against `model`, and explain the first thing that is wrong."""
        try:
            return model.model_validate(self.data)
        except ValidationError as failure:
            # A mistyped key also shows up as a missing one; the typo is the cause.
            first = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
        place = tuple(first["loc"])
        if first["type"] == "extra_forbidden":
            choices = describe_choices(str(place[-1]), _keys_at(model, place[:-1]))
            raise self.error(place, f"unknown key {place[-1]!r}. {choices}")
        if first["type"] == "missing":
            raise self.error(place[:-1], f"{place[-1]!r} is missing; add it")
        if first["type"] in ("model_type", "dict_type"):
            raise self.error(place, f"expected 'key: value' lines, got {first['input']!r:.60}")
        if first["type"] == "value_error":
            raise self.error(place, first["msg"].removeprefix("Value error, "))
        raise self.error(place, f"{first['msg']}, got {first['input']!r:.60}")


def _keys_at(annotation: Any, place: Sequence[str | int]) -> list[str]:
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is typing.Annotated:
        return _keys_at(arguments[0], place)
    if origin in (typing.Union, types.UnionType):
        return [key for option in arguments for key in _keys_at(option, place)]
    if origin is not None and arguments and place:
        return _keys_at(arguments[0 if origin is tuple else -1], place[1:])
    if not (isinstance(annotation, type) and issubclass(annotation, BaseModel)):
        return []
    fields = {info.alias or name: info for name, info in annotation.model_fields.items()}
    if not place:
        return list(fields)
    inner = fields.get(str(place[0]))
    return _keys_at(inner.annotation, place[1:]) if inner else []


def read_yaml(path: Path) -> Document:
    """Read YAML within the stated limits. Keys are always text, so `0` and `"0"` are one key."""
    text = read_text(path, MAX_YAML_BYTES)
    lines: dict[Place, int] = {}
    try:
        _check_limits(text, path)
        root = yaml.compose(text, Loader=yaml.SafeLoader)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        line = f", line {mark.line + 1}" if mark else ""
        problem = getattr(error, "problem", None) or str(error).splitlines()[0]
        raise BadInput(
            f"{path}{line}: not valid YAML ({problem}). Check quotes, and indent with spaces."
        ) from None
    if root is None:
        raise BadInput(f"{path} is empty. `tuneloop init` writes examples to start from.")
    data = _build(root, (), lines, path)
    if isinstance(data, dict) and isinstance(data.get("version"), str):
        data["version"] = parse_scalar(data["version"])
    return Document(data, str(path), lines)


def _check_limits(text: str, path: Path) -> None:
    depth = aliases = 0
    for event in yaml.parse(text, Loader=yaml.SafeLoader):
        depth += isinstance(event, yaml.CollectionStartEvent)
        depth -= isinstance(event, yaml.CollectionEndEvent)
        aliases += isinstance(event, yaml.AliasEvent)
        if depth > MAX_NESTING:
            raise BadInput(f"{path} is nested deeper than {MAX_NESTING} levels. Flatten it.")
        if aliases > MAX_ALIASES:
            raise BadInput(f"{path} has more than {MAX_ALIASES} aliases. Write the values out.")


def _build(node: yaml.Node, place: Place, lines: dict[Place, int], path: Path) -> Any:
    line = lines.setdefault(place, node.start_mark.line + 1)
    if len(place) > MAX_NESTING or len(lines) > MAX_VALUES:
        raise BadInput(
            f"{path} expands to more than {MAX_VALUES:,} values or {MAX_NESTING} levels. "
            "Use fewer aliases."
        )
    if node.tag.startswith(("!", "tag:yaml.org,2002:python")):
        raise BadInput(f"{path}, line {line}: YAML tags are not supported. Write a plain value.")
    if isinstance(node, yaml.SequenceNode):
        return [_build(item, (*place, n), lines, path) for n, item in enumerate(node.value)]
    if isinstance(node, yaml.ScalarNode):
        return node.value if node.style else parse_scalar(node.value)
    merged: dict[str, Any] = {}
    mapping: dict[str, Any] = {}
    for key_node, value_node in node.value:
        key, key_line = key_node.value, key_node.start_mark.line + 1
        if not isinstance(key, str):
            raise BadInput(f"{path}, line {key_line}: a key must be plain text. Put it in quotes.")
        if key in mapping:
            raise BadInput(
                f"{path}, line {key_line}: {key!r} is already set on line "
                f"{lines[(*place, key)]}. Keep one of the two."
            )
        lines[(*place, key)] = key_line
        value = _build(value_node, (*place, key), lines, path)
        if key == "<<" and isinstance(value, dict):
            merged |= value
        else:
            mapping[key] = value
    return merged | mapping


def parse_scalar(text: str) -> str | int | float | bool | None:
    """Type an unquoted value. Unlike in YAML 1.1, `1e6` is a number and `010` is ten."""
    if _INTEGER.fullmatch(text):
        return int(text.replace("_", ""))
    if _FLOAT.fullmatch(text):
        return float(text.replace("_", ""))
    words = {"true": True, "false": False, "null": None, "~": None, "": None}
    return words.get(text.casefold(), text)
