"""The probe amplitude at which single shots tell the qubit's states apart best."""

import numpy as np

from tuneloop.analysis.curves.least_squares import Array, Fit, check_columns
from tuneloop.analysis.estimate import Estimate
from tuneloop.analysis.readout.iq_plane import Complex, fit_classifier
from tuneloop.analysis.refusals import Unresolved
from tuneloop.errors import NoEstimate


def classifiers_by_amplitude(amplitude: Array, state: Array, shots: Complex) -> dict[float, Fit]:
    """The classifier at each amplitude at which the states differ."""
    found = {}
    for level in np.unique(amplitude):
        ground, excited = (shots[(amplitude == level) & (state == bit)] for bit in (0, 1))
        try:
            found[float(level)] = fit_classifier(ground, excited)
        except NoEstimate:
            continue  # Too weak a probe drowns in noise, and too strong a one loses the qubit.
    return found


def fit_readout_amplitude(amplitude: Array, state: Array, shots: Complex) -> Fit:
    """The weakest `amplitude` that reads as well as any, and the classifier there.

    A stronger probe that gains nothing would only disturb the qubit more.
    """
    check_columns(amplitude, shots.real + np.pi * shots.imag, least=4)
    classifiers = classifiers_by_amplitude(amplitude, state, shots)
    if not classifiers:
        raise Unresolved("the two states give the same signal; check the pi pulse and the probe")
    swept = np.unique(amplitude)
    chance = Estimate(0.5, 0.0)
    found = [classifiers[a]["assignment_fidelity"] if a in classifiers else chance for a in swept]
    # Averaged with its neighbours, so that one lucky amplitude does not win. The error falls
    # exponentially with the signal, so it is its logarithm that is smooth.
    errors = np.array([max(1 - each.value, each.stderr) for each in found])
    smooth = np.exp(np.convolve(np.pad(np.log(errors), 1, mode="edge"), [1, 4, 1], "valid") / 6)
    smooth[~np.isin(swept, list(classifiers))] = np.inf
    least = smooth.min() + found[int(smooth.argmin())].stderr / 2
    chosen = float(swept[np.flatnonzero(smooth <= least)[0]])
    step = float(np.median(np.diff(swept)))
    return Fit({"amplitude": Estimate(chosen, step / 2), **classifiers[chosen].results})
