"""A protocol as a run of its own: `tuneloop run PROTOCOL` and `tuneloop fit RUN`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tuneloop import signals
from tuneloop.device.targets import resolve
from tuneloop.errors import BadInput
from tuneloop.protocols.lookup import ConfiguredProtocol, ProtocolSpec, load_protocol
from tuneloop.protocols.step import (
    STEP_KIND,
    check_protocol,
    judge_step,
    load_sweep,
    run_protocol,
    save_sweep,
    step_spec,
)
from tuneloop.report import leave_report, report_if_stopped
from tuneloop.runs.folder import Request, Run
from tuneloop.runs.invocation import Invocation
from tuneloop.runs.lifecycle import finish_run, start_run
from tuneloop.runs.prepare import open_session, prepare_run
from tuneloop.runs.records.panels import save_panels
from tuneloop.runs.step import Step
from tuneloop.userfiles import Document


def perform_protocol(invocation: Invocation) -> Run:
    """Start or resume a run of one protocol, do the protocol, and write the report."""
    with prepare_run(invocation) as prepared:
        if isinstance(prepared, Run):
            return prepared  # It has finished already.
        request = prepared.request
        chosen = _requested_protocol(request, invocation.objects.get("protocol"))
        targets = resolve(prepared.calibration, request.targets)
        check_protocol(chosen, prepared.calibration, targets)
        with report_if_stopped(), open_session(prepared) as session:
            run_protocol(session, chosen, targets, fit=request.arguments["fit"])
        leave_report(session.run)
    return session.run


def _requested_protocol(request: Request, given: ProtocolSpec | None) -> ConfiguredProtocol:
    if given is None and request.arguments.get("in_memory"):
        raise BadInput(
            "This run's protocol is a Python object. "
            "To resume it, repeat that Python call with name= set to the run's name."
        )
    return load_protocol(given or request.subject, Document(request.arguments["settings"], "--set"))


def refit_run(source: Run, settings: Mapping[str, Any]) -> Run:
    """Fit a run's sweeps again. The fit goes into a new run if the old one has to stay as it is."""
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
            finish_run(record)
        leave_report(record)
    return record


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
    return start_run(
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
