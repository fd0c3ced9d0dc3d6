"""Writes one commit to a platform's files under its lock: all of it, or none.

The history entry is written first, as `N.pending`. The files are then renamed into place, and
the entry is renamed last. A pending entry is therefore the mark of a half-made commit.
"""

import contextlib
import logging
import stat
from collections.abc import Iterator
from pathlib import Path

from tuneloop import durable, signals
from tuneloop.commits import history
from tuneloop.commits.history import Commit
from tuneloop.commits.platform_files import EMPTY, PlatformFiles
from tuneloop.errors import BadInput, TuneloopError

LOCK_TIMEOUT_S = 60.0
_PENDING = ".pending"

_log = logging.getLogger(__name__)


class CommitRefused(TuneloopError):
    """The platform's files were left as they were."""


@contextlib.contextmanager
def lock_platform(folder: Path) -> Iterator[None]:
    """Be the only process that edits a platform, with no half-made commit in it.

    Raises:
        CommitRefused: The platform cannot be locked, read or written.
    """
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
            yield
    except BadInput:
        raise
    except OSError as error:
        raise CommitRefused(f"Cannot write to {folder}: {error.strerror or error}") from error
    except ValueError as error:
        raise CommitRefused(f"Cannot edit the platform in {folder}: {error}") from error


def write_commit(folder: Path, files: PlatformFiles, entry: Commit) -> Commit:
    """Publish the edited files and their history entry. If this raises, nothing has changed."""
    files.check_loads()
    pending = history.entry_path(folder, entry.id, _PENDING)
    with _staged(files) as staged:
        published: list[Path] = []
        try:
            durable.write_record(pending, entry.model_dump(), history.HISTORY_VERSION)
            for file, new in staged.items():
                published.append(file)
                _publish(new, file)
            durable.publish(pending, history.entry_path(folder, entry.id))
        except OSError as error:
            if _take_back(files, published, pending, history.entry_path(folder, entry.id)):
                raise
            _log.warning(
                "Commit %d is in effect, but not all of it could be written (%s). "
                "The next command that opens %s finishes it.",
                entry.id,
                error.strerror or error,
                folder,
            )
    return entry


def finish_pending(folder: Path, *, write: bool = True) -> None:
    """Finish a commit that a kill or a failing disk cut short, or else warn of it.

    Without `write`, for commands that promise to leave the platform alone, it only warns.
    """
    numbers = history.entry_numbers(folder, _PENDING)
    if not numbers:
        return
    remedy = "`tuneloop history` finishes it"
    if write:
        try:
            with lock_platform(folder):
                return
        except CommitRefused as refusal:
            remedy = f"It cannot be finished now: {refusal}"
    _log.warning(
        "Commit %d to %s is half made, so its two files may disagree. %s.",
        numbers[0],
        folder,
        remedy,
    )


@contextlib.contextmanager
def _staged(files: PlatformFiles) -> Iterator[dict[Path, Path | None]]:
    """Each changed file's new content, beside it; None for a file that is to go.

    Everything that needs much disk space happens here, before any file is replaced.
    """
    staged: dict[Path, Path | None] = {}
    try:
        for file, text in files.changed().items():
            _require_writable(file)
            staged[file] = None if text == EMPTY else durable.stage(file, text.encode())
        yield staged
    finally:
        for leftover in filter(None, staged.values()):
            leftover.unlink(missing_ok=True)


def _publish(staged: Path | None, file: Path) -> None:
    if staged is None:
        file.unlink()
    else:
        durable.publish(staged, file)


def _take_back(files: PlatformFiles, published: list[Path], pending: Path, final: Path) -> bool:
    """Undo a commit that failed midway. False if some of it stays in effect."""
    if final.exists():
        return False
    try:
        for file in reversed(published):
            files.restore(file)
    except OSError:
        return False
    # Should this fail too, recovery drops an entry of which nothing was written.
    with contextlib.suppress(OSError):
        pending.unlink(missing_ok=True)
    return True


def _recover(folder: Path) -> None:
    """Finish each half-made commit, or drop it if none of its edits reached the files."""
    for number in history.entry_numbers(folder, _PENDING):
        pending = history.entry_path(folder, number, _PENDING)
        entry, files = history.read_entry(pending), PlatformFiles(folder)
        edits = [edit for target in entry.targets for edit in target.edits]
        changing = [edit for edit in edits if edit.new != edit.old]
        if not any(files.get(edit.path) == edit.new for edit in changing):
            pending.unlink()
            continue
        for edit in edits:
            if files.get(edit.path) == edit.old:
                files.set(edit.path, edit.new)
        files.check_loads()
        with _staged(files) as staged:
            for file, new in staged.items():
                _publish(new, file)
        durable.publish(pending, history.entry_path(folder, number))
        _log.warning("Commit %d to %s had been cut short, and is now finished.", number, folder)


def _require_writable(path: Path) -> None:
    # A rename would get past a read-only file, and root past a read-only folder.
    if path.exists() and not path.stat().st_mode & 0o222:
        raise CommitRefused(f"{path} is read-only")
