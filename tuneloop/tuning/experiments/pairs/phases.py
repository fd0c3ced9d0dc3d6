"""The Z rotation that a two-qubit gate leaves on each qubit, and the virtual Zs that undo it."""

import math
from typing import Any

import numpy as np

from tuneloop.analysis.drive.phase_estimation import angle_per_step, contrast_of, require_signal
from tuneloop.analysis.estimate import Estimate
from tuneloop.device.limits import LIMITS_FILE
from tuneloop.errors import NoEstimate
from tuneloop.sequences import Entangler
from tuneloop.sequences.experiment import Experiment, ExperimentSteps
from tuneloop.tuning.experiments.pairs.trains import PairTrains
from tuneloop.tuning.trial import Trial

_SINGLE_GATE_WEIGHT = 12
"""No train amplifies the difference of an iSWAP's two phases, so it takes this many more shots."""


def local_phases(
    trial: Trial, gate: Entangler | None, longest: int, shots: int
) -> ExperimentSteps[tuple[list[Estimate], dict[str, Any]]]:
    """Measure the phase that each qubit gathers in a flux gate, with trains of it.

    An error in the conditional phase is shared evenly between the two, which costs least.

    Args:
        trial: A candidate on a pair.
        gate: `CZ` or `iSWAP`; with None the CZ, where the pair has one.
        longest: The most gates in a train.
        shots: Of each train.

    Returns:
        Each qubit's excess phase per gate in rad, and the changes to the native that remove them.

    Raises:
        BadInput: The pair has no such gate.
        NoEstimate: The trains show no fringe.

    Examples:
        >>> def first_phase(trial):
        ...     phases, changes = yield from local_phases(trial, "CZ", longest=9, shots=60)
        ...     return phases[0]
        >>> result = tuneloop.measure(first_phase, (0, 1))
        >>> result[0, 1].results["first-phase"].unit
        'rad'
    """
    trains = PairTrains(trial, gate)
    if trains.swaps:
        single = yield from _after_one_swap(trains, shots * _SINGLE_GATE_WEIGHT)
    lengths = trains.lengths(longest)
    programs = [p for qubit in range(2) for gates in lengths for p in trains.ramsey(gates, qubit)]
    halves = np.split((yield Experiment(programs, shots)), 2)
    phases = []
    for qubit, counts in enumerate(halves):
        excess = trains.excess(counts, lengths, qubit)
        require_signal(excess, shots)
        contrast = contrast_of(excess, shots)
        both = [angle_per_step(lengths, column, shots, contrast) for column in excess.T]
        phases.append(_midway(both, period=math.tau / lengths[0]))
    if trains.swaps:
        # A train gives the mean of the two phases, but only up to half a turn.
        mean = _midway(phases, period=math.pi)
        missing = math.remainder(mean.value - (single[0].value + single[1].value) / 2, math.pi)
        stderr = math.hypot(mean.stderr, single[0].stderr / 2, single[1].stderr / 2)
        phases = [Estimate(phase.value + missing, stderr, "rad") for phase in single]
    # Qibolab plays RZ(angle) as a virtual Z of minus that angle.
    native = trains.native
    return phases, native.with_phases({q: native.phase(q) + phases[q].value for q in range(2)})


def _midway(both: list[Estimate], period: float = math.tau) -> Estimate:
    one, other = both
    middle = one.value + math.remainder(other.value - one.value, period) / 2
    return Estimate(math.remainder(middle, period), math.hypot(one.stderr, other.stderr) / 2, "rad")


def _after_one_swap(trains: PairTrains, shots: int) -> ExperimentSteps[list[Estimate]]:
    """The phase on each qubit after one iSWAP, which must not depend on when the gate plays."""
    # Were phases to turn the other way, starting this much later would add half a turn.
    later = min(trains.gaps, key=lambda g: math.cos(2 * math.tau * trains.turns_per_ns * g.amount))
    delays = [later, later._replace(qubits=(1,))]
    programs = [[*lead, *p] for q in (1, 0) for lead in ([], delays) for p in trains.ramsey(1, q)]
    halves = np.split((yield Experiment(programs, shots // 2)), 2)
    phases = []
    for start, counts in zip((1, 0), halves, strict=True):
        early, late = excess = trains.excess(counts, [1, 1], start)
        if np.vdot(early, late).real < 0.7 * np.sum(np.abs(excess) ** 2) / 2:
            raise NoEstimate(
                "The iSWAP's phases depend on when it plays. If a pulse's phase delays its "
                f"carrier on these instruments, set `phase_sign: -1` in {LIMITS_FILE}; and "
                "check that they reset both drives' phases before each shot."
            )
        found = excess.mean(axis=0)
        contrast = contrast_of(found, shots)
        phases.append(_midway([angle_per_step([1], z[None], shots, contrast) for z in found]))
    return phases
