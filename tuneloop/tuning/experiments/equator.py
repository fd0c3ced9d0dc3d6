"""The experiment behind the `equator` objective: a qubit's coherent errors, with their signs."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from tuneloop.analysis.drive.equator import (
    REFERENCES,
    Circuit,
    GateErrors,
    choose_circuits,
    fit_gate_errors,
    readout_contrast,
    scatter_between,
)
from tuneloop.analysis.drive.gate_errors import (
    FLIP,
    FLIP_SHARE,
    HALF,
    IDLE,
    Array,
    ErrorModel,
    error_model,
)
from tuneloop.analysis.drive.pulse_leakage import leakage_slope
from tuneloop.analysis.estimate import Estimate
from tuneloop.analysis.survival import require_contrast
from tuneloop.device.envelopes import samples_of, stored_form
from tuneloop.device.records import read_anharmonicity
from tuneloop.errors import NoEstimate
from tuneloop.sequences.experiment import Experiment, ExperimentSteps
from tuneloop.sequences.program import Program, rotate, stored_flip, wait
from tuneloop.tuning.trial import Trial

_CIRCUITS = 32
"""As many as Qibolab's Qblox driver puts into one program, the references included."""
_SHORTEST = 4
_LENGTH_RATIO = 2.8
"""Each length tells how far the next has turned. At a larger ratio that takes more shots."""
_COARSE_LONGEST = 12
_FEWEST_SHOTS = 4
_REPEATS_BY_CONTRAST = ((0.55, 1), (0.3, 4), (-1.0, 12))
"""Noise goes with 1 / contrast. The steps are few, so that similar qubits can share a call."""
_SUSPECT, _UNUSABLE = 0.1, 0.15
"""As fractions of the contrast: a scatter around the fit that calls for a repeat, and one between
the repeats that is refused. Up to 20% off in amplitude, the twin's qubits mostly stay under 0.07.
Readings that are drawn evenly from 0 to 1, as Qibolab's `dummy` gives them, scatter by 0.29."""
_SLOPE_SIGMAS = 5.0
"""The tilt's slope against beta is used once it is this many standard errors from 0."""
_ANHARMONICITIES = (-1e9, -50e6)
"""In Hz. A stored value outside these is taken for a placeholder."""


def equator_errors(
    trial: Trial, *, longest: int, shots: int, detuning: bool = False
) -> ExperimentSteps[tuple[GateErrors, Estimate]]:
    """Play fresh circuits that ideally end on the equator, and fit the errors of their gates.

    Args:
        trial: A candidate on one qubit. A coarse one gets fewer and shorter circuits, and a
            decisive one twice the shots.
        longest: The most gates in a circuit.
        shots: For each circuit. A poor readout gets more, and a small budget fewer.
        detuning: Whether the circuits also wait, which tells a detuning from a wrong beta.

    Returns:
        The errors, and the readout's contrast.

    Raises:
        NoEstimate: The readout does not follow the qubit, or does not repeat.

    Examples:
        >>> def coherent_error(trial):
        ...     errors, contrast = yield from equator_errors(trial, longest=16, shots=200)
        ...     return tuneloop.toolkit.sum_of_squares(list(errors.residuals.values()))
        >>> tuneloop.measure(coherent_error, 0).ok
        True
    """
    model = error_model(
        idle=detuning,
        stored_flip=trial.has_native("RX") and trial.has_native("RX90"),
        split_flip=trial.pulses([rotate(math.pi)]) > 1,
    )
    groups = choose_circuits(trial.rng, model, _lengths(trial, model, longest))
    circuits = [*REFERENCES, *(circuit for group in groups for circuit in group)]
    pulse_duration = trial.duration([rotate(math.pi / 2)])
    programs = [_as_program(circuit, pulse_duration) for circuit in circuits]

    shots = 2 * shots if trial.decisive else shots
    known = [past.details["contrast"].value for past in trial.history if "contrast" in past.details]
    repeats = _repeats_for(float(np.median(known))) if known else 1
    played = _affordable(trial, shots * repeats, len(programs))
    counts = yield Experiment(programs, played, neighbours_rest=True)
    contrast = readout_contrast(counts[:, 1] / played, played)
    repeats = _repeats_for(contrast.value + contrast.stderr)
    missing = _affordable(trial, shots * repeats, len(programs)) - played
    if missing > played and not known:
        counts = counts + (yield Experiment(programs, missing, neighbours_rest=True))
        played += missing
        contrast = readout_contrast(counts[:, 1] / played, played)
    # One noisy pair of references does not condemn a readout that has worked so far.
    if not known or contrast.value + 3 * contrast.stderr < np.median(known) / 2:
        require_contrast(contrast)
    ones = counts[:, 1] / played
    errors = fit_gate_errors(model, groups, ones, played)
    if errors.unexplained > _SUSPECT * contrast.value:
        yield from _require_repeatable(programs, ones, played, contrast.value)
    return _allow_for_leakage(trial, model, errors), contrast


def _require_repeatable(
    programs: list[Program], ones: Array, shots: int, contrast: float
) -> ExperimentSteps[None]:
    """A gate that is too far off for the fit still reads the same twice. Noise does not."""
    counts = yield Experiment(programs, shots, neighbours_rest=True)
    scatter = scatter_between(ones, counts[:, 1] / shots, shots)
    if scatter > _UNUSABLE * contrast:
        raise NoEstimate(
            "The readout does not follow the pulses: the same circuits, played twice, scatter by "
            f"{scatter:.2f} at a contrast of {contrast:.2f}. Check the qubit and its classifier."
        )


def _lengths(trial: Trial, model: ErrorModel, longest: int) -> list[tuple[int, int]]:
    """Each length of circuit, and how many have it."""
    longest = min(longest, trial.max_pulses // 2, _COARSE_LONGEST if trial.coarse else longest)
    lengths = [max(longest, _SHORTEST)]
    while lengths[0] / _LENGTH_RATIO >= _SHORTEST - 1:
        lengths.insert(0, max(round(lengths[0] / _LENGTH_RATIO), _SHORTEST))
    # Two candidates' coarse circuits share a program, unless there are more errors to tell apart.
    is_halved = trial.coarse and len(model.tunable) == 2
    total = _CIRCUITS // (2 if is_halved else 1) - len(REFERENCES)
    each_shorter = total // 2 // max(len(lengths) - 1, 1)
    shorter = [(length, each_shorter) for length in lengths[:-1]]
    return [*shorter, (lengths[-1], total - each_shorter * len(shorter))]


def _as_program(circuit: Circuit, pulse_duration: float) -> Program:
    program = []
    for code in circuit:
        kind, quarter_turns = divmod(code, 4)
        axis = quarter_turns * math.pi / 2
        if kind in (HALF, FLIP):
            program.append(rotate(math.pi if kind == FLIP else math.pi / 2, axis))
        else:
            program.append(wait(pulse_duration) if kind == IDLE else stored_flip(axis))
    return program


def _repeats_for(contrast: float) -> int:
    return next(repeats for least, repeats in _REPEATS_BY_CONTRAST if contrast >= least)


def _affordable(trial: Trial, shots: int, circuits: int) -> int:
    if trial.max_shots is None:
        return shots
    # A coarse trial leaves half of the budget to the one that decides.
    share = trial.max_shots // (2 if trial.coarse else 1)
    return min(shots, max(share // circuits, _FEWEST_SHOTS))


def _allow_for_leakage(trial: Trial, model: ErrorModel, errors: GateErrors) -> GateErrors:
    """Move the zero of the tilt to where coherent error and predicted leakage together are least.

    With r the tilt's residual and L the leakage, r^2 + L is least where r + (dL/dr) / 2 is 0.
    """
    pulse = _half_pulse(trial)
    anharmonicity, tilt_per_beta = _stored_anharmonicity(trial), _tilt_per_beta(trial)
    if anharmonicity is None or tilt_per_beta is None:
        return errors
    rate = trial.gates.calibration.sampling_rate
    unit_beta = {**stored_form(pulse.envelope), "kind": "drag", "beta": 1.0}
    shape = samples_of(unit_beta, round(pulse.duration * rate))
    beta = played_beta(trial)
    # The beta that would cancel the tilt lies on the side that also lowers the leakage.
    good_sign = math.copysign(1.0, beta - errors.angles["tilt"].value / tilt_per_beta)
    flips = trial.pulses([rotate(math.pi)])
    per_sample = math.tau * anharmonicity / 1e9 / rate
    half, flip = (
        leakage_slope(shape, good_sign * beta, angle, per_sample)
        for angle in (math.pi / 2, math.pi / flips)
    )
    leakage_per_beta = good_sign * ((1 - FLIP_SHARE) * half + FLIP_SHARE * flips * flip)
    position = model.names.index("tilt")
    residual_per_beta = model.to_residuals[position, position] * tilt_per_beta
    tilt = errors.residuals["tilt"]
    shifted = replace(tilt, value=tilt.value + leakage_per_beta / residual_per_beta / 2)
    return replace(errors, residuals={**errors.residuals, "tilt": shifted})


def played_beta(trial: Trial) -> float:
    """The DRAG beta of the pulse that rotations are made of: that of RX90, or else of RX.

    Args:
        trial: A candidate on one qubit.

    Returns:
        Qibolab's `beta` under this candidate; 0 for a pulse of another shape.

    Examples:
        >>> def beta(trial):
        ...     return tuneloop.Estimate(played_beta(trial), 0.0)
        >>> result = tuneloop.measure(beta, 0)
        >>> abs(result[0].results["beta"].value) < 1
        True
    """
    return float(getattr(_half_pulse(trial).envelope, "beta", 0.0))


def _half_pulse(trial: Trial) -> Any:
    _, pulse = trial.gates.rotation(math.pi / 2).elements[0]
    return pulse


def _tilt_per_beta(trial: Trial) -> float | None:
    """In rad, where earlier trials have shown it. Its sign depends on the wiring."""
    earlier = [past.details for past in trial.history if {"beta", "tilt"} <= past.details.keys()]
    betas = [details["beta"].value for details in earlier]
    if len(set(betas)) < 2 or _half_pulse(trial).envelope.kind not in ("drag", "gaussian"):
        return None
    tilts = [details["tilt"].value for details in earlier]
    weights = [1 / details["tilt"].stderr for details in earlier]
    (slope, _), covariance = np.polyfit(betas, tilts, 1, w=weights, cov="unscaled")
    return float(slope) if slope**2 > _SLOPE_SIGMAS**2 * covariance[0, 0] else None


def _stored_anharmonicity(trial: Trial) -> float | None:
    """In Hz, from calibration.json."""
    stored = read_anharmonicity(trial.gates.calibration, trial.target[0])
    lowest, highest = _ANHARMONICITIES
    return stored if stored and lowest < stored < highest else None
