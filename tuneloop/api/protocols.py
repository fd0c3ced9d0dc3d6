"""`run` for protocols, and `fit`."""

import os
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from tuneloop import signals
from tuneloop.api.file_fits import fit_file, fit_qibocal_output
from tuneloop.api.launch import Work, conclude, launch
from tuneloop.api.result import Result
from tuneloop.device.calibration import Calibration
from tuneloop.device.targets import Targets, resolve
from tuneloop.errors import BadInput
from tuneloop.graphs.files.sources import GraphSource, is_graph
from tuneloop.options import as_json
from tuneloop.protocols.lookup import ConfiguredProtocol, ProtocolSpec, load_protocol
from tuneloop.protocols.readers.qibocal_output import find_actions
from tuneloop.protocols.step import (
    STEP_KIND,
    check_protocol,
    judge_step,
    load_sweep,
    run_protocol,
    save_sweep,
    step_spec,
)
from tuneloop.runs.folder import Request, Run, find_run
from tuneloop.runs.records.panels import save_panels
from tuneloop.runs.step import Step
from tuneloop.userfiles import Document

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
        fit: False only acquires; `fit(run)` does the rest later.
        orchestrator: In place of the graph's own.
        storage: The URL of a database that gets a copy of a graph's Optuna studies.
        name: The run's name. Repeating an interrupted call with the same name resumes it.
        commit: False only proposes.
        verify: False commits what a fit proposes without playing it against the present values,
            and does not judge a graph as a whole. The history says so.
        simulate: Rehearse on a twin of the platform.
    """
    if is_graph(protocol):
        from tuneloop.api.graphs import run_graph

        if not fit:
            raise BadInput("A graph's steps build on each other's fits. Leave out --no-fit.")
        return run_graph(
            protocol,
            targets,
            settings,
            orchestrator,
            platform=platform,
            simulate=simulate,
            seed=seed,
            name=name,
            commit=commit,
            verify=verify,
            storage=storage,
        )
    if orchestrator or storage:
        raise BadInput("--orchestrator and --storage are for graphs. Leave them out.")
    named = isinstance(protocol, str | Path)
    return launch(
        partial(plan_protocol, live=cast(ProtocolSpec, protocol)),
        "protocol",
        str(protocol) if named else "protocol",
        targets,
        {"settings": as_json(settings or {}), "fit": fit, "in_memory": None if named else True},
        platform=platform,
        simulate=simulate,
        seed=seed,
        name=name,
        commit=commit,
        verify=verify,
    )


def plan_protocol(
    request: Request, calibration: Calibration, live: ProtocolSpec | None = None
) -> Work:
    if live is None and request.arguments.get("in_memory"):
        raise BadInput(
            "This run's protocol is a Python object. "
            "To resume it, repeat that Python call with name= set to the run's name."
        )
    chosen = load_protocol(
        live or request.subject, Document(request.arguments["settings"], "--set")
    )
    targets = resolve(calibration, request.targets)
    check_protocol(chosen, calibration, targets)
    return partial(run_protocol, protocol=chosen, targets=targets, fit=request.arguments["fit"])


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

    Example:
        >>> tuneloop.fit("t1", "dataset.hdf5").targets[0].results["t1"]  # doctest: +SKIP
    """
    if file is not None:
        spec = Path(subject) if isinstance(subject, os.PathLike) else subject
        return fit_file(spec, Path(file).expanduser(), settings or {})
    if isinstance(subject, str | os.PathLike):
        path = Path(subject)
        try:
            source = find_run(subject)
        except BadInput:
            if find_actions(path):
                return fit_qibocal_output(path, settings or {})
            if path.suffix.casefold() != ".csv" and not path.exists():
                raise
        else:
            return _refit(source, settings or {})
    raise BadInput("Fitting a file takes a protocol and the file: tuneloop fit t1 sweep.csv")


def _refit(source: Run, settings: Mapping[str, Any]) -> Result:
    with source.lock():
        steps = [step for step in source.steps() if step.spec.kind == STEP_KIND]
        if not steps:
            raise BadInput(f"The run {source.name} has no protocol's sweep. See `tuneloop runs`.")
        results = [result for step in source.steps() for result in step.results() or ()]
        # In a graph, later steps stood on the earlier fits, so those stay as they were too.
        in_place = (
            source.record.status == "finished"
            and len(source.steps()) == 1
            and not any(result.commit for result in results)
        )
        verdicts = []
        for step in steps:
            chosen = _stored_protocol(step, settings)
            propose = in_place and step.spec.definition["propose"]
            verdicts.append((step, chosen, *judge_step(step, chosen, propose=propose)))
        with signals.deferred():
            record = source if in_place else _run_beside(source)
            for number, (step, chosen, results, figures) in enumerate(verdicts, start=1):
                home = step if in_place else _copy_step(step, chosen, record.step(number))
                save_panels(home, figures)
                counted = [r.model_copy(update={"shots": home.shots(r.target)}) for r in results]
                home.save_results(counted, max(home.results_by_extension(), default=0))
            record.update(status="finished")
        return conclude(record)


def _stored_protocol(step: Step, settings: Mapping[str, Any]) -> ConfiguredProtocol:
    definition = step.spec.definition
    if (source := definition["the protocol"]) is None:
        raise BadInput("This run's protocol was a Python object. Put it in a file to fit it again.")
    # A run that was moved here may have left its plugin's file behind.
    gone = source.endswith(".py") and not Path(source).exists()
    given = Document({**definition["the settings"], **settings}, "--set")
    return load_protocol(step.spec.name if gone else source, given)


def _run_beside(source: Run) -> Run:
    asked = source.record.request
    arguments = {"run": source.name}
    return Run.create(
        None,
        Request(command="fit", subject=asked.subject, targets=asked.targets, arguments=arguments),
    )


def _copy_step(step: Step, chosen: ConfiguredProtocol, copy: Step) -> Step:
    targets = step.spec.targets
    copy.begin(step_spec(chosen, targets, fit=True, propose=False), step.calibration)
    for target in targets:
        if (sweep := load_sweep(step, target)) is not None:
            save_sweep(copy, target, sweep)
    return copy
