"""The errors that users see. Each message names the cause and the remedy."""

import contextlib
import difflib
from collections.abc import Iterable, Iterator

_MOST_CHOICES_SHOWN = 24


class TuneloopError(Exception):
    """A failure that the command line prints as one message, without a traceback.

    It is the base of every error that tuneloop raises on purpose. Its `exit_code` is 1.

    Examples:
        >>> try:
        ...     tuneloop.load("never-ran")
        ... except tuneloop.TuneloopError as error:
        ...     print(type(error).__name__)
        BadInput
    """

    exit_code = 1


class BadInput(TuneloopError, ValueError):
    """A request that cannot be carried out as it stands.

    The message names the cause and the remedy. It is a `ValueError` too, and its `exit_code` is 2.

    Examples:
        >>> try:
        ...     tuneloop.optimize("darg", 0)
        ... except tuneloop.BadInput as error:
        ...     print(error)
        Unknown study 'darg'. Did you mean 'drag'? ...
    """

    exit_code = 2


class InstrumentError(TuneloopError):
    """The instruments did not connect, or stopped answering."""


class PluginError(TuneloopError):
    """A user's code raised."""


PLUGIN_FAULTS = (Exception, SystemExit)
"""What to catch around a user's code, which may call `sys.exit` as a script does."""


class NoEstimate(TuneloopError):
    """The data supports no estimate. It fails one trial or one target, never the run.

    Raise it in an objective or a fit, with the reason as its message.

    Examples:
        >>> def hopeless(trial):
        ...     raise tuneloop.NoEstimate("The readout shows no contrast.")
        >>> tuneloop.measure(hopeless, 0)[0].outcome
        'failed'
    """


class Interrupted(KeyboardInterrupt):
    """A signal to stop arrived. Not an `Exception`, so that no retry can swallow it."""

    def __init__(self, signal_number: int) -> None:
        super().__init__()
        self.exit_code = 128 + signal_number


def describe_choices(given: str, choices: Iterable[str]) -> str:
    """Say which valid choice is nearest to `given`, and list them all."""
    valid = list(choices)
    if not valid:
        return "There is none to choose from."
    folded = {choice.casefold(): choice for choice in valid}
    nearest = difflib.get_close_matches(given.casefold(), folded, n=1)
    hint = f"Did you mean {folded[nearest[0]]!r}? " if nearest else ""
    more = ", ..." if len(valid) > _MOST_CHOICES_SHOWN else ""
    return f"{hint}Choose from: {', '.join(valid[:_MOST_CHOICES_SHOWN])}{more}."


def unknown(what: str, given: object, choices: Iterable[str]) -> BadInput:
    """The error for a name that is not among `choices`."""
    return BadInput(f"Unknown {what} {str(given)!r}. {describe_choices(str(given), choices)}")


def missing_extra(feature: str, extra: str) -> BadInput:
    """The error for a feature whose optional dependency is not installed."""
    return BadInput(
        f"{feature} needs the extra {extra!r}. "
        f"Install it from the tuneloop checkout with: pip install '.[{extra}]'"
    )


@contextlib.contextmanager
def explain_write_errors() -> Iterator[None]:
    """Turn an `OSError` in the block into a message about the data folder."""
    try:
        yield
    except OSError as error:
        raise TuneloopError(
            f"Cannot write {error.filename or 'to the data folder'}: {error.strerror or error}. "
            "Free some space, or set TUNELOOP_HOME to a folder that you can write to."
        ) from error
