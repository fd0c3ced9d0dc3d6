"""Fills the templates, and writes the pages."""

import contextlib
import functools
import importlib.util
import json
import logging
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import jinja2

from tuneloop.errors import BadInput, TuneloopError
from tuneloop.report import wording
from tuneloop.report.commands import command_line, target_flags
from tuneloop.report.comparison import compare_targets
from tuneloop.report.costs import cost_tile
from tuneloop.report.figures.graphs import graph_drawing, series_plots
from tuneloop.report.names import name_result
from tuneloop.report.outputs import write_output
from tuneloop.report.sections import WHOLE_RUN, sections_by_target
from tuneloop.report.tables import knob_rows, tabulate_run
from tuneloop.runs.folder import Run, runs_folder
from tuneloop.runs.listing import RunSummary, summarize_runs

REPORT_FILE = "report.html"
INDEX_FILE = "index.html"
TEMPLATES = Path(__file__).with_name("templates")

_log = logging.getLogger(__name__)


def leave_report(run: Run) -> None:
    """Write a run's report, unless `TUNELOOP_REPORTS` is 0. A failure only warns."""
    if os.environ.get("TUNELOOP_REPORTS") == "0":
        return
    try:
        write_report(run)
    except Exception as error:  # noqa: BLE001 - the run has done its work, and must say so
        _log.warning("The run is saved, but its report is not. %s: %s", type(error).__name__, error)


@contextlib.contextmanager
def report_if_stopped() -> Iterator[None]:
    """If an error or a signal stops a run within the block, report what it has so far."""
    try:
        yield
    except (TuneloopError, KeyboardInterrupt) as error:
        if (folder := getattr(error, "run", None)) is not None:
            leave_report(Run(folder))
        raise


def write_report(run: Run, output: Path | None = None) -> Path:
    """Build a run's report from its folder alone, by default into that folder."""
    return _write(output or run.folder / REPORT_FILE, _render("run.html", **gather_report(run)))


def gather_report(run: Run) -> dict[str, Any]:
    """What the template `report.html` needs."""
    sections, results = sections_by_target(run), {result.target: result for result in run.results()}
    shared = [plot for section in sections.pop(WHOLE_RUN, []) for plot in section.plots()]
    definitions = {
        f"{step.number}. {spec.name}": json.dumps(spec.definition, ensure_ascii=False)
        for step in run.steps()
        if (spec := step.spec).definition
    }
    return {
        "run": run,
        "targets": list(dict.fromkeys([*results, *sections])),
        "results": results,
        "values": tabulate_run(run, list(results.values())),
        "sections": sections,
        "sigmas": {t: b.sigmas for t, own in sections.items() for b in own if b.sigmas is not None},
        "shared": [*series_plots(run), *shared],
        "graph": graph_drawing(run),
        "definitions": definitions,
        "command": command_line(run.record.request),
    }


def write_comparison(first: Run, second: Run, output: Path | None = None) -> Path:
    """Lay two runs over each other, by default on a page beside the index."""
    runs = {"A": first, "B": second}
    default = runs_folder() / f"{first.name:.50}-vs-{second.name:.50}.html"
    return _write(
        output or default, _render("compare.html", runs=runs, matchups=compare_targets(runs))
    )


def write_index(summaries: Sequence[RunSummary]) -> Path:
    """List runs of the data folder, with links to the reports that they have."""
    reported = {s.run for s in summaries if (runs_folder() / s.run / REPORT_FILE).exists()}
    page = _render("index.html", summaries=summaries, reported=reported, report_file=REPORT_FILE)
    return _write(runs_folder() / INDEX_FILE, page)


def rebuild_report(run: Run, output: Path | None) -> Path:
    """Build a run's report afresh and, if it is in the data folder, bring the index up to date."""
    page = write_report(run, output)
    if run.folder.parent.resolve() == runs_folder().resolve():
        refresh_index()
    return page


def refresh_index() -> tuple[list[RunSummary], Path | None]:
    """Every run, and the page that lists them, where that can be written."""
    summaries = summarize_runs()
    # Someone else's data folder can be read all the same.
    with contextlib.suppress(BadInput):
        return summaries, write_index(summaries) if summaries else None
    return summaries, None


def check_page_path(output: str | os.PathLike[str] | None) -> Path | None:
    """A slip of the shell's completion must not replace a platform or a run with a page."""
    if output is None:
        return None
    path = Path(output).expanduser().absolute()
    if path.suffix.casefold() not in (".html", ".htm") and not path.is_dir():
        raise BadInput(f"{path} is no HTML page. Give --output a name that ends in .html.")
    return path


def notebook_html(run: Run) -> str:
    """The outcome as a small table, without scripts or styles that would leak into a notebook."""
    results = run.results()
    return _render("notebook.html", run=run, results=results, values=tabulate_run(run, results))


def _render(template: str, **content: Any) -> str:
    return _environment().get_template(template).render(content)


@functools.cache
def _environment() -> jinja2.Environment:
    return create_environment()


def create_environment(*folders: Path) -> jinja2.Environment:
    """Templates that escape all that they are given: those in `folders`, and the reports' own."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader([*folders, TEMPLATES]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals |= {
        "say": wording,
        "cost_tile": cost_tile,
        "knob_rows": knob_rows,
        "target_flags": target_flags,
        "name_result": name_result,
        "plotly_source": lambda: find_plotly().read_text("utf-8"),
    }
    environment.filters["thousands"] = "{:,}".format
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment


def find_plotly() -> Path:
    """The plotly.js that the plotly package carries, found without the cost of importing it."""
    package = importlib.util.find_spec("plotly")
    if package is None or package.origin is None:
        raise BadInput("Reports need plotly. Install it with: pip install plotly")
    return Path(package.origin).parent / "package_data" / "plotly.min.js"


def _write(path: Path, page: str) -> Path:
    write_output(path, page.encode(errors="replace"))
    return path
