"""What every command does around its work: messages, errors, exit codes and `--json`."""

import contextlib
import json
import logging
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from tuneloop import signals
from tuneloop.cli.streams import stdout_to_stderr
from tuneloop.cli.terminal import console
from tuneloop.errors import TuneloopError

if TYPE_CHECKING:
    from tuneloop.api.result import Result


def print_json(content: Any) -> None:
    print(json.dumps(content, allow_nan=False))


def print_error_json(message: str, run: Path | None = None) -> None:
    """The usual object for a command that stopped short, with what its run has so far."""
    print_json(_stopped(run) | {"error": message})


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        style = "yellow" if record.levelno >= logging.WARNING else "dim"
        console(stderr=True).print(record.getMessage(), style=style, soft_wrap=True)


@contextlib.contextmanager
def working(as_json: bool = False) -> Iterator[None]:
    """Send notices and stray prints to stderr, and turn errors into one message."""
    logger, notices = logging.getLogger("tuneloop"), _Notices()
    logger.addHandler(notices)
    logger.setLevel(logging.INFO)
    logger.propagate = False
    try:
        with signals.handling(signals.interrupt), stdout_to_stderr():
            yield
    except (TuneloopError, KeyboardInterrupt) as error:
        message = f"Error: {error}" if isinstance(error, TuneloopError) else "Interrupted."
        errors = console(stderr=True)
        errors.print(message, style="red", soft_wrap=True)
        for note in getattr(error, "__notes__", ()):
            errors.print(note, soft_wrap=True)
        if as_json:
            print_error_json(str(error) or message, getattr(error, "run", None))
        raise typer.Exit(getattr(error, "exit_code", 130)) from None
    finally:
        logger.removeHandler(notices)
        logger.propagate = True


def perform(command: "Callable[[], Result]", as_json: bool) -> None:
    """Run a command with live progress, print its result, and exit with its code."""
    with working(as_json):
        from tuneloop.cli.progress import showing_progress
        from tuneloop.cli.results import print_result

        with showing_progress():
            result = command()
    if as_json:
        print_json(result.to_json())
    else:
        print_result(result)
    raise typer.Exit(0 if result.ok else 1)


def _stopped(run: Path | None) -> dict[str, Any]:
    if run is None:
        return {"run": None, "shots": 0, "targets": []}
    from tuneloop.api.result import load

    return load(run).to_json()
