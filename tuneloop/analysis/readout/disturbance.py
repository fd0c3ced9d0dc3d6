"""How often a readout changes the state that it reads."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tuneloop.analysis.curves.least_squares import Array, Fit
from tuneloop.analysis.estimate import Estimate
from tuneloop.analysis.propagation import propagate
from tuneloop.analysis.readout.iq_plane import Complex, fit_classifier, rotate_shots, share_of
from tuneloop.errors import NoEstimate

_MEMORY_SIGMAS = 4.0


class BothStates(NamedTuple):
    """Single shots of a qubit that was prepared in 0, and of one that was prepared in 1."""

    ground: Complex
    excited: Complex


def count_ones(*experiments: BothStates) -> list[Estimate]:
    """How often each state of each experiment reads 1, by a classifier fitted to the first."""
    line = fit_classifier(*experiments[0])
    angle, threshold = line["angle"].value, line["threshold"].value
    return [
        share_of(rotate_shots(shots, angle) > threshold) for both in experiments for shots in both
    ]


def fit_disturbance(direct: BothStates, idle: BothStates, probed: BothStates, readouts: int) -> Fit:
    """The flips per readout, from shots taken at once, after `readouts`, and after as long a wait.

    `flip_0` and `flip_1` are how often one readout takes the qubit out of that state, relaxation
    included, and `qnd_fidelity` is one minus their mean. `disturbance` is what the probe adds to
    that mean, against waiting. Errors of assignment cancel, since all shots share them.
    """
    shares = count_ones(direct, idle, probed)
    ones, stderr = np.array([(share.value, share.stderr) for share in shares]).T
    for first, what in ((2, "a wait as long as the readouts"), (4, "the readouts")):
        contrast = ones[first + 1] - ones[first]
        if contrast < _MEMORY_SIGMAS * np.hypot(*stderr[first : first + 2]):
            raise NoEstimate(
                f"nothing is left of the state after {what}; use fewer readouts, or a weaker probe"
            )

    def flips(ones: Array, first: int = 4) -> Array:
        return _flips(ones[:2], ones[first : first + 2], readouts)

    quantities: dict[str, Callable[[Array], float]] = {
        "disturbance": lambda ones: flips(ones).mean() - flips(ones, first=2).mean(),
        "qnd_fidelity": lambda ones: 1 - flips(ones).mean(),
        "flip_0": lambda ones: flips(ones)[0],
        "flip_1": lambda ones: flips(ones)[1],
    }
    return Fit({name: propagate(each, ones, stderr) for name, each in quantities.items()})


def _flips(before: Array, after: Array, steps: int) -> Array:
    """The probability per step of leaving 0 and of leaving 1, in a chain of two states."""
    from_0, from_1 = (after - before[0]) / (before[1] - before[0])
    # Each step keeps the same share of the contrast, and of the distance from the steady state.
    kept = (from_1 - from_0) ** (1 / steps)
    up = from_0 / np.sum(kept ** np.arange(steps))
    return np.array([up, 1 - kept - up])
