"""Sweep the resonator with the qubit in 0 and in 1, for chi and the best probe frequency."""

import math

import numpy as np

from tuneloop.analysis.curves.least_squares import Fit
from tuneloop.analysis.readout.dispersive import fit_dispersive_shift
from tuneloop.device.calibration import Changes
from tuneloop.device.gates import Gates
from tuneloop.errors import NoEstimate
from tuneloop.protocols.figures import lines
from tuneloop.protocols.parts import platform_values as values
from tuneloop.protocols.parts.probe_window import probe_window
from tuneloop.protocols.protocol import Acquisition, Points, Protocol, Span
from tuneloop.protocols.ranges import (
    Plan,
    RangeSettings,
    find_range,
)
from tuneloop.protocols.scan import Scan, over_channel, then_measure
from tuneloop.protocols.sweep import Sweep


class DispersiveSettings(RangeSettings):
    span: Span = 12e6
    """Of the first sweep."""
    points: Points = 61
    """The number of frequencies."""


def acquire(gates: Gates, settings: DispersiveSettings) -> Acquisition:
    def sweep_once(plan: Plan) -> Acquisition:
        swept = plan["frequency"].values
        sequences = [gates.readout(), then_measure(gates, gates.rotation(math.pi).elements)]
        sweeper = over_channel("frequency", values.channel(gates, "probe"), swept)
        readings = yield Scan(sequences, [sweeper], plan.shots)
        return Sweep.on_grid(readings, state=[0, 1], frequency=swept)

    window = probe_window(gates, settings.span, settings.points)
    return find_range(
        gates,
        Plan({"frequency": window}, settings.shots),
        sweep_once=sweep_once,
        fit=lambda sweep: fit(sweep, settings),
        attempts=settings.attempts,
    )


def fit(sweep: Sweep, settings: DispersiveSettings) -> Fit:
    ground, excited = sweep.where(state=0), sweep.where(state=1)
    if not np.array_equal(ground["frequency"], excited["frequency"]):
        raise NoEstimate("the two states were not measured at the same frequencies")
    return fit_dispersive_shift(ground["frequency"], ground.iq, excited.iq)


def propose(found: Fit, gates: Gates, settings: DispersiveSettings) -> Changes:
    changes = {
        values.record_path(gates, field): float(round(found[name].value))
        for name, field in (
            ("frequency_0", "resonator.dressed_frequency"),
            ("frequency_1", "readout.qudits_frequency.1"),
        )
    }
    if values.differs(found["best_frequency"], values.config(gates, "probe", "frequency")):
        changes[values.config_path(gates, "probe", "frequency")] = found["best_frequency"].value
    return changes


dispersive_shift = Protocol(
    settings=DispersiveSettings,
    axes={"state": "", "frequency": "Hz"},
    acquire=acquire,
    fit=fit,
    results=("chi", "frequency_0", "frequency_1", "best_frequency"),
    figures=lines("frequency", "Hz", by="state", magnitude=True),
    propose=propose,
)
