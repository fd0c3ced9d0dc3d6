"""Edits values in JSON text, leaving every other byte as it was."""

import json
import re
from typing import NamedTuple

from tuneloop.device.paths import Keys

_DECODER = json.JSONDecoder()
_FILLER = re.compile(r"[\s,:\ufeff]*")


class _Member(NamedTuple):
    key: str | int
    start: int
    value_start: int
    end: int


def _skip(text: str, position: int) -> int:
    filler = _FILLER.match(text, position)
    return filler.end() if filler else position


def _members(text: str, opening: int) -> list[_Member]:
    members: list[_Member] = []
    position = _skip(text, opening + 1)
    while text[opening] in "{[" and text[position] not in "}]":
        key: str | int = len(members)
        value_start = position
        if text[opening] == "{":
            key, key_end = _DECODER.raw_decode(text, position)
            value_start = _skip(text, key_end)
        _, end = _DECODER.raw_decode(text, value_start)
        members.append(_Member(key, position, value_start, end))
        position = _skip(text, end)
    return members


def _descend(text: str, keys: Keys) -> list[_Member]:
    """The whole text and then the member for each key, as far as the keys exist."""
    start = _skip(text, 0)
    trail = [_Member("", start, start, len(text))]
    for key in keys:
        # Of duplicate keys, parsers take the last.
        found = [member for member in _members(text, trail[-1].value_start) if member.key == key]
        if not found:
            break
        trail.append(found[-1])
    return trail


def existing(text: str, keys: Keys) -> tuple[int, str]:
    """How many of the keys exist, and the text of the value that those lead to."""
    trail = _descend(text, keys)
    return len(trail) - 1, text[trail[-1].value_start : trail[-1].end]


def put(text: str, keys: Keys, value: str) -> str:
    """Set the value at `keys` to the JSON text `value`, adding objects where they are missing."""
    trail = _descend(text, keys)
    last, missing = trail[-1], keys[len(trail) - 1 :]
    for key in reversed(missing):
        value = f"{{{json.dumps(str(key))}: {value}}}"
    if not missing or text.startswith("null", last.value_start):
        return text[: last.value_start] + value + text[last.end :]
    if text[last.value_start] != "{":
        raise ValueError(f"there is no place for {'.'.join(map(str, keys))}")
    siblings = _members(text, last.value_start)
    if not siblings:
        return text[: last.value_start + 1] + value[1:-1] + text[last.value_start + 1 :]
    before = text[: siblings[-1].start]
    indent = before[len(before.rstrip()) :]
    return f"{text[: siblings[-1].end]},{indent}{value[1:-1]}{text[siblings[-1].end :]}"


def remove(text: str, keys: Keys) -> str:
    """Take out the member at `keys`, which undoes the `put` that added it."""
    *_, parent, member = _descend(text, keys)
    siblings = _members(text, parent.value_start)
    index = siblings.index(member)
    if index > 0:
        return text[: siblings[index - 1].end] + text[member.end :]
    return text[: member.start] + text[siblings[1].start if siblings[1:] else member.end :]
