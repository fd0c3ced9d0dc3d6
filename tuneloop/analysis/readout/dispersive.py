"""How a readout resonator moves with the qubit's state."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from tuneloop.analysis.curves.least_squares import Array, Fit, check_columns
from tuneloop.analysis.curves.resonance import fit_lorentzian
from tuneloop.analysis.estimate import Estimate
from tuneloop.analysis.readout.iq_plane import Complex
from tuneloop.errors import NoEstimate


def fit_dispersive_shift(frequency: Array, ground: Complex, excited: Complex) -> Fit:
    """`chi`, half of the way from the resonance of 0 to that of 1, and the `best_frequency`."""
    lines = [
        fit_lorentzian(frequency, np.abs(z), power=True, lopsided=True) for z in (ground, excited)
    ]
    zero, one = (line["frequency"] for line in lines)
    chi = Estimate((one.value - zero.value) / 2, float(np.hypot(zero.stderr, one.stderr)) / 2, "Hz")
    if abs(chi.value) < 4 * chi.stderr:
        raise NoEstimate("the resonance does not move with the qubit's state; check the pi pulse")
    x, distance = check_columns(frequency, np.abs(excited - ground), least=12)
    step = float(np.median(np.diff(np.unique(x))))
    blur = lines[0]["linewidth"].value / 6
    smooth = gaussian_filter1d(distance, max(blur / step, 0.5), mode="nearest")
    results = {
        "chi": chi,
        "frequency_0": zero,
        "frequency_1": one,
        "best_frequency": Estimate(float(x[smooth.argmax()]), max(step, blur) / 2, "Hz"),
    }
    curves = [line.curve for line in lines if line.curve]
    return Fit(results, lambda frequency, state: curves[int(state)](frequency))
