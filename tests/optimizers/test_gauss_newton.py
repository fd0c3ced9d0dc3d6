"""Gauss-Newton on signed errors that are nearly linear in the knobs."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tuneloop.optimizers import Axis, Observation, create_optimizer

AXES = (Axis(0.5, swept=True), Axis(0.5))
SLOPES = np.array([[1.0, 0.3], [-0.2, 0.8]])


def search(best, *, slopes=SLOPES, noise=0.004, fails=lambda point: False, axes=AXES):
    optimizer, rng = create_optimizer("gauss-newton", axes, 0), np.random.default_rng(0)
    generations = 0
    while not optimizer.converged() and generations < 8:
        generations += 1
        for point in optimizer.ask():
            errors = slopes @ (point - best)
            errors += 0.1 * errors**2 + rng.normal(0, noise, len(errors))
            signed = {str(number): (error, noise) for number, error in enumerate(errors)}
            if fails(point):
                optimizer.tell(Observation(point, math.nan, math.nan))
            else:
                optimizer.tell(Observation(point, errors @ errors, noise, signed))
    return optimizer, generations


@given(st.tuples(st.floats(0.15, 0.85), st.floats(0.15, 0.85)))
def test_it_finds_the_zero_in_three_generations(best):
    optimizer, generations = search(np.array(best))
    assert optimizer.recommend().point == pytest.approx(best, abs=0.02)
    assert generations <= 3


def test_a_swept_knob_takes_the_same_values_with_each_other_knob():
    first = np.array(create_optimizer("gauss-newton", AXES, 0).ask())
    assert first[0] == pytest.approx([0.5, 0.5])
    assert [len(set(column)) for column in first.T] == [2, 2]
    assert len(set(map(tuple, first))) == 4


def test_a_knob_without_effect_stays_at_its_start():
    optimizer, _ = search(np.array([0.7, 0.1]), slopes=np.array([[1.0, 0.0], [0.5, 0.0]]))
    assert optimizer.recommend().point == pytest.approx([0.7, 0.5], abs=0.02)


def test_a_zero_out_of_bounds_gives_the_bound():
    optimizer, _ = search(np.array([1.3, 0.4]), slopes=np.eye(2))
    assert optimizer.recommend().point == pytest.approx([1.0, 0.4], abs=0.03)


def test_it_goes_round_trials_that_fail():
    optimizer, _ = search(np.array([0.3, 0.4]), fails=lambda point: point[0] > 0.55)
    assert optimizer.recommend().point == pytest.approx([0.3, 0.4], abs=0.02)


def test_it_replays_exactly_from_anywhere():
    whole, _ = search(np.array([0.2, 0.8]))
    for told in range(len(whole.observations)):
        replay = create_optimizer("gauss-newton", AXES, 0)
        for observation in whole.observations[:told]:
            replay.tell(observation)
        assert np.array_equal(replay.ask()[0], whole.observations[told].point)
