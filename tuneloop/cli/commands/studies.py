"""`optimize`, `resume`, `measure` and `list`."""

from typing import Annotated

import tuneloop
from tuneloop.cli import flags, parsing
from tuneloop.cli.app import app
from tuneloop.cli.flags import argument, option
from tuneloop.cli.output import perform, print_json, working
from tuneloop.cli.terminal import console


@app.command()
def optimize(
    study: Annotated[str, argument("STUDY", "A name from `tuneloop list`, or a YAML file.")],
    qubit: flags.Qubit = None,
    pair: flags.Pair = None,
    qubits: flags.Group = None,
    coupler: flags.Coupler = None,
    platform: flags.Platform = None,
    objective: Annotated[
        str | None, option("--objective", "X", "Instead of the study's own.")
    ] = None,
    space: Annotated[str | None, option("--space", "X", "Instead of the study's own.")] = None,
    optimizer: Annotated[
        str | None,
        option("--optimizer", "X", "surface, nelder-mead, cma-es, tpe or nevergrad:NAME."),
    ] = None,
    settings: flags.Settings = None,
    start_from: Annotated[
        str | None, option("--start-from", "RUN", "Begin at a run's proposal, such as a design.")
    ] = None,
    trials: Annotated[
        int | None, flags.count("--trials", "At most this many.", "Budget (per target)")
    ] = None,
    max_shots: Annotated[
        int | None, flags.count("--max-shots", "Verification included.", "Budget (per target)")
    ] = None,
    timeout: Annotated[
        str | None, option("--timeout", "T", "Such as 90s or 5m.", "Budget (per target)")
    ] = None,
    seed: flags.Seed = None,
    name: flags.Name = None,
    storage: flags.Storage = None,
    no_commit: flags.NoCommit = False,
    simulate: flags.Simulate = False,
    as_json: flags.Json = False,
) -> None:
    """Tune in a closed loop, verify the result, and commit it if it is better."""
    perform(
        lambda: tuneloop.optimize(
            study,
            parsing.targets(qubit, pair, qubits, coupler),
            platform=platform,
            objective=objective,
            space=space,
            optimizer=optimizer,
            options=parsing.settings(settings),
            trials=trials,
            max_shots=max_shots,
            timeout=timeout,
            start_from=start_from,
            seed=seed,
            name=name,
            storage=storage,
            commit=not no_commit,
            simulate=simulate,
        ),
        as_json,
    )


@app.command()
def resume(
    run: Annotated[str | None, argument("[RUN]", "By default the latest unfinished run.")] = None,
    trials: Annotated[
        int | None, flags.count("--trials", "Extend a study to N trials in all.")
    ] = None,
    platform: Annotated[
        str | None, option("--platform", "PATH", "Its new place, if it has moved.")
    ] = None,
    storage: flags.Storage = None,
    as_json: flags.Json = False,
) -> None:
    """Carry on with an interrupted run, or extend a finished study."""
    perform(
        lambda: tuneloop.resume(run, trials=trials, platform=platform, storage=storage), as_json
    )


@app.command()
def measure(
    objective: Annotated[
        str, argument("OBJECTIVE", "A name from `tuneloop list`, or a Python file.")
    ],
    qubit: flags.Qubit = None,
    pair: flags.Pair = None,
    qubits: flags.Group = None,
    coupler: flags.Coupler = None,
    platform: flags.Platform = None,
    settings: flags.Settings = None,
    seed: flags.Seed = None,
    name: flags.Name = None,
    simulate: flags.Simulate = False,
    as_json: flags.Json = False,
) -> None:
    """Make one estimate, and change nothing."""
    perform(
        lambda: tuneloop.measure(
            objective,
            parsing.targets(qubit, pair, qubits, coupler),
            platform=platform,
            options=parsing.settings(settings),
            seed=seed,
            name=name,
            simulate=simulate,
        ),
        as_json,
    )


@app.command("list")
def list_plugins(as_json: flags.Json = False) -> None:
    """List the studies, search spaces, objectives, protocols and optimizers."""
    from rich.table import Table
    from rich.text import Text

    from tuneloop.overview.catalog import list_catalog

    with working(as_json):
        listed = list_catalog()
    if as_json:
        print_json(listed)
        return
    table = Table.grid(padding=(0, 2))
    table.add_column(no_wrap=True)
    for kind, entries in listed.items():
        table.add_row(Text(kind.replace("_", " ").capitalize(), style="bold"))
        for entry in entries:
            origin = "" if entry["origin"] == "built-in" else f" ({entry['origin']})"
            table.add_row(f"  {entry['name']}", entry["summary"] + origin)
    console().print(table)
