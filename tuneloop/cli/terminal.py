"""The console that all commands print on."""

import sys

from rich.console import Console

_PIPE_WIDTH = 110


def console(*, stderr: bool = False) -> Console:
    """A console on which users' text is never markup."""
    stream = sys.stderr if stderr else sys.stdout
    width = None if stream.isatty() else _PIPE_WIDTH
    return Console(file=stream, width=width, markup=False, highlight=False, emoji=False)
