"""Who may ask what: the tokens, and the checks that every request passes before any page."""

import contextlib
import json
import os
import re
import secrets
from collections.abc import Collection
from dataclasses import asdict, dataclass
from pathlib import Path
from urllib.parse import quote, urlencode

from flask import Flask, Response, g, redirect, request
from werkzeug.exceptions import Forbidden, MisdirectedRequest, Unauthorized
from werkzeug.wrappers import Response as BaseResponse

UPLOAD_ENDPOINT = "uploads.receive_upload"
_READING = ("GET", "HEAD")
_TOKEN = re.compile(r"[\w-]{32,}", re.ASCII)
_HOST = re.compile(r"(?P<name>[\w.-]+|\[[0-9a-f:.]+\])(:(?P<port>\d{1,5}))?", re.ASCII)
_COOKIE_LIFE_S = 30 * 86_400
_HEADERS = {
    # No inline script runs, so markup that slipped through a template could still do nothing.
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; connect-src 'self'; "
    "style-src 'self' 'unsafe-inline'; img-src data: blob:; form-action 'self'; "
    "frame-ancestors 'none'; base-uri 'none'",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


@dataclass(frozen=True, repr=False)
class Tokens:
    control: str
    """Does everything."""
    read_only: str
    upload: str
    """Only uploads runs, so that a colleague's script cannot drive the instruments."""

    def find_role(self, token: str) -> str | None:
        """The name of the token that this is."""
        given = token.encode(errors="replace")
        for role, own in asdict(self).items():
            if secrets.compare_digest(given, own.encode()):
                return role
        return None


def load_tokens(home: Path) -> Tokens:
    """This user's tokens for a data folder. They last, so that links outlive a restart."""
    path = home / f"tokens-{os.getuid()}.json"
    with contextlib.suppress(OSError, ValueError, TypeError):
        status, stored = path.lstat(), Tokens(**json.loads(path.read_text()))
        is_private = status.st_uid == os.getuid() and not status.st_mode & 0o077
        if is_private and all(map(_TOKEN.fullmatch, asdict(stored).values())):
            return stored
    tokens = Tokens(*(secrets.token_hex(24) for _ in range(3)))
    # In a data folder that cannot be written to, they last as long as the server.
    with contextlib.suppress(OSError):
        home.mkdir(parents=True, exist_ok=True)
        path.unlink(missing_ok=True)
        with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
            json.dump(asdict(tokens), file, indent=1)
    return tokens


def guard_requests(app: Flask, tokens: Tokens, hosts: Collection[str]) -> None:
    """Check every request to `app`, and leave the role of its token in `g.role`."""

    @app.before_request
    def check_request() -> BaseResponse | None:
        port = _require_own_host(hosts)
        _refuse_other_sites()
        # Browsers send a host's cookies to all of its ports.
        cookie = f"tuneloop-{port}"
        if "token" in request.args and request.method in _READING:
            return _log_in(tokens, cookie)
        scheme, _, bearer = request.headers.get("Authorization", "").partition(" ")
        by_cookie = scheme.casefold() != "bearer"
        role = tokens.find_role(request.cookies.get(cookie, "") if by_cookie else bearer)
        if role is None:
            raise Unauthorized("This server needs a token. `tuneloop serve` prints them.")
        if by_cookie and request.method not in _READING and "Origin" not in request.headers:
            raise Forbidden("The request does not say which page sent it. Use this server's own.")
        _require_permission(role)
        g.role = role
        return None

    @app.after_request
    def add_headers(response: Response) -> Response:
        response.headers.update(_HEADERS)
        response.headers.setdefault("Cache-Control", "no-store")
        return response


def _require_own_host(hosts: Collection[str]) -> str:
    """Another site can point its own name at this machine. Any port will do, as a tunnel needs."""
    asked = _HOST.fullmatch(request.headers.get("Host", "").lower())
    if asked is None or asked["name"].strip("[]") not in hosts:
        raise MisdirectedRequest(
            "This server does not answer to that name. If it should, start it with --allow-host."
        )
    return asked["port"] or "80"


def _refuse_other_sites() -> None:
    """Another site may link here, and nothing else. Another port is another site."""
    headers = request.headers
    own = [f"{scheme}://{headers['Host']}".lower() for scheme in ("http", "https")]
    has_own_origin = headers.get("Origin", own[0]).lower() in own
    is_from_here = headers.get("Sec-Fetch-Site", "none") in ("none", "same-origin")
    is_link = request.method in _READING and headers.get("Sec-Fetch-Dest") == "document"
    if not (has_own_origin and (is_from_here or is_link)):
        raise Forbidden("The request came from another site. Use this server's own pages.")


def _log_in(tokens: Tokens, cookie: str) -> BaseResponse:
    """Move the token from the address, where others could read it, into a cookie."""
    token = request.args["token"].strip()
    if tokens.find_role(token) is None:
        raise Unauthorized("That token is wrong. `tuneloop serve` prints the right ones.")
    query = urlencode([pair for pair in request.args.items(multi=True) if pair[0] != "token"])
    # With a second slash in front, the address would lead to another host.
    path = "/" + quote(request.path.lstrip("/"))
    response = redirect(f"{path}?{query}" if query else path, 303)
    response.set_cookie(cookie, token, _COOKIE_LIFE_S, httponly=True, samesite="Lax")
    return response


def _require_permission(role: str) -> None:
    if role == "read_only" and request.method not in _READING:
        raise Forbidden("The read-only token changes nothing. Ask for another token.")
    if role == "upload" and request.endpoint != UPLOAD_ENDPOINT:
        raise Forbidden("The upload token only uploads. To look, ask for the read-only token.")
