"""ZZ from echoed fringes, and the coupler bias at which it vanishes."""

import numpy as np

from tuneloop.analysis.curves.least_squares import Array, Fit, check_columns
from tuneloop.analysis.estimate import Estimate
from tuneloop.analysis.flux.phase_rate import fit_turning
from tuneloop.errors import NoEstimate

_NEIGHBOURS = 7
"""How many biases around the answer its parabola goes through."""
_RESAMPLES = 200
"""The spread of n draws is known to 1 / sqrt(2 n), here 5%."""


def fit_zz(delay: Array, spectator: Array, axis: Array, signal: Array) -> Fit:
    """`zz` in Hz: how much higher a qubit lies when its neighbour is in 1 than in 0.

    Both are flipped in the middle of `delay` (ns), so the neighbour, which starts in the state
    `spectator`, is excited for one half. The curve is `curve(delay, axis, spectator)`.
    """
    found = fit_turning(delay / 2, axis, signal, direction=1 - 2 * spectator)
    fringes = found.curve
    assert fringes is not None
    return Fit(
        {"zz": found["frequency"]},
        lambda delay, axis, spectator: fringes(delay / 2, axis, 1 - 2 * spectator),
    )


def zz_by_bias(
    bias: Array, delay: Array, spectator: Array, axis: Array, signal: Array
) -> dict[float, Estimate]:
    """ZZ at each bias whose fringes give one."""
    check_columns(bias, signal, least=1)
    found = {}
    for level in np.unique(bias):
        rows = bias == level
        try:
            found[float(level)] = fit_zz(delay[rows], spectator[rows], axis[rows], signal[rows])[
                "zz"
            ]
        except NoEstimate:
            continue  # Near a qubit, the coupler moves it out of its pulses' reach.
    return found


def bracket_zero(zz: dict[float, Estimate], near: float) -> tuple[float, float]:
    """Two biases around the zero of ZZ that is nearest to `near`, or else around its least size."""
    if len(zz) < 5:
        raise NoEstimate(f"fringes show at only {len(zz)} biases; check the qubits, or the span")
    biases = np.array(list(zz))
    value, stderr = np.array([(each.value, each.stderr) for each in zz.values()]).T
    if np.ptp(value) < 10 * np.median(stderr):
        raise NoEstimate("ZZ does not change with the coupler's bias; widen the span")
    clear = np.flatnonzero(np.abs(value) > 3 * stderr)
    slopes = np.abs(np.diff(value[clear]) / np.diff(biases[clear]))
    # ZZ also changes sign through a pole, where it jumps by more than on either side.
    beside = np.maximum(np.append(slopes[1:], 0), np.append(0, slopes[:-1]))
    crossings = np.flatnonzero((np.diff(np.sign(value[clear])) != 0) & (slopes < 2 * beside))
    if len(crossings):
        pairs = [(float(biases[clear[n]]), float(biases[clear[n + 1]])) for n in crossings]
        return min(pairs, key=lambda pair: abs(np.mean(pair) - near))
    least = int(np.abs(value).argmin())
    if least in (0, len(biases) - 1):
        side = "lower" if least == 0 else "upper"
        raise NoEstimate(f"ZZ is least at the {side} end of the sweep; widen or move it")
    return float(biases[least - 1]), float(biases[least + 1])


def fit_zz_zero(zz: dict[float, Estimate], near: float) -> Fit:
    """The `bias` at which ZZ vanishes or, failing that, is least, and the `zz` left there."""
    low, high = bracket_zero(zz, near)
    middle, width = (low + high) / 2, high - low
    nearest = sorted(zz, key=lambda bias: abs(bias - middle))[:_NEIGHBOURS]
    powers = np.vander((np.array(nearest) - middle) / width, 3)
    value, stderr = np.array([(zz[bias].value, zz[bias].stderr) for bias in nearest]).T
    covariance = np.linalg.inv((powers.T / stderr**2) @ powers)
    parabola = covariance @ powers.T @ (value / stderr**2)
    misfit = np.sum(((powers @ parabola - value) / stderr) ** 2) / (len(nearest) - 3)
    covariance *= max(misfit, 1.0)

    def best_place(parabola: Array) -> float:
        # Where there is no real root, both have the vertex as their real part.
        return float(min(np.roots(parabola).real, key=abs))

    place = best_place(parabola)
    if not powers[:, 1].min() <= place <= powers[:, 1].max():
        raise NoEstimate("the zero of ZZ is not resolved; take more shots, or narrow the span")
    draws = np.random.default_rng(0).multivariate_normal(parabola, covariance, _RESAMPLES)
    spread = np.ptp(np.quantile([best_place(draw) for draw in draws], [0.16, 0.84])) / 2
    there = np.array([place**2, place, 1])
    results = {
        "bias": Estimate(middle + width * place, float(width * spread)),
        "zz": Estimate(float(there @ parabola), float(np.sqrt(there @ covariance @ there)), "Hz"),
    }
    return Fit(results)
