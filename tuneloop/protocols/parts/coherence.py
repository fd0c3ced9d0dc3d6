"""What the coherence protocols share: their settings, their range of delays, and their fit."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from tuneloop.analysis.curves.least_squares import Fit
from tuneloop.analysis.curves.oscillation import fit_oscillation
from tuneloop.analysis.curves.relaxation import fit_exponential
from tuneloop.device.gates import Gates
from tuneloop.errors import NoEstimate
from tuneloop.protocols.parts.platform_values import channel, recorded
from tuneloop.protocols.protocol import Acquisition, Points, QubitSettings, Shots, Time
from tuneloop.protocols.ranges import Outcome, Plan, RangeSettings, Window, find_range
from tuneloop.protocols.readers.calibration_points import fit_before_calibration_points
from tuneloop.protocols.scan import Scan, Stretch, durations, then_measure
from tuneloop.protocols.sweep import Sweep

SHORTEST_DELAY = 16.0
"""In ns: what the common control systems can all play."""
LONGEST_DELAY = 1e7
"""In ns. No search goes further, since no transmon lives that long."""
UNKNOWN_LIFETIME = 40_000.0
"""In ns. It only places a sweep, until the qubit's own has been measured."""
_WELL_PLACED = (1.8, 12)
"""Decay times in a sweep. Outside of this the error is over twice that at the best, about 4."""


class DecaySettings(QubitSettings, RangeSettings):
    shots: Shots = 400
    """At each delay."""
    max_delay: Time | None = None
    """Of the first sweep; a few times the last result by default."""
    points: Points = 30
    """The number of delays."""


def delay_window(longest: float, points: int) -> Window:
    """Delays up to `longest` (ns), which grow and shrink from the shortest one."""
    return Window(
        low=SHORTEST_DELAY,
        high=max(longest, 2 * SHORTEST_DELAY),
        points=points,
        anchor=SHORTEST_DELAY,
        unit="ns",
        bounds=(SHORTEST_DELAY, max(longest, LONGEST_DELAY)),
    )


def fit_decay_time(sweep: Sweep, name: str, *, dephasing: bool) -> Fit:
    """The sweep's 1/e time, as the result `name`."""

    def fit(data: Sweep) -> Fit:
        try:
            found = fit_exponential(data["delay"], data.signal, dephasing=dephasing)
        except NoEstimate:
            if not dephasing or (fringe := _fading_fringe(data)) is None:
                raise
            found = fringe
        return replace(found, results={name: found["decay_time"]})

    return fit_before_calibration_points(sweep, "delay", fit)


def _fading_fringe(data: Sweep) -> Fit | None:
    """Many labs advance the phase of an echo's last pulse with the delay, so that it oscillates."""
    try:
        found = fit_oscillation(data["delay"], data.signal)
    except NoEstimate:
        return None
    note = "The signal oscillates, so the time is that of its envelope."
    return replace(found, notes=(note,)) if "decay_time" in found.results else None


def find_decay(
    gates: Gates,
    settings: DecaySettings,
    *,
    longest: float,
    sweep_once: Callable[[Plan], Acquisition],
    dephasing: bool,
) -> Acquisition:
    """Sweep the `delay`, at first up to `longest` (ns), until the decay fills the sweep."""
    first = delay_window(settings.max_delay or longest, settings.points)

    def revise(plan: Plan, outcome: Outcome, sweep: Sweep) -> Plan:
        window = plan["delay"]
        time = outcome["time"].value if isinstance(outcome, Fit) else outcome.near
        if time is not None and not _WELL_PLACED[0] < window.high / time < _WELL_PLACED[1]:
            if isinstance(outcome, Fit) and settings.max_delay and window == first:
                return plan  # The range that was asked for has given an answer.
            return plan.with_windows(delay=window.scaled(4 * time / window.span))
        if isinstance(outcome, Fit):
            return plan
        if outcome.needs == "signal" and window != first:
            return plan.with_windows(delay=first).with_more_shots()
        factor = {"signal": 12, "wider": 6, "narrower": 1 / 10}.get(outcome.needs)
        return plan.with_windows(delay=window.scaled(factor)) if factor else plan.with_more_shots()

    return find_range(
        gates,
        Plan({"delay": first}, settings.shots),
        sweep_once=sweep_once,
        fit=lambda sweep: fit_decay_time(sweep, "time", dephasing=dephasing),
        attempts=settings.attempts,
        revise=revise,
    )


def refocused_wait(gates: Gates, settings: DecaySettings, axes: Sequence[float]) -> Acquisition:
    """A superposition waits, with evenly spaced pi pulses about `axes` (rad from x)."""
    gaps = 2 * len(axes)

    def sweep_once(plan: Plan) -> Acquisition:
        longest_gap = plan["delay"].high / gaps
        stretch = Stretch(
            durations(gates.calibration, SHORTEST_DELAY, longest_gap, settings.points)
        )
        gap = stretch.delay(channel(gates, "drive"))
        flips = {axis: gates.rotation(math.pi, axis).elements for axis in set(axes)}
        elements = [
            *gates.rotation(math.pi / 2).elements,
            *(element for axis in axes for element in (gap, *flips[axis], gap)),
            *gates.rotation(math.pi / 2, math.pi).elements,
        ]
        sequence = then_measure(gates, elements, stretch)
        sweepers = [stretch.sweepers()]
        # An echo does not undo the ZZ shift of a neighbour that flips at the same moment.
        readings = yield Scan([sequence], sweepers, plan.shots, settings.iq, neighbours_rest=True)
        return Sweep.on_grid(readings, delay=gaps * stretch.durations)

    lifetime = recorded(gates, "t2_spin_echo") or recorded(gates, "t1") or UNKNOWN_LIFETIME
    longest = (3.5 if len(axes) == 1 else 5) * lifetime
    return find_decay(gates, settings, longest=longest, sweep_once=sweep_once, dephasing=True)
