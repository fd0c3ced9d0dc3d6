"""Play the gallery's examples and the first-day tutorial on the twin, and take their pictures.

python -m docs.tools.pictures [NAME ...]

A NAME is that of a protocol or an objective, or `tutorial`, or `report` for the README's picture.
Without one it takes all, which needs Chromium and a few minutes. The pictures are committed, so CI
does not run this.
"""

import json
import os
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import Page

import tuneloop
from docs.tools import gallery
from docs.tools.camera import open_browser, save_picture, show_report
from docs.tools.examples import SEED, WITHOUT_PICTURES, prepare_chips, run_example

PLOTS = "figure:has(.plot)"
HALF_WIDTH_PX = 580
"""A window in which a single figure is as wide as one of two side by side."""
REPORT_SIZE_PX = {"width": 1200, "height": 860}
TUTORIAL_STEPS = {
    "resonator": ("#target-1", "resonator-spectroscopy", "resonator-flux"),
    "qubit": ("#target-1", "qubit-spectroscopy", "rabi"),
    "readout": ("#target-1", "ramsey", "classify"),
    "gates": ("#target-3", "chevron", "rb"),
}
"""By picture, a target in the report of `bringup`, and the protocols whose figures it shows."""


def picture_example(page: Page, kind: str, name: str, result: tuneloop.Result) -> None:
    report = result.report()
    show_report(page, report, HALF_WIDTH_PX)
    if plots := page.locator(PLOTS).all()[:2]:
        save_picture(plots, gallery.image_path(kind, name, "plot"))
    # Long sequences would scroll within the report's column.
    page.add_style_tag(content="* { max-width: none !important }")
    page.set_viewport_size({"width": 3000, "height": 900})
    if sequences := page.locator(".sequence svg").all()[:1]:
        save_picture(sequences, gallery.image_path(kind, name, "sequence"))


def picture_gallery(page: Page, names: list[str], home: Path) -> None:
    chosen = [
        entry
        for entry in gallery.describe_built_ins()
        if (not names or entry.name in names) and (entry.kind, entry.name) not in WITHOUT_PICTURES
    ]
    if chosen:
        prepare_chips(home)
    for entry in chosen:
        result = run_example(entry.kind, entry.name, entry.sizes, home)
        (found,) = result.targets
        print(entry.kind, entry.name, found.outcome, found.reason, flush=True)
        if found.outcome == "failed":
            continue
        picture_example(page, entry.kind, entry.name, result)
        changes = gallery.read_changes() | {f"{entry.kind} {entry.name}": list(found.changes)}
        changes = {example: paths for example, paths in changes.items() if paths}
        gallery.CHANGES_FILE.write_text(json.dumps(changes, indent=1, sort_keys=True) + "\n")


def picture_tutorial(page: Page) -> None:
    images, cold = gallery.DOCS / "images", {"platform": "demo-cold", "seed": SEED}
    show_report(page, tuneloop.run("bringup", "all", **cold).report(), HALF_WIDTH_PX)
    for picture, (target, *protocols) in TUTORIAL_STEPS.items():
        plots = [
            page.locator(f"{target} .step:has(h3:has-text('. {name}')) {PLOTS}").first
            for name in protocols
        ]
        save_picture(plots, images / f"first-day-{picture}.png")
    show_report(page, tuneloop.measure("chsh", (0, 1), **cold).report(), HALF_WIDTH_PX)
    save_picture(page.locator(PLOTS).all()[:2], images / "first-day-bell.png")


def picture_report(page: Page) -> None:
    """The top of the report that the README's first command leaves."""
    result = tuneloop.optimize("drag", 0, name="first", seed=SEED)
    show_report(page, result.report(), REPORT_SIZE_PX["width"])
    page.set_viewport_size(REPORT_SIZE_PX)
    page.screenshot(path=gallery.DOCS / "images" / "report.png")


def main() -> None:
    names = sys.argv[1:]
    with tempfile.TemporaryDirectory() as scratch, open_browser() as page:
        os.environ.update(TUNELOOP_HOME=scratch, TUNELOOP_REPORTS="0")
        if not names or "report" in names:
            picture_report(page)
        if not names or "tutorial" in names:
            picture_tutorial(page)
        picture_gallery(page, names, Path(scratch))
    gallery.write_pages()


if __name__ == "__main__":
    main()
