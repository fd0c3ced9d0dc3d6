"""The one piece of code that writes to a platform: commits and rollbacks, under its lock."""

import contextlib
import getpass
import os
import socket
import stat
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

from tuneloop import durable, signals
from tuneloop.commits import history
from tuneloop.commits.history import Commit, TargetEdits
from tuneloop.commits.platform_files import EMPTY, PlatformFiles
from tuneloop.commits.rollbacks import Which, to_undo
from tuneloop.device.calibration import Change
from tuneloop.errors import BadInput, TuneloopError

LOCK_TIMEOUT_S = 60.0
_PENDING = ".pending"


class CommitRefused(TuneloopError):
    """The platform's files were left as they were."""


@dataclass(frozen=True)
class Proposal:
    """Changes to one target, with the evidence for them."""

    target: str
    changes: Mapping[str, Change]
    evidence: str
    basis: dict[str, Any] = field(default_factory=dict)
    """Other values of the changed natives, as measured. An amplitude suits only its own pulse."""


def commit(
    folder: Path, proposals: Sequence[Proposal], *, run: str, origin: str
) -> dict[str, int | CommitRefused]:
    """Write proposals as one commit. Each target gets the commit's id, or its own refusal."""
    verdicts: dict[str, int | CommitRefused] = {}
    try:
        with _editing(folder) as files:
            accepted = []
            for proposal in proposals:
                conflict = _conflict(files, proposal.basis | _olds(proposal.changes))
                if conflict is None:
                    edits = [files.set(path, c.new) for path, c in proposal.changes.items()]
                    accepted.append(
                        TargetEdits(target=proposal.target, evidence=proposal.evidence, edits=edits)
                    )
                else:
                    earlier = _made_from(folder, origin, proposal.target)
                    verdicts[proposal.target] = earlier or CommitRefused(conflict)
            if accepted:
                entry = _write(folder, files, _entry(folder, accepted, run=run, origin=origin))
                verdicts |= {edits.target: entry.id for edits in accepted}
    except CommitRefused as refusal:
        return {proposal.target: verdicts.get(proposal.target, refusal) for proposal in proposals}
    return verdicts


def rollback(folder: Path, which: Which, targets: Sequence[str] = ()) -> Commit:
    """Undo a commit, or all those of the run named, for all or some targets, as one commit.

    By default it is the latest commit that still stands.
    """
    if not (folder / history.HISTORY_FOLDER).is_dir():
        raise BadInput(f"Nothing was committed to {folder}, so there is nothing to roll back.")
    with _editing(folder) as files:
        undone = []
        for number, edits in reversed(to_undo(history.read_history(folder), which, targets)):
            if conflict := _conflict(files, {edit.path: edit.new for edit in edits.edits}):
                raise CommitRefused(
                    f"Commit {number} was not rolled back: {conflict}. "
                    "Roll back the later commit first; see `tuneloop history`."
                )
            reverted = [files.revert(edit) for edit in reversed(edits.edits)]
            evidence = f"Rollback of commit {number}."
            undone.append(
                TargetEdits(target=edits.target, evidence=evidence, edits=reverted, undoes=number)
            )
        return _write(folder, files, _entry(folder, undone))


def finish_pending(folder: Path) -> None:
    """Complete or drop a commit that a kill cut short, if the folder can be written."""
    if history.entry_numbers(folder, _PENDING):
        with contextlib.suppress(CommitRefused), _editing(folder):
            pass


def _olds(changes: Mapping[str, Change]) -> dict[str, Any]:
    return {path: change.old for path, change in changes.items()}


def _conflict(files: PlatformFiles, expected: Mapping[str, Any]) -> str | None:
    for path, value in expected.items():
        current = files.get(path)
        if not _same(current, value) and not (current is None and files.is_default(path)):
            return f"{path} has since been changed from {value!r:.40} to {current!r:.40}"
    return None


def _same(written: Any, loaded: Any) -> bool:
    """Whether a value in the file is the one that Qibolab loaded, defaults filled in."""
    if isinstance(written, dict) and isinstance(loaded, dict):
        return all(key in loaded and _same(value, loaded[key]) for key, value in written.items())
    if isinstance(written, list) and isinstance(loaded, list):
        return len(written) == len(loaded) and all(map(_same, written, loaded))
    return bool(written == loaded)


def _made_from(folder: Path, origin: str, target: str) -> int | None:
    for entry in reversed(history.read_history(folder)):
        if entry.origin == origin and any(edits.target == target for edits in entry.targets):
            return entry.id
    return None


def _entry(folder: Path, targets: list[TargetEdits], **fields: str) -> Commit:
    try:
        user = getpass.getuser()
    except (KeyError, OSError):
        user = f"uid {os.getuid()}"
    return Commit.model_validate(
        {
            "id": max(history.entry_numbers(folder), default=0) + 1,
            "time": datetime.now().astimezone().isoformat(timespec="seconds"),
            "user": f"{user}@{socket.gethostname()}",
            "targets": targets,
            **fields,
        }
    )


@contextlib.contextmanager
def _editing(folder: Path) -> Iterator[PlatformFiles]:
    records = folder / history.HISTORY_FOLDER
    busy = CommitRefused(f"Another process has held {records / 'lock'} for a minute")
    try:
        _require_writable(folder)
        with contextlib.suppress(FileExistsError):
            records.mkdir()
            # Whoever may write the platform may write its history.
            records.chmod(stat.S_IMODE(folder.stat().st_mode))
        with durable.locked(records / "lock", LOCK_TIMEOUT_S, busy), signals.deferred():
            _recover(folder)
            yield PlatformFiles(folder)
    except BadInput:
        raise
    except OSError as error:
        raise CommitRefused(f"Cannot write to {folder}: {error.strerror or error}") from error
    except ValueError as error:
        raise CommitRefused(f"Cannot edit the platform in {folder}: {error}") from error


def _require_writable(path: Path) -> None:
    # A rename would get past a read-only file, and root past a read-only folder.
    if path.exists() and not path.stat().st_mode & 0o222:
        raise CommitRefused(f"{path} is read-only")


def _write(folder: Path, files: PlatformFiles, entry: Commit) -> Commit:
    """Everything that needs disk space comes first; after that there are only renames."""
    files.check_loads()
    pending = history.entry_path(folder, entry.id, _PENDING)
    staged: dict[Path, Path] = {}
    try:
        for file, text in files.changed().items():
            _require_writable(file)
            staged[file] = durable.stage(file, text.encode())
        durable.write_record(pending, entry.model_dump(), history.HISTORY_VERSION)
        for file, text in files.changed().items():
            if text == EMPTY:
                file.unlink()
            else:
                durable.publish(staged[file], file)
    finally:
        for leftover in staged.values():
            leftover.unlink(missing_ok=True)
    durable.publish(pending, history.entry_path(folder, entry.id))
    return entry


def _recover(folder: Path) -> None:
    for number in history.entry_numbers(folder, _PENDING):
        pending = history.entry_path(folder, number, _PENDING)
        entry, files = history.read_entry(pending), PlatformFiles(folder)
        edits = [edit for target in entry.targets for edit in target.edits]
        if not any(files.get(edit.path) == edit.new for edit in edits):
            pending.unlink()
            continue
        for edit in edits:
            if files.get(edit.path) == edit.old:
                files.set(edit.path, edit.new)
        _write(folder, files, entry)
