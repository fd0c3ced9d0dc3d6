"""A proposal as old against new, its commit, the platform's history, and rollbacks."""

from dataclasses import dataclass
from urllib.parse import quote

from flask import Blueprint, Response, abort, request
from werkzeug.wrappers import Response as BaseResponse

from tuneloop.api.commits import commit as commit_run
from tuneloop.api.commits import rollback
from tuneloop.commits.history import Commit, TargetEdits
from tuneloop.device import paths
from tuneloop.device.calibration import Change
from tuneloop.errors import BadInput
from tuneloop.report.names import is_delay, unit_at
from tuneloop.report.tables import ValueRow, change_row, show_value, tabulate
from tuneloop.runs.folder import Run
from tuneloop.runs.proposals import find_waiting
from tuneloop.runs.records.results import TargetResult, compose
from tuneloop.web.pages import context
from tuneloop.web.pages.context import ROWS_PER_PAGE, get_workspace, go_to, show_page

pages = Blueprint("commits", __name__)


@dataclass(frozen=True)
class Review:
    """What a commit would do to one target."""

    target: str
    results: list[tuple[str, TargetResult]]
    """Each with the name of its step."""
    changes: list[ValueRow]
    checks: list[ValueRow]
    moved: list[tuple[str, str]]
    """Each parameter that is no longer as the run found it, with its present value."""


@pages.get("/runs/<name>/review")
def review_proposal(name: str) -> Response:
    run, entry = context.require_own_run(name)
    reviews = _review(run) if entry.status == "finished" and not entry.rehearsal else []
    return show_page("review.html", entry=entry, reviews=reviews, plays=_must_be_played(run))


@pages.post("/runs/<name>/commit")
def commit_proposal(name: str) -> BaseResponse:
    run, entry = context.require_own_run(name)
    workspace = get_workspace()
    if _must_be_played(run):
        words = ["commit", str(run.folder)]
        job = workspace.submit(f"commit {name}", words, run=name, is_rehearsal=entry.rehearsal)
        return go_to(f"/jobs/{job.number}")
    result = commit_run(run.folder)
    workspace.sync_run(entry.key)
    is_refused = any(target.refused for target in result.targets)
    run_page = f"/{quote(entry.key)}"
    return go_to(f"{run_page}/review" if is_refused else run_page)


@pages.get("/commits")
def list_commits() -> Response:
    workspace, page = get_workspace(), context.read_page_number()
    commits, mistake = [], ""
    try:
        commits = workspace.index.find_commits(
            workspace.platform_folder.path,
            context.read_filter(),
            limit=ROWS_PER_PAGE + 1,
            offset=(page - 1) * ROWS_PER_PAGE,
        )
    except BadInput as error:
        mistake = str(error)
    return show_page(
        "commits.html",
        code=400 if mistake else 200,
        commits=commits[:ROWS_PER_PAGE],
        page=page,
        has_more=len(commits) > ROWS_PER_PAGE,
        mistake=mistake,
    )


@pages.get("/commits/<int:number>")
def show_commit(number: int) -> Response:
    workspace, commit = get_workspace(), _require_commit(number)
    keys = workspace.index.find_keys(commit.run_id) if commit.run_id else []
    return show_page(
        "commit.html",
        commit=commit,
        tables=[(edits, _tabulate_edits(edits)) for edits in commit.targets],
        run_key=min(keys, default=None),
        undone=workspace.snapshot.undone,
    )


@pages.post("/commits/<int:number>/rollback")
def roll_back_commit(number: int) -> BaseResponse:
    return _roll_back(_require_commit(number).id, request.form.getlist("target") or None)


@pages.post("/runs/<name>/rollback")
def roll_back_run(name: str) -> BaseResponse:
    return _roll_back(str(context.require_own_run(name).run.folder), None)


def _roll_back(which: int | str, targets: list[str] | None) -> BaseResponse:
    workspace = get_workspace()
    made = rollback(which, targets, platform=workspace.platform_folder.path)
    workspace.sync()
    return go_to(f"/commits/{made.id}")


def _require_commit(number: int) -> Commit:
    workspace = get_workspace()
    workspace.index.refresh_history(workspace.platform_folder.path)
    found = (
        workspace.index.get_commit(workspace.platform_folder.path, number)
        if number < 10**9
        else None
    )
    return found or abort(404, "The platform has no such commit. See its history.")


def _must_be_played(run: Run) -> bool:
    """A new fit is checked on the instruments, and so has to wait its turn as a job."""
    results = (result for step in run.steps() for result in step.results())
    return any(result.unwritten and result.grounds == "unchecked" for result in results)


def _review(run: Run) -> list[Review]:
    get_workspace().sync()
    document, waiting = (
        get_workspace().snapshot.chip.document,
        find_waiting(run.steps(), verify=True),
    )
    reviews = []
    for target in dict.fromkeys(result.target for _, result in waiting):
        own = [(step, result) for step, result in waiting if result.target == target]
        changes = compose(result for _, result in own)
        rows = {path: change_row(path, c, document, target=target) for path, c in changes.items()}
        present = {path: paths.lookup(document, path) for path in changes}
        reviews.append(
            Review(
                target,
                results=[(step.spec.name, result) for step, result in own],
                changes=list(rows.values()),
                checks=[row for step, result in own for row in tabulate(result, step).checks],
                moved=[
                    (rows[path].name, show_value(value, unit_at(path)))
                    for path, value in present.items()
                    # The file may leave out defaults that the run saw filled in.
                    if isinstance(value, int | float) and value != changes[path].old
                ],
            )
        )
    return reviews


def _tabulate_edits(edits: TargetEdits) -> list[ValueRow]:
    document = get_workspace().snapshot.chip.document
    return [
        change_row(edit.path, Change(old=edit.old, new=edit.new), document, target=edits.target)
        for edit in sorted(edits.edits, key=lambda edit: is_delay(edit.path, document))
    ]
