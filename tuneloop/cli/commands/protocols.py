"""`run` and `fit`."""

from typing import Annotated

import typer

import tuneloop
from tuneloop.cli import flags, parsing
from tuneloop.cli.app import app
from tuneloop.cli.flags import argument
from tuneloop.cli.output import perform


@app.command()
def run(
    protocol: Annotated[str, argument("PROTOCOL|GRAPH", "A name from `tuneloop list`, or a file.")],
    qubit: flags.Qubit = None,
    pair: flags.Pair = None,
    qubits: flags.Group = None,
    coupler: flags.Coupler = None,
    platform: flags.Platform = None,
    settings: flags.Settings = None,
    no_fit: Annotated[
        bool, typer.Option("--no-fit", help="Only acquire; `tuneloop fit RUN` fits later.")
    ] = False,
    orchestrator: flags.Orchestrator = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Check everything and show the plan; play nothing.")
    ] = False,
    storage: flags.Storage = None,
    seed: flags.Seed = None,
    name: flags.Name = None,
    no_commit: flags.NoCommit = False,
    no_verify: Annotated[
        bool,
        typer.Option("--no-verify", help="Commit a fit's change without playing it first."),
    ] = False,
    simulate: flags.Simulate = False,
    as_json: flags.Json = False,
) -> None:
    """Run a protocol (sweep, fit, commit) or a graph of steps, such as bringup."""
    if dry_run:
        from tuneloop.cli.plans import show_plan

        show_plan(
            protocol,
            (qubit, pair, qubits, coupler),
            settings,
            orchestrator,
            platform,
            simulate,
            as_json,
        )
        return
    perform(
        lambda: tuneloop.run(
            protocol,
            parsing.targets(qubit, pair, qubits, coupler),
            platform=platform,
            settings=parsing.settings(settings),
            fit=not no_fit,
            orchestrator=orchestrator,
            storage=storage,
            seed=seed,
            name=name,
            commit=not no_commit,
            verify=not no_verify,
            simulate=simulate,
        ),
        as_json,
    )


@app.command()
def fit(
    subject: Annotated[
        str, argument("PROTOCOL|RUN", "A protocol for FILE; else a run, or a Qibocal output.")
    ],
    file: Annotated[
        str | None, argument("[FILE]", "CSV, a Qibocal output, HDF5, netCDF or Touchstone.")
    ] = None,
    settings: flags.Settings = None,
    as_json: flags.Json = False,
) -> None:
    """Fit a file from any source, or a run's raw data, with no instrument."""
    perform(lambda: tuneloop.fit(subject, file, settings=parsing.settings(settings)), as_json)
