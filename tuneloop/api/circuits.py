"""`run_circuit`."""

import math
import os
import secrets
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from tuneloop.analysis.estimate import Estimate
from tuneloop.api.offline import check_unused, leave_run, read_platform
from tuneloop.api.result import Result
from tuneloop.device.calibration import Calibration, Target
from tuneloop.device.gates import Gates
from tuneloop.device.playback import batching
from tuneloop.device.targets import Targets, as_labels, label, resolve
from tuneloop.errors import BadInput, NoEstimate
from tuneloop.modeling.chip import require_target
from tuneloop.modeling.circuits import outcomes
from tuneloop.modeling.circuits.transpiler import TranspiledCircuit, read_circuit, transpile
from tuneloop.modeling.stored import ModelSource, load_belief
from tuneloop.report import leave_report, report_if_stopped
from tuneloop.runs.folder import Request, Run, find_run
from tuneloop.runs.invocation import IN_MEMORY, Invocation, load_arguments, make_invocation
from tuneloop.runs.prepare import open_session, prepare_run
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


class CircuitResult(Result):
    """A circuit's run. As in Qibo, an outcome's leftmost digit is the first qubit measured."""

    def _stored(self, name: str) -> Any:
        step = Run(self.folder).step(1)
        return step.load(_HISTOGRAM).get(name, {}) if step.has(_HISTOGRAM) else {}

    @property
    def counts(self) -> dict[str, int]:
        return dict(self._stored("counts"))

    @property
    def populations(self) -> dict[str, float]:
        """On a model, the probability of each joint level before readout: `"02"` has leaked."""
        return dict(self._stored("populations"))

    def to_json(self) -> dict[str, Any]:
        return super().to_json() | {"counts": self.counts, "populations": self.populations}


def run_circuit(
    circuit: "Circuit | str | os.PathLike[str]",
    qubits: Targets,
    *,
    platform: str | Path | None = None,
    model: ModelSource | None = None,
    proposal: str | os.PathLike[str] | None = None,
    shots: int = 1000,
    seed: int | None = None,
    name: str | None = None,
    simulate: bool = False,
) -> CircuitResult:
    """Run a Qibo circuit or an OpenQASM file in a platform's natives, and count its outcomes.

    Args:
        circuit: A Qibo `Circuit`, or the path of an OpenQASM file.
        qubits: The platform's qubit for each of the circuit's: `0`, or `(0, 1, 2)`. A gate between
            qubits that are no pair is routed, over other qubits too where it has to be.
        platform: A name or a path; by default `TUNELOOP_PLATFORM`, or else the demo chip.
        model: A `learn` run or a model file to simulate on. Then nothing is played.
        proposal: A run, such as a design, whose proposed values stand in for the platform's.
        shots: How many, up to a million.
        seed: Makes the random choices repeatable, and a twin's noise; by default it is drawn.
        name: The run's name. Repeating an interrupted call with the same name resumes it.
        simulate: Rehearse on a twin of the platform, which needs none of its drivers.

    Returns:
        The run, with `counts` by bit string and, on a model, the `populations` of the levels. As in
        Qibo, the leftmost digit is the first qubit measured.

    Raises:
        BadInput: The circuit cannot be read, does not fit the qubits, or breaks a limit.
        TuneloopError: The instruments or the disk failed. `resume` carries on from there.

    Examples:
        >>> from qibo import Circuit, gates
        >>> flip = Circuit(2)
        >>> _ = flip.add([gates.X(0), gates.M(0, 1)])
        >>> counts = tuneloop.run_circuit(flip, (0, 1), shots=500).counts
        >>> max(counts, key=counts.get)
        '10'
    """
    if not 1 <= shots <= MAX_SHOTS:
        raise BadInput(f"Cannot take {shots} shots. Ask for 1 to {MAX_SHOTS:,}.")
    is_file = isinstance(circuit, str | os.PathLike)
    live = {"circuit": circuit}
    subject = Path(circuit).stem if isinstance(circuit, str | os.PathLike) else "circuit"
    arguments = {"circuit": str(circuit) if is_file else f"{IN_MEMORY}Circuit", "shots": shots}
    if proposal is not None:
        arguments["proposal"] = Start.of(find_run(proposal)).model_dump()
    if model is None:
        invocation = make_invocation(
            "circuit",
            subject,
            qubits,
            arguments,
            platform=platform,
            simulate=simulate,
            seed=seed,
            name=name,
            commit=False,
            objects=live,
        )
        return CircuitResult(perform_circuit(invocation))
    if seed is not None and seed < 0:
        raise BadInput(f"The seed is {seed}. Give a whole number of 0 or more.")
    check_unused(name)
    folder, calibration = read_platform(platform, simulate)
    request = Request(
        command="circuit",
        subject=subject,
        targets=as_labels(qubits),
        arguments=arguments | {"model": os.fspath(model)},
        platform=folder,
        commit=False,
        seed=secrets.randbelow(2**31) if seed is None else seed,
    )
    return CircuitResult(Run(_on_model(request, calibration, live, name).folder))


def perform_circuit(invocation: Invocation) -> Run:
    """Start or resume a run of one circuit, play it, and write the report."""
    with prepare_run(invocation) as prepared:
        if isinstance(prepared, Run):
            return prepared  # It has finished already.
        request = prepared.request
        target, changes, transpiled = _prepare(request, prepared.calibration, invocation.objects)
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
    save_figures(step, {label(target): [_histogram(counts)]})
    where = "a twin of the platform" if request.simulate else "the platform"
    return [_result(target, counts, " ".join([f"Played on {where}.", *transpiled.notes]))]


def _prepare(
    request: Request, calibration: Calibration, live: Mapping[str, Any]
) -> tuple[Target, dict[str, Any], TranspiledCircuit]:
    arguments, targets = load_arguments(request, live), resolve(calibration, request.targets)
    if len(targets) > 1:
        raise BadInput("A circuit runs on one group of qubits. Give it as --qubits 0,1 or (0, 1).")
    (target,) = targets
    circuit = read_circuit(arguments["circuit"], calibration.sampling_rate)
    changes: dict[str, Any] = {}
    if "proposal" in arguments:
        start = Start.model_validate(arguments["proposal"])
        within = [own for name in start.proposals if set(own := (*name.split(","),)) <= {*target}]
        for part in within or [target]:
            calibration = start.applied(calibration, part)
            changes |= start.changes(part)
    transpiled = transpile(circuit, calibration, target)
    check_playable(calibration, transpiled.qubits)
    return target, changes, transpiled


def _on_model(
    request: Request, calibration: Calibration, live: dict[str, Any], name: str | None
) -> Result:
    target, changes, transpiled = _prepare(request, calibration, live)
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
    reason += f" It has not learned {' or '.join(guessed)}, and only guesses there." * bool(guessed)
    result = _result(target, counts, reason, [("leakage", Estimate(leakage, 0.0))])
    return leave_run(
        name,
        request,
        calibration,
        [result],
        {label(target): [_histogram(counts), _populations(populations)]},
        lambda run: run.step(1).save(_HISTOGRAM, {"counts": counts, "populations": populations}),
    )


def _result(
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


def _bars(title: str, x_label: str, y_label: str, values: dict[str, Any]) -> Figure:
    bars = Series(name=y_label, x=list(range(len(values))), y=[*values.values()], style="bars")
    return Figure(title=title, x_label=x_label, y_label=y_label, x_names=[*values], series=[bars])


def _histogram(counts: dict[str, int]) -> Figure:
    return _bars("Counts", "outcome", "shots", counts)


def _populations(populations: dict[str, float]) -> Figure:
    figure = _bars("Level populations before readout", "levels", "probability", populations)
    return figure.model_copy(update={"log_y": True})
