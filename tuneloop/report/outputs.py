"""Pages and tables that are made from runs, and can be made again."""

import contextlib
import os
from pathlib import Path

from tuneloop.errors import BadInput


def write_output(path: Path, content: bytes) -> None:
    """Write a file for people to open. Several processes may be writing it at once."""
    partial = path.parent / f".{os.getpid()}-{os.urandom(4).hex()}.new"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.is_symlink() or (path.exists() and not path.is_file()):
            # Such as a pipe, which must not be replaced by a file.
            path.write_bytes(content)
        else:
            partial.write_bytes(content)
            partial.replace(path)
    except OSError as error:
        with contextlib.suppress(OSError):
            partial.unlink()
        raise BadInput(
            f"Cannot write {path}: {error.strerror}. Give another file with --output."
        ) from None
