"""What all pages share: the platform, the index of runs, the queue, and the chip as last seen.

A thread calls `follow` to keep these up with the folders. A page then reads only what it shows,
however many runs and qubits there are.
"""

import functools
import logging
import os
import shlex
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from markupsafe import Markup

from tuneloop.device.platform_folder import (
    CALIBRATION_FILE,
    PARAMETERS_FILE,
    PlatformFolder,
    data_home,
)
from tuneloop.errors import BadInput, TuneloopError
from tuneloop.overview.chip import Chip, read_chip
from tuneloop.overview.index.database import Index
from tuneloop.overview.index.entries import RUNS
from tuneloop.overview.metrics import METRICS
from tuneloop.overview.quotes import TUNELOOP
from tuneloop.overview.status import Gauge, Status, Value
from tuneloop.web.chip_map import colour_layer, measure_map
from tuneloop.web.jobs.queue import JobRecord, Queue, QueuedJob
from tuneloop.web.rendering import render_fragment

RUNS_ON_FRONT_PAGE = 5
_PAUSE_S = 1.0
_FULL_LOOK_S = 60
"""How often every run's folder is looked at, for changes that others made to finished runs."""
_IDLE_RATIO = 10
"""It rests this many times as long as it has worked, and so leaves the processor to the jobs."""

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Snapshot:
    """The chip at one moment, with the parts of its page that grow with it already drawn."""

    stamp: str
    chip: Chip
    status: Status
    undone: set[tuple[int, str]]
    """Each (commit, target) that is rolled back."""
    rolled_back: dict[int, bool]
    """By commit, whether that is so for all of its targets. Only those with any are listed."""
    size: tuple[int, int]
    layers: dict[str, dict[str, tuple[Markup, Markup]]]
    """By `qubits` or `pairs` and by metric, a layer of the map and its legend."""
    tables: Markup


class Workspace:
    """Threads may share one."""

    def __init__(self, platform_folder: PlatformFolder, prefix: Sequence[str] = ()) -> None:
        self.platform_folder, self.prefix, self.home = platform_folder, prefix, data_home()
        self.queue = Queue(self.home / "jobs")
        self.index = Index(self.home)
        self.fault = ""
        """Why the snapshot is out of date, if it is."""
        self._syncing = threading.Lock()
        self._files: object = None
        self._seen: object = None
        self._chip: Chip
        self.snapshot: Snapshot
        self.sync(fully=True)

    def follow(self, stopping: threading.Event) -> None:
        """Keep up with the folders until `stopping` is set."""
        pause, last_full_look = _PAUSE_S, time.monotonic()
        while not stopping.wait(pause):
            began, worked = time.monotonic(), time.thread_time()
            fully = began - last_full_look > _FULL_LOOK_S
            last_full_look = began if fully else last_full_look
            try:
                self.sync(fully=fully)
            except Exception as error:  # noqa: BLE001 - the pages must go on, and say what is wrong
                if str(error) != self.fault:
                    _log.warning("The pages are out of date: %s", error)
                self.fault = str(error)
            pause = max(_PAUSE_S, _IDLE_RATIO * (time.thread_time() - worked))

    def sync(self, *, fully: bool = False) -> None:
        """Take up what has changed in the data folder and in the platform."""
        with self._syncing:
            if fully:
                self.index.refresh()
            else:
                self.index.catch_up()
            self.index.refresh_history(self.platform_folder.path)
            files = [
                _stamp_file(self.platform_folder.path / n)
                for n in (PARAMETERS_FILE, CALIBRATION_FILE)
            ]
            if files != self._files:
                self._chip, self._files = read_chip(self.platform_folder), files
            # A full look also brings the ages up to date.
            if fully or self._seen != (files, self.index.version):
                seen = (files, self.index.version)
                self.snapshot, self._seen = self._take_snapshot(), seen
            self.fault = ""

    def sync_run(self, key: str) -> None:
        """After a change to one run, which the next page has to show."""
        self.index.refresh_runs([key])
        self.sync()

    def name_run(self, subject: str) -> str:
        """A name that no run has, and that no job is about to give to one."""
        base = f"{subject:.40}-{time.strftime('%Y%m%d-%H%M%S')}"
        taken = {job.record.run for job in self.queue.list_active()}
        for name in (base, *(f"{base}-{n}" for n in range(2, 1000))):
            if name not in taken and not (self.home / RUNS / name).exists():
                return name
        raise BadInput(f"Too many runs are named {base}. Try again in a second.")

    def submit(
        self, title: str, words: Sequence[str], *, run: str, is_rehearsal: bool
    ) -> QueuedJob:
        """Queue `tuneloop WORDS`. A rehearsal needs neither the prefix nor the platform's turn."""
        prefix = () if is_rehearsal else self.prefix
        record = JobRecord(
            title=title,
            command_line=shlex.join([*prefix, "tuneloop", *words]),
            run=run,
            platform="" if is_rehearsal else str(self.platform_folder.path),
            created=time.time(),
        )
        environment = {key: value for key, value in os.environ.items() if key != "TUNELOOP_TOKEN"}
        environment["TUNELOOP_HOME"] = str(self.home)
        try:
            return self.queue.submit(record, [*prefix, *TUNELOOP, *words], environment)
        except OSError as error:
            raise TuneloopError(
                f"Cannot queue the job in {self.queue.folder}: {error.strerror}. "
                "Free some space, or serve a data folder that you can write to."
            ) from error

    def _take_snapshot(self) -> Snapshot:
        chip, gauge = self._chip, Gauge(self.index, self._chip)
        # One more than is shown tells that there are more.
        status = gauge.read_status(chip.targets, most_runs=RUNS_ON_FRONT_PAGE + 1)
        metrics = dict.fromkeys([*METRICS, *self.index.list_metrics(self.platform_folder.path)])
        layers: dict[str, dict[str, tuple[Markup, Markup]]] = {"qubits": {}, "pairs": {}}
        for group, targets in (("qubits", chip.qubits), ("pairs", chip.pairs)):
            draw = functools.partial(_draw_layer, chip, group)
            for metric in metrics:
                values = {target: gauge.read(metric, target) for target in targets}
                if any(values.values()):
                    layers[group][metric] = draw(metric, values)
            if not layers[group]:
                layers[group]["gate_error"] = draw("gate_error", dict.fromkeys(targets))
        undone, rolled_back = self.index.find_undone(self.platform_folder.path), {}
        for number in {number for number, _ in undone}:
            if commit := self.index.get_commit(self.platform_folder.path, number):
                rolled_back[number] = all((number, e.target) in undone for e in commit.targets)
        return Snapshot(
            stamp=str(time.time_ns()),
            chip=chip,
            status=status,
            undone=undone,
            rolled_back=rolled_back,
            size=measure_map(chip),
            layers=layers,
            tables=render_fragment("tabulate_chip", chip, status),
        )


def _draw_layer(
    chip: Chip, group: str, metric: str, values: dict[str, Value | None]
) -> tuple[Markup, Markup]:
    layer = colour_layer(chip, metric, values)
    return render_fragment(f"draw_{group}", layer), render_fragment("draw_legend", layer)


def _stamp_file(path: Path) -> Any:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_mtime_ns
