"""`upload`."""

import http.client
import json
import os
import re
import tempfile
from typing import IO
from urllib.parse import SplitResult, parse_qs, quote, urlsplit

from tuneloop.errors import BadInput, TuneloopError
from tuneloop.runs.archives import pack_run
from tuneloop.runs.folder import find_run

_PATIENCE_S = 300
_LONGEST_ANSWER_BYTES = 2000


def upload(run: str | os.PathLike[str], *, to: str, token: str | None = None) -> str:
    """Put a run on a lab's `tuneloop serve`, which builds the report from the run's data.

    Uploading the run again replaces it there. It can be neither committed nor resumed there.

    Args:
        run: A run's name or folder, or its `Result`.
        to: The server's address, such as `http://lab-server:8642`.
        token: The server's upload token; by default `TUNELOOP_TOKEN`, or a `?token=` in `to`.

    Returns:
        The address of the run's page.

    Raises:
        BadInput: The run, the address or the token is missing or wrong, or the run is too large.
        TuneloopError: The server cannot be reached, or has failed.

    Example:
        >>> with tuneloop.serve(port=0) as server:
        ...     result = tuneloop.run("t1", 0)
        ...     tuneloop.upload(result, to=server.address, token=server.tokens.upload)
    """
    found, address = find_run(run), _parse_address(to)
    in_address = parse_qs(address.query).get("token", [""])[0]
    token = (token or in_address or os.environ.get("TUNELOOP_TOKEN", "")).strip()
    if not re.fullmatch(r"[\w-]+", token, re.ASCII):
        raise BadInput(
            "The server's token is missing or garbled. Set TUNELOOP_TOKEN to the upload token "
            "that `tuneloop serve` prints."
        )
    server = f"{address.scheme}://{address.netloc}"
    with tempfile.TemporaryFile() as archive:
        pack_run(found, archive)
        try:
            code, answer = _put(address, f"/uploads/{quote(found.name)}", archive, token)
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
    raise kind(f"{server} refused the run {found.name}. {''.join(filter(str.isprintable, answer))}")


def _parse_address(text: str) -> SplitResult:
    try:
        address = urlsplit(text.strip())
        is_plain = address.hostname and address.port != 0 and address.username is None
    except ValueError:
        is_plain = False
    if not is_plain or address.scheme not in ("http", "https"):
        raise BadInput("Give --to as the server's address, such as http://lab-server:8642.")
    return address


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
