"""A flux gate's phases in circuits, and its whole error."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from tuneloop.analysis.estimate import Estimate
from tuneloop.analysis.pairs.phases import PhaseFit, phase_infidelity
from tuneloop.device.limits import LIMITS_FILE
from tuneloop.errors import NoEstimate
from tuneloop.runs.records.comparison import DEGREES_OF_FREEDOM
from tuneloop.sequences import Entangler
from tuneloop.sequences.experiment import Measurement
from tuneloop.tuning.experiments.pairs.circuits import RandomCircuits
from tuneloop.tuning.experiments.pairs.flux_errors import CONDITIONAL_WEIGHT
from tuneloop.tuning.experiments.pairs.links import links, on_link
from tuneloop.tuning.experiments.pairs.neighbours import (
    COLLISION_WEIGHT,
    PARKED_WEIGHT,
    neighbour_errors,
)
from tuneloop.tuning.experiments.pairs.probes import (
    error_per_gate,
    play_groups,
    root_of,
    scale_estimate,
)
from tuneloop.tuning.experiments.pairs.readout import PairReadout, readout_programs
from tuneloop.tuning.experiments.pairs.spacing import SpacedTrains
from tuneloop.tuning.experiments.pairs.strays import StrayTrains, chance_residuals
from tuneloop.tuning.trial import Trial

PHASE_WEIGHT = 1 / 5
"""The average infidelity per rad^2 of one qubit's phase."""

_DEPTH = 10
"""Deeper circuits cost more to compile and say no more, once their scatter exceeds shot noise."""
_LEAST_KEPT = 0.6
"""Of the signal, per gate. Below it the fit has found no phases, only noise."""
_PARKED_SHOTS = 2
"""A parked qubit has few programs, so each gets this many times the shots."""


def circuit_phases(
    trial: Trial, gate: Entangler | None, depth: int, sequences: int, shots: int
) -> Measurement:
    """Measure a flux gate's phase errors in random circuits.

    Args:
        trial: On a pair, whose parked neighbours count too; or on a line, for each pair in it.
        gate: `CZ` or `iSWAP`; with None the CZ, where the pair has one.
        depth: The most gates in a circuit.
        sequences: The number of circuits.
        shots: Of each circuit.

    Returns:
        The error per gate. Its `changes` are the virtual Zs that remove it. On a pair, the details
        `phase0` and `phase1` are the two qubits' excess phases in rad.

    Raises:
        BadInput: The pair has no such gate.
        NoEstimate: The circuits do not follow any phases.

    Examples:
        >>> def phase_error(trial):
        ...     return (yield from circuit_phases(trial, "CZ", depth=6, sequences=48, shots=200))
        >>> tuneloop.measure(phase_error, (0, 1)).ok
        True
    """
    measure = partial(_own_phases, gate=gate, depth=depth, sequences=sequences, shots=shots)
    if len(trial.target) > 2:
        return (yield from _on_each_link(trial, gate, measure))
    own = yield from measure(trial)
    trains = SpacedTrains(trial, gate)
    parked, _ = yield from neighbour_errors(trial, trains, _PARKED_SHOTS * shots, collisions=False)
    excess = {position: own.details[f"phase{position}"].value for position in range(2)}
    excess |= {2 + trains.native.parked().index(q): phase.value for q, phase in parked.items()}
    return replace(_with_neighbours(own, parked, None), changes=_undoing(trains, excess))


def _own_phases(
    trial: Trial, gate: Entangler | None, depth: int, sequences: int, shots: int
) -> Measurement:
    trains = SpacedTrains(trial, gate)
    circuits = RandomCircuits(trains, depth, sequences)
    groups = {"circuits": circuits.programs, "readout": readout_programs(4)}
    counts = yield from play_groups(trial, groups, shots)
    fit = circuits.fit(counts["circuits"], PairReadout.of(counts["readout"]))
    if fit.kept < _LEAST_KEPT:
        raise NoEstimate(_why_no_phases(trains))
    residuals = _phase_residuals(fit)
    del residuals["conditional_phase"]
    changes = _undoing(trains, {0: fit.phase0.value, 1: fit.phase1.value})
    return replace(error_per_gate(residuals, _phase_details(fit)), changes=changes)


def _undoing(trains: SpacedTrains, excess: Mapping[int, float]) -> dict[str, Any]:
    """Qibolab plays RZ(angle) as a virtual Z of minus that angle."""
    native = trains.native
    return native.with_phases({q: native.phase(q) + phase for q, phase in excess.items()})


def pair_errors(
    trial: Trial, gate: Entangler | None, longest: int, sequences: int, shots: int
) -> Measurement:
    """Measure a flux gate's error from its three phases, leakage and exchange.

    Args:
        trial: On a pair, whose neighbours count too; or on a line, for each pair in it.
        gate: `CZ` or `iSWAP`; with None the CZ, where the pair has one.
        longest: The most gates in a train.
        sequences: The number of circuits. Leakage and exchange get half as many trains each.
        shots: Of each circuit and train.

    Returns:
        The error per gate, with each part as a residual. Dephasing is not in it. A gate that
        pulses a coupler has a further part, the `loss` of an excitation to that coupler.

    Raises:
        BadInput: The pair has no such gate.
        NoEstimate: The readout fails, or the circuits do not follow any phases.

    Examples:
        >>> def gate_error(trial):
        ...     return (yield from pair_errors(trial, "CZ", longest=8, sequences=28, shots=250))
        >>> tuneloop.measure(gate_error, (0, 1)).ok
        True
    """
    measure = partial(_own_errors, gate=gate, longest=longest, sequences=sequences, shots=shots)
    if len(trial.target) > 2:
        return (yield from _on_each_link(trial, gate, measure))
    own = yield from measure(trial)
    found = yield from neighbour_errors(trial, SpacedTrains(trial, gate), shots, collisions=True)
    return _with_neighbours(own, *found)


def _own_errors(
    trial: Trial, gate: Entangler | None, longest: int, sequences: int, shots: int
) -> Measurement:
    trains = SpacedTrains(trial, gate)
    circuits = RandomCircuits(trains, min(_DEPTH, longest), sequences)
    leakage = StrayTrains(trains, "leakage", longest, sequences // 2)
    exchange = StrayTrains(trains, "exchange", longest // 2, sequences // 2)
    groups = {
        "circuits": circuits.programs,
        "leakage": leakage.programs,
        "exchange": exchange.programs,
        "readout": readout_programs(8),
    }
    counts = yield from play_groups(trial, groups, shots)
    readout = PairReadout.of(counts["readout"])
    fit = circuits.fit(counts["circuits"], readout)
    details = _phase_details(fit) | {
        "leakage": leakage.chance(counts["leakage"], readout),
        "exchange": exchange.chance(counts["exchange"], readout),
        DEGREES_OF_FREEDOM: Estimate(leakage.degrees_of_freedom, 0.0),
    }
    if trains.pulses_coupler:
        details["loss"] = exchange.loss(counts["exchange"], readout)
    return error_per_gate(_phase_residuals(fit) | chance_residuals(details), details)


def _with_neighbours(
    own: Estimate, parked: Mapping[str, Estimate], collisions: Estimate | None
) -> Estimate:
    details = {f"parked_phase_{qubit}": phase for qubit, phase in parked.items()}
    residuals = {name: scale_estimate(phase, PARKED_WEIGHT**0.5) for name, phase in details.items()}
    if collisions is not None:
        details["collisions"] = collisions
        residuals["collisions"] = root_of(collisions, COLLISION_WEIGHT)
    return error_per_gate({**own.residuals, **residuals}, {**own.details, **details})


def _on_each_link(
    trial: Trial, gate: Entangler | None, measure: Callable[[Trial], Measurement]
) -> Measurement:
    """The sum over the coupled pairs of a line. Names end in the pair that they belong to."""
    residuals: dict[str, Estimate] = {}
    details: dict[str, Estimate] = {}
    changes: dict[str, Any] = {}
    for link in links(trial):
        found = yield from on_link(trial, link, measure, gate)
        pair = "_".join(trial.target[position] for position in link)
        residuals |= {f"{name}_{pair}": each for name, each in found.residuals.items()}
        for name, each in found.details.items():
            details[name if name == DEGREES_OF_FREEDOM else f"{name}_{pair}"] = each
        changes |= found.changes
    return replace(error_per_gate(residuals, details), changes=changes)


def _phase_details(fit: PhaseFit) -> dict[str, Estimate]:
    return {"phase0": fit.phase0, "phase1": fit.phase1, "conditional_phase": fit.conditional}


def _phase_residuals(fit: PhaseFit) -> dict[str, Estimate]:
    """Large phases are scaled down together, so that their squares still add up to the error."""
    phases = _phase_details(fit)
    weights = dict(zip(phases, (PHASE_WEIGHT, PHASE_WEIGHT, CONDITIONAL_WEIGHT), strict=True))
    parabola = sum(weights[name] * phase.value**2 for name, phase in phases.items())
    exact = phase_infidelity([phase.value for phase in phases.values()])
    bend = exact / parabola if parabola > 1e-6 else 1.0
    return {
        name: scale_estimate(phase, math.sqrt(weights[name] * bend))
        for name, phase in phases.items()
    }


def _why_no_phases(trains: SpacedTrains) -> str:
    if trains.swaps:
        return (
            "No phases make circuits follow the iSWAP. If a pulse's phase delays its carrier on "
            f"these instruments, set `phase_sign: -1` in {LIMITS_FILE}; and check that they "
            "reset both drives' phases before each shot."
        )
    return (
        "No phases make circuits follow the CZ. Tune the single-qubit gates, and find the flux "
        "pulse with `tuneloop run chevron`."
    )
