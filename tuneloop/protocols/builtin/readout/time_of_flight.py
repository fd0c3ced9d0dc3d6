"""Measure how long the probe takes to come back, and open the acquisition just then."""

import math
from typing import Annotated

from pydantic import Field
from qibolab import Pulse, Readout, Rectangular

from tuneloop.analysis.curves.least_squares import Fit
from tuneloop.analysis.estimate import Estimate
from tuneloop.analysis.readout.traces import fit_arrival
from tuneloop.device.calibration import Changes
from tuneloop.device.gates import Gates
from tuneloop.protocols.figures import lines
from tuneloop.protocols.parts import platform_values as values
from tuneloop.protocols.parts.traces import record_traces
from tuneloop.protocols.protocol import Acquisition, Amplitude, Protocol, Settings, Shots, Time
from tuneloop.protocols.sweep import Sweep

_EARLIEST = 28.0
"""In ns: the shortest delay that Qibolab's Quantum Machines driver accepts."""
_STEP = 4.0
"""In ns: instruments count delays and windows in these."""
_STRONG_PROBE = 0.7
"""The default amplitude, as a part of full scale."""
_RESONATOR_EMPTIES = 10_000.0
"""In ns. The qubit's state does not matter here."""


class FlightSettings(Settings):
    shots: Shots = 1000
    """Traces that are averaged."""
    amplitude: Amplitude | None = None
    """Of the probe. By default 0.7, since Qibolab's Qblox driver returns a single shot."""
    window: Annotated[Time, Field(ge=200, le=16_000)] = 1000
    """How long the trace is."""


def acquire(gates: Gates, settings: FlightSettings) -> Acquisition:
    amplitude = settings.amplitude or min(_STRONG_PROBE, gates.calibration.limits.max_amplitude)
    window = _STEP * math.ceil(settings.window / _STEP)
    readout = Readout.from_probe(
        Pulse(duration=window, amplitude=amplitude, envelope=Rectangular())
    )
    values.config(gates, "acquisition", "delay")
    time, traces = yield from record_traces(
        gates,
        [[(values.channel(gates, "acquisition"), readout)]],
        window=window,
        shots=settings.shots,
        changes={values.config_path(gates, "acquisition", "delay"): _EARLIEST},
        relaxation_time=_RESONATOR_EMPTIES,
    )
    return Sweep.on_grid(traces, time=_EARLIEST + time)


def fit(sweep: Sweep, settings: FlightSettings) -> Fit:
    return fit_arrival(sweep["time"], sweep.readings.astype(complex))


def propose(found: Fit, gates: Gates, settings: FlightSettings) -> Changes:
    flight = found["time_of_flight"]
    blurred = Estimate(flight.value, max(flight.stderr, _STEP / 3))
    if not values.differs(blurred, values.config(gates, "acquisition", "delay")):
        return {}
    return {values.config_path(gates, "acquisition", "delay"): _STEP * round(flight.value / _STEP)}


time_of_flight = Protocol(
    settings=FlightSettings,
    axes={"time": "ns"},
    acquire=acquire,
    fit=fit,
    results=("time_of_flight",),
    figures=lines("time", "ns", magnitude=True, title="Raw trace"),
    propose=propose,
)
