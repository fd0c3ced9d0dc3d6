"""How a transmon with a SQUID follows its flux bias, and its resonator with it."""

from typing import Any

import numpy as np

from tuneloop.analysis.curves.least_squares import (
    Array,
    Fit,
    Solution,
    check_columns,
    every_combination,
    require_inside,
    solve,
    weighted_sum,
)
from tuneloop.analysis.curves.resonance import fit_lorentzian
from tuneloop.analysis.estimate import Estimate
from tuneloop.analysis.flux.flux_maps import ArcFit
from tuneloop.analysis.refusals import Unresolved
from tuneloop.errors import NoEstimate

_LEAST_BIASES = 9
_ASYMMETRY_SIGMAS = 5.0
"""By how many standard errors unequal junctions must improve the fit to be reported."""
_POLYNOMIAL_REACH = 0.2
"""In flux quanta: about as far as a two-qubit gate moves a qubit."""


def squid_factor(flux: Any, asymmetry: Any = 0.0) -> Any:
    """The plasma frequency at `flux` (quanta from the sweet spot), over its highest value."""
    return (asymmetry**2 + (1 - asymmetry**2) * np.cos(np.pi * flux) ** 2) ** 0.25


def fit_transmon(arc: ArcFit, charging: float) -> dict[str, Estimate]:
    """The `flux_per_volt` of an arc and, if it shows, the `asymmetry`.

    The model is (f_max + charging) * squid_factor - charging, with `charging` in Hz.
    Near the top only the curvature shows. The asymmetry then counts as 0, as in
    Qibocal, which makes `flux_per_volt` low by a factor of sqrt(1 - asymmetry^2).
    """
    bias, frequency = arc.biases, arc.frequencies
    top, spot, width = arc["frequency"].value, arc["sweetspot"].value, np.ptp(bias)
    y = (frequency + charging) / (top + charging)
    quanta = width * np.sqrt(2 * abs(arc["curvature"].value) / (top + charging)) / np.pi

    def shapes(shift: Any, quanta: Any, asymmetry: Any = 0.0) -> list[Any]:
        return [squid_factor(quanta * ((bias - spot) / width - shift), np.tanh(asymmetry))]

    best = Solution(shapes, y, [0.0, quanta])
    starts = [(0.0, quanta * np.cosh(each), each) for each in (0.2, 0.5, 1.0)]
    lopsided = solve(shapes, y, starts)
    found = {}
    asymmetry = lopsided.estimate(lambda *p: abs(np.tanh(p[2])))
    if lopsided.beats(best, _ASYMMETRY_SIGMAS) and asymmetry.stderr < asymmetry.value / 5:
        best, found = lopsided, {"asymmetry": asymmetry}
    return {"flux_per_volt": best.estimate(lambda *p: abs(p[1]) / width), **found}


def detuning_coefficients(found: Fit, charging: float) -> list[float]:
    """Qibocal's polynomial from a step in bias at the sweet spot to the detuning in GHz."""
    asymmetry = found["asymmetry"].value if "asymmetry" in found.results else 0.0
    flux = np.linspace(0, _POLYNOMIAL_REACH, 21)
    detuning = (found["frequency"].value + charging) * (squid_factor(flux, asymmetry) - 1) / 1e9
    squares = (flux / found["flux_per_volt"].value) ** 2
    return [float(squares @ detuning / (squares @ squares)), 0.0, 0.0]


def _resonances(bias: Array, frequency: Array, magnitude: Array) -> dict[float, float]:
    """The resonator's frequency at each bias that shows it."""
    levels, centres = np.unique(bias), {}
    # Where a few biases from all over the map show nothing, the others are not worth their fits.
    for group in (levels[::5], np.setdiff1d(levels, levels[::5])):
        for level in group:
            row = bias == level
            try:
                line = fit_lorentzian(frequency[row], magnitude[row], power=True, lopsided=True)
            except NoEstimate:
                continue  # Where the qubit crosses the resonator, there is no single line.
            centres[float(level)] = line["frequency"].value
        if not centres:
            break
    return dict(sorted(centres.items()))


def fit_resonator_arc(bias: Array, frequency: Array, magnitude: Array) -> Fit:
    """The `sweetspot`, the resonator's `frequency` there, and the `period` if the sweep has one.

    A resonator is highest where its qubit is, whether that lies below or above it.
    """
    bias, frequency, magnitude = check_columns(bias, frequency, magnitude, least=_LEAST_BIASES)
    centres = _resonances(bias, frequency, magnitude)
    if len(centres) < _LEAST_BIASES:
        raise Unresolved(
            f"a resonance shows at only {len(centres)} of the biases",
            needs="wider",
            axis="frequency",
        )
    left, width, bottom = bias[0], np.ptp(bias), min(centres.values())
    u, y = (np.array(list(centres)) - left) / width, np.array(list(centres.values())) - bottom

    def shapes_at(u: Array, top: Any, periods: Any, nearness: Any) -> list[Any]:
        # The pull is one over the distance from the qubit, which `nearness` sets at the top.
        drop = 1 - squid_factor(periods * (u - top), 0.2)
        return [1, drop / (1 + np.exp(np.clip(nearness, -3, 4)) * drop)]

    periods = np.geomspace(0.3, len(u) / 6, 12)
    starts = every_combination(np.linspace(0, 1, 21), periods, [1.0])
    solution = solve(lambda *p: shapes_at(u, *p), y, starts, tries=3)
    solution.require_signal("arc", len(starts) / 10)
    top, turns, nearness = solution.parameters
    shift = 0.5 * (solution.weights[1] > 0)  # Then the fit has started from a lowest point.
    shift += round((0.5 - top) * turns - shift)

    def curve(bias: Array) -> Array:
        at = shapes_at((bias - left) / width, top, turns, nearness)
        return bottom + weighted_sum(at, solution.weights)

    def highest(top: float, turns: float, *rest: float) -> float:
        at = shapes_at(np.array(top + shift / turns), top, turns, rest[0])
        return float(bottom + weighted_sum(at, np.array(rest[1:])))

    results = {
        "sweetspot": solution.estimate(lambda top, turns, *_: left + width * (top + shift / turns)),
        "frequency": solution.estimate(highest, "Hz"),
    }
    require_inside(results["sweetspot"], bias, "sweet spot", margin=width / 10, axis="bias")
    period = solution.estimate(lambda _, turns, *__: width / abs(turns))
    if abs(turns) > 1 and period.stderr < period.value / 20:
        results["period"] = period
    return Fit(results, curve)
