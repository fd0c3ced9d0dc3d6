"""`circuit`: one circuit as a run, played on a platform or simulated on a model."""

import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from tuneloop.analysis.estimate import Estimate
from tuneloop.device.calibration import Calibration, Target
from tuneloop.device.gates import Gates
from tuneloop.device.platform_folder import PlatformFolder
from tuneloop.device.playback import batching
from tuneloop.device.targets import label, parse_label, resolve
from tuneloop.errors import BadInput, NoEstimate
from tuneloop.modeling.chip import require_target
from tuneloop.modeling.circuits import outcomes
from tuneloop.modeling.circuits.transpiler import TranspiledCircuit, read_circuit, transpile
from tuneloop.modeling.offline import record_run, require_unused_name
from tuneloop.modeling.stored import ModelSource, load_belief
from tuneloop.report import leave_report, report_if_stopped
from tuneloop.runs.folder import Request, Run, find_run
from tuneloop.runs.invocation import IN_MEMORY, Invocation, load_arguments
from tuneloop.runs.prepare import open_platform, open_session, prepare_run
from tuneloop.runs.records.figures import Figure, Series, save_figures
from tuneloop.runs.records.raw import RawRecord
from tuneloop.runs.records.results import TargetResult
from tuneloop.runs.session import Session
from tuneloop.runs.step import Step, StepSpec
from tuneloop.sequences.experiment import Experiment
from tuneloop.tuning.measure import check_playable
from tuneloop.tuning.start import Start

if TYPE_CHECKING:
    from qibo import Circuit

MAX_SHOTS = 1_000_000
_HISTOGRAM = "histogram"
_VISIBLE = 1e-9
"""Smaller populations are rounding errors, and are left out."""


def store_circuit_arguments(
    circuit: "Circuit | str | os.PathLike[str]", shots: int, proposal: str | os.PathLike[str] | None
) -> tuple[str, dict[str, Any]]:
    """The subject of a circuit's run, and its arguments as the run stores them."""
    if not 1 <= shots <= MAX_SHOTS:
        raise BadInput(f"Cannot take {shots} shots. Ask for 1 to {MAX_SHOTS:,}.")
    if isinstance(circuit, str | os.PathLike):
        subject, stored = Path(circuit).stem, str(circuit)
    else:
        subject, stored = "circuit", f"{IN_MEMORY}Circuit"
    arguments: dict[str, Any] = {"circuit": stored, "shots": shots}
    if proposal is not None:
        arguments["proposal"] = Start.of(find_run(proposal)).model_dump()
    return subject, arguments


def load_histogram(run: Run, name: str) -> dict[str, Any]:
    """A circuit's `counts` or `populations` by outcome; empty where its run has none."""
    step = run.step(1)
    return dict(step.load(_HISTOGRAM).get(name, {})) if step.has(_HISTOGRAM) else {}


def perform_circuit(invocation: Invocation) -> Run:
    """Start or resume a run of one circuit, play it, and write the report."""
    with prepare_run(invocation) as prepared:
        if isinstance(prepared, Run):
            return prepared  # It has finished already.
        request = prepared.request
        target, changes, transpiled = _transpile_request(
            request, prepared.calibration, invocation.objects
        )
        experiment = Experiment([transpiled.program], request.arguments["shots"])
        definition = {"the circuit": transpiled.program, "the shots": experiment.shots}
        spec = StepSpec(
            kind="circuit", name=request.subject, targets=[target], definition=definition
        )
        with report_if_stopped(), open_session(prepared) as session:
            step = session.begin_step(spec)
            results = session.stored_results(step)
            if results is None:
                with session.play_step(step):
                    results = _play(session, step, transpiled, changes, experiment)
            session.commit_step(step, results)
        leave_report(session.run)
    return session.run


def _play(
    session: Session,
    step: Step,
    transpiled: TranspiledCircuit,
    changes: dict[str, Any],
    experiment: Experiment,
) -> list[TargetResult]:
    spec, request = step.spec, session.run.record.request
    (target,) = spec.targets
    qubits = transpiled.qubits
    gates = Gates(step.calibration.with_changes(changes), qubits)
    (answer,) = batching.play_experiments(session.device, [(gates, experiment)])
    if isinstance(answer, NoEstimate):
        return [TargetResult(target=label(target), outcome="failed", reason=str(answer))]
    step.add_raw([RawRecord(qubits, spec.name, "measure", 0, changes, experiment, answer)])
    counts = outcomes.by_outcome(answer.reshape((2,) * len(qubits)), transpiled.measured)
    step.save(_HISTOGRAM, {"counts": counts})
    save_figures(step, {label(target): [_draw_counts(counts)]})
    where = "a twin of the platform" if request.simulate else "the platform"
    return [_make_result(target, counts, " ".join([f"Played on {where}.", *transpiled.notes]))]


def _transpile_request(
    request: Request, calibration: Calibration, objects: Mapping[str, Any]
) -> tuple[Target, dict[str, Any], TranspiledCircuit]:
    arguments, targets = load_arguments(request, objects), resolve(calibration, request.targets)
    if len(targets) > 1:
        raise BadInput("A circuit runs on one group of qubits. Give it as --qubits 0,1 or (0, 1).")
    (target,) = targets
    circuit = read_circuit(arguments["circuit"], calibration.sampling_rate)
    changes: dict[str, Any] = {}
    if "proposal" in arguments:
        start = Start.model_validate(arguments["proposal"])
        proposed = [parse_label(name) for name in start.proposals]
        within = [part for part in proposed if set(part) <= set(target)]
        for part in within or [target]:
            calibration = start.applied(calibration, part)
            changes |= start.changes(part)
    transpiled = transpile(circuit, calibration, target)
    check_playable(calibration, transpiled.qubits)
    return target, changes, transpiled


def simulate_circuit(invocation: Invocation, model: ModelSource) -> Run:
    """Draw a circuit's counts from a model, and record them as a run."""
    require_unused_name(invocation.name)
    asked = invocation.request
    assert isinstance(invocation.source, PlatformFolder)  # Such a run is never resumed.
    with open_platform(invocation.source, asked.simulate) as (device, _, _):
        calibration = device.calibration
    # The run keeps no twin of the platform, so it is not stored as a rehearsal.
    arguments = asked.arguments | {"model": os.fspath(model)}
    request = asked.model_copy(update={"arguments": arguments, "simulate": False})
    target, changes, transpiled = _transpile_request(request, calibration, invocation.objects)
    belief = load_belief(request.arguments["model"], calibration)
    qubits = transpiled.qubits
    require_target(belief.model, calibration, qubits)
    bits, levels = outcomes.simulate(
        belief.model, Gates(calibration.with_changes(changes), qubits), transpiled.program
    )
    odds = bits.ravel().clip(0)
    drawn = np.random.default_rng(request.seed).multinomial(
        request.arguments["shots"], odds / odds.sum()
    )
    counts = outcomes.by_outcome(drawn.reshape(bits.shape), transpiled.measured)
    populations = outcomes.by_outcome(levels, transpiled.measured)
    populations = {state: share for state, share in populations.items() if share > _VISIBLE}
    leakage = max(0.0, 1 - float(levels[(slice(2),) * len(qubits)].sum()))
    used = {tuple(qubits[n] for n in op.qubits) for op in transpiled.program}
    guessed = sorted(label(t) for t in used if belief.guessed and not belief.uncertainty(t))
    reason = " ".join([f"Simulated on {belief.origin}.", *transpiled.notes])
    if guessed:
        reason += f" It has not learned {' or '.join(guessed)}, and only guesses there."
    result = _make_result(target, counts, reason, [("leakage", Estimate(leakage, 0.0))])
    return record_run(
        invocation.name,
        request,
        calibration,
        [result],
        {label(target): [_draw_counts(counts), _draw_populations(populations)]},
        step_files={_HISTOGRAM: {"counts": counts, "populations": populations}},
    )


def _make_result(
    target: Target, counts: dict[str, int], reason: str, more: Sequence[tuple[str, Estimate]] = ()
) -> TargetResult:
    shots = sum(counts.values())
    shares = {
        f"P({state})": Estimate(count / shots, math.sqrt(count * (1 - count / shots)) / shots)
        for state, count in counts.items()
        if count
    }
    return TargetResult(
        target=label(target), outcome="measured", reason=reason, results=shares | dict(more)
    )


def _draw_bars(title: str, x_label: str, y_label: str, values: dict[str, Any]) -> Figure:
    bars = Series(name=y_label, x=list(range(len(values))), y=[*values.values()], style="bars")
    return Figure(title=title, x_label=x_label, y_label=y_label, x_names=[*values], series=[bars])


def _draw_counts(counts: dict[str, int]) -> Figure:
    return _draw_bars("Counts", "outcome", "shots", counts)


def _draw_populations(populations: dict[str, float]) -> Figure:
    figure = _draw_bars("Level populations before readout", "levels", "probability", populations)
    return figure.model_copy(update={"log_y": True})
