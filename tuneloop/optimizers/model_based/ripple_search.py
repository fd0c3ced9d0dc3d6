"""`profile` for two swept knobs and a duration, as an iSWAP through a coupler has.

The signed residuals vanish along a valley, and the others ripple across it (`ripples.py`). The
troughs are too narrow, and too much alike, to be compared one visit against another. So all trials
are fitted together, in three stages:

1. Coarse visits at the present setting find the valley.
2. One visit to each nearby setting shows how the valley and the troughs move.
3. Fine visits go to the troughs that the fit leaves a chance to be the deepest.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from tuneloop.optimizers.base import Axis, Observation, Point, Recommendation
from tuneloop.optimizers.model_based.profile import Profile, Setting
from tuneloop.optimizers.model_based.ripples import Array, Places, Ripple, Valley
from tuneloop.optimizers.model_based.visits import readings_of

_COARSE, _SURVEY, _FINE = 2.5, 1.0, 0.3
"""In steps: the spacing of a visit's grid in each stage."""
_MOST_APPROACHES = 5
"""Visits that look for the valley. Without one by then, the search goes on as a plain `Profile`."""
_LONGEST_APPROACH = 12.0
"""In steps, from one of those visits to the next."""
_SURVEYS = ((-1, 1), (-3, -2, 2, 3))
"""The settings of the second stage, call by call. The first two show where the others must lie."""
_OFFSETS = np.linspace(-2, 2, 101)
"""In steps from the valley's bottom: where troughs are looked for."""
_FARTHEST_FITTED = 3.5
"""In steps from the valley's bottom. Beyond it, a ripple's wavelength is no longer the same."""
_DRAWS = 200
_VISITS_AT_ONCE, _VISITS_IN_ALL = 3, 17
"""The second keeps an iSWAP's study under five minutes on Qblox."""


@dataclass(frozen=True)
class _Trials:
    """What was measured, with a row for each trial."""

    knobs: Array
    """The solved and the scanned one, in steps from the start."""
    settings: Array
    residuals: Array
    stderrs: Array

    @classmethod
    def of(cls, observations: list[Observation], steps: Array) -> Self | None:
        """`steps` has the two knobs and the setting of each. None if there are no residuals."""
        worked = [not trial.failed for trial in observations]
        good = [trial for trial in observations if not trial.failed]
        if not good or not (readings := readings_of(good)).size:
            return None
        return cls(steps[worked, :2], steps[worked, 2].round(), readings[..., 0], readings[..., 1])

    @property
    def is_signed(self) -> NDArray[np.bool_]:
        """For each residual. The root of a probability is never negative."""
        return np.asarray(self.residuals.min(axis=0) < 0)

    def valley(self) -> Valley:
        """Far from it no residual changes its sign. There all count: ripples have little slope."""
        used = self.is_signed if self.is_signed.sum() >= 2 else slice(None)
        return Valley.fit(self.knobs, self.settings, self.residuals[:, used], self.stderrs[:, used])


@dataclass(frozen=True, eq=False)
class _Trough:
    """The best point that the fit expects at one setting."""

    setting: int
    point: Point
    costs: Array
    """At `point`, in each draw from the fit's uncertainty."""
    least_costs: Array
    """Anywhere at this setting, in each draw."""


class RippleSearch(Profile):
    """It becomes a plain `Profile` if no signed residuals fix both swept knobs."""

    def __init__(self, axes: tuple[Axis, ...], seed: int, tolerance: float = 0.0) -> None:
        super().__init__(axes, seed, tolerance)
        self._best: Point | None = None
        self._is_plain = self._is_in_valley = False
        self._visited = [0]
        """The setting of each visit so far, the planned ones included."""
        first = self._point(np.array([_COARSE / 2, 0]), 0)  # So that the start is in the grid.
        self._planned = {self._key(0): self._grid_of(first, _COARSE)}

    @staticmethod
    def suits(axes: tuple[Axis, ...]) -> bool:
        """Whether there are two swept knobs, and at most one other."""
        swept = [axis for axis in axes if axis.swept and not (axis.grid or axis.periodic)]
        stepped = [axis for axis in axes if axis.grid]
        return len(swept) == 2 and len(axes) == 2 + len(stepped) <= 3

    def _learn(self, generation: list[Observation]) -> None:
        played = self._planned
        self._is_plain = self._is_plain or not self._plan_from_fit(generation)
        if self._is_plain:
            self._planned, self._best = played, None
            super()._learn(generation)

    def _plan_from_fit(self, generation: list[Observation]) -> bool:
        """Plan the next visits. Returns False if the residuals show no valley."""
        trials = _Trials.of(self.observations, self._in_steps(self.observations))
        if trials is None:
            return False
        valley = trials.valley()
        bottom = valley.bottom(np.zeros(1))[0]
        if not self._is_in_valley:
            middle = self._in_steps(generation).mean(axis=0)[:2]
            distance = float(np.abs(bottom - middle).max())
            is_close = len(self._visited) > 1 and distance < 2 * _SURVEY
            self._is_in_valley = (
                is_close and valley.fixes_both_knobs and trials.is_signed.sum() >= 2
            )
            if not self._is_in_valley:
                share = _LONGEST_APPROACH / max(distance, _LONGEST_APPROACH)
                self._visit({0: self._point(middle + share * (bottom - middle), 0)}, _SURVEY)
                return len(self._visited) <= _MOST_APPROACHES
        if unseen := self._next_survey():
            self._best = self._point(bottom, 0)
            bottoms = zip(unseen, valley.bottom(np.array(unseen, dtype=float)), strict=True)
            self._visit({n: self._point(knobs, n) for n, knobs in bottoms}, _SURVEY)
        else:
            self._compare_troughs(self._fit_troughs(trials, valley))
        return True

    def _next_survey(self) -> list[int]:
        """The settings for the next call of the second stage; none once that is over."""
        for survey in _SURVEYS:
            if unseen := [n for n in survey if n not in self._visited and self._is_allowed(n)]:
                return unseen
        return []

    def _compare_troughs(self, troughs: list[_Trough]) -> None:
        """Plan visits to the leader, and to the rivals from which the most is to be gained."""
        visited = [trough for trough in troughs if trough.setting in self._visited]
        leader = min(visited, key=lambda trough: trough.costs.mean())
        gains = [np.mean((leader.costs - trough.least_costs).clip(0)) for trough in troughs]
        ranked = [troughs[n] for n in np.argsort(gains)[::-1] if gains[n] > self.tolerance / 2]
        left = _VISITS_IN_ALL - len(self._visited)
        self._best, self._converged = leader.point, not ranked or left <= 0
        # A study that is extended past its end looks again at the leaders.
        count = _VISITS_AT_ONCE if self._converged else min(left, _VISITS_AT_ONCE)
        wanted = [leader, *(trough for trough in ranked if trough is not leader)][:count]
        self._visit({trough.setting: trough.point for trough in wanted}, _FINE)

    def _fit_troughs(self, trials: _Trials, valley: Valley) -> list[_Trough]:
        """One for each setting that was visited, and for the next beyond them."""
        reach = range(min(self._visited) - 1, max(self._visited) + 2)
        known = np.array([n for n in reach if self._is_allowed(n)], dtype=float)
        offsets = trials.knobs[:, 1] - valley.bottom(trials.settings)[:, 1]
        is_near = np.abs(offsets) <= max(_FARTHEST_FITTED, np.median(np.abs(offsets)))
        measured = Places(offsets[is_near], trials.settings[is_near], known)
        looked_at = Places(np.tile(_OFFSETS, len(known)), known.repeat(len(_OFFSETS)), known)
        scanned = looked_at.offsets + valley.bottom(looked_at.settings)[:, 1]
        solved, signed_costs = valley.solve(scanned, looked_at.settings)
        costs, rng = np.tile(signed_costs, (_DRAWS, 1)), self._rng()
        for column in np.flatnonzero(~trials.is_signed):
            root, stderr = trials.residuals[is_near, column], trials.stderrs[is_near, column]
            ripple = Ripple.fit(measured, root**2, stderr * np.sqrt(4 * root**2 + 2 * stderr**2))
            costs += ripple.draw(looked_at, rng, _DRAWS)

        knobs, troughs = np.column_stack([solved, scanned]), []
        for setting in known.astype(int).tolist():
            here = np.flatnonzero(looked_at.settings == setting)
            points = np.array([self._point(knobs[n], setting) for n in here])
            beyond_bounds = np.abs(points - self.cube.clip(points)).max(axis=1)
            inside = beyond_bounds <= beyond_bounds.min() + 1e-9
            own = costs[:, here[inside]]
            best = own.mean(axis=0).argmin()
            troughs.append(_Trough(setting, points[inside][best], own[:, best], own.min(axis=1)))
        return troughs

    def _visit(self, middles: dict[int, Point], spacing: float) -> None:
        self._visited += middles
        self._planned = {
            self._key(n): self._grid_of(point, spacing) for n, point in middles.items()
        }

    def _grid_of(self, middle: Point, spacing: float) -> list[Point]:
        self._width = np.minimum(spacing * self.cube.steps[self._solved], 0.5)
        return self._grid(middle, spacing)

    def _key(self, setting: int) -> Setting:
        return (setting,) if self._stepped else ()

    def _is_allowed(self, setting: int) -> bool:
        if not self._stepped:
            return setting == 0
        place = self._place((setting,))
        return bool(np.allclose(place, self.cube.clip(place)))

    def _point(self, knobs: Array, setting: int) -> Point:
        """From the solved and the scanned knob, in steps, to the unit cube."""
        point = self._place(self._key(setting))
        point[self._inner] += knobs * self.cube.steps[self._inner]
        return point

    def _in_steps(self, trials: list[Observation]) -> Array:
        """The solved knob, the scanned one and the setting of each trial."""
        steps = (np.array([trial.point for trial in trials]) - self.cube.start) / self.cube.steps
        return np.column_stack([steps[:, self._inner], steps[:, self._stepped].sum(axis=1)])

    def recommend(self) -> Recommendation:
        if self._best is None:
            return super().recommend()
        return Recommendation(self.cube.snap(self._best))
