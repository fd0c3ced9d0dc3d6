"""A searchable index of the data folder's runs and of platforms' commits.

It is only a cache: it follows the folders, and can be deleted at any time. With it, a page or a
status reads what it shows, and not every run there is.
"""

import contextlib
import json
import logging
import os
import re
import sqlite3
import threading
import zlib
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

from tuneloop.commits import history
from tuneloop.commits.history import Commit
from tuneloop.overview.entries import RUNS, UPLOADS, Entry, read_run_entry
from tuneloop.overview.filters import Filter, split_words
from tuneloop.overview.index_tables import open_database, store_commit, store_run
from tuneloop.overview.metrics import Reading
from tuneloop.overview.notes import NOTES_FILE

_WATCHED_RUNS = 20
_RUNS_PER_TRANSACTION = 200
_MOST_WORDS = 20
_RARE = 300
"""A label of fewer runs or commits than this is quicker to start from than any other."""

_log = logging.getLogger(__name__)


class Written(NamedTuple):
    """A value that a commit wrote."""

    commit: int
    time: float
    run: str | None
    is_rollback: bool
    value: Any


class Index:
    """Threads may share one. Several processes may have one on the same data folder."""

    def __init__(self, home: Path) -> None:
        self.home = home
        self._lock = threading.RLock()
        self._database = open_database(home)
        self._folder_stamps: dict[str, int] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        with self._lock:
            self._database.close()

    @property
    def version(self) -> tuple[int, int]:
        """Changes whenever the content does."""
        ((by_others,),) = self._query("PRAGMA data_version")
        return by_others, self._database.total_changes

    # Following the folders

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
        with self._writing() as database:
            for table in ("commits", "commit_labels", "edits") if replaced else ():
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
            with self._writing() as database:
                for key in batch:
                    for table in ("runs", "entries", "run_labels", "readings"):
                        database.execute(f"DELETE FROM {table} WHERE key = ?", [key])
                    if key in read:
                        store_run(database, stamps[key], *read[key])

    # Questions

    def find_runs(self, wanted: Filter, limit: int = -1, offset: int = 0) -> list[Entry]:
        """The matching runs, the latest first."""
        groups = [[f"target:{target}" for target in wanted.targets]] if wanted.targets else []
        chosen = {"state": wanted.state, "tag": wanted.tag, "kind": wanted.kind}
        groups += [[f"{name}:{word}"] for name, word in chosen.items() if word]
        groups.sort(key=lambda labels: (len(labels), self._count_runs(labels[0], labels[0])))
        source, walked, values = "runs", "runs", list[Any]()
        conditions, has_rare_word = ["TRUE"], False
        for word in split_words(" ".join(wanted.words))[:_MOST_WORDS]:
            span = [f"word:{word}", f"word:{word}\U0010ffff"]
            labelled = "FROM run_labels AS other WHERE other.label BETWEEN ? AND ?"
            if self._count_runs(*span) < _RARE:
                conditions.append(f"runs.key IN (SELECT key {labelled})")
                has_rare_word = True
            else:
                conditions.append(f"EXISTS (SELECT 1 {labelled} AND other.key = runs.key)")
            values += span
        # Walking the rarest label's own list keeps a search from scanning every run.
        if groups and len(groups[0]) == 1 and not has_rare_word:
            source, walked = "run_labels AS first CROSS JOIN runs USING (key)", "first"
            conditions.append("first.label = ?")
            values += groups.pop(0)
        for labels in groups:
            conditions.append(
                "EXISTS (SELECT 1 FROM run_labels AS other WHERE other.key = runs.key "
                f"AND other.label IN ({_marks(labels)}))"
            )
            values += labels
        tests = [
            (f"{walked}.time >= ?", wanted.since),
            (f"{walked}.time < ?", wanted.until),
            ("platform = ?", wanted.platform or None),
            *(("instr(words, ?)", word.casefold()) for word in wanted.words),
        ]
        conditions += [test for test, value in tests if value is not None]
        values += [value for _, value in tests if value is not None]
        rows = self._query(
            f"SELECT (SELECT json FROM entries WHERE key = runs.key) FROM {source} "
            f"WHERE {' AND '.join(conditions)} "
            f"ORDER BY {walked}.time DESC, {walked}.key DESC LIMIT ? OFFSET ?",
            [*values, limit, offset],
        )
        return [Entry.model_validate_json(text) for (text,) in rows]

    def _count_runs(self, first_label: str, last_label: str) -> int:
        """Counting stops at `_RARE`."""
        query = (
            "SELECT count(*) FROM (SELECT 1 FROM run_labels WHERE label BETWEEN ? AND ? LIMIT ?)"
        )
        return int(self._query(query, [first_label, last_label, _RARE])[0][0])

    def get_run(self, key: str) -> Entry | None:
        rows = self._query("SELECT json FROM entries WHERE key = ?", [key])
        return Entry.model_validate_json(rows[0][0]) if rows else None

    def find_keys(self, uid: str) -> list[str]:
        """The folders that hold the run with this id."""
        return [key for (key,) in self._query("SELECT key FROM runs WHERE uid = ?", [uid])]

    def find_commits(
        self, platform: Path, wanted: Filter, limit: int = -1, offset: int = 0
    ) -> list[Commit]:
        """The matching commits, the latest first."""
        groups = [[f"target:{target}" for target in wanted.targets]] if wanted.targets else []
        groups += [[f"kind:{wanted.kind}"]] if wanted.kind else []
        groups.sort(key=lambda labels: (len(labels), self._count_commits(platform, labels[0])))
        source, walked = "commits", "commits"
        conditions, values = ["platform = ?"], list[Any]([str(platform)])
        if groups and len(groups[0]) == 1:
            source, walked = (
                "commit_labels AS first CROSS JOIN commits USING (platform, id)",
                "first",
            )
            conditions.append("first.label = ?")
            values += groups.pop(0)
        for labels in groups:
            conditions.append(
                "EXISTS (SELECT 1 FROM commit_labels AS other WHERE other.id = commits.id "
                f"AND other.platform = commits.platform AND other.label IN ({_marks(labels)}))"
            )
            values += labels
        # The lowest and the highest number in the range of dates bound the search.
        for moment, sign, end in ((wanted.since, ">=", "min"), (wanted.until, "<", "max")):
            if moment is not None:
                conditions.append(
                    f"time {sign} ? AND {walked}.id {sign[0]}= (SELECT {end}(id) FROM commits "
                    f"INDEXED BY commits_by_time WHERE platform = ? AND time {sign} ?)"
                )
                values += [moment, str(platform), moment]
        rows = self._query(
            f"SELECT json FROM {source} WHERE {' AND '.join(conditions)} "
            f"ORDER BY {walked}.id DESC LIMIT ? OFFSET ?",
            [*values, limit, offset],
        )
        return [Commit.model_validate_json(text) for (text,) in rows]

    def _count_commits(self, platform: Path, label: str) -> int:
        labelled = "SELECT 1 FROM commit_labels WHERE platform = ? AND label = ? LIMIT ?"
        query = f"SELECT count(*) FROM ({labelled})"
        return int(self._query(query, [str(platform), label, _RARE])[0][0])

    def get_commit(self, platform: Path, number: int) -> Commit | None:
        query = "SELECT json FROM commits WHERE platform = ? AND id = ?"
        rows = self._query(query, [str(platform), number])
        return Commit.model_validate_json(rows[0][0]) if rows else None

    def find_undone(self, platform: Path) -> set[tuple[int, str]]:
        """Each (commit, target) that is rolled back."""
        rollbacks = self.find_commits(platform, Filter(kind="rollback"))
        return history.undone(rollbacks[::-1])

    def list_tunings(self, platform: Path, target: str, limit: int) -> list[tuple[int, float]]:
        """The number and the Unix time of the latest commits to a target's parameters."""
        return self._query(
            "SELECT id, time FROM commit_labels CROSS JOIN commits USING (platform, id) "
            "WHERE platform = ? AND label = ? ORDER BY commit_labels.id DESC LIMIT ?",
            [str(platform), f"tuned:{target}", limit],
        )

    def list_readings(
        self, platform: Path, metric: str, target: str, limit: int
    ) -> list[tuple[str, Reading]]:
        """The latest readings first, each with the name of its run."""
        rows = self._query(
            "SELECT key, target, metric, time, value, stderr, unit, commit_id FROM readings "
            "WHERE platform = ? AND metric = ? AND target = ? ORDER BY time DESC LIMIT ?",
            [str(platform), metric, target, limit],
        )
        return [(key.partition("/")[2], Reading(*fields)) for key, *fields in rows]

    def list_metrics(self, platform: Path) -> list[str]:
        """Every metric that has been measured on a platform."""
        # From each name to the next, since DISTINCT would read every row.
        query = "SELECT min(metric) FROM readings WHERE platform = ? AND metric > ?"
        names = [""]
        while name := self._query(query, [str(platform), names[-1]])[0][0]:
            names.append(name)
        return names[1:]

    def list_written(self, platform: Path, path: str, limit: int) -> list[Written]:
        """What the latest commits wrote at a path, the latest first."""
        rows = self._query(
            "SELECT id, time, run, is_rollback, new FROM edits "
            "WHERE platform = ? AND path = ? ORDER BY id DESC LIMIT ?",
            [str(platform), path, limit],
        )
        return [
            Written(n, time, run, bool(back), json.loads(new)) for n, time, run, back, new in rows
        ]

    def _query(self, query: str, values: Sequence[Any] | dict[str, Any] = ()) -> list[Any]:
        with self._lock:
            return self._database.execute(query, values).fetchall()

    @contextlib.contextmanager
    def _writing(self) -> Iterator[sqlite3.Connection]:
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
    return bool(name) and (name or "").isprintable() and not re.search(r"^\.|/", name or "")


def _marks(values: Sequence[Any]) -> str:
    return ", ".join("?" * len(values))
