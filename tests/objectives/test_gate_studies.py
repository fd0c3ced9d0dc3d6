"""The built-in single-qubit studies, judged by the twin's true error."""

import pytest
from support.demo import flawless_demo

import tuneloop
from benchmarks.chip_runs import excess_error
from tuneloop.twin.chips import random_chip


@pytest.mark.parametrize(
    ("seed", "natives", "envelope"),
    [(0, "RX", "drag"), (1, "RX90", "gaussian"), (2, "both", "drag")],
)
def test_drag_reaches_the_best_gate_in_few_shots(lab, seed, natives, envelope):
    chip = random_chip(lab / "chip", seed, natives=natives, envelope=envelope)
    assert excess_error(chip) > 1
    cost = tuneloop.optimize("drag", 0, platform=chip, seed=seed).cost
    assert excess_error(chip) < 0.02
    assert (cost.shots < 9000, cost.calls <= 20, cost.pulses < 150_000) == (True, True, True)


def test_a_tuned_qubit_is_kept(lab):
    chip = random_chip(lab / "chip", 3, tuned=True)
    assert tuneloop.optimize("drag", 0, platform=chip, seed=0)[0].outcome == "kept"


def test_a_bad_start_costs_more_and_converges(lab):
    chip = random_chip(lab / "chip", 4, amplitude_error=-0.1, readout_error=0.15, t1=10e3)
    assert tuneloop.optimize("drag", 0, platform=chip, seed=0).shots > 7000
    assert excess_error(chip) < 0.02


def test_qubits_share_their_device_time(lab):
    chip = random_chip(lab / "chip", 5, qubits=3)
    one = tuneloop.optimize("drag", 0, platform=chip, seed=0, commit=False)
    together = tuneloop.optimize("drag", "all", platform=chip, seed=0)
    assert max(excess_error(chip, qubit) for qubit in range(3)) < 0.02
    assert together.cost.device_time < 1.5 * one.cost.device_time


@pytest.mark.parametrize("detuning", [-7e5, 7e5])
def test_drag_frequency_finds_the_qubit(lab, detuning):
    chip = random_chip(lab / "chip", 6, detuning=detuning)
    knob = tuneloop.optimize("drag-frequency", 0, platform=chip, seed=0)[0].knobs["frequency"]
    assert knob.old - knob.new == pytest.approx(detuning, abs=4e4)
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
