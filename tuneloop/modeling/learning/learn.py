"""Learns one target: every wiring is tried, on ever longer programs, and the best one tested."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from tuneloop.analysis.estimate import Estimate
from tuneloop.modeling.goals import Goal, refit
from tuneloop.modeling.learning.likelihood import DETERMINED, Likelihood, ModelFit
from tuneloop.modeling.learning.observations import (
    ObservedProgram,
    group_by_duration,
    pick_informative,
    split_held_out,
)
from tuneloop.modeling.learning.replay import Replay
from tuneloop.modeling.learning.unknowns import Unknown
from tuneloop.modeling.minimizers import Minimizer
from tuneloop.twin.model import Model
from tuneloop.twin.physics.arrays import Array

WORK = 100_000
"""How many gates' worth of programs are replayed at most, for each model that is tried."""
_GROUP_SHARE = 6
"""A group of shorter programs may take one part in this many of `WORK`."""
# A wiring that trails by this much deviance is out: three standard deviations at the end, and
# far more while the fits are rough.
_RULED_OUT, _HOPELESS = 9.0, 40.0
_ROUGH, _FINE = 2.0, 0.1
_SCANS = (15, 60)
"""Points in a scan, and in a second one if a misfit remains."""

Wiring = dict[str, int]


@dataclass(frozen=True)
class Hypothesis:
    """One way that the signs could be wired, and its best fit so far."""

    wiring: Wiring
    likelihood: Likelihood
    fit: ModelFit
    valleys: tuple[tuple[int, Array, Array], ...] = ()
    """For each unknown that was scanned: its index, positions, and the probability of each."""

    def climbed(self, replay: Replay, tolerance: float) -> "Hypothesis":
        return replace(self, fit=self.likelihood.climb(replay, self.fit.positions, tolerance))

    def retried(self, replay: Replay, other: ModelFit) -> "Hypothesis":
        fit = self.likelihood.climb(replay, other.positions, _ROUGH)
        return replace(self, fit=min(self.fit, fit, key=lambda each: each.cost))

    def scanned(self, replay: Replay, size: int) -> "Hypothesis":
        """Past the ripples in the anharmonicity, at which a train's leakage adds up in phase."""
        fit, valleys = self.fit, []
        for index, unknown in enumerate(self.likelihood.unknowns):
            if unknown.field == "anharmonicity":
                points, odds = self.likelihood.scan(replay, fit, index, size)
                other = self.likelihood.climb(replay, points[odds.argmax()], _ROUGH)
                fit = min(fit, other, key=lambda each: each.cost)
                valleys.append((index, points, odds))
        return replace(self, fit=fit, valleys=tuple(valleys))

    def covariance(self) -> Array:
        """The fit's own, widened where a ripple makes its peak look narrower than the valley."""
        covariance = self.fit.covariance.copy()
        for index, points, odds in self.valleys:
            apart = points - self.fit.positions
            moments = apart.T * odds @ apart
            if moments[index, index] > covariance[index, index]:
                covariance += moments * (1 - covariance[index, index] / moments[index, index])
        return covariance

    @property
    def model(self) -> Model:
        return self.likelihood.model(self.fit.positions)


@dataclass(frozen=True)
class LearnedModel:
    """The outcome for one target."""

    best: Hypothesis
    covariance: Array
    """Of the positions, widened for a misfit and for wirings that the data leaves open."""
    open_signs: list[str]
    chi_squared: Estimate
    tested: Replay
    """The held-out trials."""
    predicted: Array
    """For those, by a fit that had not seen them."""
    shots: int
    """How many were replayed."""


def learn_target(
    model: Model,
    unknowns: Sequence[Unknown],
    observations: Sequence[ObservedProgram],
    seed: int,
    progress: Callable[[str, float], None],
    *,
    goal: Goal | None = None,
    minimizer: Minimizer | None = None,
    after: LearnedModel | None = None,
) -> LearnedModel:
    """Fit `unknowns` of a target's own model to its observations.

    A `goal` is minimized last, from the likeliest model. A `minimizer` does that, and the search.
    A fit that comes `after` one of a like model starts where that ended, and needs no search.
    """
    chosen = pick_informative(observations, WORK)
    fitted, held = split_held_out(chosen)
    if after is None:
        groups = [Replay(group, model) for group in group_by_duration(fitted, WORK // _GROUP_SHARE)]
        wirings, unseen = _wirings(model, groups[-1])
        alive = []
        for number, wiring in enumerate(wirings):
            progress("searching", 0.4 * number / len(wirings))
            likelihood = Likelihood(model.replace(wiring), unknowns)
            found = likelihood.search(groups[0], seed, minimizer)
            alive.append(Hypothesis(wiring, likelihood, likelihood.climb(groups[0], found, _ROUGH)))
    else:
        groups, unseen = [Replay(fitted, model)], after.open_signs
        alive = [_continued(after.best, model, unknowns, groups[0])]
    # Wirings have like peaks in like places, so one's find may be what another's search missed.
    leader = min(alive, key=lambda each: each.fit.cost)
    alive = [each if each is leader else each.retried(groups[0], leader.fit) for each in alive]
    for number, group in enumerate(groups[1:], start=1):
        progress("refining", 0.4 + 0.4 * number / len(groups))
        alive = [each.climbed(group, _ROUGH) for each in _contenders(alive, _HOPELESS)]
    for size in _SCANS if len(model.qubits) == 1 else ():
        progress("scanning the anharmonicity", 0.8)
        alive = [each.scanned(groups[-1], size) for each in _contenders(alive, _HOPELESS)]
        left = groups[-1].chi_squared(groups[-1].predict(_contenders(alive, 0)[0].model))
        if left.value < 1 + 3 * left.stderr:
            break
    progress("fitting all trials", 0.9)
    tested, everything = Replay(held, model), Replay(chosen, model)
    finals = [(h, h.climbed(everything, _FINE)) for h in _contenders(alive, _HOPELESS)]
    blind, best = min(finals, key=lambda pair: pair[1].fit.cost)
    predicted = tested.predict(blind.model)
    # The blind fit is itself uncertain. So it may bend towards the held-out trials, and what that
    # costs it on its own trials is added to their chi-squared.
    bent = best.likelihood.evaluate(groups[-1], best.fit.positions)[0] - blind.fit.cost
    chi_squared = tested.chi_squared(tested.predict(best.model), max(bent, 0.0))
    # Scatter beyond shot noise, from drift for instance, makes the data worth that much less.
    misfit = max(1.0, chi_squared.value - chi_squared.stderr)
    alive = _contenders([final for _, final in finals], _RULED_OUT * misfit)
    covariance = misfit * best.covariance()
    for rival in alive[1:]:
        apart = rival.fit.positions - best.fit.positions
        # Wide enough that the rival lies as many standard errors away as its deviance says.
        covariance += np.outer(apart, apart) / max(1.0, (rival.fit.cost - best.fit.cost) / misfit)
    open_signs = [
        name
        for name, sign in best.wiring.items()
        if any(rival.wiring[name] != sign for rival in alive)
    ]
    shots = int(everything.shots.sum())
    learned = LearnedModel(
        best, covariance, unseen + open_signs, chi_squared, tested, predicted, shots
    )
    if goal is None:
        return learned
    progress("minimizing the goal", 0.95)
    return _refitted(learned, goal, minimizer or Minimizer("l-bfgs"), everything, seed)


def _continued(
    earlier: Hypothesis, model: Model, unknowns: Sequence[Unknown], replay: Replay
) -> Hypothesis:
    likelihood = Likelihood(model.replace(earlier.wiring), unknowns)
    reached = dict(zip(earlier.likelihood.unknowns, earlier.fit.positions, strict=True))
    start = np.array([reached.get(each, each.position(each.start)) for each in unknowns])
    return Hypothesis(earlier.wiring, likelihood, likelihood.climb(replay, start, _ROUGH))


def _refitted(
    learned: LearnedModel, goal: Goal, minimizer: Minimizer, replay: Replay, seed: int
) -> LearnedModel:
    """Only what the data determines moves, since a goal has no prior to hold the rest."""
    best, covariance = learned.best, learned.covariance.copy()
    free = np.flatnonzero(np.sqrt(covariance.diagonal()) < DETERMINED)
    if not len(free):
        return learned
    axes = np.zeros((len(free), len(covariance)))
    axes[:, free] = np.linalg.cholesky(covariance[np.ix_(free, free)]).T
    positions, scatter = refit(
        goal, minimizer, best.likelihood, replay, start=best.fit.positions, axes=axes, seed=seed
    )
    # No goal is more precise than the likelihood, whose errors also allow for a misfit.
    widening = np.sqrt(np.maximum(scatter.diagonal() / covariance.diagonal(), 1))
    return replace(
        learned,
        best=replace(best, fit=replace(best.fit, positions=positions)),
        covariance=covariance * np.outer(widening, widening),
    )


def _wirings(model: Model, replay: Replay) -> tuple[list[Wiring], list[str]]:
    """Each combination of the signs that bear on these programs, and the signs that do not.

    A pair's gates are built from tuned pulses, whose betas have already shown the signs of Q.
    """
    signs: Wiring = {"phase_sign": model.phase_sign}
    if len(model.qubits) == 1:
        signs |= {f"qubits.{name}.q_sign": qubit.q_sign for name, qubit in model.qubits.items()}
    predicted = replay.predict(model)
    unseen = [
        name
        for name, sign in signs.items()
        if np.allclose(replay.predict(model.replace({name: -sign})), predicted, atol=1e-9)
    ]
    choices = {name: (sign, -sign) for name, sign in signs.items() if name not in unseen}
    wirings = [dict(zip(choices, c, strict=True)) for c in itertools.product(*choices.values())]
    return wirings, unseen


def _contenders(hypotheses: Sequence[Hypothesis], margin: float) -> list[Hypothesis]:
    ranked = sorted(hypotheses, key=lambda hypothesis: hypothesis.fit.cost)
    return [each for each in ranked if each.fit.cost <= ranked[0].fit.cost + margin]
