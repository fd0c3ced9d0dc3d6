"""Takes in the runs that `tuneloop upload` sends."""

import hashlib
import os
import shutil
import subprocess
import sys
import tempfile
import threading
from pathlib import Path
from urllib.parse import quote

from flask import Blueprint, Response, jsonify, request

from tuneloop.errors import BadInput, explain_write_errors
from tuneloop.overview.index.entries import UPLOADS
from tuneloop.overview.notes import NOTES_FILE
from tuneloop.runs.folder import Run, check_name
from tuneloop.runs.sharing.archives import LARGEST_ARCHIVE_BYTES, unpack_run
from tuneloop.web.pages.context import get_workspace

_PATIENCE_S = 120
_filing = threading.Lock()

pages = Blueprint("uploads", __name__)


@pages.put("/uploads/<name>")
def receive_upload(name: str) -> Response:
    """The run is unpacked and tried out of sight, and then moved in whole."""
    check_name(name)
    request.max_content_length = LARGEST_ARCHIVE_BYTES
    workspace = get_workspace()
    uploads = workspace.home / UPLOADS
    with explain_write_errors():
        uploads.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".new-", dir=uploads) as scratch:
            archive, arrived = Path(scratch, "run.zip"), Path(scratch, "run")
            with archive.open("wb") as file:
                shutil.copyfileobj(request.stream, file)
            unpack_run(archive, arrived)
            _require_report(arrived)
            with _filing:
                place = _choose_place(uploads, name, Run(arrived).record.uid)
                if (place / NOTES_FILE).exists():
                    shutil.copyfile(place / NOTES_FILE, arrived / NOTES_FILE)
                if place.exists():
                    place.rename(Path(scratch, "replaced"))
                arrived.rename(place)
    key = f"{UPLOADS}/{place.name}"
    workspace.sync_run(key)
    return jsonify(run=place.name, path=f"/{quote(key)}")


def _choose_place(uploads: Path, name: str, uid: str) -> Path:
    """A run replaces an earlier upload of itself, and never another run of the same name."""
    mark = hashlib.sha256(uid.encode(errors="replace")).hexdigest()[:8]
    for place in (uploads / name, uploads / f"{name}-{mark}"):
        if not place.exists() or Run(place).record.uid == uid:
            return place
    raise BadInput(f"Other uploads are named {name}. Rename the run's folder, and upload it again.")


def _require_report(folder: Path) -> None:
    """Data that takes all memory, or for ever, to draw must not do so inside the server."""
    try:
        tried = subprocess.run(
            [sys.executable, "-P", "-m", "tuneloop.web.trial_report", str(folder)],
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=_PATIENCE_S,
        )
    except subprocess.TimeoutExpired:
        raise BadInput(f"Its report takes over {_PATIENCE_S} s. Upload a smaller run.") from None
    if tried.returncode:
        cause = tried.stdout.decode(errors="replace").replace(f"{folder}/", "").strip()[-300:]
        raise BadInput(f"No report can be built from it: {cause or 'it needs too much memory'}")
