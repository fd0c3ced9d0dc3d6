"""A run's result in the terminal."""

import os
import shlex

from rich.console import Console
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from tuneloop.api.result import Result
from tuneloop.cli.progress import STYLES
from tuneloop.cli.terminal import console
from tuneloop.cli.truth import true_errors
from tuneloop.device.platform_folder import DEMO, data_home
from tuneloop.report.commands import target_flags
from tuneloop.report.costs import cost_line
from tuneloop.report.tables import Values, tabulate_run
from tuneloop.report.wording import target_name
from tuneloop.runs.folder import Run
from tuneloop.runs.listing import rolled_back


def print_result(result: Result) -> None:
    out, run = console(), Run(result.folder)
    tables = tabulate_run(run, result.targets)
    for target in result.targets:
        outcome = (target.headline, f"bold {STYLES.get(target.outcome, '')}")
        out.print(Text.assemble((f"{target_name(target.target, run)}: ", "bold"), outcome))
        if (table := _table(tables[target.target], changed=bool(target.changes))).row_count:
            _print_indented(out, table)
        if target.outcome != "measured" or run.record.request.command != "measure":
            _print_indented(out, Text(target.reason, style="dim"))
    if run.record.status != "finished":
        out.print(f"Unfinished. {run.record.fault or ''}", style="yellow")
    if run.record.request.simulate:
        out.print(
            "A rehearsal: it played on a twin, and only the twin's copy is ever committed to."
        )
    undone, partly_undone = rolled_back(run)
    for how, targets in (("Rolled", undone), ("Partly rolled", partly_undone)):
        if targets:
            out.print(f"{how} back since, for {' '.join(targets)}.", style="yellow")
    if truth := true_errors(run):
        out.print(truth, style="magenta", soft_wrap=True)
    if result.cost.calls:
        out.print(cost_line(result.cost), soft_wrap=True)
    out.print(
        f"Run {result.run}. Next: {_next_command(run, result, undoable=not undone)}", soft_wrap=True
    )


def _print_indented(out: Console, block: Table | Text) -> None:
    """Without the spaces that Rich fills each line with, which would end up in logs and notes."""
    for segments in out.render_lines(Padding(block, (0, 2), expand=False), pad=False):
        line = Text.assemble(*((segment.text, segment.style or "") for segment in segments))
        line.rstrip()
        out.print(line, soft_wrap=True)


def _table(values: Values, *, changed: bool) -> Table:
    compared = [*(values.changed if changed else ()), *values.checks]
    table = Table(box=None, pad_edge=False, header_style="dim", show_header=bool(compared))
    for title in ("", "before", "after"):
        table.add_column(title, overflow="fold")
    for row in compared:
        table.add_row(row.name, row.old, row.new)
    for row in values.found:
        table.add_row(row.name, *([""] if compared else []), row.new)
    return table


def _next_command(run: Run, result: Result, *, undoable: bool) -> str:
    name = shlex.quote(run.name)
    if run.record.status != "finished":
        return f"tuneloop resume {name}"
    request = run.record.request
    if request.simulate:
        return f"tuneloop report {name}"
    troubled = [target for target in result.targets if target.refused or target.unwritten]
    if any(target.held_back for target in result.targets) and all(t.held_back for t in troubled):
        return f"tuneloop report {name}, or to commit it anyway: tuneloop commit {name} --no-verify"
    if any(target.refused for target in result.targets):
        return f"start a new run or, once the cause above is gone, `tuneloop commit {name}`"
    if waiting := [target.target for target in result.targets if target.unwritten]:
        if request.command != "design":
            return f"tuneloop commit {name}"
        flags = target_flags(waiting)
        if request.arguments.get("simulate"):
            flags.append("--simulate")
        study = shlex.join([request.subject, *flags])
        return f"tuneloop optimize {study} --start-from {name}{_where(run)}"
    if undoable and any(target.commit for target in result.targets):
        # A name made of digits could be taken for a commit's number.
        undo = shlex.quote(str(run.folder)) if run.name.isdecimal() else name
        return f"tuneloop report {name}, or to undo: tuneloop rollback {undo}{_where(run)}"
    return f"tuneloop report {name}"


def _where(run: Run) -> str:
    """The flag that names the run's platform, unless that is the default."""
    folder = run.platform_folder
    is_default = folder == data_home() / "platforms" / DEMO and not os.getenv("TUNELOOP_PLATFORM")
    return "" if is_default else f" --platform {shlex.quote(str(folder))}"
