"""Measure the error per Clifford by randomized benchmarking, and record the fidelity."""

import math
from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from tuneloop.analysis.curves.least_squares import Fit
from tuneloop.analysis.estimate import Estimate
from tuneloop.analysis.survival import fit_decay, polarization
from tuneloop.device.calibration import Changes
from tuneloop.device.gates import Gates
from tuneloop.device.natives import native_op
from tuneloop.errors import NoEstimate
from tuneloop.protocols.parts import platform_values as values
from tuneloop.protocols.protocol import Acquisition, Protocol, Settings, Shots
from tuneloop.protocols.sweep import Sweep
from tuneloop.runs.records.figures import Figure, Series
from tuneloop.sequences import random_cliffords
from tuneloop.sequences.experiment import Experiment
from tuneloop.sequences.program import Op, Program

_AIMED_LOSS = 0.17
"""Of the signal, at the largest depth. Pulses cost more lab time than shots, so it is small."""
_TELLING = (0.2, 0.89)
"""The shares of the signal that are left at a depth which settles the decay."""
_MOST_DEEPER = 9
_MOST_CALLS = 5
_FIRST_DEPTH = {1: 200, 2: 12}
"""By the number of qubits, where the platform has no record to go by."""


class RbSettings(Settings):
    shots: Shots = 300
    """Of each sequence."""
    sequences: Annotated[int, Field(ge=8, le=1000, multiple_of=4)] = 12
    """At each depth."""
    max_depth: Annotated[int, Field(ge=9, le=4000)] = 2500
    """In Cliffords. The depth grows up to this, or until about a sixth of the signal is gone."""
    seed: Annotated[int, Field(ge=0)] | None = None
    """Of the random sequences; the run's by default."""


def _entangler(gates: Gates) -> Op | None:
    return native_op(gates.calibration, gates.target) if len(gates.target) > 1 else None


def acquire(gates: Gates, settings: RbSettings) -> Acquisition:
    rng, gate = np.random.default_rng(settings.seed), _entangler(gates)
    most_pulses = gates.calibration.limits.max_pulses_per_sequence
    deepest = settings.max_depth

    def draw(depth: int) -> tuple[int, list[Program], int]:
        """The programs at this depth or the largest that can be played, and their pulses."""
        nonlocal deepest
        while True:
            depth = min(depth, deepest)
            programs = random_cliffords(rng, depth, settings.sequences, gate)
            sizes = [gates.schedule(program).pulses for program in programs]
            if max(sizes) <= most_pulses or depth == 1:
                return depth, programs, sum(sizes)
            deepest = max(1, int(0.9 * depth * most_pulses / max(sizes)))

    last = draw(_first_depth(gates))
    drawn = [draw(depth) for depth in sorted({1, max(2, last[0] // 5)}) if depth < last[0]] + [last]
    parts: list[Sweep] = []
    signals: dict[int, Estimate] = {}
    pulses = 0
    for _ in range(_MOST_CALLS):
        counts = yield Experiment([p for _, programs, _ in drawn for p in programs], settings.shots)
        for (depth, _, size), own in zip(drawn, np.split(counts, len(drawn)), strict=True):
            parts.append(Sweep.of_counts(own, depth=depth))
            signals[depth] = polarization(own)
            pulses += size
        if (depth_next := _next_depth(signals)) is None:
            break
        drawn = [draw(depth_next)]
        if drawn[0][0] in signals:
            break
    sweep = Sweep.joined(*parts)
    cliffords = settings.sequences * sum(depth + 1 for depth in signals)
    return sweep.with_columns(pulses=np.full(len(sweep["depth"]), pulses / cliffords))


def _first_depth(gates: Gates) -> int:
    """The depth that should lose `_AIMED_LOSS`, by the last result or else by the qubit's T1."""
    stored = gates.calibration.get(_record_path(gates))
    fidelity = stored[0] if isinstance(stored, list) and stored else None
    if isinstance(fidelity, float) and 0.5 < fidelity < 1:
        error = 1 - fidelity
    elif len(gates.target) == 1 and (t1 := values.recorded(gates, "t1")):
        error = gates.rotation(math.pi / 2).duration / (2 * t1)
    else:
        return _FIRST_DEPTH[len(gates.target)]
    states = 2 ** len(gates.target)
    return max(5, round(_AIMED_LOSS * (states - 1) / states / error))


def _next_depth(signals: dict[int, Estimate]) -> int | None:
    """A further depth, unless those so far settle the decay or the readout shows nothing."""
    reference = signals[1]
    if reference.value < 4 * reference.stderr:
        return None
    left = {depth: signal.value / reference.value for depth, signal in signals.items()}
    for depth, share in left.items():
        noise = math.hypot(signals[depth].stderr, reference.stderr) / reference.value
        if _TELLING[0] < share < min(_TELLING[1], 1 - 5 * noise):
            return None
    too_deep = [depth for depth, share in left.items() if share <= _TELLING[0]]
    shallow = max(depth for depth in left if not too_deep or depth < min(too_deep))
    if too_deep:
        return round(math.sqrt(shallow * min(too_deep)))
    loss = max(1 - left[shallow], _AIMED_LOSS / _MOST_DEEPER)
    return round(shallow * max(2, 1.2 * _AIMED_LOSS / loss))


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
        results["pulses_per_clifford"] = Estimate(pulses, 0.0)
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


def _record_path(gates: Gates) -> str:
    if len(gates.target) == 1:
        return values.record_path(gates, "rb_fidelity")
    keys = ["-".join(gates.target), "-".join(reversed(gates.target))]
    key = next((k for k in keys if gates.calibration.get(f"calibration.two_qubits.{k}")), None)
    return f"calibration.two_qubits.{key or gates.calibration.pair_key(*gates.target)}.rb_fidelity"


def propose(found: Fit, gates: Gates, settings: RbSettings) -> Changes:
    return {_record_path(gates): [found["fidelity"].value, found["fidelity"].stderr]}


rb = Protocol(
    settings=RbSettings,
    axes={"pulses": "", "depth": "", "program": "", "outcome": "", "counts": ""},
    acquire=acquire,
    fit=fit,
    results=("error_per_clifford", "fidelity", "error_per_pulse", "pulses_per_clifford"),
    figures=figures,
    propose=propose,
    qubits=(1, 2),
)
