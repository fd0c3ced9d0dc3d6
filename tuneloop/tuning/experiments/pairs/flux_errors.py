"""What a flux pulse does wrong that no virtual Z can mend, measured in one call."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from tuneloop.analysis.drive.phase_estimation import angle_per_step
from tuneloop.analysis.estimate import Estimate
from tuneloop.sequences import Entangler, Op, Program, rotate, wait
from tuneloop.sequences.clifford import QUARTER
from tuneloop.sequences.experiment import Measurement
from tuneloop.tuning.experiments.pairs.probes import (
    Counts,
    error_per_gate,
    play_groups,
    pool_detail,
    scale_estimate,
)
from tuneloop.tuning.experiments.pairs.readout import MISREADINGS, PairReadout, readout_programs
from tuneloop.tuning.experiments.pairs.spacing import FELT_IN_CIRCUITS, SpacedTrains
from tuneloop.tuning.experiments.pairs.strays import (
    EXCHANGE_WEIGHT,
    StrayTrains,
    SwapTrains,
    chance_residuals,
)
from tuneloop.tuning.trial import Trial

CONDITIONAL_WEIGHT = 1 / 20
"""The average infidelity per rad^2, once the virtual Zs are at their best."""

_READOUT_PROGRAMS = 16
_IDLE_GAPS = (1, 3, 9, 27) * 2
_LONGEST_PHASE_TRAIN = 27
"""In gates: a CZ's trains then have 1, 3, 9 and 27."""
_MOST_STRAYED = 0.5
"""Gates x chance beyond which too little stays in place to have a phase."""


def flux_errors(
    trial: Trial, gate: Entangler | None, longest: int, sequences: int, shots: int
) -> Measurement:
    """Measure the errors of a gate's flux pulse: leakage, exchange and conditional phase.

    The first trials also measure the readout and the idle ZZ. Later ones take those from them, so
    that their noise does not come between two candidates.

    Args:
        trial: A candidate on a pair.
        gate: `CZ` or `iSWAP`; with None the CZ, where the pair has one.
        longest: The most gates in a train.
        sequences: The number of trains for leakage, and again for exchange.
        shots: Of each train.

    Returns:
        The error per gate, with each part as a residual. The details are `leakage` and `exchange`
        as probabilities per gate, and the error of a CZ's `conditional_phase` in rad. A gate that
        pulses a coupler also has `loss`, the probability per gate that 01 or 10 becomes 00.

    Raises:
        BadInput: The pair has no such gate.
        NoEstimate: The readout does not follow the qubits.

    Examples:
        >>> def flux_error(trial):
        ...     return (yield from flux_errors(trial, "CZ", longest=8, sequences=8, shots=150))
        >>> tuneloop.measure(flux_error, (0, 1)).ok
        True
    """
    trains = SpacedTrains(trial, gate)
    measure = _swap_errors if trains.swaps else _cz_errors
    return (yield from measure(trial, trains, longest, sequences, shots))


def _cz_errors(
    trial: Trial, trains: SpacedTrains, longest: int, sequences: int, shots: int
) -> Measurement:
    leakage = StrayTrains(trains, "leakage", longest, sequences)
    exchange = StrayTrains(trains, "exchange", 3 * longest // 4, sequences)
    lengths = trains.lengths(min(longest, _LONGEST_PHASE_TRAIN))
    groups = {
        "leakage": leakage.programs,
        "exchange": exchange.programs,
        "phase": _ramseys(trains, [trains.train(n) for n in lengths], trains.warm_up()),
    }
    if _is_first(trial):
        gaps = [[wait(n * trains.usual_gap.amount, q) for q in range(2)] for n in _IDLE_GAPS]
        groups |= {
            "readout": readout_programs(_READOUT_PROGRAMS),
            "idle": _ramseys(trains, gaps, []),
        }
    counts = yield from play_groups(trial, groups, shots)

    readout, details = _readout_of(trial, counts)
    if "idle" in counts:
        idle = _conditional_phase(trains, counts["idle"], _IDLE_GAPS, readout, ideal=0.0)
        details["idle_phase"] = idle
    else:
        idle = pool_detail(trial.history, "idle_phase")
    details["leakage"] = leakage.chance(counts["leakage"], readout)
    details["exchange"] = exchange.chance(counts["exchange"], readout)
    if trains.pulses_coupler:
        details["loss"] = exchange.loss(counts["exchange"], readout)
    residuals = chance_residuals(details)
    details["conditional_phase"] = phase = _phase_in_circuits(
        trains, counts["phase"], lengths, readout=readout, strays=details, idle=idle
    )
    residuals["conditional_phase"] = scale_estimate(phase, CONDITIONAL_WEIGHT**0.5)
    return error_per_gate(residuals, details)


def _swap_errors(
    trial: Trial, trains: SpacedTrains, longest: int, sequences: int, shots: int
) -> Measurement:
    """Without the conditional phase: once the swap is complete, no knob is left that moves it."""
    leakage = StrayTrains(trains, "leakage", longest, sequences)
    loss = StrayTrains(trains, "exchange", longest, 2 * sequences // 3)
    swaps = SwapTrains(trains, min(longest, _LONGEST_PHASE_TRAIN))
    groups = {"leakage": leakage.programs, "swaps": swaps.programs}
    if trains.pulses_coupler:
        groups["loss"] = loss.programs
    if _is_first(trial):
        groups["readout"] = readout_programs(_READOUT_PROGRAMS)
    counts = yield from play_groups(trial, groups, shots)

    readout, details = _readout_of(trial, counts)
    details["leakage"] = leakage.chance(counts["leakage"], readout)
    if trains.pulses_coupler:
        details["loss"] = loss.loss(counts["loss"], readout)
    residuals = chance_residuals(details)
    miss = dict(zip(("swap_x", "swap_y"), swaps.miss(counts["swaps"], readout), strict=True))
    residuals |= {name: scale_estimate(part, EXCHANGE_WEIGHT**0.5) for name, part in miss.items()}
    missed = error_per_gate(miss, {})
    details["exchange"] = Estimate(missed.value, missed.stderr)
    return error_per_gate(residuals, details)


def _is_first(trial: Trial) -> bool:
    return not any(MISREADINGS[0] in past.details for past in trial.history)


def _readout_of(
    trial: Trial, counts: Mapping[str, Counts]
) -> tuple[PairReadout, dict[str, Estimate]]:
    """The readout errors, and the details that hand them on to later trials if they are new."""
    if "readout" in counts:
        readout = PairReadout.of(counts["readout"])
        return readout, dict(readout.errors)
    return PairReadout({name: pool_detail(trial.history, name) for name in MISREADINGS}), {}


def _phase_in_circuits(
    trains: SpacedTrains,
    counts: Counts,
    lengths: list[int],
    *,
    readout: PairReadout,
    strays: Mapping[str, Estimate],
    idle: Estimate,
) -> Estimate:
    """The conditional phase's error in rad, less the part of the idle ZZ that circuits miss."""
    leaked, exchanged = (max(strays[name].value, 0.0) for name in ("leakage", "exchange"))
    usable = [n for n in lengths if n * (leaked + exchanged) < _MOST_STRAYED]
    usable = usable or lengths[:1]
    found = _conditional_phase(trains, counts[: 2 * len(usable)], usable, readout, math.pi)
    unfelt = 1 - FELT_IN_CIRCUITS
    # What strays disturbs the phases of what stays, differently in every train.
    disturbance = math.sqrt(leaked**2 + exchanged / usable[-1])
    stderr = math.hypot(found.stderr, unfelt * idle.stderr, disturbance)
    return Estimate(found.value - unfelt * idle.value, stderr, "rad")


def _ramseys(trains: SpacedTrains, middles: list[list[Op]], lead: list[Op]) -> list[Program]:
    """Two quadratures of the lower qubit. Its partner is in both states, and is read as it is."""
    opening = [rotate(QUARTER, 0, qubit) for qubit in range(2)]
    return [
        [*lead, *opening, *middle, rotate(QUARTER, axis, trains.lower)]
        for middle in middles
        for axis in (0.0, QUARTER)
    ]


def _conditional_phase(
    trains: SpacedTrains, counts: Counts, lengths: Sequence[int], readout: PairReadout, ideal: float
) -> Estimate:
    """Per step, beyond `ideal` (rad). A turn in both of the partner's states cancels."""
    chances = readout.chances(counts).reshape(len(lengths), 2, 2, 2)
    heights = -2 * np.diff(chances, axis=2 + trains.lower).reshape(len(lengths), 2, 2)
    phasors = heights[:, 0] + 1j * heights[:, 1]
    product = phasors[:, 1] * phasors[:, 0].conj() * np.exp(-1j * ideal * np.array(lengths))
    found = product / np.sqrt(np.abs(product).clip(1e-12))
    # Half the quadratures, half the shots for each state of the partner, and a ratio of two.
    shots = max(1, round(counts[0].sum() * readout.contrasts[trains.lower] ** 2 / 8))
    return angle_per_step(lengths, found, shots, float(np.clip(np.abs(found).mean(), 0.1, 1.0)))
