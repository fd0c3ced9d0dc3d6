"""Find the pi pulse between the levels 1 and 2, which is the native RX12."""

import math

from tuneloop.analysis.curves.least_squares import Fit
from tuneloop.analysis.drive.rabi import fit_rabi
from tuneloop.device.calibration import Changes
from tuneloop.device.gates import Gates
from tuneloop.errors import NoEstimate
from tuneloop.protocols.figures import lines
from tuneloop.protocols.parts import platform_values as values
from tuneloop.protocols.parts.qutrit import play_in_turn, upper_pulse
from tuneloop.protocols.protocol import (
    Acquisition,
    Amplitude,
    Points,
    Protocol,
    QubitSettings,
    Shots,
)
from tuneloop.protocols.ranges import Plan, RangeSettings, Window, find_range, unless_blank
from tuneloop.protocols.scan import Scan, over_pulses
from tuneloop.protocols.sweep import Sweep

_HALF_TURNS_SWEPT = 3.5


class Rabi12Settings(QubitSettings, RangeSettings):
    shots: Shots = 200
    """At each point."""
    points: Points = 41
    """Amplitudes."""
    max_amplitude: Amplitude | None = None
    """No sweep goes higher. By default the first goes to 3.5 times that of the present RX12."""


def acquire(gates: Gates, settings: Rabi12Settings) -> Acquisition:
    upper, limit = upper_pulse(gates, guess=True), gates.calibration.limits.max_amplitude
    wanted = min(_HALF_TURNS_SWEPT * abs(upper.pulse.amplitude), limit) or limit

    def sweep_once(plan: Plan) -> Acquisition:
        amplitudes = plan["amplitude"].values
        # The second 0-1 pulse returns to 0 what was left in 1, so any readout sees level 2.
        sequence = play_in_turn(gates, upper, "0-1", "1-2", "0-1")
        sweeper = over_pulses("amplitude", [upper.pulse], amplitudes)
        readings = yield Scan([sequence], [sweeper], plan.shots, settings.iq)
        return Sweep.on_grid(readings, amplitude=amplitudes)

    high, bounds = settings.max_amplitude or wanted, (0, settings.max_amplitude or limit)
    window = Window(low=0, high=high, points=settings.points, anchor=0, bounds=bounds)
    return find_range(
        gates,
        Plan({"amplitude": window}, settings.shots),
        sweep_once=sweep_once,
        fit=lambda sweep: fit(sweep, settings),
        attempts=settings.attempts,
        revise=unless_blank,
    )


def fit(sweep: Sweep, settings: Rabi12Settings) -> Fit:
    found = fit_rabi(sweep["amplitude"], sweep.signal)
    results = {"period": found["period"]}
    if "first_turn" in found.results:
        results["pi_amplitude"] = found["first_turn"]
    return Fit(results, found.curve)


def propose(found: Fit, gates: Gates, settings: Rabi12Settings) -> Changes:
    if (pi := found.results.get("pi_amplitude")) is None:
        raise NoEstimate(
            "the oscillation does not start from rest; run qubit-spectroscopy with line=1-2"
        )
    upper = upper_pulse(gates, guess=True)
    amplitude = math.copysign(pi.value, upper.pulse.amplitude)
    if upper.path is None:
        pulse = upper.pulse.model_copy(update={"amplitude": amplitude})
        stored = pulse.model_dump(mode="json", exclude_none=True)
        return {f"native_gates.single_qubit.{gates.target[0]}.RX12": [[upper.channel, stored]]}
    if not values.differs(pi, abs(upper.pulse.amplitude)):
        return {}
    return {f"{upper.path}.amplitude": amplitude}


rabi_12 = Protocol(
    settings=Rabi12Settings,
    axes={"amplitude": ""},
    acquire=acquire,
    fit=fit,
    results=("pi_amplitude", "period"),
    figures=lines("amplitude"),
    propose=propose,
)
