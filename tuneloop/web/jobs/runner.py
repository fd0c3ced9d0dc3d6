"""The process behind one job: it waits its turn, runs the command, and records how that ended."""

import contextlib
import fcntl
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

from tuneloop.web.jobs.queue import QueuedJob

_POLL_S = 0.2
_GRACE_S = 60
"""How long a stopped command may take to save its run and release the instruments."""


def run_job(job: QueuedJob, alive: int, command: list[str]) -> int | None:
    """The command's exit code, or None if it was stopped in the queue."""
    locks = _wait_for_turn(job)
    if locks is None:
        return None
    with job.log.open("ab") as log:
        try:
            # It shares the locks, so that the queue holds even if this process is killed.
            child = subprocess.Popen(
                command, stdout=log, stderr=log, pass_fds=[alive, *locks], process_group=0
            )
        except OSError as error:
            log.write(f"Cannot start {command[0]}: {error.strerror}. Check --prefix.\n".encode())
            return 127
    while child.poll() is None and not job.should_stop:
        time.sleep(_POLL_S)
    if child.poll() is None:
        _stop(child)
    for lock in locks:
        fcntl.flock(lock, fcntl.LOCK_UN)
    return child.wait()


def _wait_for_turn(job: QueuedJob) -> list[int] | None:
    """The locks that it then holds on its platform, or None if it is stopped meanwhile."""
    ahead = job.list_ahead()
    while not job.should_stop:
        if not any(other.is_active for other in ahead):
            with contextlib.suppress(BlockingIOError):
                return _lock_platform(job.record.platform)
        time.sleep(_POLL_S)
    return None


def _lock_platform(folder: str) -> list[int]:
    """Keeps out the jobs of servers that have other data folders, and leaves no file behind."""
    with contextlib.ExitStack() as unless_locked:
        try:
            descriptor = os.open(folder, os.O_RDONLY)
            unless_locked.callback(os.close, descriptor)
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise
        except OSError:
            return []  # A rehearsal has no platform, and NFS cannot lock a folder.
        unless_locked.pop_all()
    return [descriptor]


def _stop(child: "subprocess.Popen[bytes]") -> None:
    """The whole group gets the signal, since a prefix need not pass it on."""
    deadline = time.monotonic() + _GRACE_S
    with contextlib.suppress(ProcessLookupError, PermissionError):
        os.killpg(child.pid, signal.SIGTERM)
        while time.monotonic() < deadline:
            child.poll()
            os.killpg(child.pid, 0)  # Raises once they have all gone.
            time.sleep(_POLL_S)
        os.killpg(child.pid, signal.SIGKILL)


def main() -> None:
    folder, alive, *command = sys.argv[1:]
    if os.fork():
        return  # The server waits for this half only, and the other is nobody's child.
    job = QueuedJob(Path(folder))
    signal.signal(signal.SIGTERM, lambda *_: job.stop())
    job.record_exit(run_job(job, int(alive), command))


if __name__ == "__main__":
    main()
