"""Refine the drive amplitude with pulse trains that add its error up."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from tuneloop.analysis.curves.least_squares import Fit
from tuneloop.analysis.drive.pulse_trains import fit_common_centre
from tuneloop.device.calibration import Changes
from tuneloop.device.gates import Gates
from tuneloop.errors import BadInput, NoEstimate
from tuneloop.protocols.figures import lines
from tuneloop.protocols.parts import platform_values as values
from tuneloop.protocols.parts.drive_pulse import drive_pulses, new_pi_pulse
from tuneloop.protocols.protocol import Acquisition, Points, Protocol, QubitSettings, Shots
from tuneloop.protocols.ranges import (
    Plan,
    RangeSettings,
    Window,
    find_range,
    unless_blank,
)
from tuneloop.protocols.scan import Scan, over_pulses, then_measure
from tuneloop.protocols.sweep import Sweep
from tuneloop.units import Number

_WIDEST_REACH = 0.33
"""As a share of the amplitude. Further out, twice a pi pulse could lie in the sweep with it."""


class FlippingSettings(QubitSettings, RangeSettings):
    shots: Shots = 50
    """At each amplitude, for each train."""
    span: Annotated[Number, Field(gt=0, le=0.6)] = 0.3
    """Of the first sweep, as a share of the amplitude: 30% reaches 15% to either side."""
    points: Points = 25
    """The number of amplitudes."""
    flips: Annotated[int, Field(ge=5, le=999)] | None = None
    """The half turns of the longest train; by default as many as the steps can follow."""


def acquire(gates: Gates, settings: FlippingSettings) -> Acquisition:
    main, drive = drive_pulses(gates)[0], values.channel(gates, "drive")
    if not main.pi_amplitude:
        raise BadInput(f"In parameters.json, {main.path}.amplitude is 0. Run rabi first.")
    most = settings.flips or min(999, 0.3 * (settings.points - 1) / settings.span)
    # Odd numbers of half turns, so that every train peaks at the right amplitude.
    flips = np.unique(2 * np.floor(np.geomspace(max(1, most / 12), most, 3) / 2).astype(int) + 1)
    # Made of pi/2 pulses, as the gates are.
    half = gates.rotation(math.pi / 2).elements
    pulse = next(item for _, item in half if hasattr(item, "envelope"))

    def sweep_once(plan: Plan) -> Acquisition:
        amplitudes = plan["amplitude"].values
        sequences = [then_measure(gates, [(drive, pulse)] * (2 * count)) for count in flips]
        sweeper = over_pulses("amplitude", [pulse], amplitudes / 2)
        readings = yield Scan(sequences, [sweeper], plan.shots, settings.iq)
        return Sweep.on_grid(readings, flips=flips, amplitude=amplitudes)

    present, reach = main.pi_amplitude, _WIDEST_REACH * abs(main.pi_amplitude)
    window = Window.around(
        present,
        settings.span * abs(present),
        settings.points,
        bounds=(present - reach, present + reach),
        most_points=2001,
    )
    return find_range(
        gates,
        Plan({"amplitude": window}, settings.shots),
        sweep_once=sweep_once,
        fit=lambda sweep: fit(sweep, settings),
        attempts=settings.attempts,
        revise=unless_blank,
    )


def fit(sweep: Sweep, settings: FlippingSettings) -> Fit:
    found = fit_common_centre(sweep["amplitude"], sweep["flips"], sweep.signal)
    # The trains can also agree at a side fringe, or under a detuned drive. The fringes' spacing
    # gives the pi amplitude a second time.
    per_rate = abs(found["centre"].value) / math.pi
    half_turns = per_rate * found["rate"].value
    if abs(half_turns - 1) > 0.12 + 2 * per_rate * found["rate"].stderr:
        raise NoEstimate(
            f"the trains agree at a pulse of {half_turns:.2f} pi; run ramsey and rabi first"
        )
    return Fit({"pi_amplitude": found["centre"]}, found.curve)


def propose(found: Fit, gates: Gates, settings: FlippingSettings) -> Changes:
    pi = found["pi_amplitude"]
    moved = values.differs(pi, drive_pulses(gates)[0].pi_amplitude)
    return new_pi_pulse(gates, pi.value) if moved else {}


flipping = Protocol(
    settings=FlippingSettings,
    axes={"flips": "", "amplitude": ""},
    acquire=acquire,
    fit=fit,
    results=("pi_amplitude",),
    figures=lines("amplitude", by="flips"),
    propose=propose,
)
