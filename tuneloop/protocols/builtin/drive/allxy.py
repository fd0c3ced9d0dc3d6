"""Tell a pulse's amplitude error from its phase error, by the 21 pulse pairs of AllXY."""

from collections.abc import Sequence

import numpy as np

from tuneloop.analysis.curves.least_squares import Fit
from tuneloop.analysis.drive.allxy import PAIRS, ROTATIONS, fit_allxy
from tuneloop.device.gates import Gates
from tuneloop.protocols.figures import lines
from tuneloop.protocols.protocol import Acquisition, Protocol, Settings, Shots
from tuneloop.protocols.sweep import Sweep
from tuneloop.runs.records.figures import Figure
from tuneloop.sequences import rotate
from tuneloop.sequences.experiment import Experiment


class AllxySettings(Settings):
    shots: Shots = 1000
    """Of each pair."""


def acquire(gates: Gates, settings: AllxySettings) -> Acquisition:
    programs = [[rotate(*ROTATIONS[letter]) for letter in pair if letter != "I"] for pair in PAIRS]
    counts = yield Experiment(programs, settings.shots, neighbours_rest=True)
    return Sweep.on_grid(counts[:, 1] / settings.shots, pair=np.arange(len(PAIRS)))


def fit(sweep: Sweep, settings: AllxySettings) -> Fit:
    return fit_allxy(sweep["pair"], sweep.signal)


def figures(sweep: Sweep, found: Fit | None) -> Sequence[Figure]:
    (figure,) = lines("pair", title="AllXY")(sweep, found)
    return [figure.model_copy(update={"x_names": list(PAIRS)})]


allxy = Protocol(
    settings=AllxySettings,
    axes={"pair": ""},
    acquire=acquire,
    fit=fit,
    results=("deviation", "over_rotation", "pi_over_rotation", "phase_error", "pi_phase_error"),
    figures=figures,
)
