"""Readout of three levels: telling them apart, the thermal population, and leakage."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import constants
from scipy.special import stdtr

from tuneloop.analysis.curves.least_squares import FALSE_ALARM, Array, Fit, check_columns
from tuneloop.analysis.estimate import Estimate
from tuneloop.analysis.readout.iq_plane import (
    Complex,
    between_states,
    mean_point,
    project,
    require_distinct,
    share_of,
)
from tuneloop.errors import NoEstimate

LEVEL_NAMES = ("ground", "excited", "second")
# Chance gives a third, and two levels that are told apart perfectly give two thirds.
_LEAST_FIDELITY = 0.45


def assign_levels(shots: Complex, centres: Complex) -> Array:
    """For each shot, the number of the nearest centre."""
    return np.asarray(np.abs(shots[:, None] - centres).argmin(axis=1))


def fit_qutrit_classifier(levels: Sequence[Complex]) -> Fit:
    """The `qutrit_fidelity`, each level's error and its mean, from single shots of 0, 1 and 2."""
    for (low, first), (high, second) in itertools.combinations(enumerate(levels), 2):
        remedy = "check the pi pulse and the probe" if high < 2 else "run rabi-12"
        require_distinct(first, second, f"the levels {low} and {high}", remedy)
    centres = np.array([shots.mean() for shots in levels])
    errors = [share_of(assign_levels(shots, centres) != n) for n, shots in enumerate(levels)]
    fidelity = 1 - float(np.mean([error.value for error in errors]))
    if fidelity < _LEAST_FIDELITY:
        raise NoEstimate(f"the levels overlap: only {fidelity:.0%} of shots are assigned rightly")
    stderr = float(np.linalg.norm([error.stderr for error in errors])) / len(errors)
    results = {"qutrit_fidelity": Estimate(fidelity, stderr)}
    results |= {f"error_{level}": error for level, error in enumerate(errors)}
    for name, shots in zip(LEVEL_NAMES, levels, strict=True):
        results |= mean_point(name, shots)
    return Fit(results)


def _repeated_means(kind: Array, signal: Array, kinds: int) -> tuple[list[float], list[float]]:
    """The mean signal of each kind of sequence, and its variance, from their repeats."""
    kind, y = check_columns(kind, signal, least=kinds)
    groups = [y[kind == number] for number in range(kinds)]
    if min(map(len, groups)) < 3:
        raise NoEstimate("each kind of sequence needs three repeats, to show its noise")
    return [float(g.mean()) for g in groups], [float(g.var(ddof=1)) / len(g) for g in groups]


def _require_step(kind: Array, signal: Array, first: int, second: int) -> None:
    """Refuse two kinds of sequence that read alike. All kinds' repeats show the noise."""
    groups = {number: signal[kind == number] for number in np.unique(kind)}
    freedom = len(signal) - len(groups)
    pooled = sum(group.var() * len(group) for group in groups.values()) / freedom
    one, other = groups[first], groups[second]
    blur = np.sqrt(pooled * (1 / len(one) + 1 / len(other))) + 1e-300
    if not 2 * stdtr(freedom, -abs(one.mean() - other.mean()) / blur) < FALSE_ALARM:
        raise NoEstimate("the 1-2 pulse changes nothing that stands out; run rabi-12")


def fit_thermal_population(flipped: Array, raised: Array, signal: Array) -> Estimate:
    """The population of level 1 at rest, from the size of two 1-2 Rabi oscillations.

    `raised` says whether the 1-2 pulse was played, and `flipped` whether a 0-1 pi pulse came
    before it. The pulse moves the ground state's population in one case and the excited state's
    in the other, by the same share, so neither its calibration nor the readout's matters.
    """
    means, variances = _repeated_means(2 * flipped + raised, signal, kinds=4)
    thermal, ground = means[1] - means[0], means[3] - means[2]
    _require_step(2 * flipped + raised, signal, 2, 3)
    if abs(thermal) >= abs(ground):
        raise NoEstimate("level 1 seems fuller than level 0; check the pi pulse")
    total = thermal + ground
    spread = ground**2 * sum(variances[:2]) + thermal**2 * sum(variances[2:])
    return Estimate(float(thermal / total), float(np.sqrt(spread) / total**2))


def effective_temperature(population: Estimate, frequency: float) -> Estimate:
    """The temperature in K at which a qubit of this frequency (Hz) has this excited population."""
    excited = population.value
    exponent = float(np.log((1 - excited) / excited))
    temperature = constants.h * frequency / (constants.k * exponent)
    slope = temperature / (exponent * excited * (1 - excited))
    return Estimate(temperature, slope * population.stderr, "K")


def fit_leaked_population(depth: Array, state: Array, readings: NDArray[Any]) -> Estimate:
    """The population of level 2 after the deep sequences, which ideally end in `state` 0 or 1.

    Sequences of depth 0 show what none looks like and, with `state` 2, what all of it does.
    """
    check_columns(state, project(readings), least=3)
    kind = np.where(depth > 0, 3 + state, state)
    if len(np.unique(depth)) != 2 or set(kind) != set(range(5)):
        raise NoEstimate("the data needs states 0, 1 and 2 at depth 0, and 0 and 1 at one other")
    unleaked = (readings[kind == 0].mean() + readings[kind == 1].mean()) / 2
    leaked = readings[kind == 2].mean()
    _require_step(kind[kind < 3], project(readings)[kind < 3], 0, 2)
    means, variances = _repeated_means(kind, between_states(readings, unleaked, leaked), kinds=5)
    population = (means[3] + means[4]) / 2
    references = (1 - population) ** 2 * sum(variances[:2]) / 4 + population**2 * variances[2]
    return Estimate(population, float(np.sqrt(sum(variances[3:]) / 4 + references)))


def fit_leakage_rate(leaked: Estimate, *, depth: float, decay: float) -> Fit:
    """The `leakage_per_clifford` that leaves this population in level 2 after `depth` of them.

    Gates bring back twice the share that they leak, so the population levels off at a third.
    `decay` is the further share that relaxes during each Clifford.
    """
    rates = np.append(np.linspace(-1, 0, 100), np.geomspace(1e-3, 1, 400)) / depth
    settling = np.maximum(3 * rates + decay, 1e-12)
    populations = rates * -np.expm1(-settling * depth) / settling
    around = leaked.value + leaked.stderr * np.array([-1, 0, 1])
    low, rate, high = map(float, np.interp(around, populations, rates))
    stderr, notes = max((high - low) / 2, leaked.stderr / depth), []
    if around[-1] > populations[-1]:
        stderr = max(stderr, abs(rate))
        notes.append("Level 2 may be as full as it gets, so the leakage may be more: lower depth.")
    results = {"leakage_per_clifford": Estimate(rate, stderr), "leaked_population": leaked}
    return Fit(results, notes=tuple(notes))
