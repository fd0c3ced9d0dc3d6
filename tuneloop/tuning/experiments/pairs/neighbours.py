"""What a pair's gate does to the qubits that it parks, and to those coupled to it."""

import itertools
import math

import numpy as np

from tuneloop.analysis.drive.phase_estimation import (
    angle_per_step,
    contrast_of,
    phasors,
    require_signal,
)
from tuneloop.analysis.estimate import Estimate
from tuneloop.analysis.pairs.mixing import chance_per_gate
from tuneloop.device.calibration import Calibration, Target
from tuneloop.device.targets import pairs
from tuneloop.errors import BadInput, NoEstimate
from tuneloop.sequences import Op, Program, rotate, wait
from tuneloop.sequences.clifford import QUARTER
from tuneloop.sequences.experiment import ExperimentSteps
from tuneloop.tuning.experiments.pairs.probes import Counts, affordable_shots, split_groups
from tuneloop.tuning.experiments.pairs.spacing import FELT_IN_CIRCUITS, SpacedTrains
from tuneloop.tuning.experiments.variants import WithSpectators
from tuneloop.tuning.measure import check_playable
from tuneloop.tuning.trial import Trial

PARKED_WEIGHT, COLLISION_WEIGHT = 1 / 6, 1.0
"""The average infidelity per rad^2 of a parked qubit's phase, and per unit of chance."""

_LONGEST_RAMSEY = 9
"""ZZ with the pair, which is in all its states at once, blurs the phase of longer trains."""
_COLLISION_GATES, _COLLISION_TRAINS = 48, 16


def usable_neighbours(trains: SpacedTrains, *, coupled: bool) -> Target:
    """The parked qubits and, if asked, those that share a gate with the pair, if they can play."""
    calibration, pair = trains.native.calibration, trains.native.pair
    found = list(trains.native.parked())
    for other in pairs(calibration) if coupled else ():
        found += [qubit for qubit in other if set(other) & set(pair) and qubit not in pair]
    return tuple(qubit for qubit in dict.fromkeys(found) if _can_be_read(calibration, qubit))


def _can_be_read(calibration: Calibration, qubit: str) -> bool:
    try:
        check_playable(calibration, (qubit,))
    except BadInput:
        return False
    acquisition = calibration.document["configs"].get(calibration.qubits[qubit].acquisition, {})
    return acquisition.get("threshold", 0.0) is not None


def neighbour_errors(
    trial: Trial, trains: SpacedTrains, shots: int, *, collisions: bool
) -> ExperimentSteps[tuple[dict[str, Estimate], Estimate | None]]:
    """Each parked qubit's excess phase per gate in rad, and the chance per gate of a collision.

    A collision moves an excitation between the pair and a neighbour. A qubit that cannot be
    driven or read is left out. Without any neighbours, nothing plays.
    """
    others = usable_neighbours(trains, coupled=collisions)
    parked = [qubit for qubit in others if qubit in trains.native.parked()]
    lengths = [gates for gates in (1, 3, _LONGEST_RAMSEY) if gates <= max(trains.most, 1)]
    groups: dict[str, list[Program]] = {}
    if parked:
        places = [2 + others.index(qubit) for qubit in parked]
        idle = [wait(lengths[-1] * trains.usual_gap.amount, place) for place in places]
        groups["gates"] = [p for n in lengths for p in _ramseys(trains, places, trains.train(n))]
        groups["idle"] = _ramseys(trains, places, idle)
    gates = min(_COLLISION_GATES, trains.most)
    if others and collisions:
        groups["trains"], groups["waits"] = _collision_programs(trial, trains, len(others), gates)
    if not groups:
        return {}, None
    programs = [program for group in groups.values() for program in group]
    shots = affordable_shots(trial, len(programs), shots)
    counts = split_groups(groups, (yield WithSpectators(programs, shots, spectators=others)))

    phases = {}
    for qubit in parked:
        driven, idled = (
            phasors(_counts_of(counts[name], 2 + others.index(qubit))) for name in ("gates", "idle")
        )
        try:
            require_signal(idled, shots)
        except NoEstimate:
            continue
        contrast = contrast_of(idled, shots)
        whole = angle_per_step(lengths, driven, shots, contrast)
        in_gap = angle_per_step(lengths[-1:], idled, shots, contrast)
        unfelt = 1 - FELT_IN_CIRCUITS
        stderr = math.hypot(whole.stderr, unfelt * in_gap.stderr)
        phases[qubit] = Estimate(whole.value - unfelt * in_gap.value, stderr, "rad")
    return phases, _collision_chance(counts, gates) if "trains" in counts else None


def _ramseys(trains: SpacedTrains, places: list[int], middle: list[Op]) -> list[Program]:
    """Four quadratures of all these qubits at once, with the pair in all its states."""
    opening = [rotate(QUARTER, 0, qubit) for qubit in (0, 1, *places)]
    return [
        [*trains.warm_up(), *opening, *middle, *(rotate(-QUARTER, -k * QUARTER, q) for q in places)]
        for k in range(4)
    ]


def _counts_of(counts: Counts, position: int) -> Counts:
    return np.asarray(counts.reshape(len(counts), 2**position, 2, -1).sum(axis=(1, 3)))


def _collision_programs(
    trial: Trial, trains: SpacedTrains, others: int, gates: int
) -> tuple[list[Program], list[Program]]:
    """Trains, and waits as long. The pair holds one excitation, so it cannot leak by itself."""
    with_gates: list[Program] = []
    with_waits: list[Program] = []
    states = itertools.cycle(itertools.product(range(2), (False, True)))
    for excited, are_others_excited in itertools.islice(states, _COLLISION_TRAINS):
        flipped = [excited, *range(2, 2 + others * are_others_excited)]
        opening, train = [rotate(math.pi, qubit=q) for q in flipped], trains.train(gates)
        with_gates.append([*opening, *train])
        with_waits.append([*opening, *(wait(trial.duration(train), q) for q in flipped)])
    return with_gates, with_waits


def _collision_chance(counts: dict[str, Counts], gates: int) -> Estimate | None:
    """From the shots in which the pair kept one excitation and no neighbour changed."""
    by_pair = {name: counts[name].reshape(_COLLISION_TRAINS, 4, -1) for name in ("trains", "waits")}
    rows = np.arange(_COLLISION_TRAINS)
    stayed, possible = (by_pair[name][rows, 1:3, -(rows % 2)].sum(axis=1) for name in by_pair)
    if possible.sum() < counts["waits"].sum() / 20:
        return None
    ratio = stayed.sum() / possible.sum()
    scatter = np.std(stayed - ratio * possible, ddof=1) * math.sqrt(len(rows)) / possible.sum()
    # Mixing with one other state leaves a half at the least.
    left = Estimate(2 * ratio - 1, min(2 * float(scatter), 0.9))
    return chance_per_gate(left, gates)
