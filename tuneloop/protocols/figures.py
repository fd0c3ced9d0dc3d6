"""The usual figures of a sweep, as plain data for the report to draw."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

import numpy as np

from tuneloop.analysis.curves.least_squares import Array, Fit
from tuneloop.analysis.readout.notch import CircleFit
from tuneloop.protocols.readers.calibration_points import ScaledFit
from tuneloop.protocols.sweep import POPULATION, POPULATION_ERROR, Sweep
from tuneloop.runs.records.figures import Figure, Heatmap, Series
from tuneloop.units import format_quantity

Figures = Callable[[Sweep, Fit | None], Sequence[Any]]
"""Also called without a fit, to show the data on which it failed. See `runs.panels.as_panels`."""

_CURVE_POINTS = 400
_MOST_SHOTS_DRAWN = 1500
_MOST_MAP_CELLS = 1_000_000


def _reading_name(sweep: Sweep) -> str:
    if POPULATION in sweep:
        return "Population of 1"
    return "Probability" if "probability" in sweep else "Signal"


def _shown(sweep: Sweep) -> tuple[Array, Callable[[Array], Array]]:
    """What is drawn for each row, and what takes a fitted curve from `signal` to that scale."""
    if POPULATION not in sweep:
        return sweep.signal, lambda curve: curve
    signal, population = sweep.signal, sweep[POPULATION]
    line = np.polyfit(signal, population, 1) if np.ptp(signal) else population[:1]
    return population, lambda curve: np.asarray(np.polyval(line, curve), dtype=float)


def lines(
    x: str,
    unit: str = "",
    *,
    by: str | None = None,
    by_unit: str = "",
    names: Mapping[int, str] | None = None,
    magnitude: bool = False,
    title: str = "",
    only: Mapping[str, float] | None = None,
) -> Figures:
    """The usual figure: what was read against one swept column, under the fitted curve.

    Where the qubit has a classifier, it shows the population of 1 with error bars.

    Args:
        x: The swept column.
        unit: Its unit, such as `ns` or `Hz`.
        by: A column with one trace for each of its values. With several traces the fit's curve
            is called as `curve(x, value)`, and otherwise as `curve(x)`.
        by_unit: The unit of `by`, for the legend.
        names: Names for the values of `by`.
        magnitude: Draw the distance from the origin of the IQ plane, as for a resonator.
        title: By default it names both axes.
        only: Values of columns, to draw only the rows that have them.

    Returns:
        A function for a protocol's `figures`.

    Examples:
        >>> figures = lines("delay", "ns", by="offset", by_unit="Hz")
    """

    def draw(sweep: Sweep, fit: Fit | None) -> list[Figure]:
        sweep = fit.data if isinstance(fit, ScaledFit) else sweep
        xs = sweep[x]
        ys, to_scale = (sweep.magnitude, np.asarray) if magnitude else _shown(sweep)
        has_errors = POPULATION_ERROR in sweep and not magnitude
        groups = sweep[by] if by and by in sweep else np.zeros(len(xs))
        wanted = np.ones(len(xs), dtype=bool)
        for column, value in (only or {}).items():
            wanted &= sweep[column] == value
        several, series = len(np.unique(groups)) > 1, []
        for level in np.unique(groups[wanted]):
            rows = wanted & (groups == level)
            name = f"{by} {format_quantity(level, by_unit)}" if several else "data"
            name = (names or {}).get(level, name)
            errors = sweep[POPULATION_ERROR][rows].tolist() if has_errors else None
            series.append(
                Series(name=name, x=xs[rows].tolist(), y=ys[rows].tolist(), stderr=errors)
            )
            if fit and fit.curve:
                fine = np.linspace(xs[rows].min(), xs[rows].max(), _CURVE_POINTS)
                curve = to_scale(fit.curve(fine, level) if several else fit.curve(fine))
                name = f"{name}, fit" if several else "fit"
                series.append(Series(name=name, x=fine.tolist(), y=curve.tolist(), style="line"))
        reading = "Magnitude" if magnitude else _reading_name(sweep)
        return [
            Figure(
                title=title or f"{reading} against {x}",
                x_label=x.capitalize(),
                x_unit=unit,
                y_label=reading,
                series=series,
            )
        ]

    return draw


def notch_figures(sweep: Sweep, fit: CircleFit) -> list[Figure]:
    """A notch's phase and its circle, both with the cable and the feedline divided out."""
    swept, resonance = sweep["frequency"], np.array([fit["frequency"].value])
    # The circle is drawn in even steps along it, which crowd about the resonance.
    around = resonance + fit["linewidth"].value / 2 * np.tan(np.linspace(-1.55, 1.55, 200))
    fine = np.union1d(
        np.linspace(swept.min(), swept.max(), 200), around.clip(swept.min(), swept.max())
    )
    data = sweep.iq / fit.background(swept)
    curve, middle = (fit.transmission(at) / fit.background(at) for at in (fine, resonance))
    phase = [
        Series(name="data", x=swept.tolist(), y=np.angle(data).tolist()),
        Series(name="fit", x=fine.tolist(), y=np.angle(curve).tolist(), style="line"),
    ]
    circle = [
        Series(name="data", x=data.real.tolist(), y=data.imag.tolist()),
        Series(name="fit", x=curve.real.tolist(), y=curve.imag.tolist(), style="line"),
        Series(name="resonance", x=middle.real.tolist(), y=middle.imag.tolist()),
    ]
    return [
        Figure(
            title="Phase against frequency, without the cable's delay",
            x_label="Frequency",
            x_unit="Hz",
            y_label="Phase",
            y_unit="rad",
            series=phase,
        ),
        Figure(
            title="IQ circle, relative to the feedline", x_label="I", y_label="Q", series=circle
        ),
    ]


def colour_map(
    x: str,
    y: str,
    y_unit: str,
    *,
    shade: Literal["signal", "relative", "contrast"] = "signal",
    overlay: Callable[[Array, Fit], dict[str, tuple[Any, Any]]],
) -> Figures:
    """The readings over two columns, under the named lines that `overlay` gives for the swept x.

    `relative` divides the magnitude by its median at each x, and `contrast` subtracts the median.
    """

    def draw(sweep: Sweep, fit: Fit | None) -> list[Figure]:
        (xs, column), (ys, row) = (np.unique(sweep[name], return_inverse=True) for name in (x, y))
        if len(xs) * len(ys) > _MOST_MAP_CELLS:
            return []  # Scattered points, on no grid.
        shown = sweep.magnitude if shade == "relative" else _shown(sweep)[0]
        is_population = POPULATION in sweep and shade != "relative"
        cells = np.full((len(ys), len(xs)), np.nan)
        cells[row, column] = shown
        typical = np.nanmedian(cells, axis=0)
        cells = np.where(np.isnan(cells), typical, cells)
        if shade == "relative":
            cells = cells / np.where(typical > 0, typical, 1)
        elif shade == "contrast" and not is_population:
            cells = np.abs(cells - typical)
        series = []
        for name, (along, across) in (overlay(xs, fit) if fit else {}).items():
            along, across = np.broadcast_arrays(np.atleast_1d(along), across)
            inside = (ys[0] <= across) & (across <= ys[-1])
            points = {"x": along[inside].tolist(), "y": across[inside].tolist()}
            series.append(Series(name=name, **points, style="line" if len(along) > 1 else "points"))
        reading = (
            _reading_name(sweep)
            if shade == "signal" or is_population
            else f"{shade.capitalize()} signal"
        )
        heatmap = Heatmap(name=reading, x=xs.tolist(), y=ys.tolist(), z=cells.tolist())
        return [
            Figure(
                title=f"{reading} against {x} and {y}",
                x_label=x.capitalize(),
                y_label=y.capitalize(),
                y_unit=y_unit,
                heatmap=heatmap,
                series=series,
            )
        ]

    return draw


def along_curve(xs: Array, fit: Fit) -> dict[str, tuple[Any, Any]]:
    """The overlay for a fit whose curve is a line through the map."""
    fine = np.linspace(xs[0], xs[-1], _CURVE_POINTS)
    return {"fit": (fine, fit.curve(fine))} if fit.curve else {}


def draw_single_shots(sweep: Sweep, fit: Fit | None) -> list[Figure]:
    """Single shots in the IQ plane by prepared state, and the line between them."""
    series = []
    for state in np.unique(sweep["state"]):
        shots = sweep.where(state=state).iq[:_MOST_SHOTS_DRAWN]
        series.append(
            Series(name=f"prepared {state:g}", x=shots.real.tolist(), y=shots.imag.tolist())
        )
    if fit:
        turn = np.exp(1j * fit["angle"].value)
        across = (sweep.iq * turn).imag
        ends = (fit["threshold"].value + 1j * np.array([across.min(), across.max()])) / turn
        series.append(
            Series(name="threshold", x=ends.real.tolist(), y=ends.imag.tolist(), style="line")
        )
    return [Figure(title="Single shots", x_label="I", y_label="Q", series=series)]


def confusion_figure(counts: Array, names: list[str]) -> Figure:
    """How often each prepared state (rows of `counts`) is read as each of the named states."""
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    prepared, read = (np.arange(size, dtype=float).tolist() for size in counts.shape)
    return Figure(
        title="Confusion matrix",
        x_label="Read",
        y_label="Prepared",
        x_names=names,
        heatmap=Heatmap(name="Probability", x=read, y=prepared, z=shares.tolist()),
    )
