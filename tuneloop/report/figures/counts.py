"""The raw counts behind a measurement or a verification."""

from collections.abc import Sequence

import numpy as np

from tuneloop.device.targets import label
from tuneloop.report.figures.bell import bell_figures
from tuneloop.runs.records.figures import Figure, Series
from tuneloop.runs.records.raw import RawRecord
from tuneloop.runs.step import Step

_NAMES = {"before": "before", "after": "after", "measure": "data"}
_DECAYING = ("orbit", "rb")
"""The objectives whose program `n` ideally ends in state `n`, modulo the number of states."""
_ON_THE_EQUATOR = ("equator",)
"""Those whose programs ideally end half way, after two short ones that gauge the readout."""
_MOST_SHOTS_DRAWN = 1000


def raw_figures(step: Step, raw: Sequence[RawRecord]) -> dict[str, list[Figure]]:
    """By target, one figure for each objective that measured or verified it."""
    groups: dict[tuple[str, str, bool], dict[str, list[RawRecord]]] = {}
    roles = ("before", "after") if step.spec.kind == "study" else ("measure",)
    for record in (record for record in raw if record.role in roles):
        key = (label(record.target), record.objective, record.experiment.iq)
        groups.setdefault(key, {}).setdefault(record.role, []).append(record)
    figures: dict[str, list[Figure]] = {}
    for (target, objective, iq), by_role in groups.items():
        sides = {_NAMES[role]: by_role[role] for role in roles if role in by_role}
        own = figures.setdefault(target, [])
        if iq:
            own += _draw_single_shots(objective, sides)
        else:
            own += bell_figures(objective, sides) or [_counts(objective, sides)]
    return figures


def _counts(objective: str, sides: dict[str, list[RawRecord]]) -> Figure:
    decaying = objective in _DECAYING
    series = []
    for name, records in sides.items():
        states = records[0].data.shape[1]
        lengths = [
            float(sum(op.gate != "z" for op in program))
            for record in records
            for program in record.experiment.programs
        ]
        fractions = [
            float(row[n % states if decaying else 0] / record.experiment.shots)
            for record in records
            for n, row in enumerate(record.data)
        ]
        series.append(Series(name=name, x=lengths, y=fractions))
        if decaying and max(lengths) > min(lengths):
            series.append(decay_curve(f"{name}, fit", lengths, fractions, floor=1 / states))
    if objective in _ON_THE_EQUATOR:
        longest = max(max(each.x) for each in series)
        series.append(Series(name="a perfect gate", x=[2, longest], y=[0.5, 0.5], style="line"))
    return Figure(
        title=f"Raw counts of {objective}",
        x_label="Gates in the sequence",
        y_label="Fraction in the ideal state" if decaying else "Fraction in the ground state",
        series=series,
    )


def decay_curve(
    name: str, lengths: Sequence[float], fractions: Sequence[float], floor: float
) -> Series:
    """The least-squares exponential that falls to `floor`."""
    x, signal = np.asarray(lengths), np.asarray(fractions) - floor
    rates = np.geomspace(1e-3, 1e2, 400) / x.max()
    shapes = np.exp(-np.outer(rates, x))
    heights = shapes @ signal / np.sum(shapes**2, axis=1)
    best = np.sum((heights[:, None] * shapes - signal) ** 2, axis=1).argmin()
    fine = np.linspace(0, x.max(), 80)
    curve = floor + heights[best] * np.exp(-rates[best] * fine)
    return Series(name=name, x=fine.tolist(), y=curve.tolist(), style="line")


def _draw_single_shots(objective: str, sides: dict[str, list[RawRecord]]) -> list[Figure]:
    """The first qubit's shots in the last experiment of each side."""
    figures = []
    for name, records in sides.items():
        title = f"Single shots of {objective}"
        if len(sides) > 1:
            title += f", {name}"
        series = [
            Series(name=f"sequence {n}", x=shots[:, 0].tolist(), y=shots[:, 1].tolist())
            for n, shots in enumerate(records[-1].data[:4, :_MOST_SHOTS_DRAWN, 0])
        ]
        figures.append(Figure(title=title, x_label="I", y_label="Q", series=series))
    return figures
