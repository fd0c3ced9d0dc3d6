"""How a running command says where it is."""

from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass

WAITING = "waiting"
"""The text of a step that is planned and has not begun."""


@dataclass(frozen=True)
class Progress:
    """The state of one target in one step."""

    step: str
    target: str
    text: str
    fraction: float = 0.0
    """How much of the step is done, from 0 to 1."""
    outcome: str | None = None
    """Set once the step has ended for this target."""


Listener = Callable[[Progress], None]
current_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)
"""Set by whoever shows progress; runs started meanwhile report to it."""


def report_progress(step: str, target: str, text: str, fraction: float) -> None:
    """For work that has no session to report through."""
    if (listener := current_listener.get()) is not None:
        listener(Progress(step, target, text, fraction))
