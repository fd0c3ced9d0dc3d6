"""`profile` with two swept knobs, on errors that ripple as those of a coupler's iSWAP do."""

import math

import numpy as np
import pytest

from tuneloop.optimizers import Axis, Observation, create_optimizer

STEPS = np.array([0.02, 1 / 60, 1 / 16])
SWEPT = [Axis(0.5, step=STEPS[0], swept=True), Axis(0.5, step=STEPS[1], swept=True)]
AXES = [*SWEPT, Axis(0.5, step=STEPS[2], grid=STEPS[2])]


def coupler_gate(best):
    """The swap is complete along a valley, which a trough of each ripple meets only at `best`."""

    def errors(point):
        steps = (point - 0.5) / STEPS[: len(point)] - best
        solved, scanned, longer = *steps[:2], steps[2:].sum()
        offset = scanned + 1.5 * longer
        ripple = math.sin((1.6 * offset - 0.7 * longer) / 2) ** 2
        signed = {"x": 0.02 * solved + 0.011 * offset, "y": 0.045 * solved - 0.007 * offset}
        return signed, {"leakage": 8e-4 + 3e-4 * abs(longer) + 4e-3 * ripple, "loss": 3e-3 * ripple}

    return errors


def observe(errors, point, rng):
    signed, chances = errors(point)
    seen = {name: (value + 0.005 * rng.normal(), 0.005) for name, value in signed.items()}
    for name, chance in chances.items():
        stderr = 1.5e-4 + 0.1 * chance
        reading = max(chance + stderr * rng.normal(), 0)
        seen[name] = (math.sqrt(reading), stderr / math.sqrt(4 * reading + stderr))
    return Observation(point, sum(value**2 for value, _ in seen.values()), 3e-4, seen)


def search(axes, errors, seed=0):
    optimizer, rng = create_optimizer("profile", axes, 0, 3e-5), np.random.default_rng(seed)
    while not optimizer.converged():
        for point in optimizer.ask():
            assert np.all((point >= 0) & (point <= 1))
            optimizer.tell(observe(errors, point, rng))
        assert len(optimizer.observations) <= 220
    return optimizer


def in_steps(optimizer):
    point = optimizer.recommend().point
    return (point - 0.5) / STEPS[: len(point)]


@pytest.mark.parametrize("best", [(3, 8, -2), (-3, -8, 2), (2, -5, 0), (0, 1, 4)])
def test_it_finds_the_deepest_trough_from_several_ripples_away(best):
    assert in_steps(search(AXES, coupler_gate(best))) == pytest.approx(best, abs=0.15)


def test_a_gate_without_a_duration_knob_is_tuned_too():
    assert in_steps(search(SWEPT, coupler_gate((-2, 6)))) == pytest.approx((-2, 6), abs=0.15)


def test_a_duration_at_its_bound_is_searched_on_the_other_side():
    axes = [*SWEPT, Axis(1.0, step=STEPS[2], grid=STEPS[2])]
    assert in_steps(search(axes, coupler_gate((1, 3, 6)))) == pytest.approx((1, 3, 6), abs=0.15)


def test_with_one_signed_error_it_goes_on_as_a_plain_profile():
    def errors(point):
        solved, scanned, longer = (point - 0.5) / STEPS - (2, -2, 1)
        return {"phase": 0.04 * solved}, {"leakage": 5e-4 + 4e-4 * scanned**2 + 1e-3 * longer**2}

    assert in_steps(search(AXES, errors)) == pytest.approx((2, -2, 1), abs=0.4)


@pytest.mark.parametrize("failures", [0.15, 0.9])
def test_a_replay_is_exact_also_with_failures(failures):
    optimizer, rng = create_optimizer("profile", AXES, 0), np.random.default_rng(1)
    for _ in range(135):
        point = optimizer.ask()[0]
        seen = observe(coupler_gate((1, 4, -1)), point, rng)
        optimizer.tell(Observation(point, math.nan, 0.0) if rng.random() < failures else seen)
    replay = create_optimizer("profile", AXES, 0)
    for observation in optimizer.observations:
        replay.tell(observation)
    assert np.array_equal(replay.ask(), optimizer.ask())
    assert np.array_equal(replay.recommend().point, optimizer.recommend().point)
