"""Find the pi pulse by sweeping the drive's amplitude or, with `sweep=duration`, its length."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from tuneloop.analysis.curves.least_squares import Fit
from tuneloop.analysis.drive.rabi import fit_rabi
from tuneloop.analysis.estimate import Estimate
from tuneloop.device.calibration import Changes
from tuneloop.device.gates import Gates
from tuneloop.errors import BadInput, NoEstimate
from tuneloop.protocols.figures import lines
from tuneloop.protocols.parts import platform_values as values
from tuneloop.protocols.parts.drive_pulse import drive_pulses, new_pi_pulse
from tuneloop.protocols.protocol import (
    Acquisition,
    Amplitude,
    Points,
    Protocol,
    QubitSettings,
    Shots,
    Time,
)
from tuneloop.protocols.ranges import (
    Outcome,
    Plan,
    RangeSettings,
    Window,
    find_range,
    require_playable,
)
from tuneloop.protocols.readers.calibration_points import fit_before_calibration_points
from tuneloop.protocols.scan import Scan, Stretch, durations, over_pulses, then_measure
from tuneloop.protocols.sweep import Sweep
from tuneloop.runs.records.figures import Figure

_HALF_TURNS_SWEPT = {"amplitude": 8, "duration": 4.5}
_LEAST_PULSES = 4
_SHORTEST = 8.0
"""Of a pulse whose duration is swept, in ns."""


class RabiSettings(QubitSettings, RangeSettings):
    sweep: Literal["amplitude", "duration"] = "amplitude"
    """Which of the pulse's properties is swept."""
    shots: Shots = 100
    """At each point."""
    points: Points = 61
    """The number of amplitudes or durations."""
    max_amplitude: Amplitude | None = None
    """Of a single pulse. By default a train of four finds a pi pulse up to four times off."""
    max_duration: Time | None = None
    """Of the first sweep; four and a half pi pulses by default."""
    max_factor: Annotated[float, Field(gt=1)] = 5
    """A pi pulse that differs from the present one by more is refused."""


@dataclass(frozen=True)
class _TrainPlan(Plan):
    pulses: int = 1


def acquire(gates: Gates, settings: RabiSettings) -> Acquisition:
    main, drive = drive_pulses(gates)[0], values.channel(gates, "drive")
    axis = settings.sweep

    def sweep_duration(plan: _TrainPlan) -> Acquisition:
        stretch = Stretch(durations(gates.calibration, _SHORTEST, plan[axis].high, settings.points))
        sequence = then_measure(gates, [(drive, stretch.follow(main.pulse))], stretch)
        readings = yield Scan([sequence], [stretch.sweepers()], plan.shots, settings.iq)
        return Sweep.on_grid(readings, duration=stretch.durations)

    def sweep_amplitude(plan: _TrainPlan) -> Acquisition:
        pulse, amplitudes = main.pulse.new(), plan[axis].values
        sequence = then_measure(gates, [(drive, pulse)] * plan.pulses)
        sweeper = over_pulses("amplitude", [pulse], amplitudes)
        readings = yield Scan([sequence], [sweeper], plan.shots, settings.iq)
        return Sweep.on_grid(readings, pulses=[plan.pulses], amplitude=amplitudes)

    def revise(plan: _TrainPlan, outcome: Outcome, sweep: Sweep) -> _TrainPlan:
        if isinstance(outcome, Fit) or outcome.needs == "signal":
            return plan  # Even a small part of a turn would show, so the range is not the cause.
        if outcome.needs == "shots":
            return plan.with_more_shots()
        factor = 4 if outcome.needs == "wider" else 1 / 4
        window = plan[axis].scaled(factor)
        # Where the amplitude may not rise that far, a longer train makes up for it.
        pulses = round(plan.pulses * factor * plan[axis].span / window.span)
        return replace(plan.with_windows(**{axis: window}), pulses=pulses)

    sweep_once = sweep_duration if axis == "duration" else sweep_amplitude
    plan = _first_plan(gates, settings)
    if settings.max_amplitude:
        require_playable(gates, sweep_once(plan))
    return find_range(
        gates,
        plan,
        sweep_once=sweep_once,
        fit=lambda sweep: fit(sweep, settings),
        attempts=settings.attempts,
        revise=revise,
    )


def _first_plan(gates: Gates, settings: RabiSettings) -> _TrainPlan:
    main, half_turns = drive_pulses(gates)[0], _HALF_TURNS_SWEPT[settings.sweep]
    if settings.sweep == "duration":
        if not main.pulse.amplitude:
            raise BadInput(f"{main.path}.amplitude is 0. Sweep the amplitude first.")
        longest = settings.max_duration or half_turns * main.pulse.duration / main.half_turns
        high = max(longest, 2 * _SHORTEST)
        window = Window(
            low=_SHORTEST, high=high, points=settings.points, anchor=_SHORTEST, unit="ns"
        )
        return _TrainPlan({"duration": window}, settings.shots)
    # Several low pulses turn as far as a high one, with less leakage and Stark shift.
    limit = settings.max_amplitude or gates.calibration.limits.max_amplitude
    wanted = half_turns * abs(main.pi_amplitude) or _LEAST_PULSES * limit
    pulses = 1 if settings.max_amplitude else max(_LEAST_PULSES, math.ceil(wanted / limit))
    high = settings.max_amplitude or wanted / pulses
    window = Window(low=0, high=high, points=settings.points, anchor=0, bounds=(0, limit))
    return _TrainPlan({"amplitude": window}, settings.shots, pulses=pulses)


def _swept(sweep: Sweep) -> tuple[str, str]:
    by_duration = "duration" in sweep and np.ptp(sweep["duration"]) > 0
    return ("duration", "ns") if by_duration else ("amplitude", "")


def fit(sweep: Sweep, settings: RabiSettings) -> Fit:
    return fit_before_calibration_points(sweep, _swept(sweep)[0], _fit_turns)


def _fit_turns(sweep: Sweep) -> Fit:
    name, unit = _swept(sweep)
    pulses = float(sweep["pulses"][0]) if "pulses" in sweep else 1.0
    # A train has no lag of its own, and a detuned drive shows as one.
    most_lag = 0.09 if pulses > 1 else 0.15
    # At this turn each pulse rotates by 3 pi / 4. Under compression, that amplitude is the best
    # compromise between the pi/2 and the pi pulse.
    turns = round(0.75 * pulses)
    found = fit_rabi(sweep[name], sweep.signal, most_lag=most_lag, averaged_turns=turns)
    results = {
        new: Estimate(pulses * found[old].value, pulses * found[old].stderr, unit)
        for old, new in (("first_turn", f"pi_{name}"), ("period", "period"))
        if old in found.results
    }
    return Fit(results, found.curve)


def figures(sweep: Sweep, found: Fit | None) -> Sequence[Figure]:
    pulses = sweep["pulses"][0] if "pulses" in sweep else 1
    title = f"Rabi oscillation under a train of {pulses:g} pulses" if pulses > 1 else ""
    return lines(*_swept(sweep), title=title)(sweep, found)


def propose(found: Fit, gates: Gates, settings: RabiSettings) -> Changes:
    main = drive_pulses(gates)[0]
    by_duration = settings.sweep == "duration"
    if (pi := found.results.get(f"pi_{settings.sweep}")) is None:
        raise NoEstimate("the oscillation does not start from rest; check the drive frequency")
    current = main.pulse.duration / main.half_turns if by_duration else abs(main.pi_amplitude)
    if current and not 1 / settings.max_factor < pi.value / current < settings.max_factor:
        raise NoEstimate(
            f"a jump from {current:.4g} to {pi.value:.4g} is implausible; see max_factor"
        )
    if not values.differs(pi, current):
        return {}
    if not by_duration:
        return new_pi_pulse(gates, math.copysign(pi.value, main.pi_amplitude))
    # The amplitude makes up for the duration's rounding to the grid.
    exact, grid = pi.value * main.half_turns, gates.calibration.grid
    duration = max(1, round(exact / grid)) * grid
    return new_pi_pulse(gates, main.pi_amplitude * exact / duration, duration)


rabi = Protocol(
    settings=RabiSettings,
    axes={"pulses": "", "amplitude": "", "duration": "ns"},
    acquire=acquire,
    fit=fit,
    results=("pi_amplitude", "pi_duration", "period"),
    figures=figures,
    propose=propose,
)
