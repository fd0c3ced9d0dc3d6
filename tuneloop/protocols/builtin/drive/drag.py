"""Find the DRAG beta at which pulses forth and back leave no phase error."""

import math
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from tuneloop.analysis.curves.least_squares import Fit
from tuneloop.analysis.drive.pulse_trains import fit_common_centre
from tuneloop.device.calibration import Changes
from tuneloop.device.gates import Gates
from tuneloop.errors import BadInput
from tuneloop.protocols.figures import lines
from tuneloop.protocols.parts import platform_values as values
from tuneloop.protocols.parts.drive_pulse import drive_pulses
from tuneloop.protocols.protocol import Acquisition, Points, Protocol, QubitSettings, Shots
from tuneloop.protocols.ranges import (
    Plan,
    RangeSettings,
    Window,
    find_range,
    unless_blank,
)
from tuneloop.protocols.scan import Scan, then_measure
from tuneloop.protocols.sweep import Sweep
from tuneloop.sequences import rotate


class DragSettings(QubitSettings, RangeSettings):
    shots: Shots = 80
    """At each beta, for each train."""
    span: Annotated[float, Field(gt=0)] | None = None
    """About the present beta. By default it covers that and the textbook value of either sign."""
    points: Points = 17
    """The number of betas."""


def _present_beta(gates: Gates) -> float:
    return float(getattr(drive_pulses(gates)[0].pulse.envelope, "beta", 0.0))


def _with_beta(gates: Gates, beta: float) -> dict[str, Any]:
    changes: dict[str, Any] = {}
    for native in drive_pulses(gates):
        path = f"{native.path}.envelope"
        kind = gates.calibration.get(f"{path}.kind")
        if kind not in ("drag", "gaussian"):
            raise BadInput(f"{path} is {kind}, which has no beta. Make it gaussian.")
        changes |= {f"{path}.kind": "drag", f"{path}.beta": beta}
    return changes


def acquire(gates: Gates, settings: DragSettings) -> Acquisition:
    calibration, main = gates.calibration, drive_pulses(gates)[0]
    _with_beta(gates, 0.0)
    # Qibolab's beta multiplies the slope per sample, so it is a time in samples.
    textbook = calibration.sampling_rate * 1e9 / (4 * math.pi * abs(values.anharmonicity(gates)))
    present = _present_beta(gates)
    centre = present if settings.span else present / 2
    window = Window.around(centre, settings.span or abs(present) + 6 * textbook, settings.points)
    # A Gaussian pair of pi/2 pulses tilts by this much (rad) per unit of beta.
    tilt = math.pi**2 / 4 / (main.area(calibration.sampling_rate) * calibration.sampling_rate)

    def sweep_once(plan: Plan) -> Acquisition:
        betas = plan["beta"].values
        pairs_allowed = (calibration.limits.max_pulses_per_sequence - 6) / 2
        most = min(400, pairs_allowed, 0.9 / (tilt * plan["beta"].step))
        # With one train twice another, no side fringe looks like the centre upside down.
        repeats = max(1, round(most / 6)) * np.array([1, 2, 6])
        pair = [rotate(math.pi / 2), rotate(-math.pi / 2)]
        shaped = [
            Gates(calibration.with_changes(_with_beta(gates, b)), gates.target) for b in betas
        ]
        sequences = [
            then_measure(gates, candidate.schedule(pair * count).elements)
            for count in repeats
            for candidate in shaped
        ]
        readings = yield Scan(sequences, [], plan.shots, settings.iq, neighbours_rest=True)
        return Sweep.on_grid(readings, repeats=repeats, beta=betas)

    return find_range(
        gates,
        Plan({"beta": window}, settings.shots),
        sweep_once=sweep_once,
        fit=lambda sweep: fit(sweep, settings),
        attempts=settings.attempts,
        revise=unless_blank,
    )


def fit(sweep: Sweep, settings: DragSettings) -> Fit:
    # At the right beta the qubit is back in 0. Which side of an IQ signal that is, nothing says.
    peaks = False if "probability" in sweep else None
    found = fit_common_centre(sweep["beta"], sweep["repeats"], sweep.signal, peaks=peaks)
    return Fit({"beta": found["centre"]}, found.curve)


def propose(found: Fit, gates: Gates, settings: DragSettings) -> Changes:
    moved = values.differs(found["beta"], _present_beta(gates))
    return _with_beta(gates, found["beta"].value) if moved else {}


drag = Protocol(
    settings=DragSettings,
    axes={"repeats": "", "beta": ""},
    acquire=acquire,
    fit=fit,
    results=("beta",),
    figures=lines("beta", by="repeats"),
    propose=propose,
)
