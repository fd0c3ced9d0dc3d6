"""Measure the coherence time with one echo pulse, which undoes slow frequency noise."""

import math

from tuneloop.analysis.curves.least_squares import Fit
from tuneloop.device.calibration import Changes
from tuneloop.device.gates import Gates
from tuneloop.protocols.figures import lines
from tuneloop.protocols.parts import platform_values as values
from tuneloop.protocols.parts.coherence import DecaySettings, fit_decay_time, refocused_wait
from tuneloop.protocols.protocol import Acquisition, Protocol
from tuneloop.protocols.sweep import Sweep


def acquire(gates: Gates, settings: DecaySettings) -> Acquisition:
    return refocused_wait(gates, settings, [math.pi / 2])


def fit(sweep: Sweep, settings: DecaySettings) -> Fit:
    return fit_decay_time(sweep, "t2_echo", dephasing=True)


def propose(found: Fit, gates: Gates, settings: DecaySettings) -> Changes:
    return values.record_estimate(gates, "t2_spin_echo", found["t2_echo"])


t2_echo = Protocol(
    settings=DecaySettings,
    axes={"delay": "ns"},
    acquire=acquire,
    fit=fit,
    results=("t2_echo",),
    figures=lines("delay", "ns"),
    propose=propose,
)
