"""Bias the higher qubit across the lower one, for their coupling."""

from dataclasses import replace
from typing import Any

import numpy as np

from tuneloop.analysis.curves.least_squares import Array, Fit
from tuneloop.analysis.flux.crossing import fit_avoided_crossing
from tuneloop.device.gates import Gates
from tuneloop.errors import BadInput
from tuneloop.protocols.figures import colour_map
from tuneloop.protocols.parts import platform_values as values
from tuneloop.protocols.parts.drive_pulse import weak_tone
from tuneloop.protocols.parts.flux_gate import by_frequency, crossing_step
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
from tuneloop.units import Number


class CrossingSettings(QubitSettings, RangeSettings):
    shots: Shots = 100
    """At each bias and frequency."""
    bias: Number | None = None
    """The higher qubit's offset at the centre; by default reckoned from the pair's native."""
    bias_span: Amplitude | None = None
    """Of the first sweep; an eighth of the way from the present offset to `bias` by default."""
    biases: Points = 31
    """The number of biases."""
    span: Span = 80e6
    """Of the first sweep, about the lower qubit's frequency."""
    points: Points = 61
    """The number of frequencies."""
    amplitude: Amplitude | None = None
    """By default the drive broadens the line to a few steps."""
    duration: Time | None = None
    """Of the tone; by default it stops just short of a pi pulse."""


def acquire(gates: Gates, settings: CrossingSettings) -> Acquisition:
    low, high = by_frequency(gates)
    flux, drive = values.channel(gates, "flux", high), values.channel(gates, "drive", low)

    def sweep_once(plan: TonePlan) -> Acquisition:
        bias, swept = plan["bias"], plan["frequency"].values
        biases = offsets((bias.low + bias.high) / 2, bias.span, bias.points)
        tone = weak_tone(
            gates,
            2 * plan.step,
            amplitude=settings.amplitude,
            duration=settings.duration,
            qubit=low,
        )
        sweepers = [over_channel("offset", flux, biases), over_channel("frequency", drive, swept)]
        sequence = then_measure(gates, [(drive, tone)], qubit=low)
        readings = yield Scan([sequence], sweepers, plan.shots, settings.iq)
        return Sweep.on_grid(readings, bias=biases, frequency=swept)

    resting = values.config(gates, "flux", "offset", high)
    centre = resting + crossing_step(gates) if settings.bias is None else settings.bias
    bias_span = settings.bias_span or abs(centre - resting) / 8
    if not bias_span:
        raise BadInput("`bias` is the present offset. Give the setting `bias_span` too.")
    bias = Window.around(
        centre, bias_span, settings.biases, unit="V", most_points=3 * settings.biases
    )
    line = values.config(gates, "drive", "frequency", low)
    frequency = Window.around(line, settings.span, settings.points, unit="Hz")
    return find_range(
        gates,
        TonePlan({"bias": bias, "frequency": frequency}, settings.shots, step=frequency.step),
        sweep_once=sweep_once,
        fit=lambda sweep: fit(sweep, settings),
        attempts=settings.attempts,
        revise=_revise,
    )


def _revise(plan: TonePlan, outcome: Outcome, sweep: Sweep) -> TonePlan:
    if not isinstance(outcome, Fit) and (outcome.needs, outcome.axis) == ("finer", "frequency"):
        # A narrow gap needs a narrow line, and not the whole span.
        window = plan["frequency"].scaled(1 / 3)
        return replace(plan.with_windows(frequency=window), step=window.step)
    return as_the_fit_asks(plan, outcome, sweep)


def fit(sweep: Sweep, settings: CrossingSettings) -> Fit:
    return fit_avoided_crossing(sweep["bias"], sweep["frequency"], sweep.readings)


def _branches(biases: Array, found: Fit) -> dict[str, tuple[Any, Any]]:
    fine, sides = np.linspace(biases[0], biases[-1], 200), {"lower branch": -1, "upper branch": 1}
    return {name: (fine, found.curve(fine, side)) for name, side in sides.items() if found.curve}


avoided_crossing = Protocol(
    settings=CrossingSettings,
    axes={"bias": "V", "frequency": "Hz"},
    acquire=acquire,
    fit=fit,
    results=("coupling", "bias", "frequency"),
    figures=colour_map("bias", "frequency", "Hz", shade="contrast", overlay=_branches),
    qubits=(2,),
)
