"""Circuits that end on the equator: which to play, and the gate errors that their counts show."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from tuneloop.analysis.drive.gate_errors import FLIP, HALF, Array, ErrorModel, as_codes
from tuneloop.analysis.estimate import Estimate

Circuit = list[int]
"""Gate codes."""

REFERENCES: list[Circuit] = [[], [4 * FLIP]]
"""They give the readout's two levels."""

_DRAWN = 240
"""Random circuits of each length from which the most telling are chosen."""
_LONGEST_BLOCK = 6
"""In gates."""
_KIND_WEIGHTS = np.array([0.7, 0.3, 0.4, 0.3])
_OTHER_ERRORS_WEIGHT = 0.02
"""How much the choice cares for the errors that no knob removes. They must still be known well
enough to count the turns of the next, longer circuits."""
_UNMODELLED = 1.5e-3
"""An error per gate (rad) that the model does not know, and that a repeated block amplifies."""
_DECAY_PER_GATE = (1e-3, 2e-3)
"""The expected shrinking of the signal, and its spread. It scales the errors and moves no zero."""
_ITERATIONS = 12


def choose_circuits(
    rng: np.random.Generator, model: ErrorModel, lengths: Sequence[tuple[int, int]]
) -> list[list[Circuit]]:
    """Fresh circuits that end on the equator, in groups of the given (length, number).

    Each repeats a short random block, so that its errors add up in step, as they would in a
    random circuit many times as long. Of many drawn, those are kept that narrow the errors most.
    """
    weights = np.full(len(model.names), _OTHER_ERRORS_WEIGHT)
    weights[: len(model.tunable)] = 1.0
    wanted = np.sqrt(weights)[:, None] * model.to_residuals
    covariance = np.diag(model.typical_sizes**2)
    groups: list[list[Circuit]] = []
    for length, number in lengths:
        drawn = _draw_circuits(rng, model, length)
        heights, slopes = model.heights(as_codes(drawn), np.zeros(len(model.names)))
        slopes[np.abs(heights) > 0.5] = 0.0
        # A circuit whose angle the shorter ones leave open by much of a turn would mislead.
        unknown = np.einsum("cj,jk,ck->c", slopes, covariance, slopes)
        variances = 0.1**2 + (_UNMODELLED * length) ** 2 + (0.15 * unknown**2 if groups else 0.0)
        chosen = []
        for _ in range(number):
            spread = slopes @ covariance
            totals = variances + np.sum(spread * slopes, axis=1)
            best = int(np.argmax(np.sum((spread @ wanted.T) ** 2, axis=1) / totals))
            covariance = covariance - np.outer(spread[best], spread[best]) / totals[best]
            chosen.append(drawn[best])
            slopes[best] = 0.0
        groups.append(chosen)
    return groups


def _draw_circuits(rng: np.random.Generator, model: ErrorModel, length: int) -> list[Circuit]:
    """A pi/2 pulse, repeats of a block, and perhaps another pi/2 pulse."""
    shares = _KIND_WEIGHTS[model.kinds] / _KIND_WEIGHTS[model.kinds].sum()
    shape = (_DRAWN, _LONGEST_BLOCK)
    blocks = 4 * rng.choice(model.kinds, shape, p=shares) + rng.integers(4, size=shape)
    sizes = rng.integers(1, _LONGEST_BLOCK, size=_DRAWN, endpoint=True)
    ends = 4 * HALF + rng.integers(4, size=(_DRAWN, 2))
    has_ends = rng.random((_DRAWN, 2)) < 2 / 3
    circuits = []
    for block, size, (first, last), (opens, closes) in zip(
        blocks.tolist(), sizes, ends.tolist(), has_ends.tolist(), strict=True
    ):
        middle = (block[:size] * length)[: length - opens - closes]
        circuits.append([first] * opens + middle + [last] * closes)
    return circuits


@dataclass(frozen=True)
class GateErrors:
    """What the circuits showed."""

    residuals: dict[str, Estimate]
    """For each error that tuning can remove, its signed root of the error per gate."""
    angles: dict[str, Estimate]
    """The same as angles per gate, counted from the angles that make circuits best."""
    remainder: Estimate
    """The coherent error per gate that amplitude and beta cannot remove."""
    degrees_of_freedom: int
    unexplained: float = 0.0
    """The scatter of the fraction of 1s around the fit, beyond shot noise."""


def readout_contrast(ones: Array, shots: int) -> Estimate:
    """From the fraction of 1s in each of the `REFERENCES`."""
    smoothed = (ones[:2] * shots + 1) / (shots + 2)
    return Estimate(ones[1] - ones[0], math.sqrt(np.sum(smoothed * (1 - smoothed)) / shots))


def scatter_between(ones: Array, again: Array, shots: int) -> float:
    """How far one reading strays beyond shot noise, from two of each circuit's fraction of 1s."""
    mean = (ones + again) / 2
    shot_variance = np.mean(mean * (1 - mean)) / shots
    return _beyond_noise(np.mean((ones - again) ** 2) / 2, shot_variance, len(ones))


def _beyond_noise(variance: float, shot_variance: float, freedom: int) -> float:
    """The root of what is left of a variance, less the most that shot noise makes (3 sigma)."""
    return math.sqrt(max(variance - shot_variance * (1 + 3 * math.sqrt(2 / freedom)), 0.0))


def fit_gate_errors(
    model: ErrorModel, groups: Sequence[Sequence[Circuit]], ones: Array, shots: int
) -> GateErrors:
    """Fit the fraction of 1s in each circuit, the `REFERENCES` first and then all groups.

    The groups enter from the shortest on, so that each tells how far the next one has turned.
    """
    circuits = list(REFERENCES)
    # After the gate errors: the readout's middle, its contrast, and the decay per gate.
    expected = np.append(np.zeros(len(model.names)), [0.5, ones[1] - ones[0], _DECAY_PER_GATE[0]])
    spreads = np.append(model.typical_sizes, [1.0, 1.0, _DECAY_PER_GATE[1]])
    fitted = expected
    for group in groups:
        circuits += group
        problem = _Problem(model, circuits, ones[: len(circuits)], shots, expected, spreads)
        fitted, covariance, misfit = problem.solve(fitted)
    freedom = max(len(circuits) - len(model.names) - 2, 1)
    count = len(model.names)
    matrix, tunable = model.to_residuals, len(model.tunable)
    values = matrix @ fitted[:count]
    variances = np.diag(matrix @ covariance[:count, :count] @ matrix.T) * max(misfit / freedom, 1)
    errors = np.sqrt(variances)
    residuals = {name: Estimate(values[n], errors[n]) for n, name in enumerate(model.tunable)}
    scales = np.diag(matrix)
    angles = {
        name: Estimate(values[n] / scales[n], errors[n] / scales[n], "rad")
        for n, name in enumerate(model.tunable)
    }
    others = [Estimate(*pair) for pair in zip(values[tunable:], errors[tunable:], strict=True)]
    unexplained = problem.unexplained(fitted, freedom)
    return GateErrors(residuals, angles, sum_of_squares(others), freedom, unexplained)


def sum_of_squares(residuals: Sequence[Estimate]) -> Estimate:
    """Add up residuals into the error that they cause.

    Args:
        residuals: Signed errors with independent noise.

    Returns:
        The sum of their squares. Noise adds about stderr^2 to each, which its error covers.

    Examples:
        >>> residuals = [tuneloop.Estimate(0.03, 0.001), tuneloop.Estimate(-0.04, 0.001)]
        >>> round(sum_of_squares(residuals).value, 6)
        0.0025
    """
    value = sum(each.value**2 for each in residuals)
    variance = sum(4 * (each.value * each.stderr) ** 2 + 2 * each.stderr**4 for each in residuals)
    return Estimate(value, math.sqrt(variance))


class _Problem:
    """Weighted least squares on the counts, with each parameter's typical size as a weak prior."""

    def __init__(
        self,
        model: ErrorModel,
        circuits: Sequence[Circuit],
        ones: Array,
        shots: int,
        expected: Array,
        spreads: Array,
    ) -> None:
        self._model, self._ones, self._expected, self._spreads = model, ones, expected, spreads
        self._codes = as_codes(circuits)
        self._lengths = np.array([len(circuit) for circuit in circuits])
        smoothed = (ones * shots + 2) / (shots + 4)
        self._noise = np.sqrt(smoothed * (1 - smoothed) / shots)
        self._latest: tuple[Array, tuple[Array, Array]] | None = None

    def _misfits(self, parameters: Array) -> tuple[Array, Array]:
        """In standard errors, with their slopes. The prior's come after the circuits'."""
        middle, contrast, decay = parameters[-3:]
        heights, slopes = self._model.heights(self._codes, parameters[:-3])
        left = np.exp(-decay * self._lengths) / 2
        predicted = middle - contrast * left * heights
        columns = [
            -(contrast * left)[:, None] * slopes,
            np.ones(len(heights)),
            -left * heights,
            contrast * left * heights * self._lengths,
        ]
        misfits = np.append(
            (predicted - self._ones) / self._noise, (parameters - self._expected) / self._spreads
        )
        jacobian = np.column_stack(columns) / self._noise[:, None]
        return misfits, np.vstack([jacobian, np.diag(1 / self._spreads)])

    def solve(self, start: Array) -> tuple[Array, Array, float]:
        """The parameters, their covariance, and the sum of squared misfits."""

        def misfits_at(parameters: Array) -> Array:
            return self._cached(parameters)[0]

        def jacobian_at(parameters: Array) -> Array:
            return self._cached(parameters)[1]

        found = least_squares(
            misfits_at,
            start,
            jacobian_at,
            method="lm",
            x_scale=self._spreads,
            ftol=1e-3,
            max_nfev=_ITERATIONS,
        )
        misfits, jacobian = self._cached(found.x)
        covariance = np.asarray(np.linalg.inv(jacobian.T @ jacobian), dtype=float)
        return found.x, covariance, float(misfits @ misfits)

    def unexplained(self, parameters: Array, freedom: int) -> float:
        """The scatter of the fraction of 1s around the model, beyond shot noise."""
        misses = self._cached(parameters)[0][: len(self._ones)] * self._noise
        return _beyond_noise(float(misses @ misses) / freedom, np.mean(self._noise**2), freedom)

    def _cached(self, parameters: Array) -> tuple[Array, Array]:
        """The solver asks for misfits and slopes apart, and they come from one pass."""
        if self._latest is None or not np.array_equal(self._latest[0], parameters):
            self._latest = (parameters.copy(), self._misfits(parameters))
        return self._latest[1]
