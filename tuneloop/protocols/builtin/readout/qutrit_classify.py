"""Tell the levels 0, 1 and 2 apart in single shots."""

from collections.abc import Sequence

import numpy as np

from tuneloop.analysis.curves.least_squares import Fit
from tuneloop.analysis.readout.qutrit import LEVEL_NAMES, assign_levels, fit_qutrit_classifier
from tuneloop.device.gates import Gates
from tuneloop.protocols.figures import confusion_figure, draw_single_shots
from tuneloop.protocols.parts.qutrit import play_in_turn, upper_pulse
from tuneloop.protocols.protocol import Acquisition, Protocol, Settings, Shots
from tuneloop.protocols.scan import Scan
from tuneloop.protocols.sweep import Sweep
from tuneloop.runs.records.figures import Figure

_LEVELS = range(len(LEVEL_NAMES))


class QutritSettings(Settings):
    shots: Shots = 2000
    """Of each level."""


def acquire(gates: Gates, settings: QutritSettings) -> Acquisition:
    upper = upper_pulse(gates)
    sequences = [
        play_in_turn(gates, upper),
        play_in_turn(gates, upper, "0-1"),
        play_in_turn(gates, upper, "0-1", "1-2"),
    ]
    shots = yield Scan(sequences, [], settings.shots, returns="shots")
    return Sweep.on_grid(shots, state=_LEVELS, shot=np.arange(settings.shots))


def fit(sweep: Sweep, settings: QutritSettings) -> Fit:
    return fit_qutrit_classifier([sweep.where(state=level).iq for level in _LEVELS])


def figures(sweep: Sweep, found: Fit | None) -> Sequence[Figure]:
    if found is None:
        return draw_single_shots(sweep, None)
    levels = [sweep.where(state=level).iq for level in _LEVELS]
    centres = np.array([shots.mean() for shots in levels])
    counts = [np.bincount(assign_levels(s, centres).astype(int), minlength=3) for s in levels]
    return [
        *draw_single_shots(sweep, None),
        confusion_figure(np.array(counts), list(map(str, _LEVELS))),
    ]


qutrit_classify = Protocol(
    settings=QutritSettings,
    axes={"state": "", "shot": ""},
    acquire=acquire,
    fit=fit,
    results=(
        "qutrit_fidelity",
        *(f"error_{level}" for level in _LEVELS),
        *(f"{name}_{axis}" for name in LEVEL_NAMES for axis in "iq"),
    ),
    figures=figures,
)
