"""Measure the CHSH value S of a Bell pair while one qubit's axes go once around the equator."""

import math
from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from tuneloop.analysis.curves.least_squares import Fit
from tuneloop.analysis.pairs.bell_angles import bell_axes, bell_curve, fit_bell_curve
from tuneloop.device.gates import Gates
from tuneloop.device.natives import native_op
from tuneloop.protocols.protocol import Acquisition, Protocol, Settings, Shots
from tuneloop.protocols.sweep import Sweep
from tuneloop.runs.records.figures import Figure, Series
from tuneloop.sequences import Entangler, rotate
from tuneloop.sequences.experiment import Experiment
from tuneloop.sequences.tomography import basis_states, bell_pair

_CLASSICAL_BOUND = 2.0


class ChshSettings(Settings):
    shots: Shots = 1000
    """For each pair of axes."""
    angles: Annotated[int, Field(ge=4, le=360, multiple_of=4)] = 12
    """How many steps make the full turn."""
    gate: Entangler | None = None
    """The native that makes the Bell pair, if the pair has several."""


def acquire(gates: Gates, settings: ChshSettings) -> Acquisition:
    entangle = bell_pair(native_op(gates.calibration, gates.target, settings.gate))
    programs = [
        [*entangle, *(rotate(math.pi / 2, axis - math.pi / 2, q) for q, axis in enumerate(axes))]
        for axes in bell_axes(settings.angles)
    ]
    return Sweep.of_counts((yield Experiment([*programs, *basis_states(2)], settings.shots)))


def fit(sweep: Sweep, settings: ChshSettings) -> Fit:
    return fit_bell_curve(bell_curve(sweep.counts))


def figures(sweep: Sweep, found: Fit | None) -> Sequence[Figure]:
    curve = bell_curve(sweep.counts)
    angles, turn = curve.angles.tolist(), np.linspace(0, math.tau, 200)
    series = [
        Series(
            name="readout errors undone",
            x=angles,
            y=curve.mitigated[0].tolist(),
            stderr=curve.mitigated[1:].std(axis=0, ddof=1).tolist(),
        ),
        Series(name="as counted", x=angles, y=curve.raw.tolist()),
    ]
    if found and found.curve:
        fitted = found.curve(turn).tolist()
        series.append(Series(name="fit", x=turn.tolist(), y=fitted, style="line"))
    for name, bound in (("upper", _CLASSICAL_BOUND), ("lower", -_CLASSICAL_BOUND)):
        level = {"x": [0.0, math.tau], "y": [bound, bound]}
        series.append(Series(name=f"{name} classical bound", **level, style="line"))
    return [Figure(title="CHSH value", x_label="Angle", x_unit="rad", y_label="S", series=series)]


chsh_angles = Protocol(
    settings=ChshSettings,
    axes={"program": "", "outcome": "", "counts": ""},
    acquire=acquire,
    fit=fit,
    results=("s", "raw_s", "angle"),
    figures=figures,
    qubits=(2,),
)
