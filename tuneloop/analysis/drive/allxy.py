"""AllXY: 21 pairs of pulses whose ideal results form a staircase, and the errors that bend it."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tuneloop.analysis.curves.least_squares import (
    Array,
    Fit,
    check_columns,
    every_combination,
    solve,
)
from tuneloop.analysis.estimate import Estimate
from tuneloop.errors import NoEstimate

PAIRS = (
    *("II", "XX", "YY", "XY", "YX"),
    *("xI", "yI", "xy", "yx", "xY", "yX", "Xy", "Yx", "xX", "Xx", "yY", "Yy"),
    *("XI", "YI", "xx", "yy"),
)
"""Capitals are pi pulses, small letters pi/2 pulses, and `I` is no pulse."""
ROTATIONS = {
    "I": (0.0, 0.0),
    "x": (np.pi / 2, 0.0),
    "y": (np.pi / 2, np.pi / 2),
    "X": (np.pi, 0.0),
    "Y": (np.pi, np.pi / 2),
}
"""The angle and the axis of each letter, in rad."""
STAIRCASE = np.repeat([0.0, 0.5, 1.0], [5, 12, 4])
"""The excited population after each pair of ideal pulses."""

_ERRORS = ("over_rotation", "pi_over_rotation", "phase_error", "pi_phase_error")
# Past this the staircase is so bent that other errors would explain it as well.
_MOST_OVER_ROTATION = 0.4


def _populations(half_excess: Any, pi_excess: Any, half_phase: Any, pi_phase: Any) -> Array:
    """The excited population after each pair (last axis), for pulses with these errors."""
    ground, excited = np.ones(len(PAIRS), complex), np.zeros(len(PAIRS), complex)
    for position in (0, 1):
        angle, axis = np.array([ROTATIONS[pair[position]] for pair in PAIRS]).T
        is_pi = angle == np.pi
        about_axis = angle * (1 + np.where(is_pi, pi_excess, half_excess))
        about_z = np.where(is_pi, pi_phase, half_phase) * (angle > 0)
        whole = np.hypot(about_axis, about_z)
        sine_per_rad = np.sinc(whole / (2 * np.pi)) / 2
        stay = np.cos(whole / 2) - 1j * about_z * sine_per_rad
        flip = -1j * about_axis * sine_per_rad * np.exp(1j * axis)
        ground, excited = (
            stay * ground - flip.conj() * excited,
            flip * ground + stay.conj() * excited,
        )
    return np.asarray(np.abs(excited) ** 2)


def fit_allxy(pair: ArrayLike, signal: ArrayLike) -> Fit:
    """The errors of the pi/2 and the pi pulse, and how far they bend the staircase.

    `over_rotation` is relative. `phase_error` is the turn about z during a pulse, in rad, which
    a detuning or a wrong DRAG beta causes; its sign depends on the wiring. `deviation` is the
    mean square distance of the populations from the staircase, without the share of noise.
    """
    numbers, y = check_columns(pair, signal, least=len(PAIRS))
    if not np.array_equal(np.unique(numbers), np.arange(len(PAIRS))):
        raise NoEstimate(f"the pairs must be numbered from 0 to {len(PAIRS) - 1}")
    index = numbers.astype(int)
    excesses, phases = (-0.2, 0.0, 0.2), (-0.5, 0.0, 0.5)
    solution = solve(
        lambda *errors: [1, _populations(*errors)[..., index]],
        y,
        every_combination(excesses, excesses, phases, phases),
    )
    solution.require_signal("staircase", 1)
    if np.abs(solution.parameters[:2]).max() > _MOST_OVER_ROTATION:
        raise NoEstimate("the pulses are too far off for AllXY; run rabi first")
    results = {
        name: solution.estimate(lambda *p, n=n: p[n], "rad" if "phase" in name else "")
        for n, name in enumerate(_ERRORS)
    }
    offset, contrast = solution.weights
    populations = _populations(*solution.parameters)
    # Each fitted error takes up one point's worth of noise, which would count as a deviation.
    noise = solution.variance / contrast**2 / len(y)
    deviation = float(np.mean((populations - STAIRCASE) ** 2))
    stderr = np.sqrt(4 * deviation * noise + 2 * len(_ERRORS) * noise**2)
    results["deviation"] = Estimate(deviation - len(_ERRORS) * noise, float(stderr))

    def curve(pair: Array) -> Array:
        return np.asarray(offset + contrast * populations[np.rint(pair).astype(int)])

    return Fit(results, curve)
