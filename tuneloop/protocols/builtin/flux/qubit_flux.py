"""Follow the qubit's line against its flux bias, to the sweet spot."""

from dataclasses import replace
from typing import Any

import numpy as np

from tuneloop.analysis.curves.least_squares import Fit
from tuneloop.analysis.flux.flux_maps import find_flank, fit_flux_arc
from tuneloop.analysis.flux.transmon import detuning_coefficients, fit_transmon
from tuneloop.device.calibration import Changes
from tuneloop.device.gates import Gates
from tuneloop.protocols.figures import along_curve, colour_map
from tuneloop.protocols.parts import platform_values as values
from tuneloop.protocols.parts.drive_pulse import weak_tone
from tuneloop.protocols.protocol import (
    Acquisition,
    Amplitude,
    Points,
    Protocol,
    QubitSettings,
    Shots,
    Span,
    Time,
)
from tuneloop.protocols.ranges import (
    Outcome,
    RangeSettings,
    TonePlan,
    Window,
    as_the_fit_asks,
    find_range,
)
from tuneloop.protocols.scan import Scan, offsets, over_channel, then_measure
from tuneloop.protocols.sweep import Sweep

_WIDEST_REACH = 1e9
"""From the drive's frequency, in Hz."""


class FluxSettings(QubitSettings, RangeSettings):
    shots: Shots = 60
    """At each bias and frequency."""
    bias_span: Amplitude = 0.2
    """Of the first sweep, about the present offset."""
    biases: Points = 25
    """The number of biases."""
    span: Span = 120e6
    """Of the first sweep. A third of it lies above the drive's frequency: the arc bends down."""
    points: Points = 61
    """The number of frequencies."""
    amplitude: Amplitude | None = None
    """By default the drive broadens the line to a few steps."""
    duration: Time | None = None
    """Of the tone; by default it stops just short of a pi pulse."""


def acquire(gates: Gates, settings: FluxSettings) -> Acquisition:
    flux, drive = values.channel(gates, "flux"), values.channel(gates, "drive")

    def sweep_once(plan: TonePlan) -> Acquisition:
        bias, swept = plan["bias"], plan["frequency"].values
        biases = offsets((bias.low + bias.high) / 2, bias.span, bias.points)
        tone = weak_tone(
            gates, 2 * plan.step, amplitude=settings.amplitude, duration=settings.duration
        )
        sweepers = [over_channel("offset", flux, biases), over_channel("frequency", drive, swept)]
        sequence = then_measure(gates, [(drive, tone)])
        readings = yield Scan([sequence], sweepers, plan.shots, settings.iq)
        known = [values.anharmonicity(gates)]
        return Sweep.on_grid(readings, anharmonicity=known, bias=biases, frequency=swept)

    qubit = values.config(gates, "drive", "frequency")
    frequency = Window(
        low=qubit - 2 * settings.span / 3,
        high=qubit + settings.span / 3,
        points=settings.points,
        anchor=qubit,
        unit="Hz",
        bounds=(
            qubit - max(_WIDEST_REACH, settings.span),
            qubit + max(_WIDEST_REACH, settings.span),
        ),
        most_points=round(1.5 * settings.points),
    )
    bias = Window.around(
        values.config(gates, "flux", "offset"), settings.bias_span, settings.biases
    )
    return find_range(
        gates,
        TonePlan({"frequency": frequency, "bias": bias}, settings.shots, step=frequency.step),
        sweep_once=sweep_once,
        fit=lambda sweep: fit(sweep, settings),
        attempts=settings.attempts,
        revise=_revise,
    )


def _revise(plan: TonePlan, outcome: Outcome, sweep: Sweep) -> TonePlan:
    """Follow the qubit's line uphill, if the map shows a flank of its arc."""
    if isinstance(outcome, Fit):
        return plan
    bias, frequency = plan["bias"], plan["frequency"]
    flank = find_flank(sweep["bias"], sweep["frequency"], sweep.readings)
    is_steep = flank is not None and abs(flank.slope) * bias.span > 8 * frequency.step
    if flank is None or not is_steep or outcome.axis == "frequency" or outcome.needs == "shots":
        revised = as_the_fit_asks(plan, outcome, sweep)
    else:
        reach = 2 * bias.span
        ends = sorted(flank.bias + np.sign(flank.slope) * np.array([0, reach]))
        # A parabola whose top is at the far end rises by half as much as its tangent.
        rise = abs(flank.slope) * reach / 2
        revised = plan.with_windows(
            bias=bias.between(*ends),
            frequency=frequency.between(
                flank.frequency - rise / 10, max(flank.frequency + rise, frequency.high)
            ),
        )
    return replace(revised, step=revised["frequency"].step)


def fit(sweep: Sweep, settings: FluxSettings) -> Fit:
    arc = fit_flux_arc(sweep["bias"], sweep["frequency"], sweep.readings)
    if arc["curvature"].value >= 0:
        return arc  # The lower sweet spot, which says nothing of the top.
    known = sweep["anharmonicity"][0] if "anharmonicity" in sweep else values.TYPICAL_ANHARMONICITY
    return replace(arc, results={**arc.results, **fit_transmon(arc, charging=abs(known))})


def propose(found: Fit, gates: Gates, settings: FluxSettings) -> Changes:
    spot, frequency = found["sweetspot"], found["frequency"]
    changes: dict[str, Any] = {values.record_path(gates, "qubit.sweetspot"): spot.value}
    if found["curvature"].value < 0:
        changes[values.record_path(gates, "qubit.maximum_frequency")] = frequency.value
        coefficients = detuning_coefficients(found, charging=-values.anharmonicity(gates))
        changes[values.record_path(gates, "qubit.flux_coefficients")] = coefficients
    if "asymmetry" in found.results:
        changes[values.record_path(gates, "qubit.asymmetry")] = found["asymmetry"].value
    if values.differs(spot, values.config(gates, "flux", "offset")):
        changes[values.config_path(gates, "flux", "offset")] = spot.value
    elif not values.differs(frequency, values.config(gates, "drive", "frequency")):
        return changes
    return changes | values.new_drive_frequency(gates, frequency.value)


qubit_flux = Protocol(
    settings=FluxSettings,
    axes={"anharmonicity": "Hz", "bias": "V", "frequency": "Hz"},
    acquire=acquire,
    fit=fit,
    results=("sweetspot", "frequency", "curvature", "flux_per_volt", "asymmetry"),
    figures=colour_map("bias", "frequency", "Hz", shade="contrast", overlay=along_curve),
    propose=propose,
)
