"""The command line: it parses, calls the API and prints. Each command imports what it needs."""

from tuneloop.cli.app import app
from tuneloop.cli.commands import (  # noqa: F401 - they register their commands
    check,
    commits,
    modeling,
    monitor,
    overview,
    protocols,
    racks,
    runs,
    server,
    studies,
)
from tuneloop.cli.streams import outlast_readers


def main() -> None:
    outlast_readers()
    app(prog_name="tuneloop")
