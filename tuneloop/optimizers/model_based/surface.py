"""The default optimizer: a trust-region response surface for noisy costs.

Each generation measures the best guess and points on an ellipsoid around it. A quadratic is fitted
to all trials, the guess moves to its minimum, and the ellipsoid takes the shape of its contours.
"""

import math
import statistics
from dataclasses import dataclass, replace

import numpy as np

from tuneloop.optimizers.base import Axis, Observation, Point, Recommendation
from tuneloop.optimizers.generations import Generational, ranking_cost, stderr_of
from tuneloop.optimizers.model_based.quadratic import Quadratic, coefficient_count, fit_quadratic
from tuneloop.optimizers.model_based.trust_region import (
    ConvexModel,
    Region,
    TrustedStep,
    limit_radii,
)

_MOST_TRIALS_FITTED = 400
"""The latest ones. It keeps the time per trial flat in a very long study."""
_REPEATS = 5
"""How many generations may measure their centre twice, to check the error bars."""
_SHOULDER = 8.0
"""In standard errors."""


@dataclass(frozen=True)
class _SearchState:
    """What is known after a generation."""

    region: Region
    """Where to look next. Its centre is the best guess."""
    anchor: Observation | None = None
    """The trial that the last step set out from."""
    step: TrustedStep | None = None
    rough: bool = False
    """Whether the last fit was worse than the error bars allow."""
    turned_back: bool = False
    converged: bool = False


class Surface(Generational):
    default_trials = 60

    def __init__(self, axes: tuple[Axis, ...], seed: int, tolerance: float = 0.0) -> None:
        super().__init__(axes, seed, tolerance)
        radii = limit_radii(np.diag(self.cube.steps), self.cube)
        self._state = _SearchState(Region(self.cube.start, radii))
        self._repeats: list[float] = []

    def _noise(self, observation: Observation) -> float:
        """The standard error, with whatever repeats have shown it to leave out."""
        return math.hypot(stderr_of(observation), statistics.median(self._repeats or [0.0]))

    def _pairs(self) -> int:
        """A pair gives one slope and one curvature. Later generations lean on the earlier ones."""
        knobs = self.cube.size
        curvatures = coefficient_count(knobs) - knobs - 1
        return max(2, curvatures if self._learned == 1 else max(knobs, (curvatures + 1) // 2))

    def _size(self) -> int:
        return 2 * self._pairs() + self._centres()

    def _centres(self) -> int:
        """Only a repeat can tell error bars that are too small from a cost that is no quadratic."""
        if self._learned == 1:
            return 0
        suspect = self._state.rough or any(self._repeats)
        return 2 if suspect and len(self._repeats) < _REPEATS else 1

    def _propose(self) -> list[Point]:
        region = self._state.region
        around = region.surface_points(self.cube, self._pairs(), self._rng())
        return [region.centre] * self._centres() + around

    def _learn(self, generation: list[Observation]) -> None:
        if self._learned:
            if self._centres() == 2 and not (generation[0].failed or generation[1].failed):
                self._repeats.append(_unexplained_scatter(*generation[:2]))
            self._state = self._advance()

    def recommend(self) -> Recommendation:
        unfinished = len(self.observations) - self._learned
        state = self._advance() if unfinished > self.cube.size else self._state
        spread = None if state.step is None else state.step.spread.copy()
        return Recommendation(state.region.centre.copy(), spread)

    def converged(self) -> bool:
        return self._state.converged

    def _advance(self) -> _SearchState:
        """The state after the current generation's trials, of which the first is its centre."""
        state = self._state
        # The first generation is centred on the start, which was measured before it.
        first = self._learned if self._learned > 1 else 0
        generation = self.observations[first:]
        measured = [o for o in generation if not o.failed]
        if 2 * len(measured) <= len(generation):
            return self._retreat(measured)
        centre = min(generation[: max(self._centres(), 1)], key=lambda o: o.failed)
        anchor, misled = self._anchor(centre, generation)
        region = Region(anchor.point, state.region.radii)
        model = self._fit(region, measured)
        noise = statistics.median(map(self._noise, measured))
        if self._fluke(anchor, model, noise) and not centre.failed:
            anchor, misled = centre, False
            region = Region(anchor.point, state.region.radii)
            model = self._fit(region, measured)
        bowl = ConvexModel(model, region, self.cube)
        step = bowl.step(reach=1.0) if misled else bowl.step()
        region = Region(
            step.point, bowl.next_radii(step, noise, self._shoulder(measured, step), misled)
        )
        if anchor is state.anchor and state.turned_back:
            # Twice nothing came near it. It may be merely lucky, so measure it again.
            return _SearchState(replace(region, centre=self.cube.snap(anchor.point)))
        converged = not misled and self._finished(step, model, anchor)
        rough = model.misfit > max(noise, 0.03 * model.variation)
        return _SearchState(region, anchor, step, rough, anchor is state.anchor, converged)

    def _retreat(self, measured: list[Observation]) -> _SearchState:
        """Most trials failed: close in on one that did not, or look further afield for one."""
        state = self._state
        known = [*measured, state.anchor] if state.anchor else measured
        if not known:
            radii = limit_radii(1.5 * state.region.radii, self.cube)
            return _SearchState(replace(state.region, radii=radii))
        anchor = min(known, key=ranking_cost)
        radii = limit_radii(0.6 * state.region.radii, self.cube)
        return _SearchState(Region(self.cube.snap(anchor.point), radii), anchor)

    def _anchor(
        self, centre: Observation, generation: list[Observation]
    ) -> tuple[Observation, bool]:
        """The trial to step from, and whether the last step made things worse."""

        def clearly_better(one: Observation, other: Observation) -> bool:
            noise = math.hypot(self._noise(one), self._noise(other))
            return bool(ranking_cost(one) + 2.5 * noise < ranking_cost(other))

        best = min(generation, key=lambda o: ranking_cost(o) + stderr_of(o))
        anchor = best if clearly_better(best, centre) else centre
        previous = self._state.anchor
        misled = previous is not None and not centre.failed and clearly_better(previous, centre)
        if previous is not None and clearly_better(previous, anchor):
            anchor = previous
        return anchor, misled

    def _fluke(self, anchor: Observation, model: Quadratic, noise: float) -> bool:
        """Whether a good fit denies the anchor's value. Amid a plateau it may be a narrow well."""
        denied = anchor.value < model.coefficients[0] - 5 * (noise + model.misfit)
        return bool(denied and model.misfit < noise and np.trace(model.hessian) > 8 * noise)

    def _shoulder(self, generation: list[Observation], step: TrustedStep) -> float:
        """How far above its minimum the cost stands well clear of its noise.

        Where the noise grows with the cost, nothing is gained above the level at which it triples.
        """
        lowest, *others = sorted(generation, key=ranking_cost)
        floor = self._noise(lowest) ** 2
        slopes = [
            (self._noise(o) ** 2 - floor) / (o.value - lowest.value)
            for o in others
            if o.value > lowest.value
        ]
        slope = max(statistics.median(slopes or [0.0]), 0.0)
        noise = math.sqrt(max(floor - slope * step.gain, 0.25 * floor))
        return _SHOULDER * noise * (noise / slope if slope > noise else 1.0)

    def _fit(self, region: Region, generation: list[Observation]) -> Quadratic:
        trials = [o for o in self.observations[-_MOST_TRIALS_FITTED:] if not o.failed]
        latest = np.array([o.value for o in generation])
        typical_error = float(np.median([self._noise(o) for o in generation]))
        rise = float(np.quantile(latest, 0.7) - np.quantile(latest, 0.05))
        variation = max(rise, typical_error, 1e-12 * float(np.abs(latest).max())) or 1.0
        # An error bar is itself an estimate, and one that is tiny by luck would pin the fit.
        stderrs = np.maximum([self._noise(o) for o in trials], 0.1 * typical_error)
        points = region.local(self.cube, np.array([o.point for o in trials]))
        return fit_quadratic(points, np.array([o.value for o in trials]), stderrs, variation)

    def _finished(self, step: TrustedStep, model: Quadratic, anchor: Observation) -> bool:
        previous = self._state.step
        if previous is None or step.cut_short or step.length > 1.5:
            return False  # No generation has surrounded the minimum yet.
        if self.tolerance:
            return step.gain_left < self.tolerance
        first = next(o for o in self.observations if not o.failed)
        gain_made = first.value - (float(model.coefficients[0]) - step.gain)
        noise = self._noise(anchor)
        slowing = step.gain_left > previous.gain_left / 2
        # A bent valley looks like a minimum from every point along it, but the steps go on.
        settled = step.gain + previous.gain < noise and model.misfit < noise
        small = step.gain_left < min(max(0.01 * gain_made, 0.05 * noise), 0.3 * noise)
        if slowing and settled and small:
            return True
        return step.gain_left + step.gain < 1e-8 * max(gain_made, abs(first.value))


def _unexplained_scatter(one: Observation, again: Observation) -> float:
    """The noise that two trials at one point show, if their error bars cannot account for it."""
    difference = abs(one.value - again.value)
    return difference if difference > 2.5 * math.hypot(stderr_of(one), stderr_of(again)) else 0.0
