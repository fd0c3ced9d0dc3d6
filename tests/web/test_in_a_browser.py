"""The main flows, in Chromium, against `tuneloop serve` in a process of its own."""

import contextlib
import json
import re
import signal
import threading
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest
from support.pages import HOSTILE, hostile_run
from support.processes import start
from support.server import wait_until

import tuneloop

pytestmark = pytest.mark.slow

# It plays once, and then holds on until the file `go` appears.
PATIENT = '''"""Waits between two measurements."""
import pathlib, time
from tuneloop import Experiment, objective

@objective(qubits=1)
def patient(trial, *, shots: int = 100):
    yield Experiment([[]], shots)
    while not pathlib.Path("go").exists():
        time.sleep(0.05)
    counts = yield Experiment([[]], shots)
    return counts[0, 0] / shots
'''


@pytest.fixture
def page(browser):
    """No script may fail on it, and it may ask nothing of any host but this one."""
    page, faults = browser.new_page(), []
    page.set_default_timeout(180_000)
    page.on("pageerror", faults.append)
    page.on("console", lambda said: "Policy" in said.text and faults.append(said.text))
    page.on("request", lambda sent: faults.append(sent.url))
    page.on("dialog", lambda dialog: dialog.accept())
    yield page
    page.close()
    assert [f for f in faults if not str(f).startswith(("http://127.0.0.1:", "data:"))] == []


@contextlib.contextmanager
def serving(chip):
    process = start(f"serve --platform {chip} --port 0")
    try:
        process.stdout.readline()
        yield process.stdout.readline().split()[-1]
    finally:
        process.send_signal(signal.SIGINT)
        errors = process.communicate(timeout=60)[1]
    assert (process.returncode, errors) == (0, "")


def press(page, label):
    page.get_by_role("button", name=label, exact=True).click()


def follow(page, label):
    page.get_by_role("link", name=label, exact=True).click()


def test_from_the_map_to_a_commit_and_back(page, server, chip):
    before = (chip / "parameters.json").read_bytes()
    page.goto(server.address)
    page.get_by_label("Token").fill(server.tokens.control)
    press(page, "Log in")
    page.get_by_label("Colour qubits by").select_option("frequency")
    page.wait_for_url("**/?qubits=frequency*")
    page.locator(".map .qubit").first.click()
    follow(page, "Start on it")
    page.locator('a[href^="/start/study/drag?"]').click()
    page.get_by_label("Only propose").check()
    press(page, "Quote the lab time")
    assert re.fullmatch(r"[\d.]+ (s|min)", page.locator("#quote .value").inner_text())
    assert server.workspace.queue.list_jobs() == []
    press(page, "Start")
    follow(page, "Review the proposal")
    page.get_by_role("cell", name="RX amplitude").wait_for()
    assert (chip / "parameters.json").read_bytes() == before
    press(page, "Commit to chip")
    page.wait_for_selector(".plot[data-drawn]")
    assert (chip / "parameters.json").read_bytes() != before
    press(page, "Roll back this run")
    page.get_by_text("rolls back").wait_for()
    assert (chip / "parameters.json").read_bytes() == before


def test_a_job_is_watched_stopped_and_resumed_and_outlives_the_server(page, chip, lab):
    (lab / "objectives").mkdir()
    (lab / "objectives" / "patient.py").write_text(PATIENT)
    try:
        with serving(chip) as url:
            page.goto(url.replace("/?", "/start/objective/patient?target=0&set:shots=123&"))
            page.evaluate("document.forms[0].action += '/job'")  # Its rehearsal would wait too.
            press(page, "Quote the lab time")
            page.get_by_text("123 shots").wait_for()
            press(page, "Stop")
            page.locator("#state", has_text="stopped").wait_for()
            press(page, "Resume")
            page.locator("#state", has_text="running").wait_for()
        page.get_by_text("no connection").wait_for()
    finally:
        (lab / "go").touch()
    (record,) = lab.glob("tuneloop-data/runs/*/run.json")
    wait_until(lambda: json.loads(record.read_text())["status"] == "finished")
    with tuneloop.serve(platform=chip, port=0) as again:
        assert again.url.partition("?")[2] == url.partition("?")[2]
        page.goto(again.url.replace("/?", "/jobs/2?"))
        page.locator("#state", has_text="finished").wait_for()


def test_notes_and_names_stay_text_in_the_browser(page, server):
    hostile_run("one"), hostile_run("two")
    server.workspace.sync()
    page.goto(server.url.replace("/?", "/runs/one?"))
    page.get_by_text("Add a note or tags").click()
    page.get_by_label("Note").fill(HOSTILE)
    press(page, "Save")
    assert page.locator(".written").inner_text() == HOSTILE
    follow(page, "Runs")
    for name in ("one", "two"):
        page.get_by_label(f"Compare {name}").check()
    press(page, "Compare the two ticked")
    page.wait_for_selector(".plot[data-drawn]")
    assert page.evaluate("window.injected") is None
    assert page.locator("main img, main a[href='x']").count() == 0


def test_a_page_of_another_site_cannot_use_the_cookie(page, server, lab):
    run = hostile_run("one")
    (lab / "index.html").write_text(
        f'<form method="post" action="{server.address}/runs/one/notes">'
        '<input name="note" value="forged"><button>Send</button></form>'
    )
    page.goto(server.url)
    with ThreadingHTTPServer(("127.0.0.1", 0), SimpleHTTPRequestHandler) as other:
        threading.Thread(target=other.serve_forever, daemon=True).start()
        page.goto(f"http://127.0.0.1:{other.server_port}/")
        press(page, "Send")
        assert "another site" in page.get_by_role("alert").inner_text()
        other.shutdown()
    assert not (run.folder / "notes.json").exists()
