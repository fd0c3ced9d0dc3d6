"""Filtered lists of runs and commits. Without a filter, the index is not opened."""

from pathlib import Path

from tuneloop.commits.history import Commit, read_history
from tuneloop.commits.transaction import finish_pending
from tuneloop.device.platform_folder import data_home
from tuneloop.overview.index.database import Index
from tuneloop.overview.index.filters import Filter
from tuneloop.runs.listing import RunSummary


def select_runs(summaries: list[RunSummary], wanted: Filter) -> list[RunSummary]:
    """Those of the data folder's runs that match, in the same order."""
    if wanted == Filter():
        return summaries
    with Index(data_home()) as index:
        index.refresh()
        names = {entry.name for entry in index.find_runs(wanted) if not entry.uploaded}
    return [summary for summary in summaries if summary.run in names]


def select_commits(folder: Path, wanted: Filter) -> list[Commit]:
    """The entries of a platform's history that match, oldest first."""
    finish_pending(folder)
    if wanted == Filter():
        return read_history(folder)
    with Index(data_home()) as index:
        index.refresh()
        index.refresh_history(folder)
        return index.find_commits(folder, wanted)[::-1]
