"""`run --dry-run`: a graph's plan in the terminal."""

from collections.abc import Iterator
from typing import Any

from rich.table import Table

from tuneloop.cli import parsing
from tuneloop.cli.output import print_json, working
from tuneloop.cli.terminal import console

_Flag = list[str] | None


def show_plan(
    source: str,
    targets: tuple[_Flag, _Flag, _Flag, _Flag],
    settings: _Flag,
    orchestrator: str | None,
    platform: str | None,
    simulate: bool,
    as_json: bool,
) -> None:
    with working(as_json):
        from tuneloop.graphs.command import describe_plan

        chosen, given = parsing.targets(*targets), parsing.settings(settings)
        plan = describe_plan(source, chosen, given, orchestrator, platform, simulate)
    if as_json:
        print_json(plan)
        return
    table = Table(box=None, pad_edge=False, header_style="dim")
    for title in ("step", "targets", "what"):
        table.add_column(title, overflow="fold", no_wrap=title == "step")
    above: list[str] = []
    for step in plan["steps"]:
        remarks = [f"{step['kind']} {step['subject']}", *_remarks(step)]
        if step["needs"] != above:
            remarks.append(f"needs {', '.join(step['needs']) or 'nothing'}")
        table.add_row(step["name"], " ".join(step["targets"]) or "none", "; ".join(remarks))
        above = [step["name"]]
    out = console()
    out.print(f"{plan['graph']}, under the orchestrator {plan['orchestrator']}", style="bold")
    out.print(table)
    out.print("Each step needs the one above unless it says otherwise. Nothing was played.")


def _remarks(step: dict[str, Any]) -> Iterator[str]:
    if step["settings"]:
        yield ", ".join(f"{key}={value}" for key, value in step["settings"].items())
    if step["optional"]:
        yield "optional"
    if step["retries"]:
        yield f"up to {step['retries'] + 1} attempts"
    if step["until"] and step["at_most"] == 1:
        yield f"fails unless {step['until']}"
    elif step["until"]:
        yield f"until {step['until']}, at most {step['at_most']} times"
    if step["check"]:
        yield f"check: {step['check']}"
    if step["fresh"]:
        yield f"fresh for {step['fresh'] / 60:g} min"
