"""Set the readout's threshold and angle from single shots, and measure the assignment fidelity."""

import math
from importlib.util import find_spec

import numpy as np

from tuneloop.analysis.curves.least_squares import Fit
from tuneloop.analysis.readout.iq_plane import fit_classifier
from tuneloop.analysis.readout.learned_classifiers import LEARNED, compare_classifiers
from tuneloop.device.calibration import Changes
from tuneloop.device.drivers.keysight import reference_points
from tuneloop.device.gates import Gates
from tuneloop.errors import missing_extra
from tuneloop.protocols.figures import draw_single_shots
from tuneloop.protocols.parts import platform_values as values
from tuneloop.protocols.protocol import Acquisition, Protocol, Settings, Shots
from tuneloop.protocols.sweep import Sweep
from tuneloop.sequences import rotate
from tuneloop.sequences.experiment import Experiment


class ClassifySettings(Settings):
    shots: Shots = 2000
    """Of each state."""
    compare: bool = False
    """Also try learned classifiers on held-out shots. It needs the extra `classifiers`."""


def _require_extra(settings: ClassifySettings) -> None:
    if settings.compare and find_spec("sklearn") is None:
        raise missing_extra("Comparing classifiers", "classifiers")


def acquire(gates: Gates, settings: ClassifySettings) -> Acquisition:
    values.channel(gates, "acquisition")
    _require_extra(settings)
    shots = yield Experiment([[], [rotate(math.pi)]], settings.shots, iq=True)
    points = shots[:, :, 0, 0] + 1j * shots[:, :, 0, 1]
    return Sweep.on_grid(points, state=[0, 1], shot=np.arange(settings.shots))


def fit(sweep: Sweep, settings: ClassifySettings) -> Fit:
    _require_extra(settings)
    fit_shots = compare_classifiers if settings.compare else fit_classifier
    return fit_shots(sweep.where(state=0).iq, sweep.where(state=1).iq)


def propose(found: Fit, gates: Gates, settings: ClassifySettings) -> Changes:
    config = f"configs.{values.channel(gates, 'acquisition')}"
    threshold, angle = found["threshold"].value, found["angle"].value
    ground, excited = (
        complex(found[f"{state}_i"].value, found[f"{state}_q"].value)
        for state in ("ground", "excited")
    )
    return {
        f"{config}.threshold": threshold,
        f"{config}.iq_angle": angle,
        **reference_points(gates.calibration, config, threshold, angle, [ground, excited]),
        # Qibocal stores the contrast, 1 - P(1|0) - P(0|1), under this name.
        values.record_path(gates, "readout.fidelity"): 2 * found["assignment_fidelity"].value - 1,
        values.record_path(gates, "readout.ground_state"): [ground.real, ground.imag],
        values.record_path(gates, "readout.excited_state"): [excited.real, excited.imag],
    }


classify = Protocol(
    settings=ClassifySettings,
    axes={"state": "", "shot": ""},
    acquire=acquire,
    fit=fit,
    results=(
        "assignment_fidelity",
        "error_0",
        "error_1",
        "angle",
        "threshold",
        "ground_i",
        "ground_q",
        "excited_i",
        "excited_q",
        *(f"held_out_{name}" for name in ("linear", *LEARNED)),
    ),
    figures=draw_single_shots,
    propose=propose,
)
