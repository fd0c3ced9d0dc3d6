"""The queue is a folder with one folder for each job. No process has to be up to keep it.

A job's runner holds a lock of the operating system for as long as it lives, so a job that a power
cut has ended can never block those behind it.
"""

import contextlib
import fcntl
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Literal

from pydantic import BaseModel

from tuneloop import durable
from tuneloop.errors import BadInput, TuneloopError

JOB_VERSION = 1
MOST_WAITING = 50
"""Each has a small process of its own."""
_ENDED_JOBS_KEPT = 100
_LOG_BYTES_SHOWN = 16_000

State = Literal["queued", "running", "stopping", "finished", "failed", "stopped", "lost"]


class JobRecord(BaseModel, frozen=True):
    """The content of job.json. It is only shown: the runner gets its command as arguments."""

    title: str
    command_line: str
    run: str
    """The name of the run that it makes or carries on."""
    platform: str
    """The folder of the platform that it occupies; empty for a rehearsal."""
    created: float
    """Unix time in s."""


class QueuedJob:
    """One job's folder."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.number = int(folder.name)
        self.log = folder / "output.log"

    @cached_property
    def record(self) -> JobRecord:
        return durable.read_as(self.folder / "job.json", JOB_VERSION, JobRecord.model_validate)

    @property
    def is_active(self) -> bool:
        """Whether it waits or runs."""
        if (self.folder / "exit.json").exists():
            return False
        try:
            with (self.folder / "alive").open() as lock:
                fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
        except OSError:
            pass
        return False

    @property
    def should_stop(self) -> bool:
        return (self.folder / "stop").exists()

    @property
    def state(self) -> State:
        if self.is_active:
            if self.should_stop:
                return "stopping"
            return "running" if self.log.exists() else "queued"
        if not (self.folder / "exit.json").exists():
            return "lost"
        if durable.read_record(self.folder / "exit.json", JOB_VERSION)["code"] == 0:
            return "finished"
        return "stopped" if self.should_stop else "failed"

    def stop(self) -> None:
        """Ask its runner to stop it. Only the runner sends signals, and only to its own child."""
        if self.is_active:
            (self.folder / "stop").touch()

    def record_exit(self, code: int | None) -> None:
        """`code` is None for a job that never began."""
        durable.write_record(self.folder / "exit.json", {"code": code}, JOB_VERSION)

    def read_output(self) -> str:
        """The end of what it has printed."""
        with contextlib.suppress(OSError), self.log.open("rb") as log:
            skipped = max(log.seek(0, os.SEEK_END) - _LOG_BYTES_SHOWN, 0)
            log.seek(skipped)
            text = log.read().decode(errors="replace")
            return text.partition("\n")[2] if skipped else text
        return ""

    def list_ahead(self) -> list["QueuedJob"]:
        """The earlier jobs that still wait or run on the same platform."""
        return [
            other
            for other in Queue(self.folder.parent).list_active()
            if other.number < self.number and other.record.platform == self.record.platform
        ]


class Queue:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def list_jobs(self) -> list[QueuedJob]:
        """The latest first."""
        with contextlib.suppress(OSError):
            names = sorted((path.name for path in self.folder.iterdir()), reverse=True)
            return [QueuedJob(self.folder / name) for name in names if name.isdecimal()]
        return []

    def list_active(self) -> list[QueuedJob]:
        return [job for job in self.list_jobs() if job.is_active]

    def find(self, number: int) -> QueuedJob | None:
        folder = self.folder / f"{number:06d}"
        return QueuedJob(folder) if folder.is_dir() else None

    def submit(
        self, record: JobRecord, command: Sequence[str], environment: Mapping[str, str]
    ) -> QueuedJob:
        """Put a command at the end of its platform's queue. It never goes through a shell."""
        self.folder.mkdir(parents=True, exist_ok=True)
        busy = TuneloopError("Another server holds the queue of jobs. Try again.")
        with durable.locked(self.folder / "lock", 30, busy):
            active = self.list_active()
            if len(active) >= MOST_WAITING:
                raise BadInput(f"{MOST_WAITING} jobs wait already. Stop some, or try again later.")
            for other in active:
                if other.record.run == record.run:
                    raise BadInput(
                        f"Job {other.number} is at work on the run {record.run}. Wait for it."
                    )
            number = max((job.number for job in self.list_jobs()), default=0) + 1
            job = self._start_runner(number, record, command, environment)
            self._forget_old_jobs()
        return job

    def _start_runner(
        self, number: int, record: JobRecord, command: Sequence[str], environment: Mapping[str, str]
    ) -> QueuedJob:
        partial = self.folder / f".new-{time.time_ns()}"
        partial.mkdir()
        durable.write_record(partial / "job.json", record.model_dump(), JOB_VERSION)
        # The lock is taken here and handed on, so that the job never looks dead in between.
        with (partial / "alive").open("w") as alive:
            fcntl.flock(alive, fcntl.LOCK_EX)
            job = QueuedJob(partial.rename(self.folder / f"{number:06d}"))
            runner = [sys.executable, "-P", "-m", "tuneloop.web.jobs.runner"]
            subprocess.run(
                [*runner, str(job.folder), str(alive.fileno()), *command],
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                pass_fds=[alive.fileno()],
                start_new_session=True,
                check=False,
            )
        return job

    def _forget_old_jobs(self) -> None:
        """Only their printed output goes. Their runs stay."""
        ended = [job for job in self.list_jobs() if not job.is_active]
        for job in ended[_ENDED_JOBS_KEPT:]:
            shutil.rmtree(job.folder, ignore_errors=True)
