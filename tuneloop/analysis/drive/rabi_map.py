"""Rabi oscillations under a flat pulse, against the drive's frequency."""

from typing import Any

import numpy as np

from tuneloop.analysis.curves.least_squares import (
    Array,
    Fit,
    check_columns,
    every_combination,
    require_inside,
    solve,
)
from tuneloop.errors import NoEstimate

_LEAST_PERIODS = 0.6
"""The population has to pass its first peak, or rate and contrast cannot be told apart."""


def fit_rabi_map(frequency: Array, amplitude: Array, duration: Array, signal: Array) -> Fit:
    """The qubit's `frequency`, and its `rabi_frequency` at amplitude 1, both in Hz.

    Either the amplitude or the duration (ns) is swept, or both.
    """
    check_columns(frequency, signal, least=9)
    area, frequency, duration, y = check_columns(
        np.abs(amplitude) * duration, frequency, duration, signal, least=6
    )
    low, span, most = frequency.min(), np.ptp(frequency), area.max()

    def shapes(centre: Any, periods: Any) -> list[Any]:
        driven = periods * area / most
        detuned = (frequency - low - centre * span) * duration * 1e-9
        return [1, (np.pi * driven * np.sinc(np.hypot(driven, detuned))) ** 2]

    steps = len(np.unique(area))
    centres = np.linspace(0, 1, min(len(np.unique(frequency)), 41))
    starts = every_combination(centres, np.arange(0.25, min(steps / 2, 8), 0.25))
    solution = solve(shapes, y, starts, tries=2)
    solution.require_signal("Rabi pattern", len(starts))
    periods = abs(solution.parameters[1])
    if periods < _LEAST_PERIODS:
        raise NoEstimate(f"only {periods:.1f} of a period shows; drive harder or for longer")
    if periods > 0.4 * steps:
        raise NoEstimate("there are barely two points per period; drive more weakly")
    results = {
        "frequency": solution.estimate(lambda centre, *_: low + span * centre, "Hz"),
        "rabi_frequency": solution.estimate(lambda *p: abs(p[1]) * 1e9 / most, "Hz"),
    }
    require_inside(results["frequency"], frequency, "resonance")
    return Fit(results)
