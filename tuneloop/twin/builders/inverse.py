"""Works backwards from how a chip should behave to model parameters that make it so."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from tuneloop.twin.model import Resonator, Transmon
from tuneloop.twin.physics.hamiltonian import frequency_at
from tuneloop.twin.physics.readout import Response, resonator_shifts, respond


class Probe(NamedTuple):
    """A readout pulse: mean amplitude, carrier in Hz and integration time in ns."""

    amplitude: float
    carrier: float
    time: float

    def response(self, transmon: Transmon) -> Response:
        return respond(transmon, *np.array([[transmon.frequency, *self]]).T)


def classifier(response: Response) -> tuple[float, float, float]:
    """The angle and threshold that best tell level 0 from 1, and the mean error that remains."""
    ground, excited = response.centres[0, :2]
    angle = -float(np.angle(excited - ground))
    threshold = float(((ground + excited) / 2 * np.exp(1j * angle)).real)
    ones = response.reads_one(angle, threshold)[0]
    return angle, threshold, float(ones[0] + 1 - ones[1]) / 2


def with_resonator(transmon: Transmon, **changes: object) -> Transmon:
    assert transmon.resonator is not None
    resonator = transmon.resonator.model_copy(update=changes)
    return transmon.model_copy(update={"resonator": resonator})


def matched_resonator(transmon: Transmon, probe: Probe, linewidth: float) -> Resonator:
    """A resonator whose two lines are about a linewidth apart, on either side of the probe."""
    apart = probe.carrier - transmon.frequency
    bend = abs(apart * (apart - transmon.anharmonicity) / (transmon.anharmonicity or 1e8))
    resonator = Resonator(
        frequency=probe.carrier,
        coupling=round(math.sqrt(linewidth / 2 * bend), -5),
        linewidth=linewidth,
        critical_amplitude=2.5 * abs(probe.amplitude),
    )
    pull = resonator_shifts(transmon, resonator, np.array([transmon.frequency]))[0, :2].mean()
    return resonator.model_copy(
        update={"frequency": round(probe.carrier - pull / (1 + 2.5**-4), -3)}
    )


def noise_for(transmon: Transmon, probe: Probe, error: float) -> float:
    """The readout noise that gives a mean assignment error, or comes nearest to it."""

    def excess(exponent: float) -> float:
        return classifier(probe.response(with_resonator(transmon, noise=10**exponent)))[2] - error

    centres = probe.response(transmon).centres[0]
    middle = math.log10(abs(centres[1] - centres[0]) * math.sqrt(probe.time / 1000))
    low, high = middle - 1.2, middle + 3
    if excess(low) * excess(high) > 0:
        return float(10 ** (low if excess(low) > 0 else high))
    return float(f"{10 ** brentq(excess, low, high, xtol=1e-5):.4g}")


def volts_for(transmon: Transmon, drop: float) -> float | None:
    """How far from its sweet spot a transmon is `drop` Hz lower; None if it never is."""
    half = 0.5 / abs(transmon.flux_per_volt)

    def excess(volts: float) -> float:
        return float(frequency_at(transmon, volts)) - transmon.frequency + drop

    return float(brentq(excess, 0, half)) if excess(0) > 0 > excess(half) else None


def slow_noise_for(t2: float, t2_star: float) -> float:
    """The slow noise in Hz that brings a coherence time `t2` down to `t2_star`, both in ns."""
    return math.sqrt(2 * max(1 - t2_star / t2, 0)) / t2_star * 1e9 / (2 * math.pi)
