"""The avoided crossing of a line that moves with the bias and one that stays.

Many pairs of lines in a real map can be joined into some hyperbola. So a candidate counts only if
the data follows both of its branches where they bend away from each other.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tuneloop.analysis.curves.least_squares import Array, Fit, Solution, require_inside
from tuneloop.analysis.curves.ridges import Mask, Ridge, trace_ridge
from tuneloop.analysis.refusals import Unresolved
from tuneloop.errors import NoEstimate
from tuneloop.units import format_quantity

_CANDIDATES = 4
_MOST_CROSSTALK = 0.2
_PEAK_PULL = 0.008
"""As a share of the gap: how far overlapping and fading lines moved it in synthetic maps."""
_LEAST_COVERAGE = 0.4
"""Of the biases in the bend. Each branch fades on one side, where it becomes the other qubit."""


@dataclass(frozen=True)
class _Hyperbola:
    """In the ridge's scaled units. Its fields may be columns, for many hyperbolas at once."""

    level: Any
    centre: Any
    slope: Any
    coupling: Any
    bend: Any = 0.0
    """Of the moving line, which is part of an arc."""
    tilt: Any = 0.0
    """Of both lines, from flux crosstalk."""

    def detuning(self, u: Array) -> Any:
        return self.slope * (u - self.centre) * (1 + self.bend * (u - self.centre))

    def middle(self, u: Array) -> Any:
        return self.level + self.tilt * (u - self.centre) + self.detuning(u) / 2

    def branch(self, u: Array, side: Any) -> Any:
        return self.middle(u) + side * np.hypot(self.detuning(u) / 2, self.coupling)

    def sides(self, ridge: Ridge) -> Any:
        """1 for each peak that is nearer to the upper branch, and -1 for the others."""
        return np.where(ridge.v > self.middle(ridge.u), 1, -1)

    def holds(self, ridge: Ridge) -> Any:
        """Which peaks lie on a branch."""
        return np.abs(ridge.v - self.branch(ridge.u, self.sides(ridge))) < ridge.tolerance

    def in_bend(self, u: Array) -> Any:
        return np.abs(self.detuning(u)) < 2.5 * self.coupling

    def at_centre(self, u: Array) -> Any:
        """Where the two branches are about equally bright."""
        return np.abs(self.detuning(u)) < 1.2 * self.coupling


def fit_avoided_crossing(bias: Array, frequency: Array, signal: NDArray[Any]) -> Fit:
    """The `coupling` (half of the gap), and the `bias` and `frequency` of the crossing."""
    ridge = trace_ridge(bias, frequency, signal).without_stray_lines()
    found: list[tuple[_Hyperbola, Solution]] = []
    refusals: list[NoEstimate] = []
    for start in _candidates(ridge):
        try:
            shape, solution = _refined(start, ridge)
            _require_both_branches(shape, solution, ridge)
        except NoEstimate as refusal:
            refusals.append(refusal)
        else:
            found.append((shape, solution))
    if not found:
        raise (
            refusals[0] if refusals else Unresolved("no avoided crossing stands out from the noise")
        )

    def support(shape: _Hyperbola) -> float:
        weights = np.where(shape.in_bend(ridge.u), 1, 0.3) * ridge.strength**0.25
        return float(weights @ shape.holds(ridge))

    shape, solution = max(found, key=lambda pair: support(pair[0]))
    left, width, bottom, height = bias.min(), np.ptp(bias), frequency.min(), np.ptp(frequency)
    results = {
        "coupling": solution.estimate(lambda *p: abs(p[1] * p[-1]) * height, "Hz"),
        "bias": solution.estimate(lambda centre, *_: left + width * centre),
        "frequency": solution.estimate(lambda *p: bottom + height * p[-2], "Hz"),
    }
    require_inside(results["bias"], bias, "crossing", axis="bias")
    reach = abs(shape.coupling / shape.slope)
    for name, gap in (("coupling", shape.coupling * height), ("bias", 3 * reach * width)):
        stderr = float(np.hypot(results[name].stderr, _PEAK_PULL * gap))
        results[name] = replace(results[name], stderr=stderr)
    others = [other for other, _ in found if abs(other.centre - shape.centre) > 2 * reach]
    notes = tuple(
        f"Another crossing shows at a bias of {left + width * other.centre:.4g}, with a coupling "
        f"of {format_quantity(round(other.coupling * height, -5), 'Hz')}."
        for other in others[:1]
    )
    return Fit(
        results,
        lambda bias, side: bottom + height * shape.branch((bias - left) / width, side),
        notes,
    )


def _candidates(ridge: Ridge) -> list[_Hyperbola]:
    """Hyperbolas through four peaks each: those with most peaks on both sides of their gap."""
    u, v = ridge.u, ridge.v
    if len(u) < 8:
        return []
    draws = np.concatenate([ridge.draw(4, reach) for reach in (0.1, 0.3)])
    # (v - level) (v - level - slope (u - centre)) = coupling^2 is linear in these four terms.
    terms = np.column_stack([u * v, v, u, np.ones_like(u)])[draws]
    solvable = np.abs(np.linalg.det(terms)) > 1e-12
    squares = (v**2)[draws[solvable]][..., None]
    slope, b, c, d = np.linalg.solve(terms[solvable], squares).swapaxes(0, 1)
    with np.errstate(all="ignore"):
        level = -c / slope
        centre = (2 * level - b) / slope
        many = _Hyperbola(level, centre, slope, np.sqrt(d + level**2 - slope * centre * level))
        held, sides = many.holds(ridge), many.sides(ridge)
        bent, central = held & many.in_bend(u), held & many.at_centre(u)
        possible = (many.coupling > ridge.tolerance / 2) & (np.abs(centre - 0.5) < 0.6)
        possible &= many.coupling < np.abs(slope) / 3
    in_column = (u[:, None] == ridge.columns).astype(float)
    lower, upper = ((central & (sides == side)) @ in_column > 0 for side in (-1, 1))
    doublets = np.sum(lower & upper, axis=1)
    scores = np.where(possible[:, 0] & (doublets > 0), 3 * doublets + held.sum(axis=1), 0)
    chosen: list[int] = []
    for _ in range(_CANDIDATES):
        if not scores.any():
            break
        chosen.append(best := int(scores.argmax()))
        # The next candidate has to rest on other peaks.
        shared = np.sum(bent & bent[best], axis=1)
        scores[shared >= 0.6 * np.maximum(bent.sum(axis=1), bent[best].sum())] = 0
        scores[best] = 0
    return [_Hyperbola(level[n, 0], centre[n, 0], slope[n, 0], many.coupling[n, 0]) for n in chosen]


def _refined(shape: _Hyperbola, ridge: Ridge) -> tuple[_Hyperbola, Solution]:
    """Fit the peaks on a hyperbola, take in those that it then reaches, and repeat."""
    for _ in range(4):
        near: Mask = shape.holds(ridge)
        sides = shape.sides(ridge)[near]
        if min(np.sum(sides > 0), np.sum(sides < 0)) < 3:
            raise Unresolved(
                "only one branch shows; centre the sweep on the crossing", needs="wider"
            )
        shape, solution = _fit_peaks(shape, ridge.u[near], ridge.v[near], sides)
        if np.array_equal(shape.holds(ridge), near):
            break
    return shape, solution


def _fit_peaks(start: _Hyperbola, u: Array, v: Array, sides: Array) -> tuple[_Hyperbola, Solution]:
    """The last two weights of the solution are the level and the slope."""
    # With the slope as a weight, the coupling is searched for in units of bias.
    turned = sides * np.sign(start.slope)
    first = [start.centre, start.coupling / abs(start.slope)]

    def branch(centre: float, reach: float, bend: float = 0.0) -> Any:
        return _Hyperbola(0, centre, 1, reach, bend).branch(u, turned)

    solution = Solution(lambda *p: [1, branch(*p)], v, first)
    bend = tilt = 0.0
    # Only peaks far out on the moving line tell its curvature from the coupling's bend.
    far_out = (np.abs(start.detuning(u)) > 4 * start.coupling) & (sides * start.detuning(u) > 0)
    if len(u) >= 14 and far_out.sum() >= 3:
        curved = Solution(lambda *p: [u - p[0], 1, branch(*p)], v, [*first, start.bend])
        crosstalk = abs(curved.weights[0] / curved.weights[-1])
        if curved.beats(solution, sigmas=3) and crosstalk < _MOST_CROSSTALK:
            solution, bend, tilt = curved, curved.parameters[2], curved.weights[0]
    (centre, reach), (level, slope) = solution.parameters[:2], solution.weights[-2:]
    return _Hyperbola(level, centre, slope, abs(reach * slope), bend, tilt), solution


def _require_both_branches(shape: _Hyperbola, solution: Solution, ridge: Ridge) -> None:
    near, sides = shape.holds(ridge), shape.sides(ridge)
    if not ridge.is_beyond_luck(near, 4, branches=2):
        raise Unresolved("the peaks do not line up as one avoided crossing")
    coupling = solution.estimate(lambda *p: abs(p[1] * p[-1]))
    if shape.coupling < ridge.tolerance or coupling.value < 5 * coupling.stderr:
        raise Unresolved(
            "the gap is not resolved; drive more weakly and sweep in finer steps",
            needs="finer",
            axis="frequency",
        )
    # The crossing that was fitted, and not its mirror image on the other side of an arc.
    bend = shape.in_bend(ridge.columns) & (
        np.abs(shape.bend * (ridge.columns - shape.centre)) < 0.5
    )
    if bend.sum() < 3:
        raise Unresolved(
            "the crossing falls between the biases; sweep them more finely",
            needs="finer",
            axis="bias",
        )
    for side in (-1, 1):
        on_branch = near & (sides == side)
        in_view = bend & ~ridge.is_hidden(ridge.columns, shape.branch(ridge.columns, side))
        coverage = ridge.coverage(on_branch, in_view)
        if coverage < _LEAST_COVERAGE or coverage * in_view.sum() < 1.5:
            raise Unresolved(
                "only one branch shows where they would bend; take more shots", needs="shots"
            )
    # The tails of a wide gap also fit a narrow one, but then no bias shows both branches.
    centre = shape.at_centre(ridge.columns) & bend
    doublets = centre.copy()
    for side in (-1, 1):
        centre &= ~ridge.is_hidden(ridge.columns, shape.branch(ridge.columns, side))
        doublets &= np.isin(ridge.columns, ridge.u[near & (sides == side)])
    if doublets.sum() < max(1, _LEAST_COVERAGE * centre.sum()):
        raise Unresolved(
            "the two branches do not show side by side; take more shots", needs="shots"
        )
    # Two lines that merely run side by side fit the middle of a very wide hyperbola.
    detunings = shape.detuning(ridge.u[near])
    if min(-detunings.min(), detunings.max()) < 1.5 * shape.coupling:
        raise Unresolved(
            "the lines do not part on both sides of the gap; sweep a wider range of bias",
            needs="wider",
            axis="bias",
        )
    # Where the gap is narrowest, most of the response has to be on the branches.
    off_middle = np.abs(ridge.v - shape.middle(ridge.u))
    central = (np.abs(shape.detuning(ridge.u)) < 1.5 * shape.coupling) & shape.in_bend(ridge.u)
    in_gap = central & ~near & (off_middle < shape.coupling)
    if shape.coupling < 3 * ridge.tolerance and in_gap.sum() > (central & near).sum() / 2:
        raise NoEstimate("the lines cross without a gap")
