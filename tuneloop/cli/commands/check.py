"""`check`."""

from typing import Annotated

import tuneloop
from tuneloop.cli import flags, parsing
from tuneloop.cli.app import app
from tuneloop.cli.flags import option
from tuneloop.cli.output import print_json, working
from tuneloop.cli.terminal import console


@app.command()
def check(
    qubit: flags.Qubit = None,
    pair: flags.Pair = None,
    platform: flags.Platform = None,
    simulate: Annotated[
        bool, option("--simulate", None, "Read the JSON files alone, without platform.py.")
    ] = False,
    as_json: flags.Json = False,
) -> None:
    """Say what can be tuned on each qubit and pair, and what is missing. Plays nothing."""
    with working(as_json):
        targets = parsing.targets(qubit, pair, None)
        found = tuneloop.check(targets, platform=platform, simulate=simulate)
    if as_json:
        print_json(found.to_json())
        return
    out = console()
    out.print(found.platform, style="bold", soft_wrap=True)
    for note in found.notes:
        out.print(note, style="yellow", soft_wrap=True)
    for name, target in found.targets.items():
        out.print(f"\n{'Pair' if ',' in name else 'Qubit'} {name}", style="bold")
        rows = [("missing", text, "yellow") for text in target.missing]
        if target.studies:
            rows.append(("can tune", ", ".join(target.studies), "green"))
        # Every pair lacks some kinds of gate, so reasons show only where they are asked for.
        if targets or not target.studies:
            rows += [("cannot", f"{study}: {why}", "dim") for study, why in target.refused.items()]
        rows.append(("next", target.command or "Mend that, then `tuneloop check` again.", ""))
        for title, text, style in rows:
            out.print(f"  {title:<9} {text}", style=style, soft_wrap=True)
    ready = sum(bool(target.studies) for target in found.targets.values())
    out.print(f"\n{ready} of {len(found.targets)} can be tuned now. Nothing was played.")
