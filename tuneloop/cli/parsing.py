"""From flags to the API's arguments."""

import contextlib
from typing import Any

import typer

from tuneloop.errors import BadInput


def targets(
    qubits: list[str] | None,
    pairs: list[str] | None,
    groups: list[str] | None,
    couplers: list[str] | None = None,
) -> list[str]:
    for qubit in qubits or ():
        if "," in qubit:
            raise BadInput(f"--qubit takes one name, got {qubit!r}. Repeat it, or use --pair.")
    for pair in pairs or ():
        if pair.count(",") != 1 and pair != "all":
            raise BadInput(f"--pair takes two names with a comma, such as 0,1; got {pair!r}.")
    return [
        *(qubits or ()),
        *("all,all" if p == "all" else p for p in pairs or ()),
        *(groups or ()),
        *("all couplers" if c == "all" else f"coupler {c}" for c in couplers or ()),
    ]


def count(text: str) -> int:
    """A whole number, which physicists write as `1e4` too."""
    with contextlib.suppress(ValueError):
        if (number := float(text)).is_integer():
            return int(number)
    raise typer.BadParameter(f"{text!r} is no whole number. Write one such as 20000 or 2e4.")


def settings(assignments: list[str] | None) -> dict[str, Any]:
    """`KEY=VALUE` flags. A value with commas, such as `1,10,100` or `[1, 10]`, is a list."""
    from tuneloop.userfiles import parse_scalar

    parsed: dict[str, Any] = {}
    for assignment in assignments or ():
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not (key and equals):
            raise BadInput(f"--set takes KEY=VALUE, such as shots=100; got {assignment!r}.")
        inner = text.strip("[]") if text.startswith("[") else text
        items = [parse_scalar(item.strip()) for item in inner.split(",")]
        parsed[key] = items if "," in text or text.startswith("[") else items[0]
    return parsed
