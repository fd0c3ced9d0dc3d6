"""Sends a run to a lab's `tuneloop serve`."""

import http.client
import json
import os
import re
import tempfile
from typing import IO
from urllib.parse import SplitResult, parse_qs, quote, urlsplit

from tuneloop.errors import BadInput, TuneloopError
from tuneloop.runs.folder import Run
from tuneloop.runs.sharing.archives import pack_run

_PATIENCE_S = 300
_LONGEST_ANSWER_BYTES = 2000


def upload_run(run: Run, to: str, token: str | None) -> str:
    """Send a run to the server at `to`, and return the address of its page there."""
    address = _parse_address(to)
    token = _choose_token(token, address)
    server = f"{address.scheme}://{address.netloc}"
    with tempfile.TemporaryFile() as archive:
        pack_run(run, archive)
        try:
            code, answer = _put(address, f"/uploads/{quote(run.name)}", archive, token)
        except (OSError, http.client.HTTPException) as error:
            raise TuneloopError(
                f"Cannot reach {server}: {getattr(error, 'strerror', None) or repr(error)}. "
                "Check the address, and that `tuneloop serve` runs there."
            ) from None
    if code == http.client.OK and (name := _read_name(answer)):
        return f"{server}/uploads/{quote(name)}"
    if code == http.client.OK or answer.lstrip().startswith("<") or not answer:
        raise TuneloopError(f"{server} is no tuneloop server (status {code}). Check the address.")
    kind = BadInput if 400 <= code < 500 else TuneloopError
    reason = "".join(filter(str.isprintable, answer))
    raise kind(f"{server} refused the run {run.name}. {reason}")


def _parse_address(text: str) -> SplitResult:
    try:
        address = urlsplit(text.strip())
        is_plain = address.hostname and address.port != 0 and address.username is None
    except ValueError:
        is_plain = False
    if not is_plain or address.scheme not in ("http", "https"):
        raise BadInput("Give --to as the server's address, such as http://lab-server:8642.")
    return address


def _choose_token(given: str | None, address: SplitResult) -> str:
    in_address = parse_qs(address.query).get("token", [""])[0]
    token = (given or in_address or os.environ.get("TUNELOOP_TOKEN", "")).strip()
    if not re.fullmatch(r"[\w-]+", token, re.ASCII):
        raise BadInput(
            "The server's token is missing or garbled. Set TUNELOOP_TOKEN to the upload token "
            "that `tuneloop serve` prints."
        )
    return token


def _put(address: SplitResult, path: str, archive: IO[bytes], token: str) -> tuple[int, str]:
    """Straight to the server: no redirect is followed, so the token goes nowhere else."""
    secure = address.scheme == "https"
    connect = http.client.HTTPSConnection if secure else http.client.HTTPConnection
    headers = {
        "Authorization": f"Bearer {token}",
        "Content-Type": "application/zip",
        "Content-Length": str(archive.tell()),
    }
    archive.seek(0)
    connection = connect(address.netloc, timeout=_PATIENCE_S)
    try:
        connection.request("PUT", path, archive, headers)
        response = connection.getresponse()
        return response.status, response.read(_LONGEST_ANSWER_BYTES).decode(errors="replace")
    finally:
        connection.close()


def _read_name(answer: str) -> str | None:
    try:
        return str(json.loads(answer)["run"])
    except (ValueError, LookupError, TypeError):
        return None
