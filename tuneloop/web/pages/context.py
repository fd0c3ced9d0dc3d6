"""What a page needs of its request: the workspace, a run by its name, and a way to answer."""

from typing import Any, NamedTuple

from flask import Response, abort, current_app, g, redirect, request
from werkzeug.wrappers import Response as BaseResponse

from tuneloop.errors import BadInput
from tuneloop.overview.index.database import is_folder_name
from tuneloop.overview.index.entries import RUNS, UPLOADS, Entry
from tuneloop.overview.index.filters import Filter, make_filter
from tuneloop.runs.folder import Run
from tuneloop.web.rendering import render
from tuneloop.web.workspace import Workspace

ROWS_PER_PAGE = 25
_LAST_PAGE = 1_000_000


class Found(NamedTuple):
    run: Run
    entry: Entry


def get_workspace() -> Workspace:
    workspace: Workspace = current_app.extensions["workspace"]
    return workspace


def show_page(template: str, *, stamp: str = "", code: int = 200, **content: Any) -> Response:
    """A page. One with a `stamp` asks again and again whether that has changed."""
    workspace = get_workspace()
    page = render(
        template,
        stamp=stamp,
        section="runs" if request.path.startswith("/runs") else request.blueprint,
        query=request.args,
        may_control=g.role == "control",
        platform_folder=workspace.platform_folder,
        fault=workspace.fault,
        rolled_back=workspace.snapshot.rolled_back,
        **content,
    )
    return Response(page.encode(errors="replace"), code)


def end_if_unchanged(stamp: str) -> None:
    """Answer with nothing to a page that already shows this state."""
    if request.headers.get("Tuneloop-Stamp") == stamp:
        abort(Response(status=204))


def go_to(address: str) -> BaseResponse:
    return redirect(address, 303)


def look_for_run(key: str) -> Found | None:
    """A run by its key, `runs/NAME` or `uploads/NAME`. A request never gives a path."""
    workspace, (area, _, name) = get_workspace(), key.partition("/")
    if area not in (RUNS, UPLOADS) or not is_folder_name(name):
        return None
    workspace.index.refresh_runs([key])
    entry = workspace.index.get_run(key)
    return None if entry is None else Found(Run(workspace.home / key), entry)


def require_run(key: str) -> Found:
    return look_for_run(key) or abort(404, "There is no such run. See the list of runs.")


def is_own(entry: Entry) -> bool:
    """Whether a run played on the served platform, or on a twin that it carries with it."""
    here = str(get_workspace().platform_folder.path)
    return not entry.uploaded and (entry.rehearsal or entry.platform == here)


def require_own_run(name: str) -> Found:
    found = require_run(f"{RUNS}/{name}")
    if not is_own(found.entry):
        raise BadInput(
            f"The run {name} is not of the platform that this server drives. Use the command line."
        )
    return found


def read_filter() -> Filter:
    """The fields that runs and commits are both filtered by."""
    query = request.args
    return make_filter(
        query.get("target", "").split()[:100],
        kind=query.get("kind"),
        since=query.get("since"),
        until=query.get("until"),
    )


def read_page_number() -> int:
    return min(max(request.args.get("page", 1, type=int), 1), _LAST_PAGE)
