"""The flags that several commands share."""

from typing import Annotated, Any

import typer

from tuneloop.cli import parsing


def option(flag: str, metavar: str | None, help: str, panel: str | None = None, **more: Any) -> Any:
    """A flag without a default to show."""
    return typer.Option(
        flag, metavar=metavar, help=help, rich_help_panel=panel, show_default=False, **more
    )


def count(flag: str, help: str, panel: str | None = None) -> Any:
    """A flag for a whole number."""
    return option(flag, "N", help, panel, parser=parsing.count)


def argument(metavar: str, help: str) -> Any:
    return typer.Argument(metavar=metavar, help=help, show_default=False)


Qubit = Annotated[
    list[str] | None, option("--qubit", "NAME", "A qubit, or all.", "Targets (each repeatable)")
]
Pair = Annotated[
    list[str] | None, option("--pair", "A,B", "A pair, or all.", "Targets (each repeatable)")
]
Group = Annotated[
    list[str] | None, option("--qubits", "A,B,C", "One group.", "Targets (each repeatable)")
]
Coupler = Annotated[
    list[str] | None,
    option(
        "--coupler", "NAME", "The pair that a coupler joins, or all.", "Targets (each repeatable)"
    ),
]
Platform = Annotated[
    str | None,
    option("--platform", "NAME|PATH", "By default TUNELOOP_PLATFORM, or else the demo chip."),
]
Simulate = Annotated[bool, option("--simulate", None, "Rehearse on a twin of the platform.")]
NoCommit = Annotated[bool, option("--no-commit", None, "Only propose; change nothing.")]
Settings = Annotated[list[str] | None, option("--set", "KEY=VALUE", "Set an option; repeatable.")]
Seed = Annotated[int | None, option("--seed", "N", "Make the run repeatable.")]
Name = Annotated[
    str | None, option("--name", "RUN", "Name the run. Repeating the command resumes it.")
]
Storage = Annotated[str | None, option("--storage", "URL", "A database for the Optuna studies.")]
Orchestrator = Annotated[
    str | None, option("--orchestrator", "X", "For a graph: basic, check-first, or your own.")
]
Json = Annotated[
    bool, option("--json", None, "Print one JSON object, and nothing else, on stdout.")
]
Kind = Annotated[
    str | None, option("--kind", "KIND", "Such as study or graph, or a name such as t1.", "Filters")
]
Since = Annotated[
    str | None, option("--since", "WHEN", "A date, today, yesterday, 12h or 7d.", "Filters")
]
Until = Annotated[
    str | None, option("--until", "WHEN", "Likewise; a date counts whole.", "Filters")
]
RunName = Annotated[str, argument("RUN", "A run's name or folder.")]
LatestRun = Annotated[
    str | None, argument("[RUN]", "A run's name or folder; by default the latest.")
]
