"""Find the probe amplitude with the best assignment fidelity, and set the classifier for it."""

import math
from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field
from qibolab import Pulse, Readout

from tuneloop.analysis.curves.least_squares import Fit
from tuneloop.analysis.readout.power import classifiers_by_amplitude, fit_readout_amplitude
from tuneloop.device.calibration import Changes
from tuneloop.device.gates import Gates
from tuneloop.errors import BadInput
from tuneloop.protocols.builtin.readout import classify
from tuneloop.protocols.figures import draw_single_shots
from tuneloop.protocols.parts import platform_values as values
from tuneloop.protocols.protocol import Acquisition, Amplitude, Protocol, Shots
from tuneloop.protocols.ranges import Outcome, Plan, RangeSettings, Window, find_range
from tuneloop.protocols.scan import Scan, over_pulses, then_measure
from tuneloop.protocols.sweep import Sweep
from tuneloop.runs.records.figures import Figure, Series

_FIRST_REACH = 2.25
"""Times the present amplitude, which nine amplitudes then include."""


class ReadoutAmplitudeSettings(RangeSettings):
    shots: Shots = 1000
    """Of each state, at each amplitude."""
    amplitudes: Annotated[int, Field(ge=4, le=60)] = 9
    """The number of amplitudes."""
    max_amplitude: Amplitude | None = None
    """No sweep goes higher. By default the first goes to 2.25 times the measurement's own."""


def acquire(gates: Gates, settings: ReadoutAmplitudeSettings) -> Acquisition:
    values.channel(gates, "acquisition")
    path = values.probe_amplitude_path(gates)
    limit = settings.max_amplitude or gates.calibration.limits.max_amplitude
    strongest = settings.max_amplitude or min(
        _FIRST_REACH * abs(gates.calibration.get(path)), limit
    )
    if not strongest:
        raise BadInput(f"{path} is 0. Give the setting `max_amplitude`.")

    def sweep_once(plan: Plan) -> Acquisition:
        amplitudes = plan["amplitude"].values[1:]
        sequences = [gates.readout(), then_measure(gates, gates.rotation(math.pi).elements)]
        probes = [
            [item for _, item in sequence if isinstance(item, Readout | Pulse)][-1]
            for sequence in sequences
        ]
        sweeper = over_pulses("amplitude", probes, amplitudes)
        shots = yield Scan(sequences, [sweeper], plan.shots, returns="shots")
        return Sweep.on_grid(shots, state=[0, 1], shot=np.arange(plan.shots), amplitude=amplitudes)

    # It starts at 0, which is not played.
    window = Window(
        low=0, high=strongest, points=settings.amplitudes + 1, anchor=0, bounds=(0, limit)
    )
    return find_range(
        gates,
        Plan({"amplitude": window}, settings.shots),
        sweep_once=sweep_once,
        fit=lambda sweep: fit(sweep, settings),
        attempts=settings.attempts,
        revise=_revise,
    )


def _revise(plan: Plan, outcome: Outcome, sweep: Sweep) -> Plan:
    """Go on toward an end of the sweep at which the fidelity is still best."""
    if not isinstance(outcome, Fit):
        return plan
    window, best = plan["amplitude"], outcome["amplitude"].value
    if best > window.high - window.step / 2:
        return plan.with_windows(amplitude=window.scaled(2))
    return plan.with_windows(amplitude=window.scaled(1 / 3)) if best < 2.5 * window.step else plan


def fit(sweep: Sweep, settings: ReadoutAmplitudeSettings) -> Fit:
    return fit_readout_amplitude(sweep["amplitude"], sweep["state"], sweep.iq)


def figures(sweep: Sweep, found: Fit | None) -> Sequence[Figure]:
    classifiers = classifiers_by_amplitude(sweep["amplitude"], sweep["state"], sweep.iq)
    fidelities = [classifier["assignment_fidelity"] for classifier in classifiers.values()]
    series = Series(
        name="data",
        x=list(classifiers),
        y=[fidelity.value for fidelity in fidelities],
        stderr=[fidelity.stderr for fidelity in fidelities],
    )
    curve = Figure(
        title="Assignment fidelity against the probe's amplitude",
        x_label="Amplitude",
        y_label="Assignment fidelity",
        series=[series],
    )
    shown = found["amplitude"].value if found else sweep["amplitude"].max()
    return [curve, *draw_single_shots(sweep.where(amplitude=shown), found)]


def propose(found: Fit, gates: Gates, settings: ReadoutAmplitudeSettings) -> Changes:
    probe = {values.probe_amplitude_path(gates): round(found["amplitude"].value, 6)}
    return {**probe, **classify.propose(found, gates, classify.ClassifySettings())}


readout_amplitude = Protocol(
    settings=ReadoutAmplitudeSettings,
    axes={"state": "", "amplitude": "", "shot": ""},
    acquire=acquire,
    fit=fit,
    results=("amplitude", *classify.classify.results),
    figures=figures,
    propose=propose,
)
