"""`rack`."""

import shlex
from pathlib import Path
from typing import Annotated

from tuneloop.cli import flags
from tuneloop.cli.app import app
from tuneloop.cli.flags import argument, option
from tuneloop.cli.output import print_json, working
from tuneloop.cli.terminal import console


@app.command()
def rack(
    folder: Annotated[Path, argument("FOLDER", "A new folder, which becomes a platform.")],
    driver: Annotated[
        str, option("--driver", "NAME", "qblox (the default), quantum-machines or rfsoc.")
    ] = "qblox",
    platform: flags.Platform = None,
    as_json: flags.Json = False,
) -> None:
    """Write a twin of a platform that plays through Qibolab's real driver, offline."""
    with working(as_json):
        from tuneloop.device.twin_copies import write_rack

        assumptions = write_rack(folder, platform, driver)
    if as_json:
        print_json({"path": str(folder), "assumptions": assumptions})
        return
    console().print(f"Wrote {folder}: a twin behind the {driver} driver.", soft_wrap=True)
    for assumption in assumptions:
        console().print(f"  {assumption}", style="dim", soft_wrap=True)
    where = shlex.quote(str(folder))
    console().print(f"Next: tuneloop optimize drag --qubit all --platform {where}", soft_wrap=True)
