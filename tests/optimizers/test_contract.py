"""What every optimizer promises the study loop."""

import threading

import numpy as np
import optuna
import pytest
from support.landscapes import bowl, drive, noisy

from tuneloop.optimizers import Axis, create_optimizer
from tuneloop.optimizers.adapters.nevergrad_methods import WORKING

OWN = ["surface", "nelder-mead", "cma-es", "tpe"]
ALL = [
    *OWN,
    "nevergrad:TBPSA",
    "optuna:QMCSampler",
    pytest.param(lambda seed: optuna.samplers.NSGAIISampler(population_size=8, seed=seed), id="f"),
    *(pytest.param(f"nevergrad:{n}", marks=pytest.mark.slow) for n in WORKING if n != "TBPSA"),
    pytest.param("optuna:CmaEsSampler", marks=pytest.mark.slow),
    pytest.param("optuna:RandomSampler", marks=pytest.mark.slow),
]
PLANE = (Axis(0.5), Axis(0.5))
MIXED = (Axis(0.9), Axis(0.45, grid=0.15), Axis(0.95, periodic=True))
COST = bowl(np.array([0.7, 0.35]))
MIXED_COST = bowl(np.array([0.7, 0.3, 0.8]))


@pytest.mark.parametrize("spec", ALL)
class TestEveryOptimizer:
    def test_begins_with_the_start_alone(self, spec):
        optimizer = create_optimizer(spec, MIXED, 0)
        assert np.allclose(optimizer.ask(), [[0.9, 0.45, 0.95]])
        assert np.allclose(optimizer.recommend().point, [0.9, 0.45, 0.95])
        assert not optimizer.converged()

    def test_replays_exactly_from_anywhere(self, spec):
        optimizer = create_optimizer(spec, MIXED, 3)
        measure = noisy(MIXED_COST, 0.05, 0, failures=0.1)
        for told in (1, 2, 7, 13, 30, 41):
            drive(optimizer, measure, told)
            replay = create_optimizer(spec, MIXED, 3)
            for observation in optimizer.observations:
                replay.tell(observation)
            assert np.array_equal(replay.recommend().point, optimizer.recommend().point)
            assert np.array_equal(replay.ask(), optimizer.ask())
            assert replay.converged() == optimizer.converged()

    def test_points_are_allowed_and_asking_changes_nothing(self, spec):
        optimizer = create_optimizer(spec, MIXED, 1)
        measure = noisy(MIXED_COST, 0.05, 1)
        threads = threading.active_count()
        for told in range(1, 35):
            asked = optimizer.ask()
            for point in [*asked, optimizer.recommend().point]:
                assert np.allclose([a.snap(x) for a, x in zip(MIXED, point, strict=True)], point)
            assert np.array_equal(optimizer.ask(), asked)
            drive(optimizer, measure, told)
            if len(asked) > 1:
                assert np.array_equal(optimizer.ask(), asked[1:])
        assert threading.active_count() == threads

    def test_descends_despite_noise_and_failed_trials(self, spec):
        optimizer = create_optimizer(spec, PLANE, 2)
        drive(optimizer, noisy(COST, 0.03, 2, failures=0.1), optimizer.default_trials)
        assert COST(optimizer.recommend().point) < 0.1 * COST(np.array([0.5, 0.5]))

    def test_one_knob_without_noise(self, spec):
        cost = bowl(np.array([0.3]))
        optimizer = create_optimizer(spec, [Axis(0.5)], 0)
        drive(optimizer, noisy(cost, 0.0, 0), 50)
        assert optimizer.recommend().point[0] == pytest.approx(0.3, abs=0.04)

    @pytest.mark.parametrize("result", [(np.nan, np.nan), (1.0, 0.0), (0.0, 0.0)])
    def test_survives_a_cost_that_says_nothing(self, spec, result):
        optimizer = create_optimizer(spec, PLANE, 0)
        drive(optimizer, lambda point: result, 30)
        assert np.isfinite([*optimizer.ask(), optimizer.recommend().point]).all()


@pytest.mark.parametrize("spec", OWN)
class TestOwnOptimizers:
    def test_recommends_better_than_its_luckiest_trial(self, spec):
        recommended, luckiest = [], []
        for seed in range(8 if spec == "tpe" else 30):
            optimizer = create_optimizer(spec, PLANE, seed)
            drive(optimizer, noisy(COST, 0.2, seed), 80)
            recommended.append(COST(optimizer.recommend().point))
            luckiest.append(COST(min(optimizer.observations, key=lambda o: o.value).point))
        assert np.mean(recommended) < 0.7 * np.mean(luckiest)

    def test_goes_round_a_periodic_axis(self, spec):
        optimizer = create_optimizer(spec, [Axis(0.1, periodic=True), Axis(0.5)], 0)

        def cost(point):
            return 1 - np.cos(2 * np.pi * (point[0] - 0.97)) + 16 * (point[1] - 0.6) ** 2

        drive(optimizer, noisy(cost, 0.02, 0), 100)
        assert cost(optimizer.recommend().point) < 0.04

    def test_reaches_a_minimum_on_a_bound(self, spec):
        optimizer = create_optimizer(spec, PLANE, 0)
        drive(optimizer, noisy(bowl(np.array([1.2, 0.4])), 0.02, 0), 100)
        assert optimizer.recommend().point == pytest.approx([1.0, 0.4], abs=0.06)

    def test_the_seed_matters(self, spec):
        runs = [create_optimizer(spec, PLANE, seed) for seed in (0, 1)]
        for optimizer in runs:
            drive(optimizer, noisy(COST, 0.3, 0), 40)
        assert not np.array_equal(runs[0].ask(), runs[1].ask())


def test_cma_es_handles_thirty_knobs():
    cost = bowl(np.linspace(0.3, 0.7, 30), np.geomspace(0.2, 0.6, 30), tilt=0)
    optimizer = create_optimizer("cma-es", [Axis(0.5, 0.1)] * 30, 0)
    drive(optimizer, noisy(cost, 0.01, 0), 2000)
    assert cost(optimizer.recommend().point) < 0.02 * cost(np.full(30, 0.5))


@pytest.mark.parametrize("spec", ["surface", "nelder-mead", "cma-es"])
@pytest.mark.filterwarnings("error")
def test_a_long_study_stays_at_the_minimum(spec):
    optimizer = create_optimizer(spec, PLANE, 0)
    drive(optimizer, noisy(COST, 0.0, 0), 1000)
    assert COST(optimizer.recommend().point) < 1e-8
