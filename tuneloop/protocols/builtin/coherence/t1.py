"""Measure how long the excited state lives."""

import math

from tuneloop.analysis.curves.least_squares import Fit
from tuneloop.device.calibration import Changes
from tuneloop.device.gates import Gates
from tuneloop.protocols.figures import lines
from tuneloop.protocols.parts import platform_values as values
from tuneloop.protocols.parts.coherence import (
    SHORTEST_DELAY,
    UNKNOWN_LIFETIME,
    DecaySettings,
    find_decay,
    fit_decay_time,
)
from tuneloop.protocols.protocol import Acquisition, Protocol
from tuneloop.protocols.ranges import Plan
from tuneloop.protocols.scan import Scan, Stretch, durations, then_measure
from tuneloop.protocols.sweep import Sweep


def acquire(gates: Gates, settings: DecaySettings) -> Acquisition:
    def sweep_once(plan: Plan) -> Acquisition:
        longest = plan["delay"].high
        stretch = Stretch(durations(gates.calibration, SHORTEST_DELAY, longest, settings.points))
        wait = stretch.delay(values.channel(gates, "drive"))
        sequence = then_measure(gates, [*gates.rotation(math.pi).elements, wait], stretch)
        pause = _pause_for(gates, longest) if settings.relaxation_time is None else None
        readings = yield Scan(
            [sequence], [stretch.sweepers()], plan.shots, settings.iq, relaxation_time=pause
        )
        return Sweep.on_grid(readings, delay=stretch.durations)

    longest = 4 * (values.recorded(gates, "t1") or UNKNOWN_LIFETIME)
    return find_decay(gates, settings, longest=longest, sweep_once=sweep_once, dephasing=False)


def _pause_for(gates: Gates, longest: float) -> float | None:
    """A longer pause between shots (ns), if the qubit would not have decayed in the platform's.

    Three quarters of the sweep is three lifetimes, which leaves a bias of about 2%. Whole doublings
    let qubits with similar lifetimes still play together.
    """
    usual = gates.calibration.get("settings.relaxation_time")
    if not usual or usual >= 0.75 * longest:
        return None
    return float(usual * 2 ** math.ceil(math.log2(0.75 * longest / usual)))


def fit(sweep: Sweep, settings: DecaySettings) -> Fit:
    return fit_decay_time(sweep, "t1", dephasing=False)


def propose(found: Fit, gates: Gates, settings: DecaySettings) -> Changes:
    return values.record_estimate(gates, "t1", found["t1"])


t1 = Protocol(
    settings=DecaySettings,
    axes={"delay": "ns"},
    acquire=acquire,
    fit=fit,
    results=("t1",),
    figures=lines("delay", "ns"),
    propose=propose,
)
