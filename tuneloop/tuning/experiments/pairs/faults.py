"""What a two-qubit gate does wrong that no virtual Z can mend, amplified by trains."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tuneloop.analysis.drive.phase_estimation import angle_per_step, contrast_of
from tuneloop.analysis.estimate import Estimate
from tuneloop.analysis.pairs.mixing import chance_per_gate, share
from tuneloop.analysis.survival import require_contrast
from tuneloop.sequences import Entangler, Program, rotate
from tuneloop.sequences.experiment import Experiment, ExperimentSteps
from tuneloop.tuning.experiments.pairs.trains import PairTrains
from tuneloop.tuning.trial import Trial

_PILOT_GATES, _PILOT_PROGRAMS = 12, 12
_REFERENCE_PROGRAMS = 64
_PHASE_COPIES = 2
_SENSITIVE_MIXING = 0.4
"""Gates x chance at which a shot says most about the chance."""

_FLIPS = [rotate(math.pi, qubit=qubit) for qubit in range(2)]


@dataclass(frozen=True)
class _Fault:
    """A way for population to go astray."""

    start: Callable[[int], Program]
    """How program `n` begins."""
    stayed: Callable[[NDArray[Any]], Estimate]
    """The fraction that ended where it began."""
    difference: Callable[[Estimate, float], Estimate]
    """Stayed less strayed, from that fraction and the one that the readout gives without gates."""


def _unswapped(counts: NDArray[Any]) -> Estimate:
    # Counting only shots with one excitation takes relaxation out of it.
    rows = np.arange(len(counts))
    return share(counts[rows, 2 - rows % 2], counts[:, 1] + counts[:, 2])


_FAULTS = {
    "leakage": _Fault(
        lambda n: _FLIPS,
        # Whichever qubit takes both excitations, and however it reads, the other one reads 0.
        lambda counts: share(counts[:, 3], counts.sum(axis=1)),
        lambda seen, ideal: Estimate(2 * seen.value / ideal - 1, 2 * seen.stderr / ideal),
    ),
    "exchange": _Fault(
        lambda n: [_FLIPS[n % 2]],
        _unswapped,
        lambda seen, ideal: Estimate(
            (seen.value - 0.5) / (ideal - 0.5), seen.stderr / (ideal - 0.5)
        ),
    ),
}


def gate_faults(
    trial: Trial, gate: Entangler | None, longest: int, sequences: int, shots: int
) -> ExperimentSteps[dict[str, Estimate]]:
    """Measure a flux gate's leakage, exchange and conditional phase with trains of it.

    Pass all of the result on as details: later trials take the readout's errors from the first,
    so that the noise of those does not come between them.

    Args:
        trial: A candidate on a pair.
        gate: `CZ` or `iSWAP`; with None the CZ, where the pair has one.
        longest: The most gates in a train.
        sequences: The number of trains for leakage, and again for exchange.
        shots: Of each train.

    Returns:
        Per gate, the probability of `leakage` out of 11 (with relaxation) and of a wrong
        `exchange` of 01 and 10, and the error of the `conditional_phase` in rad.

    Raises:
        BadInput: The pair has no such gate.
        NoEstimate: The readout does not follow the qubits.

    Examples:
        >>> def leakage(trial):
        ...     faults = yield from gate_faults(trial, "CZ", longest=8, sequences=8, shots=50)
        ...     found = faults["leakage"]
        ...     return tuneloop.Estimate(found.value, found.stderr, details=faults)
        >>> tuneloop.measure(leakage, (0, 1)).ok
        True
    """
    trains = PairTrains(trial, gate)
    known: Mapping[str, Estimate] = trial.history[0].details if trial.history else {}
    references = {} if "leakage_reference" in known else (yield from _references(shots))
    ideals = {name: {**known, **references}[f"{name}_reference"].value for name in _FAULTS}
    # Even, so that an iSWAP's train ends where it began.
    longest = max(2, min(longest, trains.most) // 2 * 2)

    def mixing(lengths: Mapping[str, int], count: int) -> list[Program]:
        return [
            [*fault.start(n), *trains.train(lengths[name], scrambled=True)]
            for name, fault in _FAULTS.items()
            for n in range(count)
        ]

    def chances(lengths: Mapping[str, int], counts: NDArray[Any]) -> dict[str, Estimate]:
        return {
            name: chance_per_gate(fault.difference(fault.stayed(part), ideals[name]), lengths[name])
            for (name, fault), part in zip(_FAULTS.items(), np.split(counts, 2), strict=True)
        }

    ramsey_lengths = trains.lengths(longest)
    ramseys = [
        program for gates in ramsey_lengths for program in trains.ramsey(gates, trains.lower)
    ]
    ramseys *= _PHASE_COPIES
    lengths = dict.fromkeys(_FAULTS, min(_PILOT_GATES, longest))
    counts = yield Experiment([*ramseys, *mixing(lengths, _PILOT_PROGRAMS)], shots)
    fringes = counts[: len(ramseys)].reshape(_PHASE_COPIES, -1, 4).sum(axis=0)
    excess = trains.excess(fringes, ramsey_lengths, trains.lower)
    phase = _conditional(excess, ramsey_lengths, shots)
    for name, rough in chances(lengths, counts[len(ramseys) :]).items():
        best = _SENSITIVE_MIXING / (max(rough.value, 0.0) + rough.stderr)
        lengths[name] = min(2 * math.ceil(best / 2), longest)
    counts = yield Experiment(mixing(lengths, sequences), shots)
    return {**chances(lengths, counts), "conditional_phase": phase, **references}


def _references(shots: int) -> ExperimentSteps[dict[str, Estimate]]:
    programs = [fault.start(n) for fault in _FAULTS.values() for n in range(_REFERENCE_PROGRAMS)]
    both, one = np.split((yield Experiment(programs, shots)), 2)
    leakage, exchange = _FAULTS["leakage"].stayed(both), _unswapped(one)
    require_contrast(Estimate(2 * exchange.value - 1, 2 * exchange.stderr))
    # A dead qubit would leave its partner to carry the contrast above.
    excited = share(one[:, 3], one.sum(axis=1))
    require_contrast(Estimate(leakage.value - 2 * excited.value, 2 * leakage.stderr))
    return {"leakage_reference": leakage, "exchange_reference": exchange}


def _conditional(excess: NDArray[np.complex128], ramsey_lengths: list[int], shots: int) -> Estimate:
    """Whatever turns the qubit in both of its partner's states drops out of their ratio."""
    product = excess[:, 1] * excess[:, 0].conj()
    found = product / np.sqrt(np.maximum(np.abs(product), 1e-12))
    played = shots * _PHASE_COPIES
    return angle_per_step(ramsey_lengths, found, max(1, played // 2), contrast_of(excess, played))
