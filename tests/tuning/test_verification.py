"""The stopping rule, on looks drawn from a normal distribution."""

import sys
from collections import Counter
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest
from support.costs import BOWL

import tuneloop
from tuneloop.analysis.estimate import Estimate
from tuneloop.runs.records.comparison import MAX_LOOKS, MIN_LOOKS, Comparison


def comparison(**fields):
    return Comparison(**{"objective": "cost", "metric": "cost", "maximize": False} | fields)


def verdicts(gain, runs, *, guard=False, maximize=False, stated=1.0):
    """Each look measures both sides to 1. Returns how often each verdict fell, and the looks."""
    rng, found, looks = np.random.default_rng(0), Counter(), []
    for _ in range(runs):
        state = comparison(maximize=maximize)
        while (verdict := state.decide(guard=guard)) is None:
            state.before.append(Estimate(10 + rng.normal(), stated))
            state.after.append(Estimate(10 + (gain if maximize else -gain) + rng.normal(), stated))
        found[verdict] += 1
        looks.append(len(state.before))
    return found, np.array(looks)


def test_looking_repeatedly_seldom_accepts_no_gain():
    found, looks = verdicts(0.0, 3000)
    assert found["better"] < 0.007 * 3000
    assert looks.mean() < 4
    assert (looks.min(), looks.max()) == (MIN_LOOKS, MAX_LOOKS)


@pytest.mark.parametrize("maximize", [False, True])
def test_a_larger_gain_is_accepted_sooner(maximize):
    (small, many), (large, few) = (verdicts(gain, 200, maximize=maximize) for gain in (2.5, 6.0))
    assert small["better"] > 190
    assert large["better"] == 200
    assert few.mean() < 2.5 < 3 < many.mean()


def test_a_guard_catches_a_loss():
    assert verdicts(-2.0, 200, guard=True)[0]["worse"] > 190


@pytest.mark.parametrize(("stated", "most"), [(0.5, 0.02), (0.25, 0.04)])
def test_error_bars_that_are_too_small_are_widened(stated, most):
    assert verdicts(0.0, 1500, stated=stated)[0]["better"] < most * 1500


def test_a_guard_passes_no_loss_of_a_fifth_and_says_what_it_ruled_out():
    worse, same = (verdicts(gain, 400, guard=True)[0] for gain in (-2.0, 0.0))
    assert worse["harmless"] + worse["better"] < 0.06 * 400
    assert same["harmless"] + same["better"] > 0.9 * 400
    looks = [Estimate(10.0, 1.0)] * 8
    assert comparison(before=looks, after=looks).largest_loss() == pytest.approx(1.0)


def test_a_guard_does_not_pass_on_blunt_data():
    blunt = [Estimate(1.0, 2.0)] * MAX_LOOKS
    assert comparison(before=blunt, after=blunt).decide(guard=True) == "unclear"
    assert comparison(cut_short="The shots ran out.").decide(guard=True) == "unclear"


def signed(rng, errors):
    residuals = {str(n): Estimate(error + rng.normal(), 1.0) for n, error in enumerate(errors)}
    details = {"degrees_of_freedom": Estimate(20, 0.0)}
    return Estimate(
        sum(r.value**2 - 1 for r in residuals.values()), 5.0, "", details, {}, residuals
    )


@pytest.mark.parametrize(
    ("before", "after", "least", "most"),
    [((8, 0), (0, 0), 0.9, 1), ((0, 0), (0, 0), 0, 0.005), ((30, 0), (0, -30), 0, 0.005)],
)
def test_one_look_at_signed_errors_can_decide(before, after, least, most):
    rng = np.random.default_rng(0)
    states = [
        comparison(before=[signed(rng, before)], after=[signed(rng, after)]) for _ in range(1000)
    ]
    assert least <= np.mean([state.decide(guard=False) == "better" for state in states]) <= most


def test_a_lopsided_value_is_judged_by_its_loss():
    def looks(value, stderr, loss):
        return [Estimate(value, stderr, details={"loss": Estimate(loss, 0.05)})] * 2

    state = comparison(before=looks(8.0, 4.0, 0.95), after=looks(1.0, 0.3, 0.4))
    assert state.gain().value < 3 * state.gain().stderr
    assert state.decide(guard=False) == "better"


def test_one_look_is_never_enough():
    state = comparison(before=[Estimate(9.0, 0.1)], after=[Estimate(1.0, 0.1)])
    assert state.decide(guard=False) is None
    state.cut_short = "The shots ran out."
    assert state.decide(guard=False) == "unclear"


def test_each_look_has_its_own_circuits_and_the_order_alternates(chip):
    seen = []

    def spy(trial):
        seen.append((trial["beta"] > 0.2, trial.rng.integers(2**62)))
        return 1 - 0.01 * (trial["beta"] > 0.2), 0.005

    study = BOWL | {"verify": "verification_spy:spy"}
    with mock.patch.dict(sys.modules, {"verification_spy": SimpleNamespace(spy=spy)}):
        tuneloop.optimize(study, 0, platform=chip, seed=0, commit=False)
    looks = list(zip(seen[1::2], seen[2::2], strict=True))  # The first is the pilot.
    assert len(looks) >= 4
    assert all(first[1] == second[1] for first, second in looks)
    assert len({first[1] for first, _ in looks}) == len(looks)
    assert [first[0] for first, _ in looks] == [bool(n % 2) for n in range(len(looks))]
