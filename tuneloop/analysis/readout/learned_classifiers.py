"""Would a learned classifier read the qubit better? Each is judged on shots it has not seen."""

import dataclasses
from typing import Any

import numpy as np

from tuneloop.analysis.curves.least_squares import Array, Fit
from tuneloop.analysis.estimate import Estimate
from tuneloop.analysis.readout.iq_plane import (
    Complex,
    assignment_errors,
    fit_classifier,
    rotate_shots,
)

LEARNED = ("logistic", "quadratic", "neighbours", "forest")
_FOLDS = 5
_BETTER_SIGMAS = 3.0
"""One-sided: an equal classifier seems better once in about 740 tries."""


def _untrained(name: str, shots: int) -> Any:
    from sklearn.discriminant_analysis import QuadraticDiscriminantAnalysis
    from sklearn.ensemble import RandomForestClassifier
    from sklearn.linear_model import LogisticRegression
    from sklearn.neighbors import KNeighborsClassifier

    # Votes among about so many shots average the overlap of the blobs, and do not chase it.
    crowd = 2 * int(np.sqrt(shots) / 2) + 1
    return {
        "logistic": LogisticRegression(C=100, class_weight="balanced"),
        "quadratic": QuadraticDiscriminantAnalysis(priors=[0.5, 0.5], reg_param=1e-3),
        "neighbours": KNeighborsClassifier(crowd),
        "forest": RandomForestClassifier(30, min_samples_leaf=crowd // 2, random_state=0),
    }[name]


def compare_classifiers(ground: Complex, excited: Complex) -> Fit:
    """`fit_classifier`, with each classifier's assignment fidelity on held-out shots.

    An instrument can only apply a straight line. So the logistic classifier, which is one, takes
    the place of the usual line if it is clearly better, and the others are only reported.
    """
    usual = fit_classifier(ground, excited)
    shots, state = np.append(ground, excited), np.repeat([0, 1], [len(ground), len(excited)])
    centre, scale = shots.mean(), shots.std()
    points = np.column_stack([(shots - centre).real, (shots - centre).imag]) / scale
    fold = np.random.default_rng(0).permutation(len(shots)) % _FOLDS
    right = {name: np.zeros(len(shots)) for name in ("linear", *LEARNED)}
    for held in (fold == number for number in range(_FOLDS)):
        line = fit_classifier(shots[~held & (state == 0)], shots[~held & (state == 1)])
        reads_one = rotate_shots(shots[held], line["angle"].value) > line["threshold"].value
        right["linear"][held] = reads_one == state[held]
        for name in LEARNED:
            model = _untrained(name, int(np.sum(~held))).fit(points[~held], state[~held])
            right[name][held] = model.predict(points[held]) == state[held]

    def is_better(name: str, than: str) -> bool:
        gain = _mean_over_states(right[name] - right[than], state)
        return gain.value > _BETTER_SIGMAS * gain.stderr

    results = dict(usual.results)
    results |= {f"held_out_{name}": _mean_over_states(right[name], state) for name in right}
    applied, notes = "linear", []
    if is_better("logistic", applied):
        applied = "logistic"
        model = _untrained(applied, len(shots)).fit(points, state)
        normal = complex(*model.coef_[0])
        angle = -float(np.angle(normal))
        threshold = (centre * np.exp(1j * angle)).real - scale * model.intercept_[0] / abs(normal)
        results["angle"] = dataclasses.replace(usual["angle"], value=angle)
        results["threshold"] = dataclasses.replace(usual["threshold"], value=float(threshold))
        results |= assignment_errors(ground, excited, angle, threshold)
        notes.append("The line is the logistic classifier's, which read held-out shots better.")
    best = max(LEARNED[1:], key=lambda name: results[f"held_out_{name}"].value)
    if is_better(best, applied):
        notes.append(f"The {best} classifier reads better still, but Qibolab can only set a line.")
    else:
        notes.append("No curved boundary reads held-out shots clearly better than this line.")
    return Fit(results, notes=tuple(notes))


def _mean_over_states(scores: Array, state: Array) -> Estimate:
    """The mean score, with both states counting alike however many shots each has."""
    parts = [scores[state == prepared] for prepared in (0, 1)]
    variance = sum(max(part.var(), 1 / len(part)) / len(part) for part in parts)
    return Estimate(float(parts[0].mean() + parts[1].mean()) / 2, float(np.sqrt(variance)) / 2)
