"""What a fit says, for people: values, what stays open, and predicted against measured."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from tuneloop.analysis.estimate import Estimate
from tuneloop.device.calibration import Target
from tuneloop.device.targets import label
from tuneloop.modeling.learning.learn import LearnedModel
from tuneloop.modeling.learning.likelihood import DETERMINED
from tuneloop.modeling.learning.unknowns import LIFETIMES, Unknown, short_name
from tuneloop.runs.records.figures import Figure, Series
from tuneloop.runs.records.results import TargetResult
from tuneloop.twin.gate_errors.pulse import bias_at
from tuneloop.twin.model import parameter_unit
from tuneloop.twin.physics.arrays import Array

GOODNESS = "held_out_chi2"
_LIFETIME_PRECISION = 0.2
"""The relative error above which a T1 or T2 counts as not learned."""
_MISFIT_SIGMAS = 4
_USELESS_CHI_SQUARED = 3.0
_LEAST_CONTRAST = 0.15
_BINS = 20
_MOST_POINTS = 400


def judge_model(
    learned: LearnedModel, configs: Mapping[str, Any], available: int, remark: str | None = None
) -> TargetResult:
    """The result for a target, of whose `available` shots some or all were replayed."""
    best, fit = learned.best, learned.chi_squared
    model, positions = best.model, best.fit.positions
    target, spreads = tuple(model.qubits), np.sqrt(np.diag(learned.covariance))
    resting = bias_at(model, configs).resting
    found, undetermined, pinned = {}, [], []
    values = best.likelihood.values(positions)
    stderrs = np.sqrt(np.diag(best.likelihood.in_units(positions, learned.covariance))).tolist()
    for n, unknown in enumerate(best.likelihood.unknowns):
        name, value = short_name(unknown.name, target), values[unknown.name]
        vague = unknown.field in LIFETIMES and stderrs[n] > _LIFETIME_PRECISION * value
        if vague or spreads[n] > DETERMINED:
            undetermined.append(unknown)
        # A readout error or a dephasing rate of zero is no bound that could be widened.
        elif abs(positions[n]) == 1 and unknown.value(positions[n]):
            pinned.append(name)
        else:
            if unknown.field in ("frequency", "anharmonicity"):
                # As a lab measures it: at the operating point, with the neighbours' shifts.
                value = getattr(resting[model.split_name(unknown.name)[1]], unknown.field)
            found[name] = Estimate(value, stderrs[n], parameter_unit(unknown.name))
    misfits = fit.value > 1 + _MISFIT_SIGMAS * fit.stderr
    quality = f"held-out chi-squared {fit.value:.2f} ± {fit.stderr:.2f}, where 1 is shot noise"
    if problem := _problem(learned, quality if misfits else None, pinned):
        return TargetResult(target=label(target), outcome="failed", reason=problem)
    sentences = [f"Fitted to {learned.shots:,} of {available:,} shots; {quality}."]
    if misfits:
        sentences.append(
            "The model misses something, such as drift or a stage of the signal chain: "
            "the errors are widened, and may still be too small."
        )
    sentences += filter(None, [remark])
    sentences += _advice(undetermined, target)
    if any(name.endswith("q_sign") for name in learned.open_signs):
        sentences.append(
            f"The sign of Q is not determined, and a design needs it: `tuneloop optimize drag "
            f"--qubit {target[0]}` would show it."
        )
    return TargetResult(
        target=label(target),
        outcome="measured",
        reason=" ".join(sentences),
        results=found | {GOODNESS: fit},
    )


def _problem(learned: LearnedModel, misfit: str | None, pinned: list[str]) -> str | None:
    """Why none of the values should be believed, if that is so."""
    qubits = learned.best.model.qubits.values()
    measured = learned.tested.counts / learned.tested.shots
    silent = np.ptp(learned.predicted[:, 0]) > 0.5 and np.ptp(measured[:, 0]) < _LEAST_CONTRAST
    if silent or any(1 - q.error_0 - q.error_1 < _LEAST_CONTRAST for q in qubits):
        return (
            "The counts hardly depend on the pulses, so they say nothing about the qubit. "
            "Calibrate its readout and its pi pulse first."
        )
    if pinned:
        return (
            f"The fit ran into the bounds of {', '.join(pinned)}. Start from a model file "
            "(--model) with a nearer value or wider `bounds`."
        )
    if misfit and learned.chi_squared.value > _USELESS_CHI_SQUARED:
        return (
            f"No model within the bounds explains the counts ({misfit}). Learn from runs that "
            "were close in time, or start from a model file (--model) that has what is missing."
        )
    return None


def _advice(undetermined: list[Unknown], target: Target) -> list[str]:
    by_experiment = defaultdict(list)
    for unknown in undetermined:
        by_experiment[unknown.experiment(target)].append(short_name(unknown.name, target))
    remedies = [
        f"{', '.join(names)} (`{command}` would)" for command, names in by_experiment.items()
    ]
    return [f"This data cannot determine {'; '.join(remedies)}."] if remedies else []


def draw_predictions(learned: LearnedModel) -> list[Figure]:
    """The held-out counts against what the model predicted for them."""
    replay = learned.tested
    shots, counts, predicted = replay.shots[:, 0], replay.counts[:, 0], learned.predicted[:, 0]
    state = "0" * len(replay.observations[0].gates.target)
    shown = slice(None, None, -(-len(shots) // _MOST_POINTS))
    agreement = Figure(
        title="Predicted against measured, on held-out trials",
        x_label=f"predicted P({state})",
        y_label=f"measured P({state})",
        series=[
            Series(
                name="programs", x=predicted[shown].tolist(), y=(counts / shots)[shown].tolist()
            ),
            _pooled((predicted * _BINS).astype(int), predicted, counts, shots),
            Series(name="equal", x=[0, 1], y=[0, 1], style="line"),
        ],
    )
    durations = np.array([max(o.schedule.duration, 1.0) for o in replay.observations])
    squared = ((replay.counts / replay.shots - learned.predicted) ** 2 / learned.predicted).sum(1)
    statistic = squared * shots / (replay.counts.shape[1] - 1)
    octaves = [
        np.log2(durations).astype(int) == n for n in np.unique(np.log2(durations).astype(int))
    ]
    times = [float(durations[octave].mean()) for octave in octaves]
    by_length = Figure(
        title="Misfit by the length of the program",
        x_label="duration",
        x_unit="ns",
        y_label="chi-squared per degree of freedom",
        log_x=True,
        series=[
            Series(
                name="held out",
                x=times,
                y=[float(statistic[octave].mean()) for octave in octaves],
                stderr=[float(np.sqrt(2 / octave.sum())) for octave in octaves],
            ),
            Series(name="shot noise", x=[times[0], times[-1]], y=[1, 1], style="line"),
        ],
    )
    return [agreement, by_length]


def _pooled(bins: Array, predicted: Array, counts: Array, shots: Array) -> Series:
    """Programs with like predictions together, since a few shots each show little."""
    used = np.unique(bins)
    total = np.bincount(bins, shots)[used]
    expected = np.bincount(bins, shots * predicted)[used] / total
    return Series(
        name="pooled",
        x=expected.tolist(),
        y=(np.bincount(bins, counts)[used] / total).tolist(),
        stderr=np.sqrt(expected * (1 - expected) / total).tolist(),
    )
