"""Counts what any tool asks of a rack, so that it can be priced."""

import contextlib
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from qibolab import Platform


@dataclass
class Usage:
    """What the racks of this process were asked to do."""

    calls: int = 0
    """Calls of `Platform.execute`."""
    programs: int = 0
    """Uploads, each with one program for every channel that plays."""
    lines: int = 0
    """Lines of Q1ASM on Qblox, and elements of sequences on other instruments."""
    host_cpu: float = 0.0
    """CPU time in ns that Qibolab and its driver took, without the simulation's."""
    device_time: float = 0.0
    """The time in ns for which the programs would run, with relaxation."""


_counters: list[Usage] = []
_timing = False


@contextlib.contextmanager
def count_usage() -> Iterator[Usage]:
    """Count everything that plays on a rack inside the `with` block, whoever opened the platform.

    Examples:
        >>> from tuneloop.twin import install_demo, racks
        >>> chip = racks.install_rack(install_demo("demo", Path("chip")), "qblox")
        >>> with count_usage() as usage:
        ...     result = tuneloop.run("t1", 0, platform=chip)
        >>> usage.calls == result.cost.calls
        True
    """
    _counters.append(usage := Usage())
    try:
        yield usage
    finally:
        _counters[:] = [other for other in _counters if other is not usage]


def add_usage(**amounts: float) -> None:
    """Add to the fields of every open count."""
    for usage in _counters:
        for name, amount in amounts.items():
            setattr(usage, name, getattr(usage, name) + amount)


@contextlib.contextmanager
def _timed(wanted: bool) -> Iterator[None]:
    global _timing
    before, _timing = _timing, wanted
    began = time.process_time_ns()
    try:
        yield
    finally:
        _timing = before
        # Zero where the enclosing block is of the same kind, and -1 for a pause inside a count.
        add_usage(host_cpu=(wanted - before) * (time.process_time_ns() - began))


def host_work() -> contextlib.AbstractContextManager[None]:
    """Count a block's CPU time as the host's."""
    return _timed(True)


def simulated_work() -> contextlib.AbstractContextManager[None]:
    """Leave out a block that stands for the instruments and the chip."""
    return _timed(False)


class RackPlatform(Platform):  # type: ignore[misc]
    """Also counts the work that Qibolab does on a call before the driver sees it."""

    def execute(self, *arguments: Any, **options: Any) -> Any:
        with host_work():
            return super().execute(*arguments, **options)

    def __post_init__(self) -> None:
        """A simulator needs none of Qibolab's signal handlers."""
