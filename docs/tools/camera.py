"""Pictures of a run's report, taken in Chromium, so that the manual shows what a user sees."""

import contextlib
import io
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path

from PIL import Image
from playwright.sync_api import Locator, Page, expect, sync_playwright

WIDTH_PX = 1100
"""Wide enough for two figures side by side."""
COLOURS = 48
"""Enough for a colour map, at a fifth of the size of a full-colour file."""


@contextlib.contextmanager
def open_browser() -> Iterator[Page]:
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        yield browser.new_page(viewport={"width": WIDTH_PX, "height": 900})


def show_report(page: Page, report: Path, width: int = WIDTH_PX) -> None:
    """Open a report with every target unfolded, and wait for its figures."""
    page.set_viewport_size({"width": width, "height": 900})
    page.goto(report.resolve().as_uri())
    page.add_style_tag(content=".modebar { display: none } .plot { height: 300px !important }")
    page.evaluate("document.querySelectorAll('details.target').forEach(d => d.open = true)")
    undrawn = page.locator("details[open] .plot:not([data-drawn])")
    expect(undrawn).to_have_count(0, timeout=300_000)
    page.evaluate(
        "Promise.all([...document.querySelectorAll('[data-drawn]')].map(Plotly.Plots.resize))"
    )


def save_picture(parts: Sequence[Locator], path: Path) -> None:
    """Put parts of the page side by side in one small PNG."""
    shots = [Image.open(io.BytesIO(part.screenshot())).convert("RGB") for part in parts]
    gap = 24
    width = sum(shot.width + gap for shot in shots) - gap
    picture = Image.new("RGB", (width, max(shot.height for shot in shots)), "white")
    left = 0
    for shot in shots:
        picture.paste(shot, (left, 0))
        left += shot.width + gap
    few_colours = picture.quantize(COLOURS, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE)
    few_colours.save(path, optimize=True)
