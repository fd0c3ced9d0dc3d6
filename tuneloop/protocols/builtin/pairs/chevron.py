"""Sweep a two-qubit gate's flux pulse in amplitude and duration, for a first CZ or iSWAP."""

import itertools
import math
from typing import Annotated, Any, Literal

from pydantic import Field

from tuneloop.analysis.curves.least_squares import Array, Fit
from tuneloop.analysis.pairs.exchange import fit_chevron, fit_coupler_swaps
from tuneloop.device.calibration import Changes
from tuneloop.device.gates import Gates, idle, round_delay
from tuneloop.device.natives import entangler
from tuneloop.device.natives.flux_native import NativeElement
from tuneloop.errors import BadInput, NoEstimate
from tuneloop.protocols.figures import colour_map
from tuneloop.protocols.parts import platform_values as values
from tuneloop.protocols.parts.flux_gate import by_frequency, flux_pulse, flux_timing, stretched_flux
from tuneloop.protocols.protocol import (
    Acquisition,
    Amplitude,
    Points,
    Protocol,
    QubitSettings,
    Shots,
    Time,
)
from tuneloop.protocols.ranges import Plan, RangeSettings, Window, find_range
from tuneloop.protocols.scan import Scan, over_pulses, then_measure
from tuneloop.protocols.sweep import Sweep
from tuneloop.sequences import rotate
from tuneloop.units import Number

_STRETCHABLE = ("rectangular", "exponential", "gaussian_square")
_AS_GOOD = 0.04
"""As a share of the chevron's width, and of the duration."""
_WIDEST_REACH = 0.3
"""As a share of the amplitude. Much further out, another pair of levels crosses."""


class ChevronSettings(QubitSettings, RangeSettings):
    shots: Shots = 60
    gate: Literal["CZ", "iSWAP"] | None = None
    """CZ by default, unless the pair has only an iSWAP."""
    flux: Literal["qubit", "coupler"] = "qubit"
    """Whose pulse is swept in amplitude. A coupler's is set to suit the present duration."""
    centre: Number | None = None
    """The present amplitude by default."""
    span: Amplitude | None = None
    """Of the first sweep; a fifth of the centre by default."""
    points: Points = 25
    max_duration: Time | None = None
    """Of the first sweep; two periods of the present gate by default."""
    durations: Points | None = None
    """20 by default, or as many as it takes to follow the present gate's oscillation."""
    max_factor: Annotated[float, Field(gt=1)] = 2
    """A duration that differs from the present one by more is refused."""


def acquire(gates: Gates, settings: ChevronSettings) -> Acquisition:
    calibration = gates.calibration
    gate = entangler(calibration, gates.target, settings.gate)
    main = flux_pulse(gates, gate, on_coupler=settings.flux == "coupler")
    path, stored = main.path, main.fields
    if (kind := stored["envelope"]["kind"]) not in _STRETCHABLE:
        raise BadInput(
            f"{path} has a {kind} envelope, whose duration cannot be swept. "
            "Make it rectangular, or tune it with a study."
        )
    centre = stored["amplitude"] if settings.centre is None else settings.centre
    span = settings.span or abs(centre) / 5
    if not span:
        raise BadInput(f"{path}.amplitude is 0. Give the settings `centre` and `span`.")

    timing = flux_timing(gates, gate, on_coupler=settings.flux == "coupler")
    if any(a.start + a.duration != b.start for a, b in itertools.pairwise(timing.main)):
        raise BadInput(
            f"{path} is one of several flux pulses with a pause between them, which make no "
            "chevron. Tune the gate with a study."
        )
    period = timing.length * (1 if gate == "CZ" else 2)
    longest = settings.max_duration or 2 * period
    steps = settings.durations or min(2001, max(20, math.ceil(6 * longest / period)))

    # The lower qubit changes its state in either gate: 11 to 02, or 01 to 10.
    low, high = by_frequency(gates)
    excited = (low, high) if gate == "CZ" else (high,)
    excite = gates.schedule([rotate(math.pi, qubit=qubit) for qubit in excited])
    pause = round_delay(calibration, excite.duration)

    def sweep_once(plan: Plan) -> Acquisition:
        amplitudes, lengths = plan["amplitude"].values, plan["duration"]
        stretch, pulses, swept = stretched_flux(
            gates, gate, timing, longest=lengths.high, points=lengths.points
        )
        heights = [
            sweeper
            for half in timing.main
            for sweeper in over_pulses(
                "amplitude", swept[half.path], amplitudes * _ratio(half, main)
            )
        ]
        elements = [*excite.elements, *(idle(channel, pause) for channel in dict(pulses)), *pulses]
        sequence = then_measure(gates, elements, stretch, qubit=low)
        readings = yield Scan([sequence], [heights, stretch.sweepers()], plan.shots, settings.iq)
        return Sweep.on_grid(
            readings,
            gate_time=[timing.length],
            swaps=[2 if gate == "CZ" else 1],
            amplitude=amplitudes,
            duration=stretch.durations * timing.places,
        )

    reach = _WIDEST_REACH * abs(centre)
    bounds = centre - reach, centre + reach
    windows = {
        "amplitude": Window.around(
            centre, span, settings.points, bounds=bounds, most_points=3 * settings.points
        ),
        "duration": Window(low=0, high=longest, points=steps, anchor=0, unit="ns"),
    }
    return find_range(
        gates,
        Plan(windows, settings.shots),
        sweep_once=sweep_once,
        fit=lambda sweep: fit(sweep, settings),
        attempts=settings.attempts,
    )


def fit(sweep: Sweep, settings: ChevronSettings) -> Fit:
    columns = sweep["amplitude"], sweep["duration"], sweep.signal
    if settings.flux == "qubit":
        return fit_chevron(*columns)
    return fit_coupler_swaps(*columns, float(sweep["gate_time"][0]), int(sweep["swaps"][0]))


def propose(found: Fit, gates: Gates, settings: ChevronSettings) -> Changes:
    calibration = gates.calibration
    gate = entangler(calibration, gates.target, settings.gate)
    main = flux_pulse(gates, gate, on_coupler=settings.flux == "coupler")
    timing = flux_timing(gates, gate, on_coupler=settings.flux == "coupler")
    changes = {}
    if values.differs(found["amplitude"], main.fields["amplitude"]):
        for half in timing.main:
            changes[f"{half.path}.amplitude"] = found["amplitude"].value * _ratio(half, main)
    if settings.flux == "coupler":
        return changes
    time = found["return_time" if gate == "CZ" else "swap_time"]
    if not 1 / settings.max_factor < time.value / timing.length < settings.max_factor:
        raise NoEstimate(
            f"a jump from {timing.length:g} to {time.value:.0f} ns is implausible; see max_factor"
        )
    # A study's optimum lies this near to the apex, and any change would cost the gate its phases.
    off = abs(found["amplitude"].value - main.fields["amplitude"]) / found["width"].value
    if max(off, abs(time.value / timing.length - 1)) < _AS_GOOD:
        return {}
    if abs(time.value - timing.length) > timing.step / 2 + 2 * time.stderr:
        changes |= timing.changes(round(time.value / timing.step) * timing.step)
    return changes


def _ratio(half: NativeElement, main: NativeElement) -> float:
    """The halves of a net-zero pulse keep their ratio."""
    return half.amplitude / main.amplitude if main.amplitude else 1.0


def _marks(amplitudes: Array, found: Fit) -> dict[str, tuple[Any, Any]]:
    times = {"swap": "swap_time", "return": "return_time"}
    return {
        mark: (found["amplitude"].value, found[name].value)
        for mark, name in times.items()
        if name in found.results
    }


chevron = Protocol(
    settings=ChevronSettings,
    axes={"gate_time": "ns", "swaps": "", "amplitude": "", "duration": "ns"},
    acquire=acquire,
    fit=fit,
    results=("amplitude", "width", "coupling", "swap_time", "return_time"),
    figures=colour_map("amplitude", "duration", "ns", overlay=_marks),
    propose=propose,
    qubits=(2,),
)
