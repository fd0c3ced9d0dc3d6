"""Builds an upload's report once, in a process with little memory, before the server trusts it."""

import contextlib
import resource
import sys
from pathlib import Path

_MOST_MEMORY_BYTES = 2 * 2**30


def main() -> None:
    with contextlib.suppress(ValueError):  # The limit may be lower already.
        resource.setrlimit(resource.RLIMIT_DATA, (_MOST_MEMORY_BYTES, _MOST_MEMORY_BYTES))
    from tuneloop.overview.notes import read_notes
    from tuneloop.report.pages import create_environment, gather_report
    from tuneloop.runs.folder import Run

    run = Run(Path(sys.argv[1]))
    try:
        read_notes(run)
        create_environment().get_template("report.html").render(gather_report(run))
    except Exception as error:  # noqa: BLE001 - anything can be wrong with a stranger's data
        print(str(error).partition("\n")[0] or type(error).__name__)
        sys.exit(1)


if __name__ == "__main__":
    main()
