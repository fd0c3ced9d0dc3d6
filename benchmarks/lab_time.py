"""Lab time of any tool on a rack: counted calls and programs at their prices, and measured CPU."""

import contextlib
from collections.abc import Iterator

from tuneloop.device.drivers import driver_named
from tuneloop.twin.racks import Usage, count_usage
from tuneloop.twin.racks.usage import host_work


@contextlib.contextmanager
def whole_usage() -> Iterator[Usage]:
    """Counts the tool's own CPU time with the driver's. The simulated chip's is left out."""
    with count_usage() as usage, host_work():
        yield usage


def lab_seconds(usage: Usage, driver: str = "qblox") -> float:
    waiting = driver_named(driver).prices.overhead(
        calls=usage.calls, programs=usage.programs, lines=0
    )
    return (waiting + usage.host_cpu + usage.device_time) / 1e9
