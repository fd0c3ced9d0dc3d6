"""Dotted paths into a platform's JSON, such as `configs.0/drive.frequency`."""

import itertools
from collections.abc import Collection, Iterator
from typing import Any

from tuneloop.errors import BadInput, describe_choices

Keys = tuple[str | int, ...]
CALIBRATION = "calibration"
"""The first step of a path into calibration.json. All others lead into parameters.json."""
_NAMED_BY = {"single_qubits": "single_qubit", "two_qubits": "two_qubit"}


def split(document: Any, path: str) -> Keys:
    """The keys that `path` stands for. A key may hold dots, so the longest that exists is taken."""
    keys: list[str | int] = []
    steps, node = path.split("."), document
    while steps:
        taken = 1
        if isinstance(node, dict) or len(keys) == 2:
            known = _known_keys(document, keys, node)
            for length, key in enumerate(itertools.accumulate(steps, "{}.{}".format), start=1):
                if key in known:
                    taken = length
        step, steps = ".".join(steps[:taken]), steps[taken:]
        keys.append(int(step) if isinstance(node, list) and step.isdecimal() else step)
        node = child(node, keys[-1])
    return tuple(keys)


def _known_keys(document: Any, keys: list[str | int], node: Any) -> Collection[str]:
    """Where calibration.json has no entry for a qubit or a pair yet, the natives name it."""
    own = node if isinstance(node, dict) else {}
    if len(keys) != 2 or keys[0] != CALIBRATION or keys[1] not in _NAMED_BY:
        return own
    names = child(child(document, "native_gates"), _NAMED_BY[str(keys[1])]) or {}
    return {*own, *names, *("-".join(name.split("-")[::-1]) for name in names)}


def child(node: Any, key: str | int) -> Any:
    """One step down, or None where there is nothing."""
    if isinstance(node, dict):
        return node.get(key)
    if isinstance(node, list) and isinstance(key, int) and key < len(node):
        return node[key]
    return None


def lookup(document: Any, path: str) -> Any:
    """The value at `path`, or None where there is none."""
    for key in split(document, path):
        document = child(document, key)
    return document


def require(document: Any, path: str) -> Any:
    """The value at `path`, or an error that says where the path goes astray."""
    keys, node = split(document, path), document
    for depth, key in enumerate(keys):
        found = child(node, key)
        if found is None:
            choices = [str(name) for name, value in children(node) if value is not None]
            parent = ".".join(map(str, keys[:depth])) or "the platform"
            raise BadInput(
                f"The path {path!r} matches nothing: {parent} has no {str(key)!r}. "
                + describe_choices(str(key), choices)
            )
        node = found
    return node


def replaced(node: Any, keys: Keys, value: Any) -> Any:
    """A copy with one value replaced. It shares every branch that did not change."""
    if not keys:
        return value
    key, inner = keys[0], replaced(child(node, keys[0]), keys[1:], value)
    if isinstance(node, list) and isinstance(key, int):
        return [*node[:key], inner, *node[key + 1 :]]
    return {**(node or {}), key: inner}


def differences(old: Any, new: Any, prefix: str = "") -> Iterator[str]:
    """The paths at which two documents differ."""
    if old is new or old == new:
        return
    before, after = dict(children(old)), dict(children(new))
    if not (before and after):
        yield prefix
        return
    for key in before | after:
        path = f"{prefix}.{key}" if prefix else str(key)
        yield from differences(before.get(key), after.get(key), path)


def children(node: Any) -> list[tuple[str | int, Any]]:
    """The keys and values one step down."""
    if isinstance(node, dict):
        return list(node.items())
    return list(enumerate(node)) if isinstance(node, list) else []


def enclosing(path: str, others: Collection[str]) -> str:
    """The outermost of `others` that holds `path`, or else `path`."""
    return min((path, *(other for other in others if path.startswith(f"{other}."))), key=len)
