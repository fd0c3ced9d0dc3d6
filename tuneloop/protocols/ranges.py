"""Sweeps that find their own range.

A protocol lays its sweep out from a `Plan`. `find_range` narrows the plan to the platform's
limits, plays it and fits it. If the fit says that another sweep could give the answer, it changes
the plan and plays again.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Self, TypeVar

import numpy as np
from pydantic import Field

from tuneloop.analysis.curves.least_squares import Array, Fit
from tuneloop.analysis.refusals import Unresolved
from tuneloop.device.drivers.qblox import COUNTS
from tuneloop.device.gates import Gates
from tuneloop.errors import BadInput
from tuneloop.protocols import playback
from tuneloop.protocols.protocol import Acquisition, Settings
from tuneloop.protocols.scan import around, frequencies
from tuneloop.protocols.sweep import Sweep
from tuneloop.units import format_quantity

Attempts = Annotated[int, Field(ge=1, le=10)]

_MORE_SHOTS = 4
"""Halves the noise. It is done once: a signal that is still too faint has another cause."""
_OFFSET_COUNT = 1 / COUNTS
"""In V. Qblox steps an offset by whole multiples of it, and other instruments do not mind."""
_HALVINGS = 12
"""The steps of the bisection that finds a limit. They place it to about a 4000th of the window."""


class RangeSettings(Settings):
    """The base for a protocol that uses `find_range`.

    Examples:
        >>> from tuneloop.units import Frequency
        >>> class LineSettings(RangeSettings):
        ...     span: Frequency = 20e6
        >>> LineSettings(span="5 MHz", attempts=1).span
        5000000.0
    """

    attempts: Attempts = 4
    """The most sweeps that are played to find the range. 1 plays only the range that is set."""


@dataclass(frozen=True, kw_only=True)
class Window:
    """Evenly spaced values of one swept column. `Window.around(centre, span, points)` makes one.

    Attributes:
        low: The first value, in `unit`.
        high: The last value, in `unit`.
        points: How many values.
        unit: Such as `ns`, `Hz` or `V`. Steps in Hz and V are rounded to what instruments can play.

    Examples:
        >>> Window.around(0.2, span=0.2, points=3).values.round(3).tolist()
        [0.1, 0.2, 0.3]
    """

    low: float
    high: float
    points: int
    anchor: float
    """A value that can be played, such as the present one. The window is scaled about it."""
    unit: str = ""
    bounds: tuple[float, float] = (-np.inf, np.inf)
    """The window does not grow past these, whatever the limits allow."""
    most_points: int = 0
    """Up to so many, points are added as the window grows, so that a narrow line stays in view."""

    @classmethod
    def around(
        cls,
        centre: float,
        span: float,
        points: int,
        *,
        unit: str = "",
        bounds: tuple[float, float] = (-np.inf, np.inf),
        most_points: int = 0,
    ) -> Self:
        low, high = centre - span / 2, centre + span / 2
        bounds = min(bounds[0], low), max(bounds[1], high)
        return cls(
            low=low,
            high=high,
            points=points,
            anchor=centre,
            unit=unit,
            bounds=bounds,
            most_points=most_points,
        )

    @property
    def span(self) -> float:
        return self.high - self.low

    @property
    def step(self) -> float:
        return self.span / (self.points - 1)

    @property
    def values(self) -> Array:
        if self.unit == "Hz":
            # Rounded down, so that whole hertz do not carry the sweep past a limit.
            span = np.floor(self.step) * (self.points - 1)
            return frequencies((self.low + self.high) / 2, span, self.points)
        if self.unit == "V" and self.step > _OFFSET_COUNT:
            step = np.floor(self.step / _OFFSET_COUNT) * _OFFSET_COUNT
            return around((self.low + self.high) / 2, step * (self.points - 1), self.points)
        return np.linspace(self.low, self.high, self.points)

    def between(self, low: float, high: float) -> Self:
        """The window with other ends, as far as its bounds allow."""
        low, high = max(low, self.bounds[0]), min(high, self.bounds[1])
        at_same_step = round((high - low) / self.step) + 1
        points = max(self.points, min(at_same_step, self.most_points))
        anchor = self.anchor if low <= self.anchor <= high else (low + high) / 2
        return replace(self, low=low, high=high, points=points, anchor=anchor)

    def scaled(self, factor: float, about: float | None = None) -> Self:
        """Wider or narrower: about the anchor, or else centred on `about`."""
        if about is not None:
            return self.between(about - factor * self.span / 2, about + factor * self.span / 2)
        below, above = self.anchor - self.low, self.high - self.anchor
        return self.between(self.anchor - factor * below, self.anchor + factor * above)

    def revised(self, refusal: Unresolved) -> Self:
        """The window that the refusal asks for."""
        match refusal.needs:
            case "signal":
                return self.scaled(4)
            case "wider":
                return self.scaled(3)
            case "lower":
                return self.between(self.low - self.span, self.high)
            case "higher":
                return self.between(self.low, self.high + self.span)
            case "narrower":
                return self.scaled(1 / 5, refusal.near)
            case "finer" if refusal.near is not None:
                return self.scaled(1 / 5, refusal.near)
            case "finer":
                return replace(self, points=min(3 * self.points - 2, 2001))
        return self

    def __str__(self) -> str:
        low, high = (
            format_quantity(float(f"{end:.5g}"), self.unit) for end in (self.low, self.high)
        )
        return f"from {low} to {high}"


@dataclass(frozen=True)
class Plan:
    """What `find_range` may change from one sweep to the next.

    A protocol with more to change subclasses it. `plan["delay"]` is the window of that column.

    Attributes:
        shots: At each point.
        has_more_shots: Whether the shots have been raised already, which happens only once.

    Examples:
        >>> from tuneloop.protocols import Window
        >>> plan = Plan({"frequency": Window.around(5e9, 20e6, 41, unit="Hz")}, shots=200)
        >>> plan["frequency"].step
        500000.0
    """

    windows: Mapping[str, Window]
    """By column. A refusal that names no axis means the first."""
    shots: int
    has_more_shots: bool = False

    def __getitem__(self, axis: str) -> Window:
        return self.windows[axis]

    def with_windows(self, **windows: Window) -> Self:
        return replace(self, windows={**self.windows, **windows})

    def with_more_shots(self) -> Self:
        if self.has_more_shots:
            return self
        return replace(self, shots=_MORE_SHOTS * self.shots, has_more_shots=True)


@dataclass(frozen=True)
class TonePlan(Plan):
    """The plan of a spectroscopy, whose tone makes the line a few steps wide."""

    step: float = 0.0
    """The step in Hz that the tone is made for. It stays when a limit narrows the window."""


PlanT = TypeVar("PlanT", bound=Plan)
Outcome = Fit | Unresolved


def as_the_fit_asks(plan: PlanT, outcome: Outcome, sweep: Sweep) -> PlanT:
    """The usual revision: none after a fit, and otherwise what the refusal needs."""
    if isinstance(outcome, Fit):
        return plan
    axis = outcome.axis or next(iter(plan.windows))
    window = plan[axis].revised(outcome)
    if window == plan[axis] and outcome.needs in ("signal", "shots"):
        return plan.with_more_shots()
    return plan.with_windows(**{axis: window})


def unless_blank(plan: PlanT, outcome: Outcome, sweep: Sweep) -> PlanT:
    """The usual revision, except that a sweep without any signal is not played again.

    It is for sweeps that would show something in any range, if the qubit responded at all.
    """
    if isinstance(outcome, Unresolved) and outcome.needs == "signal":
        return plan
    return as_the_fit_asks(plan, outcome, sweep)


def find_range(
    gates: Gates,
    plan: PlanT,
    *,
    sweep_once: Callable[[PlanT], Acquisition],
    fit: Callable[[Sweep], Fit],
    attempts: int,
    revise: Callable[[PlanT, Outcome, Sweep], PlanT] = as_the_fit_asks,
) -> Acquisition:
    """Sweep until the fit holds. A protocol's `acquire` returns this.

    Args:
        gates: The target's gates.
        plan: The first sweep.
        sweep_once: Plays a plan, as an `acquire` does. It is also started, and not played, to
            hold a plan to the limits.
        fit: The protocol's fit. Only an `Unresolved` from it leads to another sweep.
        attempts: The most sweeps to play.
        revise: From a plan, its fit or refusal and its data to the next plan. The same plan ends
            the search.

    Returns:
        The last sweep that could be fitted, or else the last one, with notes on the search.

    Raises:
        BadInput: Not even the first plan's anchors can be played.

    Examples:
        A T1 sweep that starts far too short, and grows until the decay shows:

        >>> from tuneloop.protocols import Plan, Protocol, RangeSettings, Sweep, Window
        >>> from tuneloop.protocols import fit_exponential, lines
        >>> from tuneloop.sequences import rotate, wait
        >>> def sweep_once(plan):
        ...     delays = plan["delay"].values
        ...     programs = [[rotate(np.pi), wait(delay)] for delay in delays]
        ...     counts = yield tuneloop.Experiment(programs, plan.shots)
        ...     return Sweep.on_grid(counts[:, 1] / plan.shots, delay=delays)
        >>> def fit(sweep, settings=None):
        ...     return fit_exponential(sweep["delay"], sweep.signal)
        >>> def acquire(gates, settings):
        ...     window = Window(low=0, high=10_000, points=21, anchor=0, unit="ns")
        ...     plan = Plan({"delay": window}, shots=1000)
        ...     return find_range(gates, plan, sweep_once=sweep_once, fit=fit, attempts=4)
        >>> parts = {"acquire": acquire, "fit": fit, "figures": lines("delay", "ns")}
        >>> decay = Protocol(settings=RangeSettings, axes={"delay": "ns"}, **parts)
        >>> tuneloop.run(decay, 0)[0].results["decay_time"].value > 20_000
        True
    """
    plan, limit = _within_limits(gates, plan, sweep_once)
    played: list[PlanT] = []
    fitted = None
    while True:
        sweep = yield from sweep_once(plan)
        played.append(plan)
        sweep = replace(sweep, notes=(*_describe_search(played, limit), *sweep.notes))
        try:
            outcome: Outcome = fit(sweep)
            fitted = sweep
        except Unresolved as refusal:
            outcome = refusal
        except Exception:  # noqa: BLE001 - the verdict reports it, once the data is saved
            return fitted or sweep
        if len(played) >= attempts:
            return fitted or sweep
        wanted = revise(plan, outcome, sweep)
        if wanted in played:
            return fitted or sweep
        try:
            plan, limit = _within_limits(gates, wanted, sweep_once)
        except BadInput as error:
            plan, limit = played[-1], _first_sentence(error)
        if any(_alike(plan, earlier) for earlier in played):
            stopped = f"The sweep cannot go further. {limit}"
            return fitted or replace(sweep, notes=(*_describe_search(played, ""), stopped))


def require_playable(gates: Gates, acquisition: Acquisition) -> None:
    """Raise `BadInput` if the first request of a sweep that has not begun breaks a limit."""
    playback.check_request_limits(gates, next(acquisition))


def _alike(first: Plan, second: Plan) -> bool:
    """Whether two plans differ by no more than where the search for a limit happened to end."""
    for axis, window in first.windows.items():
        other = second[axis]
        if abs(window.low - other.low) + abs(window.high - other.high) > window.span / 50:
            return False
        if window.points > 1.2 * other.points and not window.most_points:
            return False
    return replace(first, windows=second.windows) == second


def _describe_search(played: list[PlanT], limit: str) -> list[str]:
    ranges = " and ".join(f"{axis} {window}" for axis, window in played[-1].windows.items())
    notes = [f"This was sweep {len(played)}, over {ranges}."] if len(played) > 1 else []
    if limit:
        narrowed = "A limit narrowed it." if notes else f"A limit narrowed the sweep to {ranges}."
        notes.append(f"{narrowed} {limit}")
    return notes


def _first_sentence(error: BadInput) -> str:
    """What is wrong, without the remedy, which the search has applied itself."""
    return str(error).partition(". ")[0].rstrip(".") + "."


def _within_limits(
    gates: Gates, plan: PlanT, sweep_once: Callable[[PlanT], Acquisition]
) -> tuple[PlanT, str]:
    """As much of each window as can be played, and the limit that cut it, if one did."""

    def objection(candidate: PlanT) -> BadInput | None:
        try:
            require_playable(gates, sweep_once(candidate))
        except BadInput as error:
            return error
        return None

    if (error := objection(plan)) is None:
        return plan, ""
    # Shrink every window to almost its anchor. Then push each end outwards again, by bisection.
    playable = plan.with_windows(**{axis: w.scaled(1e-3) for axis, w in plan.windows.items()})
    if objection(playable) is not None:
        raise error
    for axis, wanted in plan.windows.items():
        for end in ("low", "high"):
            good, bad = getattr(playable[axis], end), getattr(wanted, end)
            trial = bad
            for _ in range(_HALVINGS):
                window = replace(playable[axis], **{end: trial})
                if objection(candidate := playable.with_windows(**{axis: window})) is None:
                    playable, good = candidate, trial
                else:
                    bad = trial
                if good == bad:
                    break
                trial = (good + bad) / 2
        if playable[axis].span < wanted.span / 50:
            raise error
    return playable, _first_sentence(error)
