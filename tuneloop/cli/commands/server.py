"""`serve` and `upload`."""

from typing import Annotated

import tuneloop
from tuneloop.cli import flags
from tuneloop.cli.app import app
from tuneloop.cli.flags import option
from tuneloop.cli.output import print_json, working
from tuneloop.cli.terminal import console


@app.command()
def serve(
    platform: flags.Platform = None,
    port: Annotated[int | None, option("--port", "N", "By default 8642, or a free one.")] = None,
    host: Annotated[
        str, option("--host", "ADDRESS", "Listen here, instead of on this machine only.")
    ] = "127.0.0.1",
    allow_hosts: Annotated[
        list[str] | None, option("--allow-host", "NAME", "Answer to this name too; repeatable.")
    ] = None,
    prefix: Annotated[
        str, option("--prefix", "COMMAND", "Put before each job, such as 'srun -p qpu'.")
    ] = "",
) -> None:
    """See the chip and its runs in a browser, and start, review and commit from there."""
    with working():
        server = tuneloop.serve(
            platform=platform, port=port, host=host, allow_hosts=allow_hosts or (), prefix=prefix
        )
    lines = [
        f"Serving {server.workspace.platform_folder.path}. "
        "Ctrl-C stops the server, and not its jobs.",
        f"  Yours:      {server.url}",
        f"  Read-only:  {server.read_only_url}",
        f"  To upload:  TUNELOOP_TOKEN={server.tokens.upload} "
        f"tuneloop upload RUN --to {server.address}",
    ]
    with server:
        console().print("\n".join(lines), soft_wrap=True)
        server.wait()


@app.command()
def upload(
    run: flags.RunName,
    to: Annotated[str, option("--to", "URL", "The server. Its token goes in TUNELOOP_TOKEN.")],
    as_json: flags.Json = False,
) -> None:
    """Put a run on a lab's `tuneloop serve`, which builds the report from its data."""
    with working(as_json):
        page = tuneloop.upload(run, to=to)
    if as_json:
        print_json({"url": page})
    else:
        console().print(f"Uploaded: {page}", soft_wrap=True)
