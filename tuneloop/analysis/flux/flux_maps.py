"""Spectroscopy against flux bias: the arc of one qubit, and where its top lies."""

import contextlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tuneloop.analysis.curves.least_squares import (
    Array,
    Fit,
    Solution,
    require_inside,
    weighted_sum,
)
from tuneloop.analysis.curves.ridges import Mask, Ridge, centre_of_bulk, trace_ridge
from tuneloop.analysis.refusals import Unresolved
from tuneloop.errors import NoEstimate

_WIDEST_SPLIT_HZ = 60e6
"""A line further away is another transition, such as the two-photon one."""


@dataclass(frozen=True, kw_only=True)
class ArcFit(Fit):
    """An arc, with the bias and the frequency (Hz) of each peak that lies on it."""

    biases: Array
    frequencies: Array


def fit_flux_arc(bias: Array, frequency: Array, signal: NDArray[Any]) -> ArcFit:
    """The `sweetspot`, the `frequency` there, and the `curvature` (Hz per bias squared)."""
    ridge = trace_ridge(bias, frequency, signal)
    try:
        return _fit_arc(ridge, bias, frequency, signal)
    except NoEstimate:
        # Only now: the flank of a broad arc can pass for a straight line.
        cleaned = ridge.without_stray_lines()
        if cleaned.strays and cleaned.on_polynomial(2) is not None:
            with contextlib.suppress(NoEstimate):
                return _fit_arc(cleaned, bias, frequency, signal)
        raise


def _arc_shapes(u: Array, centre: Any) -> list[Any]:
    # Even about the sweet spot, as a SQUID is, whatever its junctions.
    return [1, (u - centre) ** 2, (u - centre) ** 4]


def _fit_arc(ridge: Ridge, bias: Array, frequency: Array, signal: NDArray[Any]) -> ArcFit:
    u, v = ridge.u, ridge.v
    if (near := ridge.on_polynomial(2)) is None:
        raise Unresolved("no arc stands out from the noise", needs="signal")
    bend, slope, _ = np.polyfit(u[near], v[near], 2)
    if abs(bend) * np.ptp(u[near]) ** 2 / 4 < ridge.tolerance:
        raise Unresolved(
            "the line does not bend with the bias; sweep a wider range of bias",
            needs="wider",
            axis="bias",
        )
    centre = -slope / (2 * bend)
    for _ in range(3):
        solution = Solution(lambda c, kept=u[near]: _arc_shapes(kept, c), v[near], [centre])
        centre = solution.parameters[0]
        near = np.abs(weighted_sum(_arc_shapes(u, centre), solution.weights) - v) < ridge.tolerance
    left, width, bottom, height = bias.min(), np.ptp(bias), frequency.min(), np.ptp(frequency)
    results = {
        "sweetspot": solution.estimate(lambda centre, *_: left + width * centre),
        "frequency": solution.estimate(lambda _, top, *__: bottom + height * top, "Hz"),
        "curvature": solution.estimate(lambda *p: 2 * p[2] * height / width**2, "Hz"),
    }
    require_inside(results["sweetspot"], bias, "sweet spot", axis="bias")
    sides = np.sum(u[near] < centre), np.sum(u[near] > centre)
    if min(sides) < 2:
        raise Unresolved(
            "only one side of the arc shows; move the sweep towards its top",
            needs="lower" if sides[0] < 2 else "higher",
            axis="bias",
        )
    require_inside(results["frequency"], frequency, "top of the arc", axis="frequency")

    def curve(bias: Array) -> Array:
        arc = weighted_sum(_arc_shapes((bias - left) / width, centre), solution.weights)
        return np.asarray(bottom + height * arc, dtype=float)

    # Cells of a quarter of the line's width, so that noise cannot move its axis by one.
    cell = height * max(ridge.tolerance / 2, 1 / (len(np.unique(frequency)) - 1))
    _require_one_line(bias, frequency - curve(bias), signal, cell)
    _require_on_ridge(ridge, near, (curve(left + width * ridge.columns) - bottom) / height)
    biases, frequencies = left + width * u[near], bottom + height * v[near]
    return ArcFit(results, curve, biases=biases, frequencies=frequencies)


def _require_on_ridge(ridge: Ridge, near: Mask, arc: Array) -> None:
    """Refuse an arc that was pieced together, or that leaves most of the map unexplained."""
    along = (ridge.u[near].min() <= ridge.columns) & (ridge.columns <= ridge.u[near].max())
    along &= ~ridge.is_hidden(ridge.columns, arc)
    explained = ridge.strength[near].sum() / ridge.strength.sum()
    if ridge.coverage(near, along) < 0.5 or explained < 0.55:
        raise NoEstimate("the peaks do not line up as one arc; drive more weakly")


def _require_one_line(bias: Array, detuning: Array, signal: NDArray[Any], cell: float) -> None:
    """Refuse an arc that follows one lobe of a line which a strong tone has split or flattened.

    Averaged along the arc, the map gives the line's shape, whose mirror axis must be the arc.
    """
    response = np.zeros(len(signal))
    for level in np.unique(bias):
        column = signal[bias == level]
        response[bias == level] = np.abs(column - centre_of_bulk(column))
    near = np.abs(detuning) < max(_WIDEST_SPLIT_HZ, 6 * cell)
    cells, response = np.rint(detuning[near] / cell).astype(int), response[near]
    counts = np.bincount(cells - cells.min())
    shape = np.bincount(cells - cells.min(), response) / np.maximum(counts, 1)
    sampled = counts >= counts.max() / 4
    shape = np.where(sampled, np.maximum(shape - np.median(shape[sampled]), 0), 0)
    axis = np.convolve(shape, shape).argmax() / 2 + cells.min()
    if abs(axis) > 1:
        raise NoEstimate("the line is split, or has a twin beside it; drive more weakly")


@dataclass(frozen=True)
class Flank:
    """The part of an arc that a map shows: its middle, in V and Hz, and its slope in Hz per V."""

    bias: float
    frequency: float
    slope: float


def find_flank(bias: Array, frequency: Array, signal: NDArray[Any]) -> Flank | None:
    """Where the qubit's line runs in a map that does not show its top, if it shows at all."""
    ridge = trace_ridge(bias, frequency, signal)
    near = ridge.on_polynomial(2)
    if near is None and (near := ridge.on_polynomial(1)) is None:
        return None
    biases = bias.min() + np.ptp(bias) * ridge.u[near]
    frequencies = frequency.min() + np.ptp(frequency) * ridge.v[near]
    slope = float(np.polyfit(biases, frequencies, 1)[0])
    return Flank(float(biases.mean()), float(frequencies.mean()), slope)
