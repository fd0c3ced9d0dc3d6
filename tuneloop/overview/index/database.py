"""A searchable index of the data folder's runs and of platforms' commits.

It is only a cache: it follows the folders, and can be deleted at any time. With it, a page or a
status reads what it shows, and not every run there is.
"""

import contextlib
import logging
import os
import sqlite3
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path

from tuneloop.commits import history
from tuneloop.overview.index.entries import RUNS, UPLOADS, read_run_entry
from tuneloop.overview.index.filters import Filter
from tuneloop.overview.index.reader import IndexReader
from tuneloop.overview.index.tables import store_commit, store_run
from tuneloop.overview.notes import NOTES_FILE

_WATCHED_RUNS = 20
_RUNS_PER_TRANSACTION = 200

_log = logging.getLogger(__name__)


class Index(IndexReader):
    """Threads may share one. Several processes may have one on the same data folder."""

    def __init__(self, home: Path) -> None:
        super().__init__(home)
        self._folder_stamps: dict[str, int] = {}

    def refresh(self) -> None:
        """Look at every run, and read those that have changed."""
        known = dict(self._query("SELECT key, stamp FROM runs"))
        self._update({*self._list_folders(RUNS), *self._list_folders(UPLOADS), *known}, known)

    def catch_up(self) -> None:
        """Look only at the runs that have come or gone, and at the latest that are left open."""
        keys = [
            entry.key
            for state in ("unfinished", "waiting")
            for entry in self.find_runs(Filter(state=state), _WATCHED_RUNS)
        ]
        for folder in (RUNS, UPLOADS):
            stamp = _modified(self.home / folder)
            if self._folder_stamps.get(folder) != stamp:
                self._folder_stamps[folder] = stamp
                rows = self._query("SELECT key FROM runs WHERE key GLOB ?", [f"{folder}/*"])
                keys += {key for (key,) in rows}.symmetric_difference(self._list_folders(folder))
        self.refresh_runs(keys)

    def refresh_runs(self, keys: Iterable[str]) -> None:
        query = "SELECT key, stamp FROM runs WHERE key = ?"
        wanted = set(keys)
        self._update(wanted, dict(row for key in wanted for row in self._query(query, [key])))

    def refresh_history(self, platform: Path) -> None:
        """Read a platform's new commits. A history that was replaced is read again."""
        query = "SELECT id, stamp FROM commits WHERE platform = ? ORDER BY id DESC LIMIT 1"
        last, stamp = next(iter(self._query(query, [str(platform)])), (0, 0))
        replaced = last and _modified(history.entry_path(platform, last)) != stamp
        if last and not replaced and not history.entry_path(platform, last + 1).exists():
            return
        numbers = [n for n in history.entry_numbers(platform) if replaced or n > last]
        commits = [history.read_entry(history.entry_path(platform, n)) for n in numbers]
        with self._transaction() as database:
            if replaced:
                for table in ("commits", "commit_labels", "edits"):
                    database.execute(f"DELETE FROM {table} WHERE platform = ?", [str(platform)])
            for commit in commits:
                saved = _modified(history.entry_path(platform, commit.id))
                store_commit(database, platform, commit, saved)
        if last:
            self.refresh_runs(
                f"{RUNS}/{commit.run}" for commit in commits if is_folder_name(commit.run)
            )

    def _list_folders(self, folder: str) -> list[str]:
        with contextlib.suppress(OSError), os.scandir(self.home / folder) as found:
            return [f"{folder}/{f.name}" for f in found if is_folder_name(f.name) and f.is_dir()]
        return []

    def _update(self, keys: set[str], known: dict[str, str]) -> None:
        stamps = {key: _stamp_run(f"{self.home}/{key}") for key in keys}
        changed = [key for key, stamp in stamps.items() if known.get(key) != stamp]
        if len(changed) > 5 * _RUNS_PER_TRANSACTION:
            _log.info("Reading %s runs into the index. This happens once.", f"{len(changed):,}")
        for start in range(0, len(changed), _RUNS_PER_TRANSACTION):
            batch = changed[start : start + _RUNS_PER_TRANSACTION]
            read = {key: read_run_entry(self.home, key) for key in batch if stamps[key]}
            with self._transaction() as database:
                for key in batch:
                    for table in ("runs", "entries", "run_labels", "readings"):
                        database.execute(f"DELETE FROM {table} WHERE key = ?", [key])
                    if key in read:
                        store_run(database, stamps[key], *read[key])

    @contextlib.contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        with self._lock, self._database:
            yield self._database


def _stamp_run(folder: str) -> str | None:
    """Changes when a run's record, notes or results do; None where there is no run."""
    if not (record := _modified(f"{folder}/run.json")):
        return None
    steps = 0
    # A step's files are written by renaming, which its folder's time shows.
    with contextlib.suppress(OSError), os.scandir(f"{folder}/steps") as found:
        steps = sum(step.stat().st_mtime_ns for step in found)
    notes = _modified(f"{folder}/{NOTES_FILE}")
    # A data folder that has moved may have taken its platform along.
    return f"{record} {notes} {steps} {zlib.crc32(os.fsencode(folder))}"


def _modified(path: str | Path) -> int:
    try:
        return os.stat(path).st_mtime_ns  # noqa: PTH116 - a Path for each run triples the time
    except (OSError, ValueError):
        return 0


def is_folder_name(name: str | None) -> bool:
    """Whether a run's folder could have this name, which then leads nowhere else."""
    if not name:
        return False
    return name.isprintable() and not name.startswith(".") and "/" not in name
