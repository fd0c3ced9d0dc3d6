"""What every protocol gets without asking: a relaxation time, populations, and notes."""

import numpy as np
import pytest
from support.processes import cli

import tuneloop
from tuneloop import plugins
from tuneloop.protocols.lookup import load_protocol
from tuneloop.runs.folder import Run
from tuneloop.runs.records.figures import load_figures
from tuneloop.twin import read_model
from tuneloop.twin.chips import random_chip


def figures_of(protocol, chip, **settings):
    result = tuneloop.run(protocol, 0, platform=chip, settings=settings, seed=1, verify=False)
    return load_figures(Run(result.folder).steps()[0])["0"]


def test_every_protocol_takes_a_relaxation_time():
    for name in plugins.available(plugins.PROTOCOLS):
        settings = load_protocol(name, {"relaxation_time": "30 us"}).settings
        assert settings.relaxation_time == 30_000


@pytest.mark.parametrize("protocol", ["rabi", "classify", "resonator-spectroscopy", "t1"])
def test_the_relaxation_time_is_what_each_shot_waits(chip, protocol):
    def cost(pause):
        settings = {"relaxation_time": pause}
        return tuneloop.run(protocol, 0, platform=chip, settings=settings, fit=False, seed=1).cost

    short, long = cost("300 us"), cost("700 us")
    assert long.device_time - short.device_time == pytest.approx(400e3 * long.shots, rel=0.01)


def test_a_resonator_does_not_wait_for_the_qubit(chip):
    cost = tuneloop.run("resonator-spectroscopy", 0, platform=chip, fit=False).cost
    assert cost.device_time / cost.shots < 15e3


@pytest.mark.parametrize("readout", ["iq", "probability"])
def test_t1_falls_as_a_population_with_honest_error_bars(chip, readout):
    (figure,) = figures_of("t1", chip, readout=readout, points=120)
    data, fit = figure.series
    assert figure.y_label == "Population of 1"
    true = np.exp(-np.array(data.x) / read_model(chip / "model.yaml").qubits["0"].t1)
    assert data.y == pytest.approx(true, abs=0.12)
    misses = (data.y - np.interp(data.x, fit.x, fit.y)) / data.stderr
    assert 0.7 < misses.std() < 1.3


def test_without_a_classifier_the_figure_shows_the_signal(lab):
    chip = random_chip(lab / "new", 5, bringup=True)
    (figure,) = figures_of("qubit-spectroscopy", chip, attempts=1)
    assert (figure.y_label, figure.series[0].stderr) == ("Signal", None)


def test_each_panel_of_a_ramsey_has_its_own_title(chip):
    titles = [figure.title for figure in figures_of("ramsey", chip)]
    assert len(set(titles)) == len(titles) > 1


def test_a_sweep_with_populations_can_be_exported_and_fitted_again(chip, lab):
    result = tuneloop.run("t1", 0, platform=chip, seed=1)
    (lab / "t1.csv").write_text(cli(f"export {result.run}").stdout)
    again = tuneloop.fit("t1", lab / "t1.csv").targets[0]
    assert again.results["t1"].value == pytest.approx(result[0].results["t1"].value)
