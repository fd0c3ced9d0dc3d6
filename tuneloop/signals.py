"""Signals to stop: turned into `Interrupted`, and held back while files are swapped."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from types import FrameType

from tuneloop.errors import Interrupted


def _stopping() -> list[signal.Signals]:
    # Under nohup, a closed terminal must not stop the run.
    hangup = [] if signal.getsignal(signal.SIGHUP) is signal.SIG_IGN else [signal.SIGHUP]
    return [signal.SIGINT, signal.SIGTERM, *hangup]


@contextlib.contextmanager
def handling(handler: Callable[[int, FrameType | None], None] | None = None) -> Iterator[None]:
    """Use `handler` for a while, if given; then put back the handlers that were there."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = {number: signal.getsignal(number) for number in _stopping()}
    try:
        if handler is not None:
            for number in previous:
                signal.signal(number, handler)
        yield
    finally:
        for number, earlier in previous.items():
            signal.signal(number, earlier)


def interrupt(number: int, _frame: FrameType | None = None) -> None:
    """The handler that stops a run and leaves it resumable."""
    raise Interrupted(number)


@contextlib.contextmanager
def deferred() -> Iterator[None]:
    """Let a short critical section finish before a signal takes effect."""
    arrived: list[int] = []
    try:
        with handling(lambda number, _frame: arrived.append(number)):
            yield
    finally:
        if arrived:
            signal.raise_signal(arrived[0])
