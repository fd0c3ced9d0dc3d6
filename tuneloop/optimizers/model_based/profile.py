"""A search for costs that ripple along some knobs, as a flux gate's does with its duration.

No slope leads to the best value of such a knob, so its *settings* are compared. Each is *visited*
with a small grid of the other knobs, which gives the least cost there:

- The first knob that instruments can sweep is *solved* for, from the residuals at two values.
- The next continuous knob is *scanned*, and all its scans at one setting are fitted together.

Visits go to the neighbours of the best setting, and again to those that may still beat it.
"""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from tuneloop.optimizers.base import Axis, Observation, Point, Recommendation
from tuneloop.optimizers.generations import Generational
from tuneloop.optimizers.model_based.troughs import Trough, find_trough
from tuneloop.optimizers.model_based.visits import Visit, solve_between

Setting = tuple[int, ...]
"""For each knob that is neither solved nor scanned, how many steps it lies from its start."""

_NARROWEST = 0.5
"""In steps: the least distance between the solved knob's two values."""
_FIRST_WIDTH = 2.0
"""In steps: their distance at first, where no scan adds more pairs of values. One step hid the
slope of a leaky CZ on 2 of 10 pairs. That costs a call, which all other targets wait for."""
_WANTED_SIGMAS = 6.0
"""The solved knob's values move apart or together until their slope is this clear."""
_RIVAL_SIGMAS = 1.3
"""One-sided 90%: a setting stays a rival while it has a chance of one in ten."""
_MOST_VISITS, _VISITS_IN_ALL = 3, 18
"""To one setting, and to all. The second keeps a pair's study under five minutes on Qblox."""
_KEPT_FOR_RETURNS = 3
_WORTH_FOLLOWING = 6.0
"""A scan in the wrong place is followed up if its cost is within this many times the best."""
_HOPELESS = 3.0
"""No ripple is expected to make up for a cost that is this many times the best."""


@dataclasses.dataclass
class _Record:
    """What the visits to one setting have shown."""

    latest: Visit
    is_located: bool = False
    """Whether its scans have found a trough, or there is no knob to scan."""
    trough: Trough | None = None
    count: int = 0
    scanned: list[Visit] = dataclasses.field(default_factory=list)
    """Every point of its scans."""
    returns: int = 0
    """The visits since it was located."""
    measured: list[Visit] = dataclasses.field(default_factory=list)
    """The visits that found their best point inside. Scans count as one."""

    @property
    def combined(self) -> Visit:
        """All measured visits together, or else the latest."""
        if not self.measured:
            return self.latest
        weights = np.array([1 / (visit.excess or 1.0) for visit in self.measured])
        # Equal weights for the cost: an error bar that moves with its value would bias the mean.
        return Visit(
            point=weights @ np.array([visit.point for visit in self.measured]) / weights.sum(),
            cost=float(np.mean([visit.cost for visit in self.measured])),
            stderr=math.hypot(*(visit.stderr for visit in self.measured)) / len(self.measured),
            excess=min(1 / weights.sum(), *(visit.excess for visit in self.measured)),
        )

    @property
    def doubted_cost(self) -> float:
        """A cost counts for less the less well it was measured."""
        visit = self.combined
        return visit.cost + visit.excess + visit.stderr * (0.5 if self.measured else 2.0)


class Profile(Generational):
    """Without residuals, the solved knob only takes the better of its two values."""

    default_trials = 180

    def __init__(self, axes: tuple[Axis, ...], seed: int, tolerance: float = 0.0) -> None:
        super().__init__(axes, seed, tolerance)
        smooth = [knob for knob, axis in enumerate(axes) if not (axis.grid or axis.periodic)]
        self._solved = [knob for knob in smooth if axes[knob].swept][:1]
        self._scanned = [knob for knob in smooth if knob not in self._solved][:1]
        self._inner = self._solved + self._scanned
        self._stepped = [knob for knob in range(len(axes)) if knob not in self._inner]
        self._ends = 1 + len(self._solved)
        self._scan_points = next((5 if axes[knob].swept else 3 for knob in self._scanned), 1)
        self._width = self.cube.steps[self._solved]
        if not self._scanned:
            self._width = np.minimum(_FIRST_WIDTH * self._width, 0.5)
        self._records: dict[Setting, _Record] = {}
        self._converged = False
        first = self.cube.start.copy()
        first[self._solved] += self._width / 2  # So that the start is one of the two values.
        self._planned = {(0,) * len(self._stepped): self._grid(first)}
        self._proposed = None

    def _first_size(self) -> int:
        return self._ends * self._scan_points

    def _size(self) -> int:
        return len(self._planned) * self._first_size()

    def _propose(self) -> list[Point]:
        return [point for grid in self._planned.values() for point in grid]

    def _grid(self, middle: Point, spacing: float = 1.0, tilt: Point | None = None) -> list[Point]:
        """Inside the bounds, and of one shape, so that all of a generation share a sweep.

        The scan's `spacing` is in steps. `tilt` lets the solved knob follow it, as in `Trough`.
        """
        spacing = min([spacing, *(1 / self.cube.steps[self._scanned] / 4)])
        offsets = np.zeros((self._scan_points, self._ends, self.cube.size))
        places = np.arange(self._scan_points) - self._scan_points // 2
        for knob in self._scanned:
            offsets[..., knob] = places[:, None] * spacing * self.cube.steps[knob]
        for knob, width in zip(self._solved, self._width, strict=True):
            offsets[..., knob] = [-width / 2, width / 2]
        if tilt is not None and self._scan_points == 3:  # A swept scan has to stay a rectangle.
            offsets += offsets[..., self._scanned] * tilt
        margin = offsets.max(axis=(0, 1)).clip(max=0.5)
        middle = np.clip(middle, self.cube.lower + margin, self.cube.upper - margin)
        return list((middle + offsets).reshape(-1, self.cube.size))

    def _learn(self, generation: list[Observation]) -> None:
        size, effects = self._first_size(), []
        for number, setting in enumerate(self._planned):
            effects.append(self._enter(setting, generation[number * size : (number + 1) * size]))
        if seen := [effect for effect in effects if math.isfinite(effect)]:
            factor = np.clip(_WANTED_SIGMAS / max(*seen, 1.0), 0.4, 3.0)
            self._width = np.clip(
                self._width * factor, _NARROWEST * self.cube.steps[self._solved], 0.5
            )
        wanted = self._worth_a_visit()
        self._converged = not wanted
        # A study that is extended past convergence looks again at the leaders.
        self._planned = {setting: self._plan(setting) for setting in wanted or self._ranked()[:3]}

    def _enter(self, setting: Setting, trials: Sequence[Observation]) -> float:
        """Take note of a visit. Returns how clear the solved knob's effect was."""
        lines = [trials[first : first + self._ends] for first in range(0, len(trials), self._ends)]
        scan = [solve_between(line) for line in lines]
        visit = lowest = min(scan, key=lambda each: each.cost)
        record = self._records.setdefault(setting, _Record(visit))
        record.count += 1
        record.returns += record.is_located or not self._scanned
        if self._scanned:
            (knob,) = self._scanned
            record.scanned += scan
            record.trough = find_trough(record.scanned, knob, self.cube.steps[knob])
            visit = record.trough.bottom
            record.measured = [visit] if visit.is_inside else []
            if not visit.is_inside:
                # Whatever these scans found, one in the right place may find far less.
                visit = dataclasses.replace(visit, stderr=visit.cost, excess=visit.cost)
        elif visit.is_inside and math.isfinite(visit.cost) and not self._is_too_wide(visit):
            record.measured.append(visit)
        record.is_located = visit.is_inside or not self._scanned
        record.latest = dataclasses.replace(visit, point=self.cube.clip(visit.point))
        return lowest.effect

    def _is_too_wide(self, visit: Visit) -> bool:
        """Two values that lie far apart both leak more than the point between them."""
        is_wide = np.any(self._width > 2 * _NARROWEST * self.cube.steps[self._solved])
        return not self._learned or bool(is_wide and visit.effect > 2 * _WANTED_SIGMAS)

    def _ranked(self) -> list[Setting]:
        return sorted(self._records, key=lambda setting: self._records[setting].doubted_cost)

    def _worth_a_visit(self) -> list[Setting]:
        leader = self._ranked()[0]
        record = self._records[leader]
        best = record.combined
        may_return = [s for s in self._ranked() if self._records[s].returns < _MOST_VISITS]
        left = _VISITS_IN_ALL - sum(each.count for each in self._records.values())
        is_far_off = not record.is_located or (not best.is_inside and best.excess > best.cost / 4)
        # A walk along a knob that is not swept is slow, and a neighbour may not need one.
        is_far_off = is_far_off and self._scan_points != 3
        if len(self._records) == 1 and is_far_off and may_return and left > 0:
            return [leader]
        fresh = [setting for setting in self._neighbours(leader) if setting not in self._records]
        fresh = fresh[: max(left - _KEPT_FOR_RETURNS, 0)]
        rivals = [s for s in may_return if s != leader and self._could_beat(self._records[s], best)]
        is_rough = not (record.measured and record.returns) or best.excess > self.tolerance
        is_first = len(self._records) == 1 and not self._scanned
        is_unsure = bool(rivals) or is_first or (is_rough and not fresh)
        # While new settings come in, a leader that was measured finely can wait its turn.
        can_wait = fresh and self._scanned and record.measured
        again = [leader] if is_unsure and leader in may_return and not can_wait else []
        return [*again, *rivals, *fresh][: max(left, 0)]

    def _could_beat(self, record: _Record, best: Visit) -> bool:
        if not record.is_located:
            return record.latest.cost < _WORTH_FOLLOWING * best.cost
        other = record.combined
        # Error bars grow with the cost. What counts is the one that it would have as the best.
        stderr = other.stderr * (min(abs(best.cost / other.cost), 1.0) if other.cost else 1.0)
        if not record.measured:
            stderr = math.hypot(other.stderr, other.cost / 4)
        hope = best.cost - other.cost + _RIVAL_SIGMAS * math.hypot(best.stderr, stderr)
        return hope > self.tolerance

    def _neighbours(self, leader: Setting) -> list[Setting]:
        """One step along each knob. On a grid, where the cost may ripple, two steps as well."""
        found = []
        for place, knob in enumerate(self._stepped):
            for direction in (-1, 1):
                near, far = (_moved(leader, place, steps * direction) for steps in (1, 2))
                leaps = self.cube.grid[knob] and self._may_leap(near, leader)
                found += [near, far] if leaps else [near]
        lower, upper = self.cube.lower - 1e-9, self.cube.upper + 1e-9
        return [s for s in found if np.all((lower <= self._place(s)) & (self._place(s) <= upper))]

    def _may_leap(self, over: Setting, leader: Setting) -> bool:
        record = self._records.get(over)
        if self._scanned:
            # Without a trend to go by, a scan two steps away would lie in the wrong place.
            return record is not None and record.is_located
        best = self._records[leader].combined
        return record is None or record.combined.cost <= _HOPELESS * best.cost

    def _place(self, setting: Setting) -> Point:
        point = self.cube.start.copy()
        point[self._stepped] += np.array(setting) * self.cube.steps[self._stepped]
        return point

    def _plan(self, setting: Setting) -> list[Point]:
        if record := self._records.get(setting):
            if trough := record.trough:
                return self._grid(record.latest.point, trough.spacing, trough.tilt)
            return self._grid(record.combined.point)
        point = self._place(setting)
        point[self._inner] = self._follow_trend(setting)
        return self._grid(point)

    def _follow_trend(self, setting: Setting) -> Point:
        """The solved and scanned knobs at a new setting, mostly from the nearest known ones."""
        known = [
            other
            for other, record in self._records.items()
            if record.is_located and math.isfinite(record.latest.cost)
        ]
        if not known:
            return self.cube.start[self._inner]
        leader = next(each for each in self._ranked() if each in known)
        guides = np.array([self._records[each].combined.point[self._inner] for each in known])
        is_sure = [self._records[each].combined.is_inside for each in known]
        distances = np.abs(np.array(known) - setting).sum(axis=1)
        weights = (np.where(is_sure, 1.0, 0.3) / distances)[:, None]
        design = np.column_stack([np.ones(len(known)), np.array(known) - leader])
        trend = np.linalg.lstsq(design * weights, guides * weights, rcond=None)[0]
        return np.asarray(trend[0] + (np.array(setting) - leader) @ trend[1:])

    def recommend(self) -> Recommendation:
        best = [self._records[setting].combined for setting in self._ranked()[:1]]
        if not best or not math.isfinite(best[0].cost):
            return super().recommend()
        return Recommendation(self.cube.snap(best[0].point))

    def converged(self) -> bool:
        return self._converged


def _moved(setting: Setting, place: int, steps: int) -> Setting:
    return (*setting[:place], setting[place] + steps, *setting[place + 1 :])
