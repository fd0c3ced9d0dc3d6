"""The Flask application: the guards, the pages, the static files and the error pages."""

import logging
from collections.abc import Collection
from pathlib import Path

from flask import Flask, Response, abort, request, send_file
from werkzeug.exceptions import HTTPException

from tuneloop.errors import BadInput, TuneloopError
from tuneloop.report.pages import TEMPLATES, find_plotly
from tuneloop.web.access import Tokens, guard_requests
from tuneloop.web.pages import chip, commits, jobs, runs, starting, uploads
from tuneloop.web.rendering import render
from tuneloop.web.workspace import Workspace

_LARGEST_FORM_BYTES = 200_000
_STATIC = Path(__file__).with_name("static")

_log = logging.getLogger(__name__)


def create_app(workspace: Workspace, tokens: Tokens, hosts: Collection[str]) -> Flask:
    """`hosts` are the names, in lower case, under which it answers."""
    app = Flask(__name__, static_folder=None)
    app.config["MAX_CONTENT_LENGTH"] = _LARGEST_FORM_BYTES
    app.extensions["workspace"] = workspace
    guard_requests(app, tokens, hosts)
    for module in (chip, runs, starting, jobs, commits, uploads):
        app.register_blueprint(module.pages)
    app.add_url_rule("/static/<name>", view_func=_send_static)
    app.register_error_handler(Exception, _explain)
    return app


def _send_static(name: str) -> Response:
    """Only these files, all from this machine."""
    files = {
        "pages.css": _STATIC / "pages.css",
        "pages.js": _STATIC / "pages.js",
        "report.css": TEMPLATES / "style.css",
        "draw.js": TEMPLATES / "draw.js",
        "plotly.js": find_plotly(),
    }
    response = send_file(files.get(name) or abort(404))
    response.headers["Cache-Control"] = "private, no-cache"
    return response


def _explain(error: Exception) -> Response:
    """A page for a browser, and a line of text for anything else."""
    if isinstance(error, HTTPException):
        code, message = error.code or 500, error.description or error.name
    elif isinstance(error, TuneloopError):
        code, message = 400 if isinstance(error, BadInput) else 409, str(error)
    else:
        _log.error("%s %s failed: %r", request.method, ascii(request.path), error)
        code, message = (
            500,
            f"The page failed with {type(error).__name__}. See the server's output.",
        )
    if "text/html" not in request.headers.get("Accept", ""):
        return Response(message, code, mimetype="text/plain")
    return Response(render("error.html", code=code, message=message), code)
