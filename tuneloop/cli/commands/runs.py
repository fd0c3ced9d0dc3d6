"""`runs`, `show`, `report`, `compare`, `export`, `dashboard` and `init`."""

import dataclasses
import logging
import sys
from pathlib import Path
from typing import Annotated

from rich.table import Table
from rich.text import Text

import tuneloop
from tuneloop.cli import flags, parsing
from tuneloop.cli.app import app
from tuneloop.cli.flags import argument, option
from tuneloop.cli.output import print_json, working
from tuneloop.cli.terminal import console
from tuneloop.errors import BadInput

Output = Annotated[Path | None, option("--output", "FILE", "Write to this file.")]
_RUNS_SHOWN = 20

_log = logging.getLogger(__name__)


@app.command()
def runs(
    qubit: flags.Qubit = None,
    pair: flags.Pair = None,
    qubits: flags.Group = None,
    kind: flags.Kind = None,
    since: flags.Since = None,
    until: flags.Until = None,
    every: Annotated[bool, option("--all", None, f"Not only the latest {_RUNS_SHOWN}.")] = False,
    as_json: flags.Json = False,
) -> None:
    """List the runs, the latest first, and write their index page."""
    with working(as_json):
        from tuneloop.overview.index.filters import make_filter
        from tuneloop.overview.index.queries import select_runs
        from tuneloop.report.pages import refresh_index

        targets = parsing.targets(qubit, pair, qubits)
        wanted = make_filter(targets, kind=kind, since=since, until=until)
        all_runs, page = refresh_index()
        summaries = select_runs(all_runs, wanted)
    if as_json:
        print_json({"runs": [dataclasses.asdict(summary) for summary in summaries]})
        return
    out = console()
    if not summaries:
        first_run = "There are no runs yet. Start with: tuneloop optimize drag --qubit 0"
        out.print(f"None of the {len(all_runs):,} runs matches." if all_runs else first_run)
        return
    from tuneloop.cli.progress import STYLES
    from tuneloop.report.wording import action, moment

    table = Table(box=None, pad_edge=False, header_style="dim")
    table.add_column("run", no_wrap=True)
    for title in ("started", "what", "platform", "targets", "outcome", "shots"):
        table.add_column(title, overflow="fold", justify="right" if title == "shots" else "left")
    for summary in summaries[: None if every else _RUNS_SHOWN]:
        outcomes = (Text(words, STYLES.get(outcome, "")) for outcome, words in summary.tally())
        table.add_row(
            summary.run,
            moment(summary.created),
            action(summary.command, summary.subject),
            summary.platform,
            " ".join(summary.outcomes),
            Text(", ").join(outcomes),
            f"{summary.shots:,}",
        )
    out.print(table)
    if older := len(summaries) - table.row_count:
        out.print(f"And {older:,} older; --all lists them.", style="dim")
    if page:
        out.print(f"Index: {page}", soft_wrap=True)


@app.command()
def show(run: flags.LatestRun = None, as_json: flags.Json = False) -> None:
    """Print a run's result again."""
    with working(as_json):
        from tuneloop.cli.results import print_result

        result = tuneloop.load(run)
        content = result.to_json()
    if as_json:
        print_json(content)
    else:
        print_result(result)


@app.command()
def report(run: flags.LatestRun = None, output: Output = None, as_json: flags.Json = False) -> None:
    """Build a run's HTML report, from its folder alone."""
    with working(as_json):
        page = tuneloop.load(run).report(output)
    _announce(page, as_json)


@app.command()
def compare(
    first: flags.RunName, second: flags.RunName, output: Output = None, as_json: flags.Json = False
) -> None:
    """Lay two runs over each other on one HTML page."""
    with working(as_json):
        page = tuneloop.compare(first, second, output)
    _announce(page, as_json)


@app.command()
def export(
    run: flags.LatestRun = None,
    output: Output = None,
    format: Annotated[
        str | None, option("--format", "csv|json", "By default the file's suffix, or else csv.")
    ] = None,
    table: Annotated[
        str | None, option("--table", "trials|series|points|results", "Only this table.")
    ] = None,
    step: Annotated[int | None, option("--step", "N", "Only this step of a graph.")] = None,
    as_json: flags.Json = False,
) -> None:
    """Write a run's trials, sweeps and fitted results as CSV or JSON; by default to stdout."""
    with working(as_json):
        from tuneloop.overview.export import data_tables, tables_as_text, write_tables
        from tuneloop.runs.folder import find_run

        if as_json and output is None and format not in (None, "json"):
            raise BadInput(f"--json and --format {format} contradict each other. Give one.")
        source = find_run(run)
        tables = data_tables(source, table, step)
        text, written = "", []
        if output:
            written = write_tables(source, tables, output.expanduser().absolute(), format)
        else:
            format = "json" if as_json else format or "csv"
            text = tables_as_text(source, tables, format)
            if format == "csv" and len(tables) > 1:
                _log.warning(
                    "These are the %s. For the %s too, give --output FILE, or choose with --table.",
                    tables[0].kind,
                    " and ".join(other.kind for other in tables[1:]),
                )
    for file in written[:1] if as_json else written:
        _announce(file, as_json)
    sys.stdout.write(text)


@app.command()
def dashboard(
    run: Annotated[
        list[str] | None, argument("[RUN]...", "These runs, instead of the recent ones.")
    ] = None,
    storage: Annotated[str | None, option("--storage", "URL", "Show this database.")] = None,
    port: Annotated[int | None, option("--port", "N", "By default 8080, or a free one.")] = None,
) -> None:
    """Watch the studies in optuna-dashboard, on this machine only."""
    with working():
        from tuneloop.web.dashboard import Dashboard

        server = Dashboard(run or (), storage, port)
    with server:
        console().print(f"The dashboard is at {server.url} (Ctrl-C stops it).", soft_wrap=True)
        server.wait()


@app.command()
def init(
    folder: Annotated[Path, argument("[FOLDER]", "By default the working directory.")] = Path(),
    as_json: flags.Json = False,
) -> None:
    """Write a starter objective, search space and study, which run as they are."""
    with working(as_json):
        from tuneloop.starter_files import STARTER, write_starter

        files = write_starter(folder)
    if as_json:
        print_json({"written": [str(path) for path, new in files.items() if new]})
        return
    for path, new in files.items():
        console().print(f"Wrote {path}" if new else f"Kept your {path}", soft_wrap=True)
    where = "" if folder == Path() else f", in {folder}"
    console().print(f"Next{where}: tuneloop optimize {STARTER} --qubit 0", soft_wrap=True)


def _announce(path: Path, as_json: bool) -> None:
    if as_json:
        print_json({"path": str(path)})
    else:
        console().print(f"Wrote {path}", soft_wrap=True)
