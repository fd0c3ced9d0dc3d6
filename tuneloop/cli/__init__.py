"""The command line: it parses, calls the API and prints. Each command imports what it needs."""

from tuneloop.cli import (  # noqa: F401 - they register their commands
    checking,
    commits,
    modeling,
    monitoring,
    overview,
    protocols,
    racks,
    runs,
    serving,
    studies,
)
from tuneloop.cli.app import app
from tuneloop.cli.streams import outlast_readers


def main() -> None:
    outlast_readers()
    app(prog_name="tuneloop")
