"""A protocol as one step of a run: acquire on all targets, save, then fit and propose."""

import dataclasses
import io
import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from tuneloop import durable
from tuneloop.device.calibration import Calibration, Target
from tuneloop.device.gates import Gates
from tuneloop.device.limits import LimitExceeded
from tuneloop.device.playback.batching import Answer
from tuneloop.device.targets import label
from tuneloop.errors import BadInput, NoEstimate
from tuneloop.options import source_hash
from tuneloop.protocols import playback
from tuneloop.protocols.acquisition import under_settings
from tuneloop.protocols.checks.results import check_results
from tuneloop.protocols.lookup import ConfiguredProtocol, ProtocolSpec, SettingsSpec, load_protocol
from tuneloop.protocols.protocol import Acquisition, Playable
from tuneloop.protocols.scan import Scan
from tuneloop.protocols.sweep import Sweep
from tuneloop.protocols.verdicts import draw_sweep, failed_result, judge_sweep
from tuneloop.runs.lockstep import run_lockstep
from tuneloop.runs.progress import Progress
from tuneloop.runs.records import diagrams
from tuneloop.runs.records.panels import Panel, save_panels
from tuneloop.runs.records.results import TargetResult
from tuneloop.runs.refusals import require_any
from tuneloop.runs.session import Session
from tuneloop.runs.step import Step, StepSpec

SWEEP_VERSION = 1
STEP_KIND = "protocol"

_log = logging.getLogger(__name__)


class TargetAcquisition:
    """One target's acquisition in progress."""

    def __init__(self, chosen: ConfiguredProtocol, gates: Gates) -> None:
        self.gates, self._chosen = gates, chosen
        self._steps = self._begin()

    def _begin(self) -> Acquisition:
        # An `acquire` that is no generator itself would refuse its target before `advance`.
        protocol, settings = self._chosen.protocol, self._chosen.settings
        steps = protocol.acquire(self.gates, settings)
        return (yield from under_settings(steps, self.gates, settings))

    def advance(self, answer: Any = None) -> Playable | Sweep:
        """Hand over the last request's data, for the next request or else the finished sweep."""
        if isinstance(answer, NoEstimate):
            raise answer
        with self._chosen.blamed():
            try:
                request = self._steps.send(answer)
            except StopIteration as end:
                if not isinstance(end.value, Sweep):
                    raise TypeError(f"acquire returned {end.value!r:.60}; return a Sweep") from None
                return end.value
            playback.check_request_limits(self.gates, request)
        return request


def check_protocol(
    chosen: ConfiguredProtocol, calibration: Calibration, targets: Sequence[Target]
) -> None:
    """Raise `BadInput` unless the protocol can run on some of the targets. Nothing plays."""
    for target in targets:
        chosen.check_target(target)
    seeded = chosen.seeded(0)
    require_any(
        lambda target: TargetAcquisition(seeded, Gates(calibration, target)).advance(), targets
    )


def run_protocol(
    session: Session,
    protocol: ProtocolSpec | ConfiguredProtocol,
    targets: Sequence[Target],
    settings: SettingsSpec = None,
    *,
    fit: bool = True,
    propose: bool = True,
) -> list[TargetResult]:
    """Run a protocol on all targets at once, as one step that the session commits.

    Without `propose` it only measures, and without `fit` it only acquires. What a single target
    lacks (a channel, room within the limits) fails that target alone.
    """
    chosen = (
        protocol if isinstance(protocol, ConfiguredProtocol) else load_protocol(protocol, settings)
    )
    for target in targets:
        chosen.check_target(target)

    step = session.begin_step(step_spec(chosen, targets, fit=fit, propose=propose))
    results = session.stored_results(step)
    if results is None:
        with session.play_step(step):
            unswept = [target for target in targets if not _sweep_path(step, target).exists()]
            _acquire(session, step, chosen, unswept)
            results, figures = judge_step(step, chosen, fit=fit, propose=propose)
            save_panels(step, figures)
            results = check_results(
                session, step, results, verify=session.run.record.request.verify
            )
    return session.commit_step(step, results)


def step_spec(chosen: ConfiguredProtocol, targets: Sequence[Target], **flags: bool) -> StepSpec:
    return StepSpec(
        kind=STEP_KIND,
        name=chosen.name,
        targets=list(targets),
        definition={"the protocol": chosen.source, "the settings": chosen.given(), **flags},
        code={f"the protocol {chosen.name}": source_hash(chosen.protocol.acquire)},
    )


def _acquire(
    session: Session, step: Step, chosen: ConfiguredProtocol, targets: Sequence[Target]
) -> None:
    seed = int(np.random.SeedSequence(session.seed(step)).generate_state(1)[0])
    tasks = [
        _SweepTask(
            step, TargetAcquisition(chosen.seeded(seed + n), Gates(step.calibration, target))
        )
        for n, target in enumerate(targets)
    ]
    run_lockstep(tasks, _SweepPlayer(session, step, chosen.name))
    failures = {
        label(task.gates.target): task.failure for task in tasks if task.failure is not None
    }
    step.save("unacquired", failures)


class _SweepTask:
    """One target's acquisition within a step. It ends with a saved sweep, or with a failure."""

    def __init__(self, step: Step, acquisition: TargetAcquisition) -> None:
        self._step, self._acquisition = step, acquisition
        self.gates = acquisition.gates
        self.failure: str | None = None

    def advance(self, answer: Any) -> Playable | None:
        try:
            asked = self._acquisition.advance(answer)
        except (NoEstimate, LimitExceeded, BadInput) as error:
            self.failure = str(error)
            return None
        if isinstance(asked, Sweep):
            save_sweep(self._step, self.gates.target, asked)
            return None
        return asked


@dataclasses.dataclass(frozen=True)
class _SweepPlayer:
    """Plays what the targets of the protocol `name` ask for."""

    session: Session
    step: Step
    name: str

    def play(self, waiting: Sequence[tuple[_SweepTask, Playable]]) -> list[Answer]:
        orders = [(task.gates, asked) for task, asked in waiting]
        for gates, _ in orders:
            self.session.report(Progress(self.name, label(gates.target), "sweeping", 0.3))
        if not self.step.has("diagram"):
            _keep_diagram(self.step, self.name, *orders[0])
        return playback.play_requests(self.session.device, orders)


def _keep_diagram(step: Step, title: str, gates: Gates, request: Playable) -> None:
    """Store the first request as a pulse sequence for the report."""
    try:
        if isinstance(request, Scan):
            diagram = diagrams.sketch_scan(title, gates, request.sequences, request.sweepers)
        else:
            diagram = diagrams.sketch_experiment(title, gates, request)
    except Exception as error:  # noqa: BLE001 - a drawing must never cost a measurement
        _log.warning("The pulse sequence of %s cannot be drawn: %s", title, error)
    else:
        diagrams.save_diagram(step, label(gates.target), diagram)


def judge_step(
    step: Step, chosen: ConfiguredProtocol, *, fit: bool = True, propose: bool = True
) -> tuple[list[TargetResult], dict[str, list[Panel]]]:
    """Every target's verdict and figures, from the step's folder alone."""
    unacquired = step.load("unacquired") if step.has("unacquired") else {}
    if not propose:
        chosen = dataclasses.replace(
            chosen, protocol=dataclasses.replace(chosen.protocol, propose=None)
        )
    results, figures = [], {}
    for target in step.spec.targets:
        name = label(target)
        if (sweep := load_sweep(step, target)) is None:
            results.append(
                failed_result(name, unacquired.get(name, "the run stopped before its data came"))
            )
        elif fit:
            result, figures[name] = judge_sweep(
                chosen, name, sweep, Gates(step.calibration, target)
            )
            results.append(result)
        else:
            figures[name] = draw_sweep(chosen, sweep, None)
            reason = "Acquired, not fitted; `tuneloop fit RUN` fits it."
            results.append(TargetResult(target=name, outcome="measured", reason=reason))
    return results, figures


def _sweep_path(step: Step, target: Target) -> Path:
    # By position, since a qubit's name need not be a good file name.
    return step.folder / "raw" / f"sweep-{step.spec.targets.index(target):03d}.npz"


def save_sweep(step: Step, target: Target, sweep: Sweep) -> None:
    buffer = io.BytesIO()
    table = np.array(list(sweep.columns.values()), dtype=float)
    names, notes = list(sweep.columns), np.array(sweep.notes, dtype=str)
    np.savez_compressed(buffer, version=SWEEP_VERSION, names=names, table=table, notes=notes)
    path = _sweep_path(step, target)
    path.parent.mkdir(exist_ok=True)  # Git and some archives drop an empty folder from a run.
    durable.write_bytes(path, buffer.getvalue())


def load_sweep(step: Step, target: Target) -> Sweep | None:
    """A target's raw data in a protocol's step, if it has any."""
    if not (path := _sweep_path(step, target)).exists():
        return None
    with durable.open_archive(path) as stored:
        if stored["version"] > SWEEP_VERSION:
            raise durable.too_new(path)
        columns = dict(zip(stored["names"].tolist(), stored["table"], strict=True))
        return Sweep(columns, tuple(stored["notes"].tolist()) if "notes" in stored else ())
