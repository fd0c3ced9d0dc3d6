"""Find the sweet spot from the resonator alone, before the qubit's own line is known."""

from typing import Annotated

import numpy as np
from pydantic import Field

from tuneloop.analysis.curves.least_squares import Fit
from tuneloop.analysis.flux.transmon import fit_resonator_arc
from tuneloop.device.calibration import Changes
from tuneloop.device.gates import Gates
from tuneloop.protocols.figures import along_curve, colour_map
from tuneloop.protocols.parts import platform_values as values
from tuneloop.protocols.parts.probe_window import probe_window
from tuneloop.protocols.protocol import Acquisition, Points, Protocol, Shots, Span, Time
from tuneloop.protocols.ranges import Plan, RangeSettings, Window, find_range, unless_blank
from tuneloop.protocols.scan import Scan, offsets, over_channel
from tuneloop.protocols.sweep import Sweep
from tuneloop.units import Number


class ResonatorFluxSettings(RangeSettings):
    shots: Shots = 200
    """At each point."""
    bias_span: Annotated[Number, Field(gt=0, le=10)] = 0.9
    """Of the first sweep, around the present offset."""
    biases: Points = 25
    """How many."""
    span: Span = 24e6
    """Of the frequency, around the probe's."""
    points: Points = 61
    """Frequencies."""
    relaxation_time: Time = 10_000
    """The qubit stays in its ground state, so only the resonator has to empty."""


def acquire(gates: Gates, settings: ResonatorFluxSettings) -> Acquisition:
    flux, probe = values.channel(gates, "flux"), values.channel(gates, "probe")

    def sweep_once(plan: Plan) -> Acquisition:
        bias, swept = plan["bias"], plan["frequency"].values
        biases = offsets((bias.low + bias.high) / 2, bias.span, bias.points)
        sweepers = [over_channel("offset", flux, biases), over_channel("frequency", probe, swept)]
        readings = yield Scan([gates.readout()], sweepers, plan.shots)
        return Sweep.on_grid(readings, bias=biases, frequency=swept)

    offset = values.config(gates, "flux", "offset")
    windows = {
        "bias": Window.around(offset, settings.bias_span, settings.biases),
        "frequency": probe_window(gates, settings.span, settings.points),
    }
    return find_range(
        gates,
        Plan(windows, settings.shots),
        sweep_once=sweep_once,
        fit=lambda sweep: fit(sweep, settings),
        attempts=settings.attempts,
        revise=unless_blank,
    )


def fit(sweep: Sweep, settings: ResonatorFluxSettings) -> Fit:
    return fit_resonator_arc(sweep["bias"], sweep["frequency"], sweep.magnitude)


def propose(found: Fit, gates: Gates, settings: ResonatorFluxSettings) -> Changes:
    spot, present = found["sweetspot"], values.config(gates, "flux", "offset")
    if not values.differs(spot, present):
        return {}
    assert found.curve is not None
    # The probe keeps its place beside the resonance, which may have been tuned.
    moved = float(found["frequency"].value - found.curve(np.array([present]))[0])
    probe = values.config(gates, "probe", "frequency")
    return {
        values.config_path(gates, "flux", "offset"): spot.value,
        values.config_path(gates, "probe", "frequency"): probe + round(moved),
        values.record_path(gates, "qubit.sweetspot"): spot.value,
        values.record_path(gates, "resonator.dressed_frequency"): float(
            round(found["frequency"].value)
        ),
    }


resonator_flux = Protocol(
    settings=ResonatorFluxSettings,
    axes={"bias": "V", "frequency": "Hz"},
    acquire=acquire,
    fit=fit,
    results=("sweetspot", "frequency", "period"),
    figures=colour_map("bias", "frequency", "Hz", shade="relative", overlay=along_curve),
    propose=propose,
)
