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
    "circuit": "tuneloop.modeling.circuits.command:perform_circuit",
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
    """Carry on with an interrupted run, or extend a study. No stored trial is played again.

    Args:
        run: A run's name or folder, or its `Result`; by default the latest unfinished one.
        trials: Extend a study, finished or not, to this many trials in all.
        platform: The platform's new place, if its folder has moved.
        storage: The URL of the run's database again, where it needs a password.

    Returns:
        The run's result. A run that has finished already is returned as it is.

    Raises:
        BadInput: There is no such run, it is running, or it holds Python objects. A run that does
            is resumed by repeating its call with the same `name`.
        TuneloopError: The instruments or the disk failed again. Nothing measured is lost.

    Examples:
        >>> first = tuneloop.optimize("amplitude", 0, optimizer="surface", trials=6, commit=False)
        >>> tuneloop.resume(first, trials=12).shots > first.shots
        True
    """
    invocation = make_resume_invocation(run, trials=trials, platform=platform, storage=storage)
    perform = pkgutil.resolve_name(_COMMANDS[invocation.request.command])
    return Result(perform(invocation))
