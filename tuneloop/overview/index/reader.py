"""Answers questions from the index's database. `index` keeps that database up to date."""

import json
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

from tuneloop.commits import history
from tuneloop.commits.history import Commit
from tuneloop.overview.index.entries import Entry
from tuneloop.overview.index.filters import Filter, split_words
from tuneloop.overview.index.tables import open_database
from tuneloop.overview.metrics import Reading

_MOST_WORDS = 20
_RARE = 300
"""A label of fewer runs or commits than this is quicker to start from than any other."""


class Written(NamedTuple):
    """A value that a commit wrote."""

    commit: int
    time: float
    run: str | None
    is_rollback: bool
    value: Any


class IndexReader:
    """The index as it stands, without a look at the folders."""

    def __init__(self, home: Path) -> None:
        self.home = home
        self._lock = threading.RLock()
        self._database = open_database(home)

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
                f"AND other.label IN ({_parameters(labels)}))"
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
        if wanted.kind:
            groups.append([f"kind:{wanted.kind}"])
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
                f"AND other.platform = commits.platform AND other.label IN ({_parameters(labels)}))"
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


def _parameters(values: Sequence[Any]) -> str:
    return ", ".join("?" * len(values))
