"""The correlators of a CHSH or Mermin test, and their sum against its bounds."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tuneloop.runs.records.figures import Figure, Series
from tuneloop.runs.records.raw import RawRecord

CLASSICAL_BOUND = 2.0


@dataclass(frozen=True)
class Inequality:
    symbol: str
    signs: dict[str, int]
    """Each correlator's sign in the sum, in the order in which the objective plays them."""
    repeats: int
    """How often it plays that list. The basis states, for the readout's errors, may follow."""
    quantum_bound: float


INEQUALITIES = {
    "chsh": Inequality("S", {"AB": 1, "AB'": 1, "A'B": 1, "A'B'": -1}, 1, math.sqrt(8)),
    "mermin": Inequality("M", {"XXX": 1, "XYY": -1, "YXY": -1, "YYX": -1}, 2, 4.0),
}


def bell_figures(objective: str, sides: Mapping[str, Sequence[RawRecord]]) -> list[Figure]:
    """Two figures for a Bell test's counts; none for those of any other experiment."""
    if (test := INEQUALITIES.get(objective)) is None:
        return []
    circuits = len(test.signs) * test.repeats
    readings = {}
    for side, records in sides.items():
        states = records[0].data.shape[1]
        if {len(record.data) for record in records} not in ({circuits}, {circuits + states}):
            return []  # A lab's own objective of the same name.
        counts, prepared = np.split(sum(record.data for record in records), [circuits])
        pooled = counts.reshape(test.repeats, -1, states).sum(axis=0)
        if len(sides) == 1 or not len(prepared):
            readings["as counted" if len(sides) == 1 else side] = _correlators(pooled, None)
        if len(prepared):
            name = "readout corrected" if len(sides) == 1 else side
            readings[name] = _correlators(pooled, prepared)
    return [_correlators_figure(test, readings), _sum_figure(test, readings)]


_Reading = tuple[NDArray[Any], NDArray[Any]]
"""Each correlator, and its standard error."""


def _correlators(counts: NDArray[Any], prepared: NDArray[Any] | None) -> _Reading:
    worth = np.array([(-1.0) ** state.bit_count() for state in range(counts.shape[1])])
    if prepared is not None:
        # Undoing the readout's errors gives each outcome another worth than its parity.
        worth = np.linalg.pinv(prepared / prepared.sum(axis=1, keepdims=True)) @ worth
    shots = counts.sum(axis=1)
    means = counts @ worth / shots
    variances = np.maximum(counts @ worth**2 / shots - means**2, 0)
    return means, np.sqrt(variances / shots)


def _correlators_figure(test: Inequality, readings: Mapping[str, _Reading]) -> Figure:
    places = list(range(len(test.signs)))
    series = [
        Series(name=name, x=places, y=means.tolist(), stderr=errors.tolist(), style="bars")
        for name, (means, errors) in readings.items()
    ]
    for name, bound in _bounds(test).items():
        # An equal share of the bound for each term, with the term's sign, as a dash on each bar.
        x = [place + offset for place in places for offset in (-0.45, 0.45, 0.5)]
        share = bound / len(places)
        y = [v for sign in test.signs.values() for v in (sign * share, sign * share, math.nan)]
        series.append(Series(name=f"{name} / {len(places)}", x=x, y=y, style="line"))
    return Figure(
        title="Correlators",
        x_label="",
        y_label="Expectation value",
        x_names=[f"⟨{term}⟩" for term in test.signs],
        series=series,
    )


def _sum_figure(test: Inequality, readings: Mapping[str, _Reading]) -> Figure:
    signs = np.array(list(test.signs.values()))
    series = [
        Series(
            name=name,
            x=[place],
            y=[float(means @ signs)],
            stderr=[float(np.linalg.norm(errors))],
            style="bars",
        )
        for place, (name, (means, errors)) in enumerate(readings.items())
    ]
    across = [-0.5, len(readings) - 0.5]
    # The bounds are on the size of the sum. A gate with wrong phases can give it either sign.
    is_negative = any(bars.y[0] < 0 for bars in series)
    for name, bound in _bounds(test).items():
        x, y = across, [bound, bound]
        if is_negative:
            x, y = [*across, across[1], *across], [bound, bound, math.nan, -bound, -bound]
        series.append(Series(name=name, x=x, y=y, style="line"))
    terms = " ".join(f"{'+' if s > 0 else '-'} ⟨{term}⟩" for term, s in test.signs.items())
    return Figure(
        title=f"{test.symbol} = {terms.removeprefix('+ ')}",
        x_label="",
        y_label=test.symbol,
        x_names=list(readings),
        series=series,
    )


def _bounds(test: Inequality) -> dict[str, float]:
    return {"classical bound": CLASSICAL_BOUND, "quantum bound": test.quantum_bound}
