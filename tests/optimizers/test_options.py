import numpy as np
import pytest
from support.processes import cli, cli_json

import tuneloop
from tuneloop.errors import BadInput
from tuneloop.optimizers import Axis, Observation, create_optimizer
from tuneloop.tuning.study_file import load_study

AXES = [Axis(0.5), Axis(0.5)]


def descend(spec, most, tolerance=0.0):
    """The optimizer on a bowl around (0.7, 0.4), and the generations that it asked for."""
    optimizer, generations = create_optimizer(spec, AXES, 0, tolerance), []
    while len(optimizer.observations) < most and not optimizer.converged():
        generations.append(np.array(optimizer.ask()))
        for point in generations[-1]:
            optimizer.tell(Observation(point, float(np.sum((point - [0.7, 0.4]) ** 2)), 0.0))
    return optimizer, generations


@pytest.mark.parametrize("name", ["cma-es", "tpe", "optuna:RandomSampler", "nevergrad:DE"])
def test_population_is_the_size_of_a_generation(name):
    _, generations = descend({"name": name, "population": 13}, 20)
    assert [len(points) for points in generations] == [1, 13, 13]


@pytest.mark.parametrize("name", ["surface", "nelder-mead", "cma-es", "gauss-newton"])
def test_the_first_step_scales_the_first_moves(name):
    def reach(step):
        _, generations = descend({"name": name, "first_step": step}, 2)
        return np.abs(np.concatenate(generations) - 0.5).max()

    assert reach("8%") == pytest.approx(2 * reach(0.04))


@pytest.mark.parametrize("name", ["nelder-mead", "cma-es"])
def test_a_tolerance_stops_a_method_that_would_use_every_trial(name):
    loose, tight = (descend({"name": name, "tolerance": t}, 400)[0] for t in (1e-2, 1e-5))
    assert len(loose.observations) < len(tight.observations) < 400
    assert np.sum((tight.recommend().point - [0.7, 0.4]) ** 2) < 1e-5
    assert not descend(name, 150, tolerance=1e-2)[0].converged()


def test_the_option_stands_over_the_objective_s_tolerance():
    assert create_optimizer({"name": "surface", "tolerance": 0.5}, AXES, 0, 0.1).tolerance == 0.5
    assert create_optimizer({"first_step": 0.2}, AXES, 0, 0.1).tolerance == 0.1


def test_a_sampler_takes_its_own_keywords():
    early, late = (descend({"name": "tpe", "n_startup_trials": n}, 9)[1] for n in (2, 50))
    assert not np.allclose(early[-1], late[-1])


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ({"name": "surface", "population": 8}, "no option 'population'.*first_step"),
        ({"name": "tpe", "first_step": 0.1}, "no option 'first_step'"),
        ({"name": "cma-es", "population": 1}, "population.*4"),
        ({"name": "cma-es", "first_step": 0}, "first_step"),
        ({"name": 3}, "name is text"),
    ],
)
def test_a_wrong_option_is_refused(spec, message):
    with pytest.raises(BadInput, match=message):
        create_optimizer(spec, AXES, 0)


def test_ask_tell_takes_options_and_keeps_to_them():
    def begin(population):
        optimizer = {"name": "cma-es", "population": population}
        return tuneloop.AskTell({"x": (0, 1), "y": (0, 1)}, optimizer=optimizer, name="own")

    begin(6)
    with pytest.raises(BadInput, match="population 6 instead of 7"):
        begin(7)


def test_a_study_takes_options_from_its_file_and_from_settings():
    study = {
        "objective": "amplify",
        "space": "drag",
        "optimizer": {"name": "cma-es", "population": 5},
    }

    def chosen(**given):
        return load_study(study, **given).stages[0].chosen_optimizer()

    assert chosen() == {"name": "cma-es", "population": 5}
    assert chosen(options={"optimizer.population": 6}) == {"name": "cma-es", "population": 6}
    assert chosen(optimizer="surface") == "surface"


def test_the_command_line_s_options_reach_the_search(chip):
    command = f"optimize amplitude --qubit 0 --platform {chip} --no-commit --trials 3 --name own"
    command += " --optimizer nelder-mead --set optimizer.first_step="
    cli(command + "2%")
    (knob,) = tuneloop.load("own").study().user_attrs["knobs"]
    first, second = (t.params[knob["name"]] for t in tuneloop.load("own").study().trials[:2])
    assert second - first == pytest.approx(0.02 * (knob["high"] - knob["low"]), rel=1e-3)
    assert "first_step" in cli_json(command + "3%", 2)["error"]
