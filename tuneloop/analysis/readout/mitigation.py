"""Scores of measured counts, with readout errors undone and with an error bar."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tuneloop.analysis.estimate import Estimate
from tuneloop.errors import NoEstimate

_RESAMPLES = 200
"""The spread of n draws is known to 1 / sqrt(2 n), here 5%."""
_CONTRAST_SIGMAS = 5.0
"""Undoing readout errors divides by the contrast, which must be this far above shot noise."""


def mitigate_counts(counts: NDArray[Any], prepared: NDArray[Any]) -> NDArray[np.float64]:
    """What a perfect readout would have counted. Noise can make an entry negative.

    Row `n` of `prepared` holds the counts of basis state `n`. Inverting all of it covers errors
    that differ by qubit and by state, and those that depend on a neighbour's state.
    """
    confusion = prepared / prepared.sum(axis=1, keepdims=True)
    return np.asarray(counts @ np.linalg.pinv(confusion), dtype=float)


def score_counts(
    score: Callable[[NDArray[Any]], float],
    counts: NDArray[Any],
    rng: np.random.Generator,
    prepared: NDArray[Any] | None = None,
) -> Estimate:
    """`score` of the counts, mitigated if `prepared` is given, with a bootstrapped error."""
    if prepared is not None:
        shots = prepared[0].sum()
        weakest = np.linalg.svd(prepared / shots, compute_uv=False)[-1]
        if weakest < _CONTRAST_SIGMAS * (shots * len(prepared)) ** -0.5:
            raise NoEstimate(
                "The readout cannot tell all basis states apart, so its errors cannot be undone. "
                "Check the qubits, their pi pulses and their classifiers."
            )

    def value(change: Callable[[NDArray[Any]], NDArray[Any]]) -> float:
        seen = change(counts)
        return float(score(seen if prepared is None else mitigate_counts(seen, change(prepared))))

    def redrawn(table: NDArray[Any]) -> NDArray[Any]:
        # The half count keeps an outcome that was never seen from looking impossible.
        weights = table + 0.5
        return rng.multinomial(table.sum(axis=1), weights / weights.sum(axis=1, keepdims=True))

    spread = np.std([value(redrawn) for _ in range(_RESAMPLES)], ddof=1)
    return Estimate(value(lambda table: table), float(spread))
