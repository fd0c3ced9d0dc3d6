"""How a chip is: the latest of what runs have measured and what its files record."""

import math
import shlex
import textwrap
import time
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Any

from tuneloop.commits.changes import old_values
from tuneloop.commits.staleness import find_moved
from tuneloop.device import paths
from tuneloop.device.platform_folder import data_home
from tuneloop.device.targets import Targets, TargetSpec, as_labels
from tuneloop.errors import unknown
from tuneloop.overview.chip import Chip
from tuneloop.overview.index.database import Index
from tuneloop.overview.index.entries import Entry
from tuneloop.overview.index.filters import Filter
from tuneloop.overview.metrics import METRICS, PAIR_METRICS, QUBIT_METRICS, unordered_target
from tuneloop.report import wording
from tuneloop.runs.folder import Run

_LOOK_BACK = 20
"""How many readings or commits are searched for one that still stands."""
_RUNS_PRINTED = 5


@dataclass(frozen=True)
class Value:
    """One figure of one qubit or pair, in Qibolab's units."""

    value: float
    stderr: float | None = None
    unit: str = ""
    time: float | None = None
    """When it was measured, as Unix time in s. None where only the platform's files have it."""
    run: str | None = None
    outdated: bool = False
    """Whether it is a gate's error from before a later change of that target's settings."""
    is_error: bool = False
    """An error is shown in percent."""

    @property
    def age(self) -> float | None:
        """In s."""
        return None if self.time is None else max(time.time() - self.time, 0.0)

    def show(self, frequency_digits: int = 6) -> str:
        """Three digits, as suits a table of a whole chip; a frequency by default to 10 kHz."""
        margin = 2 * (self.stderr or 0.0)
        if self.is_error and -2 * margin < self.value < margin < 0.02:
            # The shots could not tell it from 0, and it may even have come out negative.
            return f"< {_write_percent(max(self.value, 0) + margin)}"
        if self.is_error:
            return _write_percent(self.value)
        if not self.unit and 0 < abs(self.value) < 0.01:
            return f"{self.value:.1e}"
        digits = frequency_digits if self.unit == "Hz" and abs(self.value) > 1e9 else 3
        return wording.quantity(float(f"{self.value:.{digits}g}"), self.unit)

    def show_age(self) -> str:
        if self.age is None:
            return "?"
        return wording.age(self.age) + ("*" if self.outdated else "")

    def to_json(self) -> dict[str, Any]:
        stamp = None if self.time is None else datetime.fromtimestamp(self.time).astimezone()
        return {
            "value": self.value,
            "stderr": self.stderr,
            "unit": self.unit,
            "age": self.age,
            "time": stamp and stamp.isoformat(timespec="seconds"),
            "run": self.run,
            "outdated": self.outdated,
        }


@dataclass(frozen=True, repr=False)
class Status:
    """A chip's state. `status[0]["t1"]` and `status[0, 1]["gate_error"]` pick a value."""

    platform: str
    targets: dict[str, dict[str, Value | None]]
    """By target and metric. None stands for a value that nobody knows."""
    proposals: list[Entry]
    """The runs that wait for `commit`, the latest first."""
    unfinished: list[Entry]
    overtaken: frozenset[str] = frozenset()
    """Those of the latest proposals, by run, that the platform has moved past since."""

    def __getitem__(self, target: TargetSpec) -> dict[str, Value | None]:
        (wanted,) = as_labels(target)
        for label, values in self.targets.items():
            if unordered_target(label) == unordered_target(wanted):
                return values
        raise unknown("target", wanted, self.targets)

    def has_outdated(self) -> bool:
        return any(v and v.outdated for values in self.targets.values() for v in values.values())

    def to_json(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        return {
            "platform": self.platform,
            "targets": [
                {"target": target} | {name: v and v.to_json() for name, v in values.items()}
                for target, values in self.targets.items()
            ],
            "proposals": [_run_json(entry, entry.waiting) for entry in self.proposals],
            "unfinished": [
                _run_json(entry, entry.targets) | {"fault": entry.fault}
                for entry in self.unfinished
            ],
        }

    def __repr__(self) -> str:
        lines = [f"Platform {self.platform}"]
        for noun, is_pair in (("qubit", False), ("pair", True)):
            group = {t: values for t, values in self.targets.items() if ("," in t) == is_pair}
            if group:
                lines += ["", *_align(_tabulate(noun, group))]
        lines += ["", "In brackets is each value's age; ? means that no run or commit dates it."]
        if self.has_outdated():
            lines.append("* Its settings have changed since. For a fresh error: tuneloop run rb")
        for title, command, entries in (
            ("Proposals that wait", "commit", self.proposals),
            ("Unfinished runs", "resume", self.unfinished),
        ):
            if entries:
                lines += ["", f"{title}:"]
            shown = entries[:_RUNS_PRINTED]
            lines += _align([_list_run(entry, command, self.overtaken) for entry in shown])
            if len(entries) > _RUNS_PRINTED:
                lines.append(f"  and {len(entries) - _RUNS_PRINTED:,} older; --json lists them")
        return "\n".join(lines)


class Gauge:
    """Reads one chip's values out of an index that is up to date."""

    def __init__(self, index: Index, chip: Chip) -> None:
        self._index, self._chip, self._folder = index, chip, chip.platform_folder.path

    @cached_property
    def _undone(self) -> set[tuple[int, str]]:
        return {
            (n, unordered_target(target)) for n, target in self._index.find_undone(self._folder)
        }

    def read_status(self, targets: list[str], most_runs: int = -1) -> Status:
        def find_runs(state: str) -> list[Entry]:
            wanted = Filter(state=state, platform=str(self._folder))
            return self._index.find_runs(wanted, most_runs)

        values = {}
        for target in targets:
            metrics = PAIR_METRICS if "," in target else QUBIT_METRICS
            values[target] = {metric: self.read(metric, target) for metric in metrics}
        return Status(str(self._folder), values, find_runs("waiting"), find_runs("unfinished"))

    def read(self, metric: str, target: str) -> Value | None:
        """The latest measurement that still stands, unless the platform has a later value."""
        value = self._read_latest(metric, target)
        if value is None or value.unit or "error" not in metric:
            return value
        outdated = metric.endswith("gate_error") and self._is_retuned(
            unordered_target(target), value
        )
        return replace(value, outdated=outdated, is_error=True)

    def _is_retuned(self, key: str, value: Value) -> bool:
        for number, moment in self._index.list_tunings(self._folder, key, _LOOK_BACK):
            if value.time is None or moment <= value.time:
                break
            commit = self._index.get_commit(self._folder, number)
            is_standing = commit and not commit.undoes and (number, key) not in self._undone
            # A study's own commit comes after the verification that measured its new values.
            if commit and is_standing and commit.run != value.run:
                return True
        return False

    def _read_latest(self, metric: str, target: str) -> Value | None:
        measured = self._read_measured(metric, target)
        path = self._chip.locate_metric(metric, target)
        stored = path and paths.lookup(self._chip.document, path)
        if path is None or (recorded := _parse_record(metric, stored)) is None:
            return measured
        writes = self._index.list_written(self._folder, path, _LOOK_BACK)
        # A rollback brings an old value back, which is as old as the commit that first wrote it.
        origin = next((w for w in writes if w.value == stored and not w.is_rollback), None)
        if origin is not None:
            recorded = replace(recorded, time=origin.time, run=origin.run)
        if measured is None or measured.time is None:
            return recorded
        if origin is not None:
            return (
                recorded if origin.run != measured.run and origin.time > measured.time else measured
            )
        # Something else, Qibocal for one, has replaced what we wrote after that measurement.
        is_replaced = writes and writes[0].value != stored and writes[0].time + 1 >= measured.time
        return recorded if is_replaced else measured

    def read_series(self, metric: str, target: str, limit: int) -> list[Value]:
        """The latest values, oldest first: our runs' readings, and what other runs committed."""
        readings = self._index.list_readings(self._folder, metric, unordered_target(target), limit)
        series = [Value(r.value, r.stderr, r.unit, r.time, run) for run, r in readings]
        own_runs = {run for run, _ in readings}
        oldest = readings[-1][1].time if len(readings) == limit else -math.inf
        if path := self._chip.locate_metric(metric, target):
            for write in self._index.list_written(self._folder, path, limit):
                is_news = not write.is_rollback and write.run not in own_runs
                if (
                    is_news
                    and write.time > oldest
                    and (value := _parse_record(metric, write.value))
                ):
                    series.append(replace(value, time=write.time, run=write.run))
        return sorted(series, key=lambda value: value.time or 0.0)

    def _read_measured(self, metric: str, target: str) -> Value | None:
        key = unordered_target(target)
        for limit in (1, _LOOK_BACK):
            readings = self._index.list_readings(self._folder, metric, key, limit)
            for run, reading in readings:
                if (reading.commit, key) not in self._undone:
                    return Value(reading.value, reading.stderr, reading.unit, reading.time, run)
            if not readings:
                break
        return None


def _parse_record(metric: str, stored: Any) -> Value | None:
    """A number or `[value, error]`. Labs write 0 or null for what they do not know."""
    numbers = stored if isinstance(stored, list) else [stored]
    value = numbers[0] if numbers else None
    stderr = numbers[1] if len(numbers) > 1 else None
    if not isinstance(value, int | float) or not 0 < value < math.inf:
        return None
    convert = METRICS[metric].from_record
    error = None
    if isinstance(stderr, int | float) and 0 < stderr < math.inf:
        error = abs(convert(stderr) - convert(0))
    return Value(convert(value), error, METRICS[metric].unit)


def _write_percent(fraction: float) -> str:
    return f"{float(f'{100 * fraction:.2g}'):.7f}".rstrip("0").rstrip(".") + "%"


def _run_json(entry: Entry, targets: list[str]) -> dict[str, Any]:
    return {
        "run": entry.name,
        "created": entry.created,
        "subject": entry.subject,
        "targets": targets,
    }


def _tabulate(noun: str, group: dict[str, dict[str, Value | None]]) -> list[list[str]]:
    metrics = list(next(iter(group.values())))
    rows = [[noun, *(METRICS[metric].label for metric in metrics)]]
    for target, values in group.items():
        cells = (f"{v.show()} ({v.show_age()})" if v else "-" for v in values.values())
        rows.append([target, *cells])
    return rows


def _list_run(entry: Entry, command: str, overtaken: frozenset[str]) -> list[str]:
    targets = textwrap.shorten(" ".join(entry.waiting or entry.targets), 30, placeholder=" ...")
    age = wording.age(time.time() - entry.time)
    return [
        "",
        f"{Path(entry.subject).name} on {targets} ({age})",
        f"{entry.name} is out of date, since later commits changed those values"
        if entry.name in overtaken
        else f"tuneloop {command} {shlex.quote(entry.name)}",
    ]


def _align(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def read_chip_status(chip: Chip, targets: Targets | None) -> Status:
    """The status of some or all of a chip's targets, with the index brought up to date."""
    chosen = chip.select(targets)
    with Index(data_home()) as index:
        index.refresh()
        index.refresh_history(chip.platform_folder.path)
        found = Gauge(index, chip).read_status(chosen)
    latest = found.proposals[:_RUNS_PRINTED]
    return replace(found, overtaken=frozenset(e.name for e in latest if _is_overtaken(e, chip)))


def _is_overtaken(entry: Entry, chip: Chip) -> bool:
    """Whether each waiting target's proposal would replace values that are no longer there."""
    waiting = [result for result in Run(data_home() / entry.key).results() if result.unwritten]
    moved = [find_moved(chip.document, old_values(result.changes)) for result in waiting]
    return bool(moved) and all(moved)
