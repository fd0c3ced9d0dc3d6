"""Slow frequency noise: an Ornstein-Uhlenbeck process, seen through the pulses' filter function.

It acts in long waits only. Over a gate it would add an error of about `(2 pi noise t)^2 / 6`,
which is 1e-6 for 15 kHz and 24 ns.
"""

import numpy as np

from tuneloop.twin.physics.arrays import Array, ranks, run_starts

SHORTEST_WAIT = 200.0
"""In ns."""


def phase_variances(
    row: Array, begin: Array, length: Array, turn: Array, correlation_time: float
) -> Array:
    """The variance of the phase that each wait adds, for noise of 1 rad/ns; times in ns.

    `turn` is what the pulses since the wait before do to the Bloch vector's z: -1 for a pi
    pulse, which refocuses, and 0 for a pi/2 pulse, which starts afresh. Waits that pi pulses tie
    together share their joint variance by length. That is exact for Ramsey, echo, CPMG and XY4
    with good pulses, and a valid quantum channel for any sequence.
    """
    fresh = run_starts(row) | (np.abs(turn) < 0.5)
    scaled = length / correlation_time
    weight = -np.expm1(-scaled) * correlation_time
    variance = 2 * correlation_time**2 * (scaled + np.expm1(-scaled))
    memory = weight.copy()
    position = ranks(fresh)
    for rank in range(1, position.max() + 1):
        now = np.flatnonzero(position == rank)
        pause = begin[now] - begin[now - 1] - length[now - 1]
        sign = np.clip(turn[now] / 0.8, -1, 1)
        carried = sign * memory[now - 1] * np.exp(-pause / correlation_time)
        variance[now] += 2 * carried * weight[now]
        memory[now] += carried * np.exp(-scaled[now])
    train = np.cumsum(fresh) - 1
    per_ns = np.maximum(np.bincount(train, variance), 0) / np.bincount(train, length)
    return np.asarray(per_ns[train] * length)
