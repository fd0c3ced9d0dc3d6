"""`status` and `describe`."""

from typing import Annotated

import tuneloop
from tuneloop.cli import flags, parsing
from tuneloop.cli.app import app
from tuneloop.cli.flags import argument, option
from tuneloop.cli.output import print_json, working
from tuneloop.cli.terminal import console


@app.command()
def status(
    qubit: flags.Qubit = None,
    pair: flags.Pair = None,
    platform: flags.Platform = None,
    as_json: flags.Json = False,
) -> None:
    """Say how the chip is: each qubit's and pair's values and their ages. It plays nothing."""
    with working(as_json):
        found = tuneloop.status(parsing.targets(qubit, pair, None) or None, platform=platform)
    if as_json:
        print_json(found.to_json())
    else:
        console().print(str(found), soft_wrap=True)


@app.command()
def describe(
    name: Annotated[str, argument("NAME", "A study, protocol, objective or graph, or its file.")],
    kind: Annotated[
        str | None, option("--kind", "KIND", "study, protocol, objective or graph.")
    ] = None,
    qubit: flags.Qubit = None,
    pair: flags.Pair = None,
    qubits: flags.Group = None,
    platform: flags.Platform = None,
    settings: flags.Settings = None,
    no_rehearsal: Annotated[
        bool, option("--no-rehearsal", None, "Answer at once, without the sequence and the cost.")
    ] = False,
    as_json: flags.Json = False,
) -> None:
    """Explain what something plays, its settings, what it changes and what it costs."""
    with working(as_json):
        described = tuneloop.describe(
            name,
            parsing.targets(qubit, pair, qubits) or None,
            kind=kind,
            platform=platform,
            settings=parsing.settings(settings),
            rehearsal=not no_rehearsal,
        )
    if as_json:
        print_json({"descriptions": [description.to_json() for description in described]})
    else:
        console().print("\n\n\n".join(map(str, described)), soft_wrap=True)
