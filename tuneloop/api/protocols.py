"""`run` for protocols, and `fit`."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tuneloop.api.result import Result
from tuneloop.device.targets import Targets
from tuneloop.errors import BadInput
from tuneloop.graphs.files.sources import GraphSource, is_graph
from tuneloop.options import as_json
from tuneloop.protocols.command import perform_protocol
from tuneloop.protocols.lookup import ProtocolSpec
from tuneloop.protocols.readers.command import fit_file, fit_stored
from tuneloop.runs.invocation import make_invocation

if TYPE_CHECKING:
    from tuneloop.graphs.run import Orchestrator


def run(
    protocol: ProtocolSpec | GraphSource,
    targets: Targets,
    *,
    platform: str | Path | None = None,
    settings: Mapping[str, Any] | None = None,
    fit: bool = True,
    orchestrator: "str | Orchestrator | None" = None,
    storage: str | None = None,
    seed: int | None = None,
    name: str | None = None,
    commit: bool = True,
    verify: bool = True,
    simulate: bool = False,
) -> Result:
    """Run a protocol (sweep, fit, and commit what the fit proposes) or a graph.

    Args:
        protocol: A name, a path, a `Protocol`, or a graph's content as a list or a dict.
        targets: `0`, `"D1"`, `"all"`, a pair such as `(0, 1)`, or a list of those.
        platform: A name or a path; by default `TUNELOOP_PLATFORM`, or else the demo chip.
        settings: In place of the protocol's defaults; for a graph, as `{"ramsey.shots": 50}`.
            Plain numbers are in ns, Hz and rad. Text may name its unit, as in `"2 MHz"`.
        fit: False only acquires; `fit(run)` does the rest later.
        orchestrator: In place of the graph's own: a name, a path or a function of a `Walk`.
        storage: The URL of a database that gets a copy of a graph's Optuna studies.
        seed: Makes the random choices repeatable, and a twin's noise; by default it is drawn.
        name: The run's name. Repeating an interrupted call with the same name resumes it.
        commit: False only proposes. `tuneloop.commit` can write the proposal later.
        verify: False commits what a fit proposes without playing it against the present values,
            and does not judge a graph as a whole. The history says so.
        simulate: Rehearse on a twin of the platform, which needs none of its drivers.

    Returns:
        The run. Each target has an `outcome`, the fit's `results` in ns, Hz and rad, and its
        `changes` to the platform. A fit that fails raises nothing: the outcome is `failed`.

    Raises:
        BadInput: A name, a setting or a target is wrong, or the sweep breaks the platform's limits.
        TuneloopError: The instruments or the disk failed. `resume` carries on from there.

    Examples:
        >>> t1 = tuneloop.run("t1", 0, settings={"shots": 500})[0].results["t1"]
        >>> t1.unit, 30_000 < t1.value < 60_000
        ('ns', True)
    """
    is_named = isinstance(protocol, str | Path)
    if is_graph(protocol):
        from tuneloop.graphs.command import perform_graph, store_graph_arguments

        if not fit:
            raise BadInput("A graph's steps build on each other's fits. Leave out --no-fit.")
        command, perform = "graph", perform_graph
        arguments = store_graph_arguments(protocol, orchestrator, settings)
        objects: dict[str, Any] = {"graph": protocol, "orchestrator": orchestrator}
    else:
        if orchestrator or storage:
            raise BadInput("--orchestrator and --storage are for graphs. Leave them out.")
        command, perform = "protocol", perform_protocol
        in_memory = None if is_named else True
        arguments = {"settings": as_json(settings or {}), "fit": fit, "in_memory": in_memory}
        objects = {"protocol": protocol}
    invocation = make_invocation(
        command,
        str(protocol) if is_named else command,
        targets,
        arguments,
        platform=platform,
        simulate=simulate,
        seed=seed,
        name=name,
        commit=commit,
        verify=verify,
        storage=storage,
        objects=objects,
    )
    return Result(perform(invocation))


def fit(
    subject: ProtocolSpec | os.PathLike[str],
    file: str | Path | None = None,
    *,
    settings: Mapping[str, Any] | None = None,
) -> Result:
    """Fit without an instrument: a file from any source, or a run's raw data.

    A run gets the new fit as a proposal, which `commit` applies. One that has committed or is
    unfinished keeps its record; the new fit goes into a run of its own, and proposes nothing.

    Args:
        subject: The protocol for `file`. Without a file, a run, or an output folder of Qibocal.
        file: CSV, a Qibocal output, HDF5 or netCDF from Quantify, QCoDeS or xarray, or Touchstone.
        settings: The protocol's settings. For a file, also its own name for a column, as
            `{"delay": "x0 (us)"}`, and the part of it to read, as `{"where.qubit": "B4"}`.

    Returns:
        The run, with a result for each target in the file.

    Raises:
        BadInput: The file cannot be read, or lacks a column that the fit needs.

    Examples:
        >>> delay = np.linspace(0, 100_000, 41)
        >>> excited = np.exp(-delay / 25_000) + np.random.default_rng(0).normal(0, 0.002, 41)
        >>> table = np.column_stack([delay, excited])
        >>> np.savetxt("t1.csv", table, delimiter=",", header="delay,signal", comments="")
        >>> round(tuneloop.fit("t1", "t1.csv").targets[0].results["t1"].value / 1000)
        25
    """
    if file is None:
        return Result(fit_stored(subject, settings or {}))
    protocol = Path(subject) if isinstance(subject, os.PathLike) else subject
    return Result(fit_file(protocol, Path(file).expanduser(), settings or {}))
