"""Find the readout resonator, and with `model=notch` its quality factors."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from tuneloop.analysis.curves.least_squares import Fit
from tuneloop.analysis.curves.resonance import fit_resonator
from tuneloop.analysis.readout.notch import CircleFit, fit_notch
from tuneloop.device.calibration import Changes
from tuneloop.device.gates import Gates
from tuneloop.protocols.figures import lines, notch_figures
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
    Plan,
    RangeSettings,
    find_range,
)
from tuneloop.protocols.scan import Scan, over_channel
from tuneloop.protocols.sweep import Sweep
from tuneloop.runs.records.figures import Figure


class ResonatorSettings(RangeSettings):
    centre: Span | None = None
    """The probe's frequency by default."""
    span: Span = 20e6
    """Of the first sweep."""
    points: Points = 101
    """The number of frequencies."""
    amplitude: Amplitude | None = None
    """The measurement's own by default."""
    model: Literal["lorentzian", "notch"] = "lorentzian"
    """`notch` fits the circle in the IQ plane, which also gives the quality factors."""
    relaxation_time: Time = 10_000
    """The qubit stays in its ground state, so only the resonator has to empty."""


def acquire(gates: Gates, settings: ResonatorSettings) -> Acquisition:
    if settings.amplitude:
        probed = {values.probe_amplitude_path(gates): settings.amplitude}
        gates = Gates(gates.calibration.with_changes(probed), gates.target)

    def sweep_once(plan: Plan) -> Acquisition:
        swept = plan["frequency"].values
        sweeper = over_channel("frequency", values.channel(gates, "probe"), swept)
        readings = yield Scan([gates.readout()], [sweeper], plan.shots)
        return Sweep.on_grid(readings, frequency=swept)

    window = probe_window(gates, settings.span, settings.points, settings.centre)
    return find_range(
        gates,
        Plan({"frequency": window}, settings.shots),
        sweep_once=sweep_once,
        fit=lambda sweep: fit(sweep, settings),
        attempts=settings.attempts,
    )


def fit(sweep: Sweep, settings: ResonatorSettings) -> Fit:
    if settings.model == "lorentzian":
        return fit_resonator(sweep["frequency"], sweep.magnitude)
    has_phase = np.iscomplexobj(sweep.readings)
    return fit_notch(sweep["frequency"], sweep.iq if has_phase else sweep.magnitude)


def figures(sweep: Sweep, found: Fit | None) -> Sequence[Figure]:
    drawn = list(lines("frequency", "Hz", magnitude=True)(sweep, found))
    return drawn + notch_figures(sweep, found) if isinstance(found, CircleFit) else drawn


def propose(found: Fit, gates: Gates, settings: ResonatorSettings) -> Changes:
    if not values.differs(found["frequency"], values.config(gates, "probe", "frequency")):
        return {}
    frequency = float(round(found["frequency"].value))
    changes = {
        values.config_path(gates, "probe", "frequency"): frequency,
        values.record_path(gates, "resonator.dressed_frequency"): frequency,
    }
    if settings.amplitude:  # The resonance moves with power, so the two belong together.
        changes[values.probe_amplitude_path(gates)] = settings.amplitude
    return changes


resonator_spectroscopy = Protocol(
    settings=ResonatorSettings,
    axes={"frequency": "Hz"},
    acquire=acquire,
    fit=fit,
    results=("frequency", "linewidth", "mismatch", "loaded_q", "coupling_q", "internal_q"),
    figures=figures,
    propose=propose,
)
