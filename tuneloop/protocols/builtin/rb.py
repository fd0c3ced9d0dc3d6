"""Measure the error per Clifford by randomized benchmarking, and record the fidelity."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from tuneloop.analysis.estimate import Estimate
from tuneloop.analysis.least_squares import Fit
from tuneloop.analysis.survival import fit_decay, polarization
from tuneloop.device.calibration import Changes
from tuneloop.device.gates import Gates
from tuneloop.device.natives import native_op
from tuneloop.errors import NoEstimate
from tuneloop.protocols import platform_values as values
from tuneloop.protocols.protocol import Acquisition, Protocol, Settings, Shots
from tuneloop.protocols.sweep import Sweep
from tuneloop.runs.figures import Figure, Series
from tuneloop.sequences import random_cliffords
from tuneloop.sequences.experiment import Experiment
from tuneloop.sequences.program import Op

_DEEPER = 3
_DECAYED = 0.55


class RbSettings(Settings):
    shots: Shots = 50
    """Of each sequence."""
    sequences: Annotated[int, Field(ge=8, le=1000, multiple_of=4)] = 20
    """At each depth."""
    max_depth: Annotated[int, Field(ge=9, le=4000)] = 2500
    """The depth triples up to this, or until about half of the signal is gone."""
    seed: Annotated[int, Field(ge=0)] | None = None


def _entangler(gates: Gates) -> Op | None:
    return native_op(gates.calibration, gates.target) if len(gates.target) > 1 else None


def acquire(gates: Gates, settings: RbSettings) -> Acquisition:
    rng, gate = np.random.default_rng(settings.seed), _entangler(gates)
    parts: list[Sweep] = []
    signals, pulses, cliffords = [], 0, 0
    depth = 1
    while depth <= settings.max_depth:
        programs = random_cliffords(rng, depth, settings.sequences, gate)
        sizes = [gates.schedule(program).pulses for program in programs]
        if parts and max(sizes) > gates.calibration.limits.max_pulses_per_sequence:
            break
        counts = yield Experiment(programs, settings.shots)
        parts.append(Sweep.of_counts(counts, depth=depth))
        signals.append(polarization(counts).value)
        pulses, cliffords = pulses + sum(sizes), cliffords + len(programs) * (depth + 1)
        if len(parts) > 2 and signals[-1] < _DECAYED * max(signals[0], 0.2):
            break
        depth = depth * _DEEPER if depth > 1 or gate else 9
    sweep = Sweep.joined(*parts)
    return Sweep({**sweep.columns, "pulses": np.full(len(sweep["depth"]), pulses / cliffords)})


def _signals(sweep: Sweep) -> dict[int, Estimate]:
    tables = {int(depth): sweep.where(depth=depth).counts for depth in np.unique(sweep["depth"])}
    for counts in tables.values():
        if counts.shape[1] < 2 or len(counts) % counts.shape[1] or np.ptp(counts.sum(axis=1)):
            raise NoEstimate(
                "each depth needs equal shots, and programs that end in each state alike"
            )
    return {depth: polarization(counts) for depth, counts in tables.items()}


def fit(sweep: Sweep, settings: RbSettings) -> Fit:
    signals, states = _signals(sweep), int(sweep["outcome"].max()) + 1
    if len(signals) < 3:
        raise NoEstimate("a decay needs at least three depths")
    error = fit_decay(list(signals), list(signals.values()), states)
    results = {"error_per_clifford": error, "fidelity": Estimate(1 - error.value, error.stderr)}
    if "pulses" in sweep and states == 2:
        pulses = float(sweep["pulses"][0])
        results["error_per_pulse"] = Estimate(error.value / pulses, error.stderr / pulses)
    decay = 1 - error.value * states / (states - 1)
    return Fit(results, lambda depth: error.details["contrast"].value * decay**depth)


def figures(sweep: Sweep, found: Fit | None) -> Sequence[Figure]:
    signals = _signals(sweep)
    left, stderr = [s.value for s in signals.values()], [s.stderr for s in signals.values()]
    series = [Series(name="data", x=list(signals), y=left, stderr=stderr)]
    if found and found.curve:
        fine = np.linspace(min(signals), max(signals), 200)
        series.append(
            Series(name="fit", x=fine.tolist(), y=found.curve(fine).tolist(), style="line")
        )
    return [Figure(title="Decay", x_label="Cliffords", y_label="Polarization", series=series)]


def propose(found: Fit, gates: Gates, settings: RbSettings) -> Changes:
    if len(gates.target) == 1:
        return values.record(gates, "rb_fidelity", found["fidelity"])
    keys = ["-".join(gates.target), "-".join(reversed(gates.target))]
    key = next((k for k in keys if gates.calibration.get(f"calibration.two_qubits.{k}")), None)
    path = f"calibration.two_qubits.{key or gates.calibration.pair_key(*gates.target)}.rb_fidelity"
    return {path: [found["fidelity"].value, found["fidelity"].stderr]}


rb = Protocol(
    settings=RbSettings,
    axes={"pulses": "", "depth": "", "program": "", "outcome": "", "counts": ""},
    acquire=acquire,
    fit=fit,
    results=("error_per_clifford", "fidelity", "error_per_pulse"),
    figures=figures,
    propose=propose,
    qubits=(1, 2),
)
