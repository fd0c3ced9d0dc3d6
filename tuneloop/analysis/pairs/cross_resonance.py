"""Hamiltonian tomography: how a cross-resonance tone turns the target, by the control's state."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tuneloop.analysis.curves.least_squares import (
    Array,
    Fit,
    Solution,
    check_columns,
    clipped_decay,
    every_combination,
    solve,
    weighted_sum,
)
from tuneloop.errors import NoEstimate

RATES = ("ix", "iy", "iz", "zx", "zy", "zz")
_LEAST_SIGMAS = 8.0
"""At this, the gate's duration is known to an eighth."""


def _bloch_component(turn: list[Any], axis: Array) -> Array:
    """One component (0, 1, 2 for X, Y, Z) of the ground state after a rotation by a vector."""
    x, y, z = turn
    angle = np.sqrt(x**2 + y**2 + z**2)
    sine, versine = np.sinc(angle / np.pi), np.sinc(angle / math.tau) ** 2 / 2
    along_x, along_y = y * sine + x * z * versine, -x * sine + y * z * versine
    along_z = 1 - (x**2 + y**2) * versine
    return np.asarray(np.where(axis == 0, along_x, np.where(axis == 1, along_y, along_z)))


def _first_rates(time: Array, axis: Array, signal: Array, dead_time: float) -> Array:
    """The rotation vector per unit of `time` under one state of the control."""
    fastest = math.pi / np.diff(np.unique(time)).max()
    speeds, directions = every_combination(
        np.arange(0.3, fastest, 1.0), math.tau * np.arange(12) / 12
    ).T
    starts = np.column_stack([speeds * np.cos(directions), speeds * np.sin(directions)])

    def shapes(x: Any, y: Any) -> list[Any]:
        lasting = time - dead_time
        return [1.0, _bloch_component([x * lasting, y * lasting, 0.0], axis)]

    return np.append(solve(shapes, signal, starts, tries=2).parameters, 0.0)


def fit_hamiltonian(
    durations: ArrayLike, control: ArrayLike, axes: ArrayLike, signal: ArrayLike, *, ramps: float
) -> Fit:
    """The rates in Hz of `H = pi (ix IX + iy IY + ... + zz ZZ)`, and an echoed gate's `duration`.

    The target starts in 0, and is read along `axes` (0, 1, 2 for X, Y, Z) after a tone of each
    duration (ns). `ramps` is about how many ns the pulse loses to its ramps; the fit refines that.
    The curve is called as `curve(duration, 3 * control + axis)`.
    """
    lengths, state, axis, y = check_columns(durations, control, axes, signal, least=8)
    if set(state) != {0, 1} or any(set(axis[state == each]) != {0, 1, 2} for each in (0, 1)):
        raise NoEstimate("the data does not cover both states of the control and all three axes")
    longest = float(lengths.max())
    time, dead_time = lengths / longest, ramps / longest

    def shapes_at(time: Array, state: Any, axis: Any) -> Callable[..., list[Any]]:
        def shapes(*parameters: Any) -> list[Any]:
            *rates, lost, decay = parameters
            side = 1 - 2 * state
            turn = [(rates[k] + side * rates[3 + k]) * (time - lost) for k in range(3)]
            return [1.0, _bloch_component(turn, axis) * clipped_decay(decay * time)]

        return shapes

    ground, excited = (
        _first_rates(time[state == each], axis[state == each], y[state == each], dead_time)
        for each in (0, 1)
    )
    start = [*(ground + excited) / 2, *(ground - excited) / 2, dead_time, 0.0]
    found = Solution(shapes_at(time, state, axis), y, start)
    found.require_signal("rotation of the target", places=len(y))
    hertz = 1e9 / (math.tau * longest)
    conditional = found.estimate(lambda *p: math.hypot(p[3], p[4]))
    if conditional.value < _LEAST_SIGMAS * conditional.stderr:
        raise NoEstimate(
            "the target turns alike whatever the control's state; raise the amplitude or "
            "max_duration, and check the control's pi pulse"
        )

    def rate(place: int) -> Callable[..., float]:
        return lambda *parameters: hertz * float(parameters[place])

    results = {f"{name}_rate": found.estimate(rate(k), "Hz") for k, name in enumerate(RATES)}
    results["duration"] = found.estimate(
        lambda *p: longest * (p[6] + math.pi / 4 / math.hypot(p[3], p[4])), "ns"
    )

    def curve(duration: Array, trace: float) -> Array:
        shapes = shapes_at(duration / longest, *divmod(trace, 3))
        return weighted_sum(shapes(*found.parameters), found.weights)

    return Fit(results, curve)
