"""The search for costs that ripple along a grid."""

import math

import numpy as np
import pytest

from tuneloop.optimizers import Axis, Observation, create_optimizer

SOLVED, DURATION = Axis(0.5, step=0.03, swept=True), Axis(0.5, step=1 / 16, grid=1 / 16)


def search(axes, residuals, seed, noise=0.002, most=400):
    optimizer, rng = create_optimizer("profile", axes, 0, 3e-5), np.random.default_rng(seed)
    while not optimizer.converged() and len(optimizer.observations) < most:
        for point in optimizer.ask():
            seen = {n: (r + noise * rng.normal(), noise) for n, r in residuals(point).items()}
            cost = sum(value**2 for value, _ in seen.values())
            optimizer.tell(Observation(point, cost, 2 * noise * math.sqrt(cost), seen))
    return optimizer


def rippling(best):
    """The start is a local minimum. The solved knob's zero moves with the duration."""

    def residuals(point):
        steps = (point[1] - 0.5) * 16
        ripple = 0.02 * (round(steps) % 2)
        return {
            "phase": 1.5 * (point[0] - 0.45 - 0.004 * steps),
            "leakage": math.hypot(0.02, 0.012 * (steps - best)) + ripple,
        }

    return residuals


@pytest.mark.parametrize("best", [-4, -2, 0, 2, 6])
def test_it_leaps_over_a_ripple_and_solves_the_swept_knob_there(best):
    optimizer = search([SOLVED, DURATION], rippling(best), seed=best + 10)
    assert optimizer.converged()
    assert optimizer.recommend().point == pytest.approx(
        [0.45 + 0.004 * best, 0.5 + best / 16], abs=0.004
    )


@pytest.mark.parametrize("trough", [0.42, 0.56])
@pytest.mark.parametrize("swept", [False, True])
def test_a_second_knob_is_scanned_to_the_bottom_of_its_trough(trough, swept):
    def residuals(point):
        return {"phase": 1.5 * (point[0] - 0.53), "leakage": math.hypot(0.02, point[1] - trough)}

    found = search([SOLVED, Axis(0.5, step=0.03, swept=swept)], residuals, seed=1).recommend()
    assert found.point == pytest.approx([0.53, trough], abs=0.005)


@pytest.mark.parametrize("trough", [0.41, 0.6])
def test_a_wide_trough_is_scanned_more_widely_until_its_walls_show(trough):
    def residuals(point):
        leakage = math.hypot(0.03, 0.12 * (point[1] - trough))
        return {"phase": 1.5 * (point[0] - 0.53 + 0.3 * (point[1] - trough)), "leakage": leakage}

    found = search([SOLVED, Axis(0.5, step=0.03)], residuals, seed=1).recommend()
    assert found.point == pytest.approx([0.53, trough], abs=0.035)


def test_a_weak_knob_is_swept_more_widely_until_it_shows():
    found = search([SOLVED], lambda point: {"phase": 0.08 * (point[0] - 0.8)}, seed=1).recommend()
    assert found.point[0] == pytest.approx(0.8, abs=0.06)


def test_a_replay_is_exact_with_failures_and_without_residuals():
    axes, rng = [SOLVED, Axis(0.98, step=0.1), DURATION], np.random.default_rng(0)
    optimizer = create_optimizer("profile", axes, 0)
    for _ in range(90):
        point = optimizer.ask()[0]
        assert np.all((point >= 0) & (point <= 1))
        cost = math.nan if rng.random() < 0.2 else float(np.sum((point - 0.6) ** 2))
        optimizer.tell(Observation(point, cost, 1e-3))
    replay = create_optimizer("profile", axes, 0)
    for observation in optimizer.observations:
        replay.tell(observation)
    assert np.array_equal(replay.ask(), optimizer.ask())
    assert np.array_equal(replay.recommend().point, optimizer.recommend().point)
