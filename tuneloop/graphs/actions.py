"""What a step can do: a protocol, a study or a measurement, all behind one small interface."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from tuneloop.device.calibration import Calibration, Target
from tuneloop.protocols.lookup import load_protocol
from tuneloop.protocols.step import check_protocol, run_protocol
from tuneloop.runs.records.results import TargetResult
from tuneloop.runs.session import Session
from tuneloop.tuning.measure import check_measurement, run_measurement
from tuneloop.tuning.objective import load_objective
from tuneloop.tuning.study import run_study
from tuneloop.tuning.study_checks import check_study, count_rounds
from tuneloop.tuning.study_file import Budget, load_study
from tuneloop.userfiles import Document

_STUDY_PARTS = ("objective", "space", "optimizer")


@dataclass(frozen=True)
class Action:
    """Something that is loaded, has valid settings, and can run as one step of a session."""

    kind: str
    subject: str
    settings: Mapping[str, Any]
    sizes: tuple[int, ...]
    """How many qubits a target may have; any number if empty."""
    inspect: Callable[[Calibration, Sequence[Target]], None]
    """Raises `BadInput` for what would stop it on these targets. Nothing plays."""
    run: Callable[[Session, Sequence[Target]], list[TargetResult]]
    results: tuple[str, ...] = ()
    """The names that its results can have; empty where only the data will tell."""
    rounds: Callable[[Calibration, Sequence[Target]], int] = lambda calibration, targets: 1
    """How many times it may go to the instruments, for the forecast of its lab time."""

    @property
    def identity(self) -> str:
        """Equal for actions that do the same."""
        return f"{self.kind} {self.subject} {sorted(self.settings.items())}"


def load_action(kind: str, source: Any, settings: Document, *, propose: bool = True) -> Action:
    """Load by a graph's key: `protocol`, `study`, ... Without `propose` it only looks."""
    loaders = {"protocol": _protocol, "study": _study, "measure": _measurement, "qibocal": _qibocal}
    return loaders[kind](source, settings, propose)


def _protocol(source: Any, settings: Document, propose: bool) -> Action:
    chosen = load_protocol(source, settings)
    return Action(
        kind="protocol",
        subject=chosen.name,
        settings=settings.data,
        sizes=chosen.protocol.qubits,
        inspect=lambda calibration, targets: check_protocol(chosen, calibration, targets),
        run=lambda session, targets: run_protocol(session, chosen, targets, propose=propose),
        results=chosen.protocol.results,
        # A proposal is checked in a round of its own.
        rounds=lambda calibration, targets: 2 if propose and chosen.protocol.propose else 1,
    )


def _study(source: Any, settings: Document, propose: bool) -> Action:
    if not propose:
        raise settings.error((), "a study cannot only look; use `measure:` or `protocol:` here")
    options = dict(settings.data)
    parts = {key: options.pop(key, None) for key in _STUDY_PARTS}
    budget = {key: options.pop(key, None) for key in Budget.model_fields}
    study = load_study(source, **parts, options=options, budget=budget)
    sizes = [set(objective.qubits) for objective in study.objectives() if objective.qubits]
    return Action(
        kind="study",
        subject=study.name,
        settings=settings.data,
        sizes=tuple(sorted(set.intersection(*sizes))) if sizes else (),
        inspect=lambda calibration, targets: check_study(study, calibration, targets),
        run=lambda session, targets: run_study(session, study, targets),
        results=("before", "after"),
        rounds=lambda calibration, targets: count_rounds(study, calibration, targets),
    )


def _measurement(source: Any, settings: Document, propose: bool) -> Action:
    objective = load_objective(source, settings)
    return Action(
        kind="measure",
        subject=objective.name,
        settings=settings.data,
        sizes=objective.qubits,
        inspect=lambda calibration, targets: check_measurement(objective, calibration, targets),
        run=lambda session, targets: run_measurement(session, objective, targets),
    )


def _qibocal(source: Any, settings: Document, propose: bool) -> Action:
    from tuneloop.protocols.qibocal.bridge import check_qibocal, run_qibocal
    from tuneloop.protocols.qibocal.protocol import load_qibocal

    loaded = load_qibocal(str(source), settings)
    return Action(
        kind="qibocal",
        subject=loaded.name,
        settings=settings.data,
        sizes=(2,) if loaded.operation.two_qubit_gates else (1,),
        inspect=lambda calibration, targets: check_qibocal(loaded, calibration, targets),
        run=lambda session, targets: run_qibocal(session, loaded, targets, propose=propose),
    )
