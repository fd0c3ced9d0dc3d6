"""`report`, `compare` and `runs`."""

import contextlib
import os
from pathlib import Path

from tuneloop.errors import BadInput
from tuneloop.runs.folder import find_run, runs_folder
from tuneloop.runs.listing import RunSummary, list_runs

RunSpec = str | os.PathLike[str]
"""A run's name, or its folder."""


def report(run: RunSpec | None = None, output: RunSpec | None = None) -> Path:
    """Build a run's report afresh, by default the latest's, and bring the index up to date."""
    from tuneloop.report import write_report

    found = find_run(run)
    page = write_report(found, _page(output))
    if found.folder.parent.resolve() == runs_folder().resolve():
        index()
    return page


def compare(first: RunSpec, second: RunSpec, output: RunSpec | None = None) -> Path:
    """Write a page that lays two runs over each other.

    Args:
        first: A run's name or folder, or its `Result`.
        second: The other run.
        output: An HTML file or a folder; by default the page goes into the data folder.

    Returns:
        The page's path.

    Raises:
        BadInput: A run is unknown, or `output` is no HTML page or cannot be written.

    Examples:
        >>> before, after = tuneloop.run("t1", 0), tuneloop.run("t1", 0)
        >>> tuneloop.compare(before, after, "t1.html").name
        't1.html'
    """
    from tuneloop.report import write_comparison

    return write_comparison(find_run(first), find_run(second), _page(output))


def index() -> tuple[list[RunSummary], Path | None]:
    """Every run, and the page that lists them, where that can be written."""
    from tuneloop.report import write_index

    summaries = list_runs()
    # Someone else's data folder can be read all the same.
    with contextlib.suppress(BadInput):
        return summaries, write_index(summaries) if summaries else None
    return summaries, None


def _page(output: RunSpec | None) -> Path | None:
    """A slip of the shell's completion must not replace a platform or a run with a page."""
    if output is None:
        return None
    path = Path(output).expanduser().absolute()
    if path.suffix.casefold() not in (".html", ".htm") and not path.is_dir():
        raise BadInput(f"{path} is no HTML page. Give --output a name that ends in .html.")
    return path
