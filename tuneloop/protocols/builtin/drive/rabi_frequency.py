"""Find the qubit's frequency and its pi pulse at once, from Rabi oscillations against frequency."""

import math
from collections.abc import Sequence
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from tuneloop.analysis.curves.least_squares import Array, Fit
from tuneloop.analysis.drive.rabi_map import fit_rabi_map
from tuneloop.analysis.estimate import Estimate
from tuneloop.device.calibration import Changes
from tuneloop.device.gates import Gates
from tuneloop.protocols.figures import colour_map
from tuneloop.protocols.parts import platform_values as values
from tuneloop.protocols.parts.coherence import SHORTEST_DELAY
from tuneloop.protocols.parts.drive_pulse import drive_pulses, new_pi_pulse, weak_tone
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
from tuneloop.protocols.ranges import Plan, RangeSettings, Window, find_range
from tuneloop.protocols.scan import (
    Scan,
    Stretch,
    durations,
    over_channel,
    over_pulses,
    then_measure,
)
from tuneloop.protocols.sweep import Sweep
from tuneloop.runs.records.figures import Figure

_PERIODS = 2.0
_WIDEST_REACH = 70e6
"""In Hz. Further down lies the two-photon line."""
# A weak flat pulse says this much about a short, shaped one, which an amplifier may compress.
_AMPLITUDE_BLUR = 0.02


class RabiFrequencySettings(QubitSettings, RangeSettings):
    sweep: Literal["amplitude", "duration"] = "amplitude"
    """What is swept beside the frequency."""
    shots: Shots = 40
    """At each point."""
    span: Span = 40e6
    """Of the first sweep, around the drive's frequency."""
    points: Points = 41
    """Frequencies."""
    steps: Annotated[int, Field(ge=8, le=201)] = 16
    """Amplitudes or durations."""
    amplitude: Amplitude | None = None
    """The highest. By default it gives two periods, if the present pi pulse is right."""
    duration: Time = 250
    """The longest."""


def acquire(gates: Gates, settings: RabiFrequencySettings) -> Acquisition:
    drive = values.channel(gates, "drive")
    rate = _PERIODS * 1e9 / settings.duration
    tone = weak_tone(gates, rate, amplitude=settings.amplitude, duration=settings.duration)
    amplitudes, lengths = np.array([tone.amplitude]), np.array([tone.duration])
    if settings.sweep == "amplitude":
        amplitudes = np.linspace(0, tone.amplitude, settings.steps)
        sequence = then_measure(gates, [(drive, tone)])
        outer = over_pulses("amplitude", [tone], amplitudes)
    else:
        lengths = durations(gates.calibration, SHORTEST_DELAY, tone.duration, settings.steps)
        stretch = Stretch(lengths)
        sequence = then_measure(gates, [(drive, stretch.follow(tone))], stretch)
        outer = stretch.sweepers()

    def sweep_once(plan: Plan) -> Acquisition:
        swept = plan["frequency"].values
        sweepers = [outer, over_channel("frequency", drive, swept)]
        readings = yield Scan([sequence], sweepers, plan.shots, settings.iq)
        return Sweep.on_grid(readings, amplitude=amplitudes, duration=lengths, frequency=swept)

    present = values.config(gates, "drive", "frequency")
    bounds = present - _WIDEST_REACH, present + _WIDEST_REACH
    window = Window.around(
        present,
        settings.span,
        settings.points,
        unit="Hz",
        bounds=bounds,
        most_points=3 * settings.points,
    )
    return find_range(
        gates,
        Plan({"frequency": window}, settings.shots),
        sweep_once=sweep_once,
        fit=lambda sweep: fit(sweep, settings),
        attempts=settings.attempts,
    )


def fit(sweep: Sweep, settings: RabiFrequencySettings) -> Fit:
    return fit_rabi_map(sweep["frequency"], sweep["amplitude"], sweep["duration"], sweep.signal)


def figures(sweep: Sweep, found: Fit | None) -> Sequence[Figure]:
    def resonance(swept: Array, found: Fit) -> dict[str, tuple[Any, Any]]:
        return {"resonance": (swept, found["frequency"].value)}

    swept = "duration" if np.ptp(sweep["duration"]) else "amplitude"
    return colour_map(swept, "frequency", "Hz", overlay=resonance)(sweep, found)


def propose(found: Fit, gates: Gates, settings: RabiFrequencySettings) -> Changes:
    line, rate = found["frequency"], found["rabi_frequency"]
    main = drive_pulses(gates)[0]
    changes: dict[str, Any] = {}
    # Level 2 pushes the line while the drive is on.
    strongest = (
        rate.value * settings.amplitude
        if settings.amplitude
        else _PERIODS * 1e9 / settings.duration
    )
    stark_shift = strongest**2 / (2 * abs(values.anharmonicity(gates)))
    blurred = Estimate(line.value, math.hypot(line.stderr, stark_shift))
    if values.differs(blurred, values.config(gates, "drive", "frequency")):
        changes |= values.new_drive_frequency(gates, line.value)
    pi_amplitude = 1e9 / (2 * rate.value * main.area(gates.calibration.sampling_rate))
    stderr = pi_amplitude * math.hypot(rate.stderr / rate.value, _AMPLITUDE_BLUR)
    if values.differs(Estimate(pi_amplitude, stderr), abs(main.pi_amplitude)):
        changes |= new_pi_pulse(gates, math.copysign(pi_amplitude, main.pi_amplitude))
    return changes


rabi_frequency = Protocol(
    settings=RabiFrequencySettings,
    axes={"amplitude": "", "duration": "ns", "frequency": "Hz"},
    acquire=acquire,
    fit=fit,
    results=("frequency", "rabi_frequency"),
    figures=figures,
    propose=propose,
)
