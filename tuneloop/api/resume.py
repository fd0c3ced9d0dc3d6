"""`resume`."""

import os
import pkgutil
from pathlib import Path

from tuneloop.api.result import Result
from tuneloop.runs.invocation import make_resume_invocation

_COMMANDS = {
    "measure": "tuneloop.tuning.measure:perform_measurement",
    "optimize": "tuneloop.tuning.study:perform_study",
    "protocol": "tuneloop.protocols.command:perform_protocol",
    "circuit": "tuneloop.api.circuits:perform_circuit",
    "graph": "tuneloop.graphs.command:perform_graph",
    "monitor": "tuneloop.graphs.monitoring.command:perform_monitor",
}
"""The function behind each resumable command, by name, so that only the one needed is imported."""


def resume(
    run: str | os.PathLike[str] | None = None,
    *,
    trials: int | None = None,
    platform: str | Path | None = None,
    storage: str | None = None,
) -> Result:
    """Carry on with a run, by default the latest unfinished one.

    Args:
        trials: Extend a study, finished or not, to this many trials in all.
        platform: The platform's new place, if its folder has moved.
        storage: The run's database again, where it needs a password.
    """
    invocation = make_resume_invocation(run, trials=trials, platform=platform, storage=storage)
    perform = pkgutil.resolve_name(_COMMANDS[invocation.request.command])
    return Result(perform(invocation))
