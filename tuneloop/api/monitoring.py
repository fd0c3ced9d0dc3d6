"""`monitor`."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from tuneloop.api.result import Result
from tuneloop.device.targets import Targets
from tuneloop.graphs.monitoring.command import perform_monitor
from tuneloop.options import as_json
from tuneloop.runs.invocation import make_invocation
from tuneloop.runs.storage import without_password


def monitor(
    targets: Targets,
    *,
    every: float | str = "30m",
    count: int | None = None,
    spec: str | Sequence[str] = (),
    recalibrate: str | Path | None = "recalibrate",
    orchestrator: str | None = None,
    metrics: str | None = None,
    settings: Mapping[str, Any] | None = None,
    platform: str | Path | None = None,
    seed: int | None = None,
    name: str | None = None,
    simulate: bool = False,
) -> Result:
    """Measure qubits in rounds, store the values, and recalibrate those that leave their spec.

    Args:
        targets: `0`, `"D1"`, `"all"`, or a list of qubits.
        every: From the start of one round to the next, in seconds or as `"30m"`. On a twin only
            its own clock moves.
        count: How many rounds; without one, until interrupted.
        spec: Bounds such as `"rb_error < 1e-3"`, beside the default ones.
        recalibrate: The graph to run on qubits that are out of spec; None only measures.
        orchestrator: In place of that graph's own.
        metrics: A database's URL; by default `TUNELOOP_METRICS`, or else a file in the data folder.
        settings: For the measurements, as `{"t1.shots": 500}`.
        platform: A name or a path; by default `TUNELOOP_PLATFORM`, or else the demo chip.
        seed: Makes the random choices repeatable, and a twin's noise; by default it is drawn.
        name: The run's name. Repeating an interrupted call with the same name resumes it.
        simulate: Rehearse on a twin of the platform, which needs none of its drivers.

    Returns:
        The run. Its `dataframe()` has a row for each qubit, metric and round.

    Raises:
        BadInput: A bound, the schedule or the graph is wrong, or a target is no single qubit.
        TuneloopError: The instruments or the disk failed. `resume` carries on from there.

    Examples:
        >>> result = tuneloop.monitor(0, every="30m", count=1, recalibrate=None)
        >>> "t1" in set(result.dataframe()["name"])
        True
    """
    metrics = metrics or os.environ.get("TUNELOOP_METRICS")
    arguments = {
        "every": every,
        "count": count,
        "spec": [spec] if isinstance(spec, str) else list(spec),
        "recalibrate": recalibrate and str(recalibrate),
        "orchestrator": orchestrator,
        "metrics": metrics and without_password(metrics),
        "settings": as_json(settings or {}),
    }
    invocation = make_invocation(
        "monitor",
        "monitor",
        targets,
        arguments,
        platform=platform,
        simulate=simulate,
        seed=seed,
        name=name,
        objects={"metrics": metrics},
    )
    return Result(perform_monitor(invocation))
