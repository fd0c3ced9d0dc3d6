"""The confusion matrix of qubits that are read at once."""

import numpy as np

from tuneloop.analysis.curves.least_squares import Array, Fit
from tuneloop.analysis.estimate import Estimate
from tuneloop.analysis.readout.iq_plane import rate_of
from tuneloop.errors import NoEstimate

_CONTRAST_SIGMAS = 5.0
"""Standard errors by which the readout must tell a qubit's states apart."""


def _bits(size: int) -> Array:
    """The bits (columns) of each basis state, with the first qubit as the most significant."""
    qubits = size.bit_length() - 1
    return np.asarray(np.arange(size)[:, None] >> np.arange(qubits)[::-1] & 1)


def _change(ones: Array, shots: Array, prepared: Array) -> Estimate:
    """How much more often a qubit reads 1 in the rows where `prepared` is 1 than in the others."""
    off, on = (rate_of(ones[prepared == b].sum(), shots[prepared == b].sum()) for b in (0, 1))
    return Estimate(on.value - off.value, float(np.hypot(on.stderr, off.stderr)))


def fit_confusion(counts: Array) -> Fit:
    """Summaries of the counts of each outcome (column) for each prepared basis state (row).

    `group_fidelity` is how often all bits are right, and `worst_fidelity` the same for the worst
    state. `crosstalk` is the most that flipping one qubit changes how often another reads 1.
    The curve gives the whole matrix, as probabilities.
    """
    size, shots = len(counts), counts.sum(axis=1)
    if counts.shape != (size, size) or size < 2 or size & (size - 1) or shots.min() < 1:
        raise NoEstimate("the data needs counts of every outcome for every basis state")
    bits = _bits(size)
    ones = counts @ bits
    effects = []
    for read in range(bits.shape[1]):
        own = _change(ones[:, read], shots, bits[:, read])
        if own.value < _CONTRAST_SIGMAS * own.stderr:
            raise NoEstimate(
                f"qubit number {read + 1} of the group does not read as it was prepared; "
                "check its pi pulse and run classify"
            )
        for other in set(range(bits.shape[1])) - {read}:
            for state in (0, 1):
                rows = bits[:, read] == state
                effects.append(_change(ones[rows, read], shots[rows], bits[rows, other]))
    right = [rate_of(counts[state, state], shots[state]) for state in range(size)]
    results = {
        "group_fidelity": Estimate(
            float(np.mean([each.value for each in right])),
            float(np.linalg.norm([each.stderr for each in right])) / size,
        ),
        "worst_fidelity": min(right, key=lambda each: each.value),
    }
    if effects:
        results["crosstalk"] = max(effects, key=lambda each: abs(each.value))
    return Fit(results, lambda: counts / shots[:, None])
