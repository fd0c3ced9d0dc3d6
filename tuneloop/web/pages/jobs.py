"""The queue, one job as it runs, and stopping and resuming."""

import contextlib
import zlib
from typing import Any

from flask import Blueprint, Response, abort
from werkzeug.wrappers import Response as BaseResponse

from tuneloop.errors import BadInput
from tuneloop.report.pages import gather_report
from tuneloop.report.sections import TargetSection
from tuneloop.runs.lifecycle import RESUMABLE
from tuneloop.web.jobs.queue import QueuedJob
from tuneloop.web.pages import context
from tuneloop.web.pages.context import ROWS_PER_PAGE, get_workspace, go_to, show_page
from tuneloop.web.pages.runs import stamp_progress

_TARGETS_WATCHED = 4

pages = Blueprint("jobs", __name__)


@pages.get("/jobs")
def list_jobs() -> Response:
    workspace = get_workspace()
    every = workspace.queue.list_jobs()
    jobs = [job for n, job in enumerate(every) if n < ROWS_PER_PAGE or job.is_active]
    stamp = " ".join(["jobs", *(f"{job.number}{job.state}" for job in jobs)])
    context.end_if_unchanged(stamp)
    return show_page("jobs.html", stamp=stamp, jobs=jobs, prefix=workspace.prefix)


@pages.get("/jobs/<int:number>")
def show_job(number: int) -> Response:
    job = _require_job(number)
    # The state first: a job that ends in between must not be shown as ended with half its data.
    state = job.state
    is_active = state in ("queued", "running", "stopping")
    output, ahead = job.read_output(), job.list_ahead() if state == "queued" else []
    found = context.look_for_run(f"runs/{job.record.run}")
    progress = found and stamp_progress(found.run)
    stamp = f"{state} {len(ahead)} {zlib.crc32(output.encode())} {progress}"
    context.end_if_unchanged(stamp)
    report: dict[str, Any] = {}
    if found:
        # A file that is being written is whole at the next look.
        with contextlib.suppress(*([BadInput] if is_active else [])):
            report = gather_report(found.run)
    return show_page(
        "job.html",
        stamp=stamp if is_active else "",
        job=job,
        state=state,
        output=output,
        ahead=ahead,
        entry=found and found.entry,
        has_report=bool(report),
        newest=_find_newest_data(report) if is_active else [],
        served=True,
        **report,
    )


@pages.post("/jobs/<int:number>/stop")
def stop_job(number: int) -> BaseResponse:
    _require_job(number).stop()
    return go_to(f"/jobs/{number}")


@pages.post("/runs/<name>/resume")
def queue_resume(name: str) -> BaseResponse:
    run, entry = context.require_own_run(name)
    if entry.status != "unfinished" or entry.command not in RESUMABLE:
        raise BadInput(f"The run {name} has finished, or is a script's. Start a new one.")
    job = get_workspace().submit(
        f"resume {name}", ["resume", str(run.folder)], run=name, is_rehearsal=entry.rehearsal
    )
    return go_to(f"/jobs/{job.number}")


def _find_newest_data(report: dict[str, Any]) -> list[tuple[str, TargetSection]]:
    """A graph's latest step that has figures, which its report keeps folded away."""
    if not report.get("graph"):
        return []
    drawn = [
        (target, section)
        for target, sections in report["sections"].items()
        for section in sections
        if section.panels
    ]
    newest = max((section.number for _, section in drawn), default=0)
    latest = [(target, section) for target, section in drawn if section.number == newest]
    return latest[:_TARGETS_WATCHED]


def _require_job(number: int) -> QueuedJob:
    found = get_workspace().queue.find(number) if number < 10**9 else None
    return found or abort(404, "There is no such job. Its run may be in the list of runs.")
