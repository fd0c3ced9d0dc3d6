"""Built-in studies, graphs and search spaces as earlier releases had them.

A run carries on with the built-ins that it began with, also after they have been redesigned.
Each folder here holds one edition's files, unchanged, and the hashes of its built-in plugins.
"""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path

CURRENT = 2
"""Raise it, and copy the released files here, before a released built-in changes."""

_in_use: ContextVar[int] = ContextVar("edition", default=CURRENT)


@contextlib.contextmanager
def using(edition: int) -> Iterator[None]:
    """Look built-ins up in this edition."""
    # No token: a notebook can leave the block in another cell's context, where one is refused.
    before = _in_use.get()
    _in_use.set(edition)
    try:
        yield
    finally:
        _in_use.set(before)


def earlier_folder() -> Path | None:
    """The files of the edition in use, unless that is the current one."""
    edition = _in_use.get()
    return Path(__file__).parent / f"v{edition}" if edition < CURRENT else None


def was_built_in(code_hash: str) -> bool:
    """Whether a stored hash is that of a built-in plugin of the earlier edition in use.

    Such a plugin changed with the upgrade and not by the user's hand, so its run may go on.
    """
    folder = earlier_folder()
    if folder is None:
        return False
    lines = (folder / "code-hashes.txt").read_text().splitlines()
    return code_hash in (line.split()[0] for line in lines)
