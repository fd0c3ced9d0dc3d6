import re
import signal

import pytest
from support.pages import HOSTILE, hostile_run
from support.panels import everything, protocol_showing
from support.processes import cli, start

import tuneloop
from tuneloop.report import write_report

pytestmark = pytest.mark.slow

ALL_DRAWN = """() => [...document.querySelectorAll(".plot")].every(
    plot => "drawn" in plot.dataset || plot.closest("details:not([open])"))"""


@pytest.fixture
def visit(browser):
    """Opens a page offline. No error, and no request but for files, may come of it."""
    page, faults = browser.new_page(offline=True), []
    page.on("console", lambda message: faults.append(message.text))
    page.on("pageerror", faults.append)
    page.on("request", lambda sent: sent.is_navigation_request() or faults.append(sent.url))

    def open_page(path):
        page.goto(path.as_uri())
        page.wait_for_function(ALL_DRAWN)
        return page

    yield open_page
    page.close()
    assert [fault for fault in faults if not str(fault).startswith("data:")] == []


def test_the_index_leads_to_a_report_that_draws_everything(tuned, visit):
    cli("report one")
    page = visit(tuned / "index.html")
    page.get_by_role("link", name="one").click()
    page.wait_for_function("() => document.querySelectorAll('[data-drawn]').length === 5")
    points = page.locator(".plot").first.locator(".scatterlayer .point")
    assert points.count() == len(tuneloop.load("one").study().trials)


def test_a_row_of_a_whole_chip_opens_its_target_also_on_a_phone(tuned, visit):
    page = visit(tuneloop.load("both").report())
    page.set_viewport_size({"width": 400, "height": 800})
    assert page.locator("#target-2 [data-drawn]").count() == 0
    page.get_by_role("link", name="qubit 1").click()
    page.wait_for_function("() => document.querySelectorAll('#target-2 [data-drawn]').length === 5")
    page.wait_for_function("() => document.documentElement.scrollWidth <= 400")


def test_a_comparison_draws(tuned, visit):
    page = visit(tuneloop.compare("both", "one"))
    assert {"A: trials", "B: trials"} <= set(page.locator(".legendtext").all_text_contents())


def test_a_protocol_s_own_figure_draws_and_its_html_stays_in_its_frame(chip, visit):
    page = visit(tuneloop.run(protocol_showing(everything), 0, platform=chip).report())
    assert page.locator(".plot .scatterlayer .point").count() == 2
    assert page.frame_locator("iframe").locator("#own").text_content() == "shut out"
    assert page.title() != "changed"


def test_hostile_names_stay_text(visit):
    page = visit(write_report(hostile_run()))
    assert page.evaluate("() => window.injected") is None
    assert page.locator("main img, .plot .main-svg a").count() == 0
    assert page.locator(".xtitle").text_content() == HOSTILE
    assert page.locator(".legendtext").first.text_content() == f"{HOSTILE}0"


def test_the_dashboard_shows_notes_and_follows_a_running_study(tuned, browser):
    pytest.importorskip("optuna_dashboard")
    search = tuneloop.AskTell({"x": (0, 1)}, name="live")
    search.tell(search.ask(), 0.75, 0.1)
    process, page = start("dashboard --port 0"), browser.new_page()
    try:
        url = re.search(r"http://127\.0\.0\.1:\S+", process.stdout.readline())[0]
        # The dashboard is not ours to keep offline, but this test is.
        page.route(re.compile(r"^(?!http://127\.0\.0\.1:)"), lambda route: route.abort())
        page.goto(url)
        page.get_by_text("one: drag on qubit 0").click()
        page.locator("a[href$=note]").click()
        page.get_by_text("Verified: coherent error per gate").wait_for()

        page.goto(url)
        page.get_by_text("live: cost").click()
        page.get_by_text("0.75", exact=True).first.wait_for()
        search.tell(search.ask(), 0.123456, 0.1)
        page.get_by_text("0.123456", exact=True).first.wait_for(timeout=60_000)
    finally:
        page.close()
        process.send_signal(signal.SIGINT)
        _, errors = process.communicate(timeout=30)
    assert (process.returncode, errors) == (0, "")
