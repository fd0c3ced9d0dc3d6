"""What a run cost, in words. Lab time comes first, since that is what a person waits for."""

from typing import NamedTuple

from tuneloop.device.playback.cost import DRIVER_TITLES, Cost, format_wait
from tuneloop.report.wording import duration


class CostTile(NamedTuple):
    """A cost as a page shows it."""

    label: str
    value: str
    note: str


def cost_line(cost: Cost) -> str:
    """The terminal's line."""
    counts = f"{cost.shots:,} shots in {_count(cost.calls, 'call')}"
    device_time = f"{duration(cost.device_time).replace('µ', 'u')} of device time"
    if not cost.is_priced:
        return f"Spent {counts}, about {device_time}."
    lab_time = f"Lab time about {format_wait(cost.lab_time)} on {_instruments(cost)}"
    elapsed = f" Elapsed: {format_wait(cost.elapsed)}." if cost.elapsed else ""
    return f"{lab_time}: {counts}, {device_time}.{elapsed}"


def cost_tile(cost: Cost) -> CostTile:
    calls = _count(cost.calls, "call")
    if not (cost.calls and cost.is_priced):
        note = f"{calls}, {duration(cost.device_time)} on the device" if cost.calls else ""
        return CostTile("Cost", f"{cost.shots:,} shots", note)
    counts = f"{calls}, {_count(cost.programs, 'program')}, {cost.shots:,} shots"
    elapsed = f"; {format_wait(cost.elapsed)} elapsed" if cost.elapsed else ""
    note = f"estimated for {_instruments(cost)}: {counts}{elapsed}"
    return CostTile("Lab time", format_wait(cost.lab_time), note)


def _instruments(cost: Cost) -> str:
    return DRIVER_TITLES.get(cost.driver, cost.driver)


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
