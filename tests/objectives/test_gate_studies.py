"""The built-in single-qubit studies, judged by the twin's true error."""

import json

import pytest
from support.costs import parameters
from support.demo import flawless_demo

import tuneloop
from benchmarks.chip_runs import excess_error
from benchmarks.drag import excess
from tuneloop.twin.builders.flawed import flawed_chip
from tuneloop.twin.builders.flawed_pairs import flawed_pairs
from tuneloop.twin.chips import random_chip


@pytest.mark.parametrize(
    ("family", "start", "natives"),
    [("good", "rough", "RX90"), ("ordinary", "drift", "RX"), ("fast", "rough", "RX")],
)
def test_drag_reaches_the_best_gate_in_three_calls(lab, family, start, natives):
    chip = flawed_chip(lab / "chip", 2, family=family, start=start, natives=natives)
    assert excess(chip) > 0.15
    result = tuneloop.optimize("drag", 0, platform=chip, seed=2)
    assert excess(chip) < 0.03
    assert (result.cost.calls, result.lab_time < 30e9) == (3, True)


@pytest.mark.parametrize("seed", [1, 2])  # Their best betas have opposite signs.
def test_a_tuned_short_pulse_is_not_traded_for_leakage(lab, seed):
    chip = flawed_chip(lab / "chip", seed, family="fast", start="tuned")
    tuneloop.optimize("drag", 0, platform=chip, seed=seed, options={"shots": 2000})
    assert excess(chip) < 0.02


def test_a_gaussian_becomes_a_drag_pulse(lab):
    chip = random_chip(lab / "chip", 1, natives="RX90", envelope="gaussian")
    tuneloop.optimize("drag", 0, platform=chip, seed=0)
    assert excess(chip) < 0.03


def test_a_qubit_too_far_off_for_the_fit_is_not_taken_for_noise(lab):
    chip = random_chip(lab / "chip", 3, amplitude_error=0.35)
    result = tuneloop.measure("equator", 0, platform=chip, seed=1)
    assert result.ok
    assert result.cost.calls == 2  # The second shows that the readings repeat.


def test_a_tuned_qubit_is_kept(lab):
    chip = flawed_chip(lab / "chip", 3, family="good", start="tuned")
    assert tuneloop.optimize("drag", 0, platform=chip, seed=0)[0].outcome == "kept"


@pytest.mark.parametrize(("amplitude_error", "t1"), [(-0.1, 10e3), (0.12, 2e3)])
def test_a_poor_qubit_gets_more_shots_and_converges(lab, amplitude_error, t1):
    chip = random_chip(lab / "chip", 4, amplitude_error=amplitude_error, readout_error=0.3, t1=t1)
    assert tuneloop.optimize("drag", 0, platform=chip, seed=0).shots > 100_000
    assert excess(chip) < 0.03


@pytest.mark.slow
def test_qubits_share_their_calls(lab):
    chip = flawed_chip(lab / "chip", 5, qubits=3)
    one = tuneloop.optimize("drag", 0, platform=chip, seed=0, commit=False)
    together = tuneloop.optimize("drag", "all", platform=chip, seed=0)
    assert max(excess(chip, qubit) for qubit in range(3)) < 0.03
    assert together.lab_time < 2 * one.lab_time


def scale_amplitude(chip, native, factor):
    content = parameters(chip)
    content["native_gates"]["single_qubit"]["0"][native][0][1]["amplitude"] *= factor
    (chip / "parameters.json").write_text(json.dumps(content))


def amplitudes(chip):
    natives = parameters(chip)["native_gates"]["single_qubit"]["0"]
    return [natives[native][0][1]["amplitude"] for native in ("RX", "RX90")]


@pytest.mark.parametrize(("native", "factor"), [("RX90", 1.04), ("RX", 0.96)])
def test_rx_and_rx90_are_each_measured(lab, native, factor):
    chip = random_chip(lab / "chip", 2, natives="both", tuned=True)
    right = amplitudes(chip)
    scale_amplitude(chip, native, factor)
    assert tuneloop.optimize("drag", 0, platform=chip, seed=0)[0].outcome == "committed"
    assert amplitudes(chip) == pytest.approx(right, rel=0.006)


@pytest.mark.parametrize("absolute", [False, True])
def test_an_rx_that_was_not_measured_is_not_moved(lab, absolute):
    chip = random_chip(lab / "chip", 2, natives="both", tuned=True)
    whole, half = amplitudes(chip)
    scale_amplitude(chip, "RX90", 1.04)
    reach = {"bounds": [0.85 * whole, 1.15 * whole]} if absolute else {"around": "15%"}
    space = {"knobs": {"amplitude": {"parameter": "drive.amplitude", **reach}}}
    tuneloop.optimize({"objective": "flipping", "space": space}, 0, platform=chip, seed=0)
    assert amplitudes(chip) == [whole, pytest.approx(half, rel=0.005)]


@pytest.mark.slow
def test_the_released_options_and_objective_still_tune(lab):
    chip = random_chip(lab / "chip", 0)
    options = {"longest": 108, "shots": 12, "detuning": True}
    for choice in ({"options": options}, {"objective": "amplify"}):
        result = tuneloop.optimize("drag", 0, platform=chip, seed=0, commit=False, **choice)
        assert result[0].outcome == "proposed"


@pytest.mark.parametrize("detuning", [-7e5, 1.8e6])
def test_drag_frequency_finds_the_qubit(lab, detuning):
    chip = random_chip(lab / "chip", 6, detuning=detuning)
    knob = tuneloop.optimize("drag-frequency", 0, platform=chip, seed=0)[0].knobs["frequency"]
    assert knob.old - knob.new == pytest.approx(detuning, abs=5e4)
    assert excess_error(chip, frequency=True) < 0.04


def test_amplitude_takes_back_the_planted_error(lab):
    chip = random_chip(lab / "chip", 7, amplitude_error=0.06)
    result = tuneloop.optimize("amplitude", 0, platform=chip, seed=0)[0]
    assert result.outcome == "committed"
    knob = result.knobs["amplitude"]
    assert knob.old / knob.new == pytest.approx(1.06, abs=0.004)


@pytest.mark.parametrize(
    ("objective", "optimizer", "trials"),
    [
        ("orbit", "surface", 22),
        pytest.param("orbit", "nelder-mead", 60, marks=pytest.mark.slow),
        pytest.param("orbit", "cma-es", 65, marks=pytest.mark.slow),
        pytest.param("orbit", "tpe", 101, marks=pytest.mark.slow),
        pytest.param("rb", "nelder-mead", 40, marks=pytest.mark.slow),
    ],
)
@pytest.mark.slow
def test_optimizers_on_random_sequences(lab, objective, optimizer, trials):
    chip = flawless_demo(lab / "demo")
    assert excess_error(chip) > 2
    result = tuneloop.optimize(
        "drag", 0, platform=chip, objective=objective, optimizer=optimizer, trials=trials, seed=0
    )
    assert excess_error(chip) < 0.15
    if objective == "orbit":
        depths = [trial.user_attrs["details"]["depth"]["value"] for trial in result.study().trials]
        assert depths[-1] > 2 * depths[0]


@pytest.mark.slow
def test_coupled_neighbours_are_not_tuned_to_each_others_zz(lab):
    chip = flawed_pairs(lab / "chip", 0, start="tuned")
    results = tuneloop.measure("equator", "all", platform=chip, seed=0, options={"shots": 1000})
    assert results.cost.calls == 1
    assert max(abs(target.results["tilt"].value) for target in results.targets) < 4e-3
