"""Models of an iSWAP's errors over two swept knobs and a duration.

The signed errors, which say how far the swap is from complete, are planes. Each error without a
sign is a ripple, because what strays at a pulse's two edges interferes:

    error = floor + height sin^2(phase / 2)

The phase grows evenly along the scanned knob, and smoothly with the duration. So the tall sides of
a ripple, which are easy to measure, tell where its troughs lie. All knobs are counted in steps.
"""

import itertools
import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares

Array = NDArray[np.float64]

_BEND = 0.25
"""How far a signed error strays from its plane, as a fraction of its size."""
_WEAKEST = 0.05
"""A direction in which the errors change by less, as a fraction of the steepest, is left open."""
_SETTINGS_FOR_A_CURVE = 5
"""With fewer, the noise of a curvature would mislead more than the curvature itself."""
_WAVENUMBERS = np.linspace(0.4, 2.8, 17)
"""In rad per step. A scan with points a step apart cannot follow more than pi."""
_DRIFTS = np.linspace(-math.pi, math.pi, 24, endpoint=False)
"""Of the phase, in rad from one setting to the next."""
# What is believed before any trial, as standard deviations. They are about twice what the twin's
# tunable couplers show, for settings that are 1 ns apart.
_CHIRP, _OWN_PHASE = 0.1, 0.1
"""In rad: the phase's curvature along the settings, and one setting's departure from that curve."""
_GROWTH = 0.1
"""Of the height, as a fraction for each step or setting."""
_OWN_FLOOR = 0.3
"""One setting's departure from the common floor, as a fraction of it."""


@dataclass(frozen=True)
class Valley:
    """The signed errors, as planes in the two swept knobs that move with the setting."""

    slopes: Array
    """A row for the solved knob and one for the scanned knob, with a column for each error."""
    trend: Array
    """The errors where both knobs are 0, as a polynomial in the setting; the constant first."""

    @classmethod
    def fit(cls, knobs: Array, settings: Array, errors: Array, stderrs: Array) -> Self:
        """Each argument has a row for each trial."""
        count = len(set(settings))
        terms = 3 if count >= _SETTINGS_FOR_A_CURVE else min(count, 2)
        design = np.column_stack([knobs, np.vander(settings, terms, increasing=True)])
        noise = max(float(np.linalg.norm(stderrs, axis=1).min()), 1e-12)
        fitted = np.linalg.lstsq(design, errors, rcond=None)[0]
        for _ in range(3):
            # A far trial that reads small by chance must not pass for a near, precise one.
            sizes = np.linalg.norm([errors, design @ fitted], axis=2).max(axis=0)
            doubts = np.hypot(noise, _BEND * sizes)[:, None]
            fitted = np.linalg.lstsq(design / doubts, errors / doubts, rcond=None)[0]
        return cls(fitted[:2], fitted[2:])

    @property
    def fixes_both_knobs(self) -> bool:
        return bool(np.linalg.cond(self.slopes) < 1 / _WEAKEST and self.slopes.shape[1] > 1)

    def _intercepts(self, settings: Array) -> Array:
        return np.vander(settings, len(self.trend), increasing=True) @ self.trend

    def bottom(self, settings: Array) -> Array:
        """The solved and the scanned knob where the errors are least: a row for each setting."""
        return np.asarray(-self._intercepts(settings) @ np.linalg.pinv(self.slopes, _WEAKEST))

    def solve(self, scanned: Array, settings: Array) -> tuple[Array, Array]:
        """The best value of the solved knob at each of these points, and the cost left there."""
        along_solved, along_scanned = self.slopes
        errors = self._intercepts(settings) + np.outer(scanned, along_scanned)
        solved = -errors @ along_solved / (along_solved @ along_solved)
        return solved, np.sum((errors + np.outer(solved, along_solved)) ** 2, axis=1)


@dataclass(frozen=True)
class Places:
    """Points beside the valley's bottom."""

    offsets: Array
    """Along the scanned knob."""
    settings: Array
    known: Array
    """Every setting that the model speaks of, in rising order."""

    def ripple(self, parameters: Array) -> Array:
        """The error at each place."""
        floor, height, wavenumber, phase, drift, chirp, widening, lengthening = parameters[:8]
        own_floor, own_phase = parameters[8:].reshape(2, -1)[
            :, np.searchsorted(self.known, self.settings)
        ]
        phases = phase + own_phase + wavenumber * self.offsets
        phases += drift * self.settings + chirp * self.settings**2
        heights = height * np.exp(widening * self.offsets + lengthening * self.settings)
        return np.asarray(floor + own_floor + heights * np.sin(phases / 2) ** 2)


@dataclass(frozen=True)
class Ripple:
    """One error without a sign, fitted. `Places.ripple` names the parameters."""

    parameters: Array
    spread: Array
    """Times independent normal numbers, it gives the parameters' uncertainty."""
    unit: float
    """The errors were divided by it, so that all parameters are near 1."""

    @classmethod
    def fit(cls, places: Places, errors: Array, stderrs: Array) -> Self:
        """From each trial's error, which is the square of its residual."""
        unit = float(errors.mean()) or 1.0
        errors, stderrs = errors / unit, stderrs / unit
        # An error bar that moves with its own value would favour the trials that came out low.
        usual_stderr = np.polyfit(errors, stderrs, 1) if np.ptp(errors) else [0.0, 1.0]
        parameters = _first_guess(places, errors)
        for _ in range(2):
            expected = places.ripple(parameters)
            noise = np.polyval(usual_stderr, expected).clip(max(np.quantile(stderrs, 0.1), 1e-3))
            beliefs = _beliefs(floor=float(np.quantile(expected, 0.1)), settings=len(places.known))
            arguments = (places, errors, noise, parameters, beliefs)
            fit = least_squares(_misfits, parameters, args=arguments, loss="soft_l1", f_scale=2)
            parameters = fit.x
        # Scatter beyond the error bars, or a shape that is no sine, widens the uncertainty.
        scatter = max(float(np.sqrt(np.mean(fit.fun[: len(errors)] ** 2))), 1.0)
        jacobian = np.asarray(fit.jac, dtype=float)
        curvatures, axes = np.linalg.eigh(jacobian.T @ jacobian)
        return cls(parameters, scatter * axes / np.sqrt(curvatures.clip(1e-2)), unit)

    def draw(self, places: Places, rng: np.random.Generator, count: int) -> Array:
        """Errors that the trials leave possible: `count` rows, with a column for each place."""
        moves = rng.normal(size=(count // 2, len(self.parameters))) @ self.spread.T
        drawn = self.parameters + np.concatenate([moves, -moves])
        return self.unit * np.array([places.ripple(parameters) for parameters in drawn])


def _first_guess(places: Places, errors: Array) -> Array:
    """The parameters of the plane wave that fits best."""
    weights = 1 / (errors + 1)
    least, guess = math.inf, np.zeros(8 + 2 * len(places.known))
    for wavenumber, drift in itertools.product(_WAVENUMBERS, _DRIFTS):
        phases = wavenumber * places.offsets + drift * places.settings
        design = np.column_stack([np.ones(len(errors)), -np.cos(phases), np.sin(phases)])
        fitted = np.linalg.lstsq(design * weights[:, None], errors * weights, rcond=None)[0]
        if (misfit := float(np.sum(((design @ fitted - errors) * weights) ** 2))) < least:
            mean, wave = fitted[0], complex(*fitted[1:])
            guess[:5] = mean - abs(wave), 2 * abs(wave), wavenumber, np.angle(wave), drift
            least = misfit
    return guess


def _beliefs(floor: float, settings: int) -> Array:
    """How far each parameter may lie from its first guess, or from 0."""
    own_floor = _OWN_FLOOR * max(floor, 0.05)
    common = [3.0, 3.0, 1.0, 3.0, 1.0, _CHIRP, _GROWTH, _GROWTH]
    return np.array(common + [own_floor] * settings + [_OWN_PHASE] * settings)


def _misfits(
    parameters: Array, places: Places, errors: Array, noise: Array, guess: Array, beliefs: Array
) -> Array:
    """Of the trials and then of the beliefs, in standard deviations."""
    believed = np.concatenate([guess[:5], np.zeros(len(guess) - 5)])
    of_trials = (places.ripple(parameters) - errors) / noise
    return np.concatenate([of_trials, (parameters - believed) / beliefs])
