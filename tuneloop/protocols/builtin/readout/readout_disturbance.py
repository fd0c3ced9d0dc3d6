"""Measure how often a readout flips the qubit: how far it is from non-demolition (QND)."""

import math
from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field
from qibolab import Pulse, Readout

from tuneloop.analysis.curves.least_squares import Fit
from tuneloop.analysis.readout.disturbance import BothStates, count_ones, fit_disturbance
from tuneloop.device.gates import Element, Gates, idle, round_delay
from tuneloop.errors import NoEstimate
from tuneloop.protocols.figures import draw_single_shots
from tuneloop.protocols.protocol import Acquisition, Protocol, Settings, Shots, Time
from tuneloop.protocols.scan import Scan, then_measure
from tuneloop.protocols.sweep import Sweep
from tuneloop.runs.records.figures import Figure, Series

_EXPERIMENTS = ("at once", "after waiting", "after the readouts")


class DisturbanceSettings(Settings):
    shots: Shots = 3000
    """Of each of six sequences."""
    readouts: Annotated[int, Field(ge=1, le=30)] = 4
    """How many play before the one that counts. Their flips add up."""
    gap: Time = 1000
    """The wait after each of them, in which the resonator empties."""


def _earlier_readout(gates: Gates, gap: float, *, probed: bool) -> list[Element]:
    """A readout whose result is dropped. Without its probe it is a wait of just the same length."""
    elements: list[Element] = []
    for channel, item in gates.readout():
        if not probed and isinstance(item, Readout):
            silence = item.probe.model_copy(update={"amplitude": 0.0}).new()
            item = item.model_copy(update={"probe": silence})
        elif not probed and isinstance(item, Pulse):
            item = item.model_copy(update={"amplitude": 0.0}).new()
        elements.append((channel, item))
    lengths = dict.fromkeys((channel for channel, _ in elements), 0.0)
    for channel, item in elements:
        lengths[channel] += item.duration
    end = round_delay(gates.calibration, max(lengths.values()) + gap)
    return elements + [idle(channel, end - length) for channel, length in lengths.items()]


def acquire(gates: Gates, settings: DisturbanceSettings) -> Acquisition:
    readouts, probed = [0, settings.readouts, settings.readouts], [False, False, True]
    sequences, last = [], len(gates.readout())
    for count, with_probe in zip(readouts, probed, strict=True):
        for angle in (0.0, math.pi):
            sequence = then_measure(gates, gates.rotation(angle).elements)
            for _ in range(count):
                sequence[-last:-last] = _earlier_readout(gates, settings.gap, probed=with_probe)
            sequences.append(sequence)
    shots = yield Scan(sequences, [], settings.shots, returns="shots")
    sweep = Sweep.on_grid(shots, readouts=readouts, state=[0, 1], shot=np.arange(settings.shots))
    return sweep.with_columns(probed=np.repeat(probed, 2 * settings.shots).astype(float))


def _experiments(sweep: Sweep) -> list[BothStates]:
    most = float(sweep["readouts"].max())
    if most < 1:
        raise NoEstimate("the data has no shot that follows an earlier readout")
    parts = [sweep.where(readouts=0), *(sweep.where(readouts=most, probed=n) for n in (0, 1))]
    return [BothStates(part.where(state=0).iq, part.where(state=1).iq) for part in parts]


def fit(sweep: Sweep, settings: DisturbanceSettings) -> Fit:
    direct, waited, probed = _experiments(sweep)
    return fit_disturbance(direct, waited, probed, readouts=int(sweep["readouts"].max()))


def figures(sweep: Sweep, found: Fit | None) -> Sequence[Figure]:
    try:
        ones = count_ones(*_experiments(sweep))
    except NoEstimate:
        return draw_single_shots(sweep, None)
    series = [
        Series(
            name=f"prepared {state}",
            x=list(range(len(_EXPERIMENTS))),
            y=[share.value for share in ones[state::2]],
            stderr=[share.stderr for share in ones[state::2]],
        )
        for state in (0, 1)
    ]
    return [
        Figure(
            title="What is left of each state",
            x_label="Read",
            y_label="Share that reads 1",
            x_names=list(_EXPERIMENTS),
            series=series,
        )
    ]


readout_disturbance = Protocol(
    settings=DisturbanceSettings,
    axes={"readouts": "", "probed": "", "state": "", "shot": ""},
    acquire=acquire,
    fit=fit,
    results=("disturbance", "qnd_fidelity", "flip_0", "flip_1"),
    figures=figures,
)
