"""A run as one zip archive, for `upload`. It holds data only: no pages, no code, no platform."""

import re
import shutil
import zipfile
import zlib
from pathlib import Path
from typing import IO

from tuneloop.errors import BadInput
from tuneloop.runs.folder import Run

LARGEST_ARCHIVE_BYTES = 200 * 10**6
LARGEST_RUN_BYTES = 10**9
"""Unpacked, and with the arrays in its `.npz` files unpacked too."""
MOST_FILES = 20_000
_SPARE_BYTES = 10**9
"""An upload never fills the disk on which running jobs save their data."""
_PART = r"[A-Za-z0-9_][A-Za-z0-9_.-]{0,99}"
_DATA_FILE = re.compile(
    r"run\.json|notes\.json|studies\.journal|graphs/\d{6}\.json"
    rf"|steps/\d{{3,6}}/({_PART}\.json|ledger\.jsonl|raw/{_PART}\.npz)",
    re.ASCII,
)
_UNREADABLE = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError)


def pack_run(run: Run, file: IO[bytes]) -> None:
    """Write the files from which a run's report can be built."""
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
        for path in sorted(run.folder.rglob("*")):
            name = path.relative_to(run.folder).as_posix()
            if _DATA_FILE.fullmatch(name) and path.is_file():
                archive.write(path, name)
    if file.tell() > LARGEST_ARCHIVE_BYTES:
        raise BadInput(
            f"The run {run.name} packs to {file.tell() / 1e6:.0f} MB, and a server takes "
            f"{LARGEST_ARCHIVE_BYTES / 1e6:.0f} MB. Send its report.html instead."
        )


def unpack_run(file: Path, folder: Path) -> None:
    """Unpack an archive from anyone into a new folder, which the caller removes on an error.

    Raises:
        BadInput: It is damaged, too large, or holds anything but a run's data.
    """
    try:
        with zipfile.ZipFile(file) as archive:
            members = archive.infolist()
            _require_data_files(members)
            size = _require_size(sum(member.file_size for member in members))
            if size + _SPARE_BYTES > shutil.disk_usage(file).free:
                raise BadInput("The server's disk is nearly full. Free some space there.")
            for member in members:
                # By hand, so that no mode or link in the archive takes effect.
                path = folder / member.filename
                path.parent.mkdir(parents=True, exist_ok=True)
                with archive.open(member) as packed, path.open("xb") as unpacked:
                    shutil.copyfileobj(packed, unpacked)
        for arrays in folder.rglob("*.npz"):
            with zipfile.ZipFile(arrays) as inner:
                size = _require_size(size + sum(array.file_size for array in inner.infolist()))
    except BadInput:
        raise
    except _UNREADABLE as error:
        raise BadInput(f"The archive is damaged ({error}). Upload the run again.") from None


def _require_data_files(members: list[zipfile.ZipInfo]) -> None:
    names = [member.filename for member in members]
    if len(names) > MOST_FILES:
        raise BadInput(f"The run has over {MOST_FILES:,} files. Upload a smaller one.")
    for member in members:
        # Python unpacks the other methods without regard to the size that was announced.
        is_plain = member.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
        if not (_DATA_FILE.fullmatch(member.filename) and is_plain):
            raise BadInput(f"{member.filename!r:.80} is no data of a run. Use `tuneloop upload`.")
    if "run.json" not in names or len(set(names)) < len(names):
        raise BadInput("The archive does not hold exactly one run. Use `tuneloop upload`.")


def _require_size(size: int) -> int:
    if size > LARGEST_RUN_BYTES:
        raise BadInput(
            f"The run unpacks to over {LARGEST_RUN_BYTES / 1e6:,.0f} MB. Upload a smaller one."
        )
    return size
