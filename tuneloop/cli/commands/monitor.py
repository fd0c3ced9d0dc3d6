"""`monitor`."""

from typing import Annotated

import tuneloop
from tuneloop.cli import flags, parsing
from tuneloop.cli.app import app
from tuneloop.cli.flags import option
from tuneloop.cli.output import perform


@app.command()
def monitor(
    qubit: flags.Qubit = None,
    pair: flags.Pair = None,
    qubits: flags.Group = None,
    every: Annotated[str, option("--every", "T", "Between rounds; 30m by default.")] = "30m",
    count: Annotated[
        int | None, flags.count("--count", "Stop after N rounds; 1 suits cron.")
    ] = None,
    spec: Annotated[
        list[str] | None, option("--spec", "BOUND", "Such as 'rb_error < 1e-3'; repeatable.")
    ] = None,
    recalibrate: Annotated[
        str, option("--recalibrate", "GRAPH", "What to run when out of spec, if not recalibrate.")
    ] = "recalibrate",
    no_recalibrate: Annotated[
        bool, option("--no-recalibrate", None, "Only measure; change nothing.")
    ] = False,
    orchestrator: flags.Orchestrator = None,
    metrics: Annotated[
        str | None, option("--metrics", "URL", "A database; by default SQLite in the data folder.")
    ] = None,
    platform: flags.Platform = None,
    settings: flags.Settings = None,
    seed: flags.Seed = None,
    name: flags.Name = None,
    simulate: flags.Simulate = False,
    as_json: flags.Json = False,
) -> None:
    """Measure T1, T2*, readout and RB in rounds, and recalibrate qubits that leave their spec."""
    perform(
        lambda: tuneloop.monitor(
            parsing.targets(qubit, pair, qubits),
            every=every,
            count=count,
            spec=spec or (),
            recalibrate=None if no_recalibrate else recalibrate,
            orchestrator=orchestrator,
            metrics=metrics,
            settings=parsing.settings(settings),
            platform=platform,
            seed=seed,
            name=name,
            simulate=simulate,
        ),
        as_json,
    )
