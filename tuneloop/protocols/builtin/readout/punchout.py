"""Sweep the probe's power, for the strongest probe at which the resonator still feels the qubit."""

from dataclasses import replace

from qibolab import Pulse, Readout

from tuneloop.analysis.curves.least_squares import Fit
from tuneloop.analysis.readout.punchout import fit_punchout
from tuneloop.device.calibration import Changes
from tuneloop.device.gates import Gates
from tuneloop.errors import NoEstimate
from tuneloop.protocols.figures import along_curve, colour_map
from tuneloop.protocols.parts import platform_values as values
from tuneloop.protocols.parts.probe_window import probe_window
from tuneloop.protocols.protocol import (
    Acquisition,
    Amplitude,
    Points,
    Protocol,
    Span,
    Time,
)
from tuneloop.protocols.ranges import (
    Outcome,
    Plan,
    RangeSettings,
    Window,
    as_the_fit_asks,
    find_range,
    require_playable,
)
from tuneloop.protocols.scan import Scan, over_channel, over_pulses
from tuneloop.protocols.sweep import Sweep


class PunchoutSettings(RangeSettings):
    span: Span = 20e6
    """Of the first sweep."""
    points: Points = 61
    """The number of frequencies."""
    max_amplitude: Amplitude | None = None
    """No sweep goes higher. By default the first goes to eight times the measurement's own."""
    amplitudes: Points = 24
    """The number of amplitudes."""
    relaxation_time: Time = 20_000
    """The qubit stays in its ground state, so only the resonator has to empty."""


def acquire(gates: Gates, settings: PunchoutSettings) -> Acquisition:
    def sweep_once(plan: Plan) -> Acquisition:
        amplitudes, swept = plan["amplitude"].values[1:], plan["frequency"].values
        readout = gates.readout()
        tone = next(item for _, item in readout if isinstance(item, Readout | Pulse))
        sweepers = [
            over_pulses("amplitude", [tone], amplitudes),
            over_channel("frequency", values.channel(gates, "probe"), swept),
        ]
        readings = yield Scan([readout], sweepers, plan.shots)
        return Sweep.on_grid(readings, amplitude=amplitudes, frequency=swept)

    limit = settings.max_amplitude or gates.calibration.limits.max_amplitude
    current = abs(gates.calibration.get(values.probe_amplitude_path(gates)))
    strongest = settings.max_amplitude or min(8 * current or limit, limit)
    frequency = probe_window(gates, settings.span, settings.points)
    windows = {
        "frequency": replace(frequency, most_points=4 * settings.points),
        # It starts at 0, which is not played.
        "amplitude": Window(
            low=0, high=strongest, points=settings.amplitudes + 1, anchor=0, bounds=(0, limit)
        ),
    }
    plan = Plan(windows, settings.shots)
    if settings.max_amplitude:
        require_playable(gates, sweep_once(plan))
    return find_range(
        gates,
        plan,
        sweep_once=sweep_once,
        fit=lambda sweep: fit(sweep, settings),
        attempts=settings.attempts,
        revise=_revise,
    )


def _revise(plan: Plan, outcome: Outcome, sweep: Sweep) -> Plan:
    if isinstance(outcome, Fit):
        factor = 1 if "amplitude" in outcome.results else 1 / 5
    elif outcome.axis == "amplitude":
        factor = 3
    else:
        return as_the_fit_asks(plan, outcome, sweep)
    return plan.with_windows(amplitude=plan["amplitude"].scaled(factor))


def fit(sweep: Sweep, settings: PunchoutSettings) -> Fit:
    return fit_punchout(sweep["amplitude"], sweep["frequency"], sweep.magnitude)


def propose(found: Fit, gates: Gates, settings: PunchoutSettings) -> Changes:
    if "amplitude" not in found.results:
        raise NoEstimate("no amplitude of the sweep is low enough; lower max_amplitude")
    changes = {
        values.record_path(gates, f"resonator.{field}"): float(round(found[name].value))
        for name, field in (
            ("frequency", "dressed_frequency"),
            ("bare_frequency", "bare_frequency"),
        )
        if name in found.results
    }
    for name, path in (
        ("amplitude", values.probe_amplitude_path(gates)),
        ("frequency", values.config_path(gates, "probe", "frequency")),
    ):
        if values.differs(found[name], gates.calibration.get(path)):
            changes[path] = round(found[name].value, 6 if name == "amplitude" else 0)
    return changes


punchout = Protocol(
    settings=PunchoutSettings,
    axes={"amplitude": "", "frequency": "Hz"},
    acquire=acquire,
    fit=fit,
    results=("frequency", "bare_frequency", "amplitude"),
    figures=colour_map("amplitude", "frequency", "Hz", shade="relative", overlay=along_curve),
    propose=propose,
)
