"""Each single-qubit objective recovers an error that was planted on the twin."""

import math

import pytest

import tuneloop
from tuneloop.twin import load_platform
from tuneloop.twin.chips import random_chip
from tuneloop.twin.truth import best_gate_error, gate_error


def measured(objective, chip, **options):
    result = tuneloop.measure(objective, 0, platform=chip, options=options, seed=1)[0]
    assert result.outcome == "measured", result.reason
    return result.results


@pytest.mark.parametrize(
    ("planted", "natives"), [(0.004, "RX"), (-0.004, "RX90"), (0.12, "both"), (-0.12, "RX")]
)
def test_flipping_finds_the_signed_over_rotation(lab, planted, natives):
    chip = random_chip(lab / "chip", 1, amplitude_error=planted, natives=natives)
    # The untuned beta tilts the axis, which adds 0.1% or so to the angle.
    found = measured("flipping", chip)["over_rotation"]
    assert found.value == pytest.approx(planted, abs=0.002)
    assert found.stderr < 0.001


@pytest.mark.parametrize("seed", [0, 1])
def test_amplify_is_the_true_coherent_error(lab, seed):
    chip = random_chip(lab / "chip", seed)
    platform = load_platform(chip)
    coherent = gate_error(platform, 0) - best_gate_error(platform, 0)
    assert measured("amplify", chip)["amplify"].value == pytest.approx(coherent, rel=0.1)


@pytest.mark.parametrize("detuning", [-8e5, 8e5])
def test_amplify_sees_a_detuning_that_beta_hides(lab, detuning):
    chip = random_chip(lab / "chip", 2, detuning=detuning, tuned=True)
    phase = measured("amplify", chip, detuning=True)["idle_phase"].value
    assert abs(phase) == pytest.approx(math.tau * 8e5 * 24e-9, rel=0.03)


def test_trains_stop_growing_where_the_signal_fades(lab):
    found = measured("amplify", random_chip(lab / "chip", 0, t1=1500, tuned=True), shots=30)
    assert found["longest"].value in (12, 36)


@pytest.mark.parametrize("t1", [8e3, 40e3])
def test_rb_and_orbit_give_the_true_error(lab, t1):
    chip = random_chip(lab / "chip", 3, t1=t1, tuned=True, natives="RX90")
    truth = gate_error(load_platform(chip), 0)
    rb = measured("rb", chip, sequences=12, shots=200)
    assert rb["error_per_pulse"].value == pytest.approx(truth, rel=0.12)
    # The 24 Cliffords take 20 pulses.
    assert rb["rb"].value == pytest.approx(rb["error_per_pulse"].value * 20 / 24, rel=0.05)
    orbit = measured("orbit", chip, sequences=12, shots=400)
    assert orbit["orbit"].value == pytest.approx(truth * 20 / 24, rel=0.15)
    assert 0.2 < orbit["loss"].value < 0.85


def test_orbit_is_comparable_across_depths(lab):
    chip = random_chip(lab / "chip", 4, t1=10e3, tuned=True, readout_error=0.12)
    shallow, deep = (measured("orbit", chip, depth=n, shots=400)["orbit"] for n in (100, 500))
    assert shallow.value == pytest.approx(
        deep.value, abs=3 * math.hypot(shallow.stderr, deep.stderr)
    )
    assert deep.stderr < shallow.stderr < 0.15 * deep.value


def test_rb_without_a_visible_decay_fails(lab):
    chip = random_chip(lab / "chip", 0, tuned=True)
    result = tuneloop.measure("rb", 0, platform=chip, options={"depths": [0, 1, 2]}, seed=0)[0]
    assert result.outcome == "failed"
    assert "larger depths" in result.reason


@pytest.mark.parametrize("objective", ["amplify", "flipping", "orbit", "rb"])
def test_a_dead_qubit_is_a_failure_and_no_perfect_score(lab, objective):
    chip = random_chip(lab / "chip", 0, dead=[0])
    result = tuneloop.measure(objective, 0, platform=chip, seed=0)[0]
    assert result.outcome == "failed"
    assert "readout does not follow" in result.reason
