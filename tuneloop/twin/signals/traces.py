"""A probe's way back, sample by sample: its flight, and the resonator's ring-up."""

import numpy as np

from tuneloop.twin.model import Resonator
from tuneloop.twin.physics.arrays import Array


def transmitted_traces(
    resonator: Resonator, detuning: Array, probe: Array, *, opens: int, length: int, rate: float
) -> Array:
    """What passes the notch during an acquisition window, for each level (rows), before any gain.

    Args:
        resonator: The qubit's.
        detuning: Of the probe from the resonance of each level, in linewidths.
        probe: The pulse's samples, I + iQ.
        opens: How many samples after the probe's arrival the window opens; may be negative.
        length: Of the window, in samples.
        rate: Samples per ns.
    """
    from scipy.signal import lfilter

    early = max(-opens, 0)
    incoming = np.pad(probe, (early, max(opens + length - len(probe), 0)))
    steady = 1 / (1 + 2j * detuning)
    if resonator.ring_up:
        # The field settles at half the rate at which the resonator loses energy.
        kept = np.exp(-np.pi * resonator.linewidth * 1e-9 / rate / steady)
        field = np.array([lfilter([1 - each], [1, -each], incoming) for each in kept])
    else:
        field = incoming[None]
    passed = incoming - resonator.depth * steady[:, None] * field
    return np.asarray(passed[:, early + opens : early + opens + length])
