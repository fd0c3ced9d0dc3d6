"""`compare` and `upload`: runs for other people to look at."""

import os
from pathlib import Path

from tuneloop.report.pages import check_page_path, write_comparison
from tuneloop.runs.folder import find_run
from tuneloop.runs.sharing.upload import upload_run

RunSpec = str | os.PathLike[str]
"""A run's name, or its folder."""


def compare(first: RunSpec, second: RunSpec, output: RunSpec | None = None) -> Path:
    """Write a page that lays two runs over each other.

    Args:
        first: A run's name or folder, or its `Result`.
        second: The other run.
        output: The HTML file to write; by default one in the data folder.

    Returns:
        The page's path.

    Raises:
        BadInput: A run is unknown, or `output` is no HTML page or cannot be written.

    Examples:
        >>> before, after = tuneloop.run("t1", 0), tuneloop.run("t1", 0)
        >>> tuneloop.compare(before, after, "t1.html").name
        't1.html'
    """
    return write_comparison(find_run(first), find_run(second), check_page_path(output))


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

    Examples:
        >>> result = tuneloop.run("t1", 0, name="morning")
        >>> with tuneloop.serve(port=0) as server:
        ...     tuneloop.upload(result, to=server.address, token=server.tokens.upload)
        'http://127.0.0.1:.../uploads/morning...'
    """
    return upload_run(find_run(run), to, token)
