"""The tables of the index, and how a run and a commit enter them."""

import contextlib
import json
import re
import sqlite3
from datetime import datetime
from pathlib import Path

from tuneloop.commits.changes import changes_settings
from tuneloop.commits.history import Commit
from tuneloop.overview.index.entries import Entry
from tuneloop.overview.index.filters import list_target_keys, split_words
from tuneloop.overview.metrics import Reading

INDEX_FILE = "index-3.db"
"""The number rises when the tables or the entries change, so that an older cache is not read."""
_MOST_WORDS = 2000

# A label is anything that a run or a commit is filtered by: a target, a kind, a state, a tag or
# a word.
_SCHEMA = """
CREATE TABLE IF NOT EXISTS runs (
    key TEXT PRIMARY KEY, stamp TEXT, time REAL, uid TEXT, platform TEXT, words TEXT);
CREATE INDEX IF NOT EXISTS runs_by_time ON runs (time, key);
CREATE INDEX IF NOT EXISTS runs_by_uid ON runs (uid);
CREATE TABLE IF NOT EXISTS entries (key TEXT PRIMARY KEY, json TEXT);
CREATE TABLE IF NOT EXISTS run_labels (
    key TEXT, label TEXT, time REAL, PRIMARY KEY (key, label)) WITHOUT ROWID;
CREATE INDEX IF NOT EXISTS runs_by_label ON run_labels (label, time, key);
CREATE TABLE IF NOT EXISTS readings (
    key TEXT, platform TEXT, target TEXT, metric TEXT, time REAL, value REAL, stderr REAL,
    unit TEXT, commit_id INTEGER);
CREATE INDEX IF NOT EXISTS readings_by_run ON readings (key);
CREATE INDEX IF NOT EXISTS readings_by_series ON readings (platform, metric, target, time);
CREATE TABLE IF NOT EXISTS commits (
    platform TEXT, id INTEGER, stamp INTEGER, time REAL, run_uid TEXT, json TEXT,
    PRIMARY KEY (platform, id));
CREATE INDEX IF NOT EXISTS commits_by_time ON commits (platform, time, id);
CREATE INDEX IF NOT EXISTS commits_by_run ON commits (run_uid, id);
CREATE TABLE IF NOT EXISTS commit_labels (
    platform TEXT, label TEXT, id INTEGER, PRIMARY KEY (platform, label, id)) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS edits (
    platform TEXT, path TEXT, id INTEGER, time REAL, run TEXT, is_rollback INTEGER, new TEXT);
CREATE INDEX IF NOT EXISTS edits_by_path ON edits (platform, path, id);
"""


def open_database(home: Path) -> sqlite3.Connection:
    """The cache's file or, in a data folder that cannot be written to, one in memory."""
    file = home / "cache" / INDEX_FILE
    for _ in range(2 if home.is_dir() else 0):
        try:
            file.parent.mkdir(exist_ok=True)
            return _connect(str(file))
        except (OSError, sqlite3.OperationalError):
            break
        except sqlite3.DatabaseError:
            with contextlib.suppress(OSError):
                file.unlink()  # It is damaged, and can be made again.
    return _connect(":memory:")


def _connect(address: str) -> sqlite3.Connection:
    database = sqlite3.connect(address, timeout=30, check_same_thread=False)
    try:
        # Setting the version is a write, which shows whether the file may be written to.
        database.executescript(f"PRAGMA synchronous = OFF; {_SCHEMA} PRAGMA user_version = 1;")
    except sqlite3.Error:
        database.close()
        raise
    return database


def store_run(
    database: sqlite3.Connection, stamp: str | None, entry: Entry, readings: list[Reading]
) -> None:
    key, notes = entry.key, entry.notes
    headline = entry.headlines.values()
    words = " ".join([entry.name, entry.subject, notes.note, *notes.tags, *headline]).casefold()
    platform = "" if entry.uploaded or entry.rehearsal else entry.platform
    labels = {
        "target": list_target_keys(entry.targets),
        "kind": entry.list_kinds() | ({"upload"} if entry.uploaded else set()),
        "state": entry.list_states(),
        "tag": set(notes.tags),
        "word": set(split_words(words)[:_MOST_WORDS]),
    }
    database.execute(
        "INSERT INTO runs VALUES (?, ?, ?, ?, ?, ?)",
        [key, stamp, entry.time, entry.uid, platform, words],
    )
    database.execute("INSERT INTO entries VALUES (?, ?)", [key, entry.model_dump_json()])
    database.executemany(
        "INSERT INTO run_labels VALUES (?, ?, ?)",
        [(key, f"{name}:{word}", entry.time) for name, group in labels.items() for word in group],
    )
    database.executemany(
        "INSERT INTO readings VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)",
        [(key, platform, *reading) for reading in readings],
    )
    _pass_kinds_to_commits(database, entry.uid)


def store_commit(database: sqlite3.Connection, platform: Path, commit: Commit, stamp: int) -> None:
    folder, time = str(platform), datetime.fromisoformat(commit.time).timestamp()
    added = database.execute(
        "INSERT OR IGNORE INTO commits VALUES (?, ?, ?, ?, ?, ?)",
        [folder, commit.id, stamp, time, commit.run_id, commit.model_dump_json()],
    )
    if not added.rowcount:
        return  # Another process or thread was quicker.
    tuned = [
        edits.target
        for edits in commit.targets
        if changes_settings(edit.path for edit in edits.edits)
    ]
    # A colleague's run is not in this data folder, but its default name tells what it ran.
    kind = "rollback" if commit.undoes else re.sub(r"-\d{8}-\d{6}(-\d+)?$", "", commit.run or "")
    labels = {
        *(f"target:{key}" for key in list_target_keys([edits.target for edits in commit.targets])),
        *(f"tuned:{key}" for key in list_target_keys(tuned)),
        f"kind:{kind}",
    }
    database.executemany(
        "INSERT INTO commit_labels VALUES (?, ?, ?)", [(folder, name, commit.id) for name in labels]
    )
    _pass_kinds_to_commits(database, commit.run_id, first=commit.id)
    database.executemany(
        "INSERT INTO edits VALUES (?, ?, ?, ?, ?, ?, ?)",
        [
            (
                folder,
                edit.path,
                commit.id,
                time,
                commit.run,
                bool(edits.undoes),
                json.dumps(edit.new),
            )
            for edits in commit.targets
            for edit in edits.edits
        ],
    )


def _pass_kinds_to_commits(database: sqlite3.Connection, run_uid: str, first: int = 0) -> None:
    """A commit is found by its run's kinds, whichever of the two was read first."""
    database.execute(
        "INSERT OR IGNORE INTO commit_labels SELECT commits.platform, label, id "
        "FROM commits CROSS JOIN runs ON uid = run_uid CROSS JOIN run_labels USING (key) "
        "WHERE run_uid = ? AND run_uid != '' AND id >= ? "
        "AND key GLOB 'runs/*' AND label GLOB 'kind:*'",
        [run_uid, first],
    )
