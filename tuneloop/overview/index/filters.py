"""Which runs or commits someone wants to see."""

import contextlib
import re
import time
from dataclasses import dataclass
from datetime import date, datetime, timedelta

from tuneloop.device.targets import ALL_PAIRS, ALL_QUBITS, Targets, as_labels
from tuneloop.errors import BadInput
from tuneloop.overview.metrics import unordered_target
from tuneloop.units import parse_quantity

Moment = str | date
"""A date, a date and time, `today`, `yesterday`, or a time ago such as `12h` or `7d`."""


@dataclass(frozen=True)
class Filter:
    """An empty field lets everything through."""

    targets: tuple[str, ...] = ()
    kind: str = ""
    """Such as `study` or `rollback`, or the name of what was run, such as `t1`."""
    since: float | None = None
    """Unix time in s."""
    until: float | None = None
    words: tuple[str, ...] = ()
    """Each has to begin a word of the run's name, results, note or tags."""
    tag: str = ""
    state: str = ""
    """An outcome, `waiting` or `unfinished`."""
    platform: str = ""
    """Its folder."""

    def takes_target(self, target: str) -> bool:
        return not self.targets or not list_target_keys([target]).isdisjoint(self.targets)


def make_filter(
    targets: Targets | None = None,
    *,
    kind: str | None = None,
    since: Moment | None = None,
    until: Moment | None = None,
) -> Filter:
    """A filter from what people type. A date in `until` includes that whole day."""
    labels = [] if targets is None else as_labels(targets)
    first = _parse_moment(since, end_of_day=False) if since else None
    last = _parse_moment(until, end_of_day=True) if until else None
    if first is not None and last is not None and first > last:
        raise BadInput(f"{since} is later than {until}. Swap --since and --until.")
    return Filter(
        targets=tuple(unordered_target(label) for label in labels if label),
        kind=(kind or "").strip().casefold().replace("_", "-"),
        since=first,
        until=last,
    )


def list_target_keys(targets: list[str]) -> set[str]:
    """The keys by which a run or commit of these targets is found, `all` and `all,all` included."""
    keys = set(map(unordered_target, targets))
    groups = {{0: ALL_QUBITS, 1: ALL_PAIRS}.get(key.count(","), key) for key in keys}
    return keys | groups


def split_words(text: str) -> list[str]:
    """The runs of letters and digits, as a search compares them."""
    return re.findall(r"[^\W_]+", text.casefold())


def _parse_moment(moment: Moment, *, end_of_day: bool) -> float:
    text = moment.isoformat() if isinstance(moment, date) else moment.strip()
    if (days_ago := {"today": 0, "yesterday": 1}.get(text.casefold())) is not None:
        text = (date.today() - timedelta(days=days_ago)).isoformat()
    with contextlib.suppress(ValueError, OverflowError):
        day = date.fromisoformat(text) + timedelta(days=end_of_day)
        return datetime.combine(day, datetime.min.time()).timestamp()
    with contextlib.suppress(ValueError, OverflowError):
        return datetime.fromisoformat(text).timestamp()
    if text[:1].isdigit() and text[-1:].isalpha():
        with contextlib.suppress(BadInput):
            return time.time() - parse_quantity(text, "ns") / 1e9
    raise BadInput(
        f"{text!r:.60} is no date. Write 2026-03-01, '2026-03-01 14:00', today, yesterday, "
        "or a time ago such as 12h or 7d."
    )
