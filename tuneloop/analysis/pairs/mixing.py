"""The small chance that each gate of a train moves a state to a partner state.

Random gaps between the gates scramble the phase between the two states. Chances then add up in
place of amplitudes, and the difference of the two populations decays as (1 - 2 chance)^gates.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tuneloop.analysis.estimate import Estimate
from tuneloop.errors import NoEstimate


def share(hits: NDArray[Any], totals: NDArray[Any]) -> Estimate:
    """The fraction of hits over several programs. Its error covers their scatter too."""
    total = max(float(totals.sum()), 1.0)
    mean, smoothed = hits.sum() / total, (hits.sum() + 1) / (total + 2)
    scatter = np.sum((hits - mean * totals) ** 2) / total**2 * len(hits) / max(len(hits) - 1, 1)
    return Estimate(float(mean), math.sqrt(max(scatter, smoothed * (1 - smoothed) / total)))


def chance_per_gate(difference: Estimate, gates: int) -> Estimate:
    """From the difference of the populations after `gates` gates, which is 1 before any.

    A difference lost in its noise counts as one standard error, which gives a lower bound.
    """
    if not difference.stderr < 1:
        raise NoEstimate("The readout does not follow the prepared state. Check the classifiers.")
    left = max(difference.value, difference.stderr)
    decay = left ** (1 / gates)
    return Estimate((1 - decay) / 2, decay * difference.stderr / left / gates / 2)
