"""The statistics of a verification: when two sets of estimates differ, and when to stop.

A look is one estimate of the current values and one of the candidate, on the same fresh circuits.
Looking repeatedly would inflate false accepts, so the threshold is set for all looks together.
"""

import itertools
import math
import statistics
from collections.abc import Sequence
from typing import Literal

from pydantic import BaseModel

from tuneloop.analysis.estimate import Estimate

MIN_LOOKS = 2
"""One in each order, which cancels a steady drift, and a first check of the error bars."""
USUAL_LOOKS = 8
MAX_LOOKS = 12
"""Looks past the usual number are only for a gain that is close to proven."""
ACCEPT_SIGMAS = 3.2
"""Crossed by chance at any look in under 0.4% of verifications."""
WORSE_SIGMAS = 1.5
"""A guard turns a candidate down on far less evidence than it takes to accept one."""
GUARD_MARGIN = 0.2
"""A guard passes a candidate only once a loss of this fraction is ruled out."""
FAILED_LOOKS = 3
"""A verification fails once this many looks have given no estimate."""
DEGREES_OF_FREEDOM = "degrees_of_freedom"
"""The detail in which a fit says that its own scatter has already checked its error bar."""

_GUARD_SIGMAS = 2.0
_NEGLIGIBLE_TOLERANCES = 10
"""A cost that is near 0 has no meaningful fraction. This many tolerances stand in for one."""
_LARGE_GAIN = 0.5
"""Verification does not stop early while a gain of this fraction is still plausible."""
_DOUBTED_VARIANCE = 4.0
_DOUBT_WEIGHT = 1.5
"""Error bars count as twice their size until repeats show otherwise, with the weight of this
many repeats. With bars that are truly half the noise, false accepts stay near 1%."""
_WELL_CHECKED = 10
"""With this many degrees of freedom in each estimate, one look can decide."""
_WELL_CHECKED_LOOKS = 4
"""The most looks that are spent on proving a gain with such estimates."""
_WORTHWHILE_TOLERANCES = 3
"""An unproven gain below this many of the objective's tolerances is not worth another call."""

Verdict = Literal["better", "harmless", "worse", "unclear", "failed"]
"""Only a guard finds a candidate `harmless`."""


class Comparison(BaseModel):
    """The looks at one target so far."""

    objective: str
    metric: str
    maximize: bool
    tolerance: float = 0.0
    pilot: Estimate | None = None
    """A first estimate, by which the objective chooses its depth. It is not compared."""
    before: list[Estimate] = []
    after: list[Estimate] = []
    closer: list[Estimate] = []
    """Further estimates of an accepted candidate alone, each deeper than the last."""
    failures: list[str] = []
    cut_short: str | None = None
    verdict: Verdict | None = None

    def means(self) -> tuple[Estimate, Estimate]:
        """The current values' estimate and the candidate's."""
        after = self.closer[-1] if self.closer else _mean(self.after)
        return _mean(self.before), after

    @property
    def is_well_checked(self) -> bool:
        """Whether each estimate's own fit has checked its error bar."""
        looks = [*self.before, *self.after]
        return bool(looks) and min(map(_degrees_of_freedom, looks)) >= _WELL_CHECKED

    @property
    def has_enough_looks(self) -> bool:
        return len(self.before) >= (1 if self.is_well_checked else MIN_LOOKS)

    def gain(self) -> Estimate:
        """How much better the candidate is, in the objective's unit."""
        return self._difference(_mean(self.before), _mean(self.after))

    def _difference(self, old: Estimate, new: Estimate) -> Estimate:
        gain = new.value - old.value if self.maximize else old.value - new.value
        return Estimate(gain, math.hypot(old.stderr, new.stderr) * self.widening())

    def _direct_readings(self) -> list[tuple[list[Estimate], list[Estimate]]]:
        """What was measured most directly, before and after. Its errors are nearest to normal.

        That is each residual where there are some. A value such as a decay rate has a lopsided
        error, and can offer the detail `loss`, which rises and falls with it.
        """
        looks = [*self.before, *self.after]
        names = [name for name in looks[0].residuals if all(name in e.residuals for e in looks)]
        if names:
            return [
                ([e.residuals[name] for e in self.before], [e.residuals[name] for e in self.after])
                for name in names
            ]
        if all("loss" in estimate.details for estimate in looks):
            losses = [estimate.details["loss"] for estimate in looks]
            return [(losses[: len(self.before)], losses[len(self.before) :])]
        return [(self.before, self.after)]

    def widening(self) -> float:
        """The factor by which the scatter between repeats says to widen the error bars."""
        misfit = freedom = sum(map(_degrees_of_freedom, [*self.before, *self.after]))
        for side in itertools.chain.from_iterable(self._direct_readings()):
            if all(estimate.stderr > 0 for estimate in side):
                weights = [estimate.stderr**-2 for estimate in side]
                middle = statistics.fmean([estimate.value for estimate in side], weights)
                misfit += sum(((e.value - middle) / e.stderr) ** 2 for e in side)
                freedom += len(side) - 1
        variance = (misfit + _DOUBT_WEIGHT * _DOUBTED_VARIANCE) / (freedom + _DOUBT_WEIGHT)
        factor = math.sqrt(max(variance, 1.0))
        if misfit > 2 * freedom:
            # Now only the scatter counts, and it is itself uncertain: Student's t, to first order.
            factor *= 1 + (ACCEPT_SIGMAS**2 + 1) / (4 * freedom)
        return factor

    def sigmas(self) -> float:
        """The gain in standard errors."""
        readings = self._direct_readings()
        before = [_mean(old) for old, _ in readings]
        after = [_mean(new) for _, new in readings]
        if all(estimate.residuals for estimate in (*self.before, *self.after)):
            gain = self._difference(_length(before), _length(after))
        else:
            gain = self._difference(before[0], after[0])
        if gain.stderr:
            return gain.value / gain.stderr
        return math.copysign(math.inf, gain.value) if gain.value else 0.0

    def largest_loss(self) -> float:
        """The loss that the looks rule out at two standard errors, in the objective's unit."""
        gain = self.gain()
        return max(_GUARD_SIGMAS * gain.stderr - gain.value, 0.0)

    def decide(self, *, guard: bool) -> Verdict | None:
        """The verdict, or None while another look could change it."""
        if len(self.failures) >= FAILED_LOOKS:
            return "failed"
        if not self.has_enough_looks:
            return "unclear" if self.cut_short else None
        sigmas = self.sigmas()
        if sigmas >= ACCEPT_SIGMAS:
            return "better"
        if guard and sigmas > -WORSE_SIGMAS and self.largest_loss() <= self._allowed_loss():
            return "harmless"
        if guard:
            ended = len(self.before) >= MAX_LOOKS or sigmas <= -ACCEPT_SIGMAS
        else:
            ended = self._is_out_of_reach(sigmas)
        if ended or self.cut_short is not None or self.gain().stderr == 0:
            return "worse" if sigmas <= -WORSE_SIGMAS else "unclear"
        return None

    def _allowed_loss(self) -> float:
        level = abs(self.means()[0].value)
        return max(GUARD_MARGIN * level, _NEGLIGIBLE_TOLERANCES * self.tolerance)

    def _is_out_of_reach(self, sigmas: float) -> bool:
        """Whether more looks could no longer show a gain, even if it is above the one seen."""
        # `reach` is a hopeful guess of the sigmas at the last look. They grow as the square root
        # of the number of looks.
        looks = len(self.before)
        if self.is_well_checked:
            reach = (sigmas + 0.5) * math.sqrt(_WELL_CHECKED_LOOKS / looks)
            is_negligible = self.gain().value < _WORTHWHILE_TOLERANCES * self.tolerance
            return looks >= _WELL_CHECKED_LOOKS or reach < ACCEPT_SIGMAS or is_negligible
        if looks >= USUAL_LOOKS:
            reach = (sigmas + 0.5) * math.sqrt(MAX_LOOKS / looks)
            return looks >= MAX_LOOKS or reach < ACCEPT_SIGMAS
        # Early looks can be insensitive, while the objective is still finding its depth.
        gain = self.gain()
        if gain.value + 1.5 * gain.stderr > _LARGE_GAIN * abs(self.means()[0].value):
            return False
        # Later repeats may show the error bars to be right, so the widening is taken back out.
        reach = (sigmas * self.widening() + 1.5) * math.sqrt(USUAL_LOOKS / looks)
        return reach < ACCEPT_SIGMAS


def _degrees_of_freedom(estimate: Estimate) -> float:
    stated = estimate.details.get(DEGREES_OF_FREEDOM)
    return stated.value if stated else 0.0


def _mean(estimates: Sequence[Estimate]) -> Estimate:
    # Equal weights: an error bar that moves with its value would bias a weighted mean.
    stderr = math.hypot(*(estimate.stderr for estimate in estimates)) / len(estimates)
    scatter = 0.0
    if not stderr and len(estimates) > 1:
        # Estimates that claim to be exact and differ have only their scatter to go by.
        scatter = 2 * statistics.stdev(e.value for e in estimates) / math.sqrt(len(estimates))
    value = statistics.fmean(estimate.value for estimate in estimates)
    return Estimate(value, stderr or scatter, estimates[0].unit)


def _length(residuals: Sequence[Estimate]) -> Estimate:
    """The root of the sum of squares, less what noise adds to it.

    Its error is close to normally distributed, which that of the sum itself is not.
    """
    squares = sum(residual.value**2 for residual in residuals)
    noise = sum(residual.stderr**2 for residual in residuals)
    if not squares:
        return Estimate(0.0, math.sqrt(noise / len(residuals)))
    along = sum((residual.value * residual.stderr) ** 2 for residual in residuals) / squares
    return Estimate(math.sqrt(max(squares - noise + along, 0.0)), math.sqrt(along))
