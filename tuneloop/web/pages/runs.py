"""The list of runs, a run's report with its notes, and the comparison of two runs."""

import contextlib
import dataclasses
from urllib.parse import quote

from flask import Blueprint, Response, request
from werkzeug.wrappers import Response as BaseResponse

from tuneloop.errors import BadInput, explain_write_errors
from tuneloop.overview.index.filters import Filter
from tuneloop.overview.notes import dismiss, write_notes
from tuneloop.report.comparison import compare_targets
from tuneloop.report.pages import gather_report
from tuneloop.runs.folder import Run
from tuneloop.runs.lifecycle import RESUMABLE
from tuneloop.web.pages import context
from tuneloop.web.pages.context import ROWS_PER_PAGE, get_workspace, require_run, show_page

_STATES = (
    *("waiting", "unfinished", "committed", "recorded", "proposed", "unchanged", "measured"),
    *("failed", "dismissed", "damaged"),
)
_MOST_WORDS = 10

pages = Blueprint("runs", __name__)


@pages.get("/runs")
def list_runs() -> Response:
    workspace, query, page = get_workspace(), request.args, context.read_page_number()
    entries, wanted, mistake = [], Filter(), ""
    try:
        wanted = dataclasses.replace(
            context.read_filter(),
            words=tuple(query.get("words", "").split()[:_MOST_WORDS]),
            tag=query.get("tag", "").strip(),
            state=query.get("state", ""),
        )
        # One more than fits tells that there is a next page.
        entries = workspace.index.find_runs(wanted, ROWS_PER_PAGE + 1, (page - 1) * ROWS_PER_PAGE)
    except BadInput as error:
        mistake = str(error)
    return show_page(
        "runs.html",
        code=400 if mistake else 200,
        entries=entries[:ROWS_PER_PAGE],
        wanted=wanted,
        page=page,
        has_more=len(entries) > ROWS_PER_PAGE,
        states=_STATES,
        mistake=mistake,
    )


@pages.get("/<any(runs, uploads):area>/<name>")
def show_run(area: str, name: str) -> Response:
    """The report is built from the run's data. A stored `report.html` is never sent."""
    run, entry = require_run(f"{area}/{name}")
    workspace = get_workspace()
    active = (job for job in workspace.queue.list_active() if job.record.run == name)
    job = None if entry.uploaded else next(active, None)
    is_own, is_unfinished = context.is_own(entry), run.record.status == "unfinished"
    stamp = f"{stamp_progress(run)} {job and job.state}" if is_unfinished or job else ""
    context.end_if_unchanged(stamp)
    return show_page(
        "run_page.html",
        stamp=stamp,
        entry=entry,
        job=job,
        is_own=is_own,
        can_resume=is_own and is_unfinished and entry.command in RESUMABLE,
        commits=entry.commits if is_own and not entry.rehearsal else [],
        served=True,
        **gather_report(run),
    )


@pages.post("/<any(runs, uploads):area>/<name>/notes")
def save_notes(area: str, name: str) -> BaseResponse:
    run, entry = require_run(f"{area}/{name}")
    with explain_write_errors():
        write_notes(run, request.form.get("note", ""), request.form.get("tags", ""))
    get_workspace().sync_run(entry.key)
    return context.go_to(f"/{quote(entry.key)}")


@pages.post("/runs/<name>/dismiss")
def dismiss_run(name: str) -> BaseResponse:
    run, entry = require_run(f"runs/{name}")
    with explain_write_errors():
        dismiss(run, "undo" not in request.form)
    get_workspace().sync_run(entry.key)
    return context.go_to(f"/{quote(entry.key)}")


@pages.get("/compare")
def compare_runs() -> Response:
    keys = request.args.getlist("run")
    if len(keys) != 2:
        raise BadInput("A comparison takes two runs. Tick exactly two in the list of runs.")
    runs = {side: require_run(key).run for side, key in zip("AB", keys, strict=True)}
    return show_page("compare_page.html", runs=runs, matchups=compare_targets(runs))


def stamp_progress(run: Run) -> str:
    """Changes whenever a run has played or saved something."""
    watched = [run.folder, *run.folder.glob("*.journal"), *run.folder.glob("graphs")]
    for step in run.folder.glob("steps/*"):
        watched += [step, step / "raw", step / "ledger.jsonl"]
    latest = 0
    for path in watched:
        with contextlib.suppress(OSError):
            latest = max(latest, path.stat().st_mtime_ns)
    return str(latest)
