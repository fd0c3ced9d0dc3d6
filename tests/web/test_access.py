import re
import stat
import sys

import pytest
from support.processes import cli
from support.server import Client

import tuneloop
from tuneloop.web.access import load_tokens
from tuneloop.web.app import create_app
from tuneloop.web.server import list_host_names


def list_routes(server, method):
    """An address for every route, so that a new page cannot be left unguarded."""
    rules = create_app(server.workspace, server.tokens, []).url_map.iter_rules()
    paths = [rule.rule for rule in rules if method in rule.methods]
    return [re.sub(r"<[^>]*>", "1", re.sub(r"<any[^>]*>", "runs", path)) for path in paths]


def log_in(server, token):
    answer = Client(server, None).get(f"/?token={token}")
    return answer.headers["Set-Cookie"].partition(";")[0]


def test_it_listens_on_loopback_only(server):
    assert server._waitress.socket.getsockname()[0] == "127.0.0.1"
    assert server.url.startswith("http://127.0.0.1:")


@pytest.mark.parametrize("token", [None, "wrong", "é"])
def test_every_route_needs_a_token(server, token):
    stranger = Client(server, token)
    for method in ("GET", "POST", "PUT"):
        paths = list_routes(server, method)
        assert paths
        assert {stranger.send(method, path).code for path in [*paths, "/nowhere"]} == {401}
    assert Client(server, None).get("/?token=wrong").code == 401


def test_the_token_moves_from_the_address_into_a_cookie(server):
    visitor = Client(server, None)
    answer = visitor.get(f"/runs?kind=t1&token={server.tokens.control}")
    assert (answer.code, answer.headers["Location"]) == (303, "/runs?kind=t1")
    assert "HttpOnly" in answer.headers["Set-Cookie"]
    page = visitor.get("/runs", Cookie=log_in(server, server.tokens.control))
    assert page.code == 200
    assert server.tokens.control not in page.body
    assert "script-src 'self';" in page.headers["Content-Security-Policy"]
    assert "frame-ancestors 'none'" in page.headers["Content-Security-Policy"]


@pytest.mark.parametrize("path", ["/%2Fother.invalid", "/%5Cother.invalid"])
def test_logging_in_never_leads_to_another_site(server, path):
    answer = Client(server, None).get(f"{path}?token={server.tokens.read_only}")
    assert re.match(r"/[^/\\]", answer.headers["Location"])


def test_the_read_only_token_looks_and_changes_nothing(server):
    colleague = Client(server, server.tokens.read_only)
    assert "read-only" in colleague.page("/").text
    for method in ("POST", "PUT"):
        assert {colleague.send(method, path).code for path in list_routes(server, method)} == {403}


def test_the_upload_token_only_uploads(server):
    script = Client(server, server.tokens.upload)
    for method in ("GET", "POST"):
        assert {script.send(method, path).code for path in list_routes(server, method)} == {403}


def test_requests_from_other_sites_are_refused(server):
    browser, cookie = Client(server, None), log_in(server, server.tokens.control)
    own, other_port = server.address, f"http://127.0.0.1:{server.port + 1}"
    for headers in (
        {},
        {"Origin": "null"},
        {"Origin": "https://other.invalid"},
        {"Origin": other_port},
        {"Origin": own, "Sec_Fetch_Site": "cross-site"},
    ):
        paths = list_routes(server, "POST")
        assert {browser.post(path, Cookie=cookie, **headers).code for path in paths} == {403}
    assert browser.post("/jobs/1/stop", Cookie=cookie, Origin=own).code == 404
    for use, code in (("document", 200), ("iframe", 403), ("script", 403), ("empty", 403)):
        headers = {"Sec_Fetch_Site": "same-site", "Sec_Fetch_Dest": use}
        assert browser.get("/", Cookie=cookie, **headers).code == code


def test_foreign_host_headers_are_refused(owner, chip):
    for host in ("other.invalid", "127.0.0.1.other.invalid", "localhost@other.invalid", ""):
        assert owner.get("/", Host=host).code == 421
    for host in ("localhost:9000", "LOCALHOST", "[::1]:9000"):
        assert owner.get("/", Host=host).code == 200
    with tuneloop.serve(platform=chip, port=0, allow_hosts=["Lab.invalid"]) as named:
        assert Client(named, named.tokens.control).get("/", Host="lab.invalid").code == 200
    with pytest.raises(tuneloop.BadInput, match="bare name"):
        list_host_names("127.0.0.1", ["*"])


def test_tokens_last_and_stay_private(lab):
    first = load_tokens(lab)
    (file,) = lab.glob("tokens-*")
    assert stat.S_IMODE(file.stat().st_mode) == 0o600
    assert load_tokens(lab) == first
    assert first.control not in repr(first)
    file.chmod(0o644)
    assert load_tokens(lab).control != first.control
    file.write_text('{"control": "", "read_only": "", "upload": ""}')
    assert load_tokens(lab).find_role("") is None


def test_a_huge_form_is_refused(owner):
    assert owner.post("/start/protocol/t1/job", {"groups": "0" * 300_000}).code == 413


def test_a_server_that_cannot_start_says_why(server, chip, monkeypatch):
    assert "another --port" in cli(f"serve --platform {chip} --port {server.port}", 2).stderr
    assert "no program here" in cli("serve --prefix 'no-such-srun -p qpu'", 2).stderr
    monkeypatch.setitem(sys.modules, "flask", None)
    assert "pip install '.[web]'" in cli("serve", 2).stderr
