"""Find the qubit's 0-1 line or, with `line`, the 1-2 or the two-photon one."""

import math
from dataclasses import dataclass, replace
from typing import Literal

from qibolab import Pulse

from tuneloop.analysis.curves.least_squares import Fit
from tuneloop.analysis.curves.resonance import fit_lorentzian
from tuneloop.analysis.estimate import Estimate
from tuneloop.analysis.refusals import Unresolved
from tuneloop.device.calibration import Changes
from tuneloop.device.gates import Gates, idle
from tuneloop.errors import BadInput, NoEstimate
from tuneloop.protocols.figures import lines
from tuneloop.protocols.parts import platform_values as values
from tuneloop.protocols.parts.drive_pulse import weak_tone
from tuneloop.protocols.protocol import (
    Acquisition,
    Amplitude,
    Points,
    Protocol,
    QubitSettings,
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
from tuneloop.protocols.scan import Scan, over_channel, then_measure
from tuneloop.protocols.sweep import Sweep

_PLAUSIBLE_ANHARMONICITY = (-600e6, -50e6)
_SEARCHED_ANHARMONICITY = (-450e6, -120e6)
_WIDEST_REACH = 800e6
"""In Hz. It allows for a junction 10% off its design, and a bias far from its sweet spot."""
_SATURATING_NS = 2000.0
_SHARE_OF_ANHARMONICITY = {"0-1": 0.0, "1-2": 1.0, "two-photon": 0.5}


class SpectroscopySettings(QubitSettings, RangeSettings):
    line: Literal["0-1", "1-2", "two-photon"] = "0-1"
    """The transition to look for."""
    centre: Span | None = None
    """Where the platform expects the line by default."""
    span: Span = 160e6
    """Of the first sweep."""
    points: Points = 161
    """The number of frequencies."""
    amplitude: Amplitude | None = None
    """By default the drive broadens the line to a few steps."""
    duration: Time | None = None
    """Of the tone; by default it stops just short of a pi pulse."""


@dataclass(frozen=True)
class _SearchPlan(TonePlan):
    saturating: bool = False


def _upper_channel(gates: Gates) -> str | None:
    return gates.calibration.upper_channel(gates.target[0])


def acquire(gates: Gates, settings: SpectroscopySettings) -> Acquisition:
    qubit, drive = values.config(gates, "drive", "frequency"), values.channel(gates, "drive")
    channel = _upper_channel(gates) if settings.line == "1-2" else drive
    if channel is None:
        raise BadInput(
            f"Qubit {gates.target[0]} has no drive channel for its 1-2 line. "
            "Use line=two-photon, which needs none."
        )

    def sweep_once(plan: _SearchPlan) -> Acquisition:
        swept, tone = plan["frequency"].values, _tone(gates, settings, plan)
        elements = [(drive, tone)]
        if settings.line == "1-2":
            # The second pi pulse returns to 0 what the tone left in 1: any readout sees that.
            flip = gates.rotation(math.pi)
            elements = [idle(channel, flip.duration), (channel, tone), *flip.elements]
            elements += [idle(drive, tone.duration), *flip.elements]
        sweeper = over_channel("frequency", channel, swept)
        readings = yield Scan([then_measure(gates, elements)], [sweeper], plan.shots, settings.iq)
        return Sweep.on_grid(readings, frequency_01=[qubit], frequency=swept)

    def revise(plan: _SearchPlan, outcome: Outcome, sweep: Sweep) -> _SearchPlan:
        if isinstance(outcome, Fit) and outcome["linewidth"].value <= plan["frequency"].step / 2:
            near = outcome["frequency"].value
            outcome = Unresolved("the line is narrower than the steps", needs="finer", near=near)
        if isinstance(outcome, Fit) or outcome.needs not in ("signal", "finer"):
            return as_the_fit_asks(plan, outcome, sweep)
        window = plan["frequency"].revised(outcome)
        if window == plan["frequency"]:
            # The whole range is blank, so the pi pulse that the tone is scaled from may be wrong.
            return plan.with_more_shots() if settings.amplitude else replace(plan, saturating=True)
        # A stronger tone on an upper line would reach the 0-1 line.
        step = window.step if settings.line == "0-1" else plan.step
        return replace(plan.with_windows(frequency=window), step=step)

    window = _first_window(gates, settings)
    return find_range(
        gates,
        _SearchPlan({"frequency": window}, settings.shots, step=window.step),
        sweep_once=sweep_once,
        fit=lambda sweep: fit(sweep, settings),
        attempts=settings.attempts,
        revise=revise,
    )


def _first_window(gates: Gates, settings: SpectroscopySettings) -> Window:
    qubit, share = (
        values.config(gates, "drive", "frequency"),
        _SHARE_OF_ANHARMONICITY[settings.line],
    )
    centre = settings.centre or qubit + share * values.anharmonicity(gates)
    span = settings.span
    if settings.line == "two-photon" and "span" not in settings.model_fields_set:
        span /= 2  # The line moves half as far, and the strong drive must stay off the 0-1 line.
    bounds = centre - _WIDEST_REACH, centre + _WIDEST_REACH
    if share:
        bounds = (
            qubit + share * _SEARCHED_ANHARMONICITY[0],
            qubit + share * _SEARCHED_ANHARMONICITY[1],
        )
    most_points = min(round(2.5 * settings.points), 2001)
    return Window.around(
        centre, span, settings.points, unit="Hz", bounds=bounds, most_points=most_points
    )


def _tone(gates: Gates, settings: SpectroscopySettings, plan: _SearchPlan) -> Pulse:
    rate = (4 if settings.line == "two-photon" else 2) * plan.step
    drive_rate = {
        "0-1": rate,
        "1-2": rate / math.sqrt(2),
        "two-photon": math.sqrt(rate * abs(values.anharmonicity(gates)) / math.sqrt(2)),
    }[settings.line]
    duration = settings.duration or (_SATURATING_NS if plan.saturating else None)
    tone = weak_tone(
        gates, drive_rate, transition_rate=rate, amplitude=settings.amplitude, duration=duration
    )
    if plan.saturating and settings.line == "0-1":
        stronger = min(3 * tone.amplitude, gates.calibration.limits.max_amplitude)
        return tone.model_copy(update={"amplitude": stronger})
    return tone


def fit(sweep: Sweep, settings: SpectroscopySettings) -> Fit:
    found = fit_lorentzian(sweep["frequency"], sweep.signal)
    share = _SHARE_OF_ANHARMONICITY[settings.line]
    if not share or "frequency_01" not in sweep:
        return found
    line = found["frequency"]
    anharmonicity = float(line.value - sweep["frequency_01"][0]) / share
    if not _PLAUSIBLE_ANHARMONICITY[0] < anharmonicity < _PLAUSIBLE_ANHARMONICITY[1]:
        raise NoEstimate(f"an anharmonicity of {anharmonicity / 1e6:.0f} MHz is implausible")
    # The tone that shows the two-photon line also shifts it, by about as much as it widens it.
    stark_shift = found["linewidth"].value if settings.line == "two-photon" else 0.0
    stderr = math.hypot(line.stderr / share, stark_shift)
    measured = {"anharmonicity": Estimate(anharmonicity, stderr, "Hz")}
    return replace(found, results={**found.results, **measured})


def propose(found: Fit, gates: Gates, settings: SpectroscopySettings) -> Changes:
    qubit, line = values.config(gates, "drive", "frequency"), found["frequency"]
    if settings.line == "0-1":
        # A tenth of the line's width is as far as its shape can be trusted.
        blurred = Estimate(line.value, max(line.stderr, found["linewidth"].value / 30))
        return (
            values.new_drive_frequency(gates, line.value) if values.differs(blurred, qubit) else {}
        )
    upper = float(round(qubit + found["anharmonicity"].value))
    changes = {
        values.record_path(gates, "qubit.frequency_01"): qubit,
        values.record_path(gates, "qubit.frequency_12"): upper,
    }
    if channel := _upper_channel(gates):
        changes[f"configs.{channel}.frequency"] = upper
    return changes


qubit_spectroscopy = Protocol(
    settings=SpectroscopySettings,
    axes={"frequency_01": "Hz", "frequency": "Hz"},
    acquire=acquire,
    fit=fit,
    results=("frequency", "linewidth", "anharmonicity"),
    figures=lines("frequency", "Hz"),
    propose=propose,
)
