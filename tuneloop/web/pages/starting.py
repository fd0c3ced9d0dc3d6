"""What can be started, its form, the quote of its lab time, and the start itself."""

import dataclasses
import threading

from flask import Blueprint, Response, abort, request
from werkzeug.wrappers import Response as BaseResponse

from tuneloop.device.targets import ALL_PAIRS
from tuneloop.errors import BadInput
from tuneloop.overview.catalog import is_listed, list_names
from tuneloop.overview.descriptions import Description, read_description
from tuneloop.overview.quotes import Quote, rehearse, spell_command
from tuneloop.overview.settings import Setting
from tuneloop.report.figures.sequences import draw_sequence
from tuneloop.web import forms
from tuneloop.web.pages.context import get_workspace, go_to, show_page

_MOST_SEQUENCES_DRAWN = 3
_rehearsing = threading.Semaphore(2)
"""Each rehearsal is a process, and holds one of the server's threads."""

pages = Blueprint("starting", __name__)


@pages.get("/start")
def list_startable() -> Response:
    return show_page("catalog.html", listed=list_names())


@pages.get("/start/<kind>/<name>")
def show_form(kind: str, name: str) -> Response:
    return _show_form(_describe_listed(kind, name))


@pages.post("/start/<kind>/<name>")
def quote_job(kind: str, name: str) -> Response:
    """The form again, with the lab time and the button that starts what was quoted."""
    description, workspace = _describe_listed(kind, name), get_workspace()
    try:
        asked = forms.read_request(description, workspace.snapshot.chip, request.form)
    except BadInput as error:
        return _show_form(description, mistake=str(error))
    if not _rehearsing.acquire(blocking=False):
        return _show_form(description, mistake="Two rehearsals are under way. Try again shortly.")
    try:
        quote = rehearse(asked, workspace.platform_folder)
    finally:
        _rehearsing.release()
    return _show_form(dataclasses.replace(description, quote=quote))


@pages.post("/start/<kind>/<name>/job")
def start_job(kind: str, name: str) -> BaseResponse:
    description, workspace = _describe_listed(kind, name), get_workspace()
    asked = forms.read_request(description, workspace.snapshot.chip, request.form)
    run = workspace.name_run(name)
    targets = " ".join("all pairs" if target == ALL_PAIRS else target for target in asked.targets)
    job = workspace.submit(
        f"{name} on {targets}",
        [*spell_command(asked, workspace.platform_folder), "--name", run],
        run=run,
        is_rehearsal=asked.simulate,
    )
    return go_to(f"/jobs/{job.number}")


def _describe_listed(kind: str, name: str) -> Description:
    """Before anything is imported: elsewhere a name may also be a file or a module."""
    if not is_listed(kind, name):
        abort(404, "Nothing of that name is listed. Choose from the list.")
    return dataclasses.replace(read_description(kind, name), name=name)


def _show_form(description: Description, mistake: str = "") -> Response:
    quote: Quote | None = description.quote
    diagrams = quote.diagrams[:_MOST_SEQUENCES_DRAWN] if quote else []
    by_step: dict[str, list[Setting]] = {}
    for setting in description.settings:
        by_step.setdefault(setting.name.rpartition(".")[0], []).append(setting)
    return show_page(
        "form.html",
        code=400 if mistake else 200,
        description=description,
        quote=quote,
        drawings=[draw_sequence(diagram) for diagram in diagrams],
        chip=get_workspace().snapshot.chip,
        filled=request.form if request.method == "POST" else request.args,
        by_step=by_step,
        forms=forms,
        mistake=mistake,
    )
