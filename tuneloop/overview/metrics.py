"""The figures of merit of a qubit or a pair, and how each is read out of a run."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

from tuneloop.analysis.estimate import Estimate
from tuneloop.commits.changes import changes_settings
from tuneloop.runs.folder import Run
from tuneloop.runs.records.results import TargetResult
from tuneloop.runs.step import Step

_DAY_S = 86_400


@dataclass(frozen=True)
class Metric:
    label: str
    unit: str = ""
    is_error: bool = False
    """An error belongs to one calibration, is better when lower, and spans decades."""
    recorded_as: str | None = None
    """Its place in a qubit's or pair's entry in calibration.json, in Qibocal's layout."""
    from_record: Callable[[float], float] = float


METRICS = {
    "frequency": Metric("Frequency", "Hz"),
    "t1": Metric("T1", "ns", recorded_as="t1"),
    "t2_star": Metric("T2*", "ns", recorded_as="t2"),
    "t2_echo": Metric("T2 echo", "ns", recorded_as="t2_spin_echo"),
    # Qibocal's readout "fidelity" is the contrast, 1 - P(1|0) - P(0|1).
    "readout_error": Metric("Readout error", "", True, "readout.fidelity", lambda f: (1 - f) / 2),
    "gate_error": Metric("Error per Clifford", "", True, "rb_fidelity", lambda f: 1 - f),
    "two_qubit_gate_error": Metric("Error per two-qubit gate", "", True),
}
PAIR_METRICS = ("gate_error", "two_qubit_gate_error")
QUBIT_METRICS = ("frequency", "t1", "t2_star", "t2_echo", "readout_error", "gate_error")

_SYNONYMS = {
    "qubit_frequency": "frequency",
    "error_per_clifford": "gate_error",
    "rb_error": "gate_error",
    "error_per_two_qubit_gate": "two_qubit_gate_error",
}
_READOUT_FIDELITIES = ("assignment_fidelity", "readout_fidelity")
_OWN_TO_A_PROTOCOL = (
    *("frequency", "amplitude", "linewidth", "width", "period", "bias", "fidelity"),
    *("contrast", "depth", "loss", "noise", "raw", "classical_bound", "quantum_bound"),
    "pulses_per_clifford",
)
"""Names that mean one thing in one protocol and another in the next, or say nothing of the chip."""


class Reading(NamedTuple):
    """One measured value of one metric."""

    target: str
    metric: str
    time: float
    """Unix time in s."""
    value: float
    stderr: float | None
    unit: str
    commit: int | None = None
    """The commit without which it no longer holds."""


def unordered_target(target: str) -> str:
    """The same text for a pair in either order."""
    return ",".join(sorted(target.split(",")))


def collect_readings(run: Run) -> list[Reading]:
    """What a run measured on its platform. Rehearsals and models say nothing of the chip."""
    request = run.record.request
    if request.simulate or request.command in ("fit", "learn", "design", "circuit"):
        return []
    if request.command == "monitor":
        return list(_read_monitor(run))
    created = datetime.fromisoformat(run.record.created).timestamp()
    readings: list[Reading] = []
    # Later steps play on the run's own proposals, which the platform may never get.
    tentative: set[str] = set()
    for step in run.steps():
        if step.spec.kind == "verdict":
            continue
        time = _find_time(step, created)
        for result in step.results():
            qubits = set(result.target.split(","))
            for reading in _read_result(result, step.spec.name, time):
                is_about_gates = "error" in reading.metric
                if not (is_about_gates and qubits & tentative):
                    readings.append(reading)
            if result.unwritten and changes_settings(result.changes):
                tentative |= qubits
    return readings


def _find_time(step: Step, created: float) -> float:
    """When the step last played. A folder that was copied later falls back on the run's start."""
    ledger = step.folder / "ledger.jsonl"
    played = ledger.stat().st_mtime if ledger.exists() else created
    return played if created <= played < created + _DAY_S else created + step.number * 1e-3


def _read_result(result: TargetResult, step_name: str, time: float) -> Iterator[Reading]:
    if result.outcome == "failed":
        return
    # `measure` keys its value by the objective's name, and `metric` says what that is.
    found = {
        result.metric if name == step_name and result.metric else name: estimate
        for name, estimate in result.results.items()
    }
    for name, estimate in found.items():
        for reading in _read_value(result.target, name, estimate, time):
            # A new classifier's error is the chip's only once that classifier is in the platform.
            is_promise = reading.metric == "readout_error" and changes_settings(result.changes)
            if not (is_promise and result.unwritten):
                yield reading._replace(commit=result.commit)
    if result.before and result.after:
        yield from _read_value(result.target, result.metric, result.before, time - 1e-4)
        if result.commit:
            for reading in _read_value(result.target, result.metric, result.after, time):
                yield reading._replace(commit=result.commit)


def _read_value(target: str, name: str, found: Estimate, time: float) -> Iterator[Reading]:
    key = name.casefold().replace(" ", "_").replace("-", "_")
    if key in _OWN_TO_A_PROTOCOL or not math.isfinite(found.value):
        return
    metric, value = _SYNONYMS.get(key, key), found.value
    if key in _READOUT_FIDELITIES:
        metric, value = "readout_error", 1 - value
    stderr = found.stderr if math.isfinite(found.stderr) else None
    yield Reading(unordered_target(target), metric, time, value, stderr, found.unit)


def _read_monitor(run: Run) -> Iterator[Reading]:
    step = run.step(1)
    if not (step.has("series") and step.has("monitor")):
        return
    # The stored series also holds the rounds of earlier monitors.
    began = step.load("monitor")["epoch"]
    readings: list[Reading] = []
    for curve in step.load("series")["curves"]:
        for time, value, stderr in zip(curve["time"], curve["value"], curve["stderr"], strict=True):
            if time >= began:
                found = Estimate(value, stderr, curve["unit"])
                readings += _read_value(curve["target"], curve["metric"], found, time)
    # A twin does not wait between rounds, so their times run into the future.
    saved = (step.folder / "series.json").stat().st_mtime
    ahead = max(max((reading.time for reading in readings), default=0) - saved, 0)
    created = datetime.fromisoformat(run.record.created).timestamp()
    for reading in readings:
        if ahead:
            part = (reading.time - began) / (saved + ahead - began or 1)
            reading = reading._replace(time=created + part * (saved - created))
        yield reading
