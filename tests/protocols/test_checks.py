"""A protocol's change is played against the present values, with what depends on it."""

from dataclasses import replace

import numpy as np
import pytest
from support.pairs import CZ, calibration_of, edit, line, shift, true_error
from support.processes import cli_json
from support.proposing import AMPLITUDE, files, scaling

import tuneloop
from benchmarks.true_errors import true_errors
from tuneloop.twin import Twin, install_demo
from tuneloop.twin.builders.flawed import flawed_chip
from tuneloop.twin.builders.flawed_pairs import flawed_pairs
from tuneloop.twin.chips import random_chip

PROBE = "native_gates.single_qubit.0.MZ.0.1.probe.amplitude"
BETA = "native_gates.single_qubit.0.RX.0.1.envelope.beta"


@pytest.fixture
def tuned(lab):
    return line(lab, cz=None, qubits=1)


@pytest.mark.parametrize(("protocol", "qubit"), [("resonator-spectroscopy", 0), ("punchout", 3)])
def test_spectroscopy_does_not_spoil_the_demo_chips_readout(lab, protocol, qubit):
    chip = install_demo("demo", lab / "chip")
    before = true_errors(chip, pairs=False)[f"readout of {qubit}"]
    assert tuneloop.run(protocol, qubit, platform=chip).ok
    assert true_errors(chip, pairs=False)[f"readout of {qubit}"] < 1.15 * before


@pytest.mark.parametrize(
    ("factors", "metric"),
    [
        ({AMPLITUDE: 1.03}, "error per Clifford"),
        ({AMPLITUDE: 0.97}, "error per Clifford"),
        ({AMPLITUDE: 0.3}, "error per Clifford"),
        ({BETA: -1}, "error per Clifford"),
        ({"configs.0/drive.frequency": 1.0002}, "error per Clifford"),
        ({PROBE: 0.7}, "assignment fidelity"),
        ({PROBE: 0.88}, "assignment fidelity"),
    ],
)
def test_what_plays_worse_is_held_back_with_both_figures(tuned, factors, metric):
    before = files(tuned)
    result = tuneloop.run(scaling(factors), 0, platform=tuned, name="risky")
    held = result[0]
    assert (result.ok, held.outcome, held.metric) == (True, "proposed", metric)
    assert (held.after.value > held.before.value) == (metric == "error per Clifford")
    assert held.reason.endswith("To commit it anyway: tuneloop commit risky --no-verify")
    assert files(tuned) == before


@pytest.mark.parametrize(("factor", "pulse"), [(0.993, "pi"), (1.008, "pi/2")])
def test_one_pulse_is_not_traded_for_the_other_under_compression(lab, factor, pulse):
    chip = flawed_chip(lab / "chip", seed=7, family="good", start="tuned")
    before = true_errors(chip)[f"{pulse} of 0"]
    result = tuneloop.run(scaling({AMPLITUDE: factor}), 0, platform=chip)
    assert result[0].held_back and f"error of the {pulse} pulse" in result[0].reason
    tuneloop.commit(result, verify=False)
    true_loss = true_errors(chip)[f"{pulse} of 0"] - before
    assert true_loss > 0.2 * before
    if result[0].metric != "error per Clifford":
        assert result[0].after.value - result[0].before.value == pytest.approx(true_loss, rel=0.5)


def test_the_command_that_is_named_commits_it_anyway_and_the_history_says_so(tuned):
    tuneloop.run(scaling({AMPLITUDE: 1.05}), 0, platform=tuned, name="risky")
    assert "it is worse" in cli_json("commit risky", code=1)["targets"][0]["reason"]
    assert cli_json("commit risky --no-verify")["targets"][0]["outcome"] == "committed"
    evidence = tuneloop.history(tuned)[0].targets[0].evidence
    assert "plays worse" in evidence and evidence.endswith("Committed with --no-verify.")


def test_a_change_that_leaves_a_qubit_unreadable_is_held_back(tuned):
    moved = scaling(
        {"configs.0/flux.offset": 0.45 / calibration_of(tuned).get("configs.0/flux.offset")}
    )
    (result,) = tuneloop.run(moved, 0, platform=tuned).targets
    assert result.held_back and "unreadable after" in result.reason


def test_a_check_that_fails_commits_nothing(tuned, monkeypatch):
    play = Twin.play
    monkeypatch.setattr(Twin, "play", lambda *call: {k: v * np.nan for k, v in play(*call).items()})
    result = tuneloop.run(scaling({AMPLITUDE: 1.001}), 0, platform=tuned)
    assert not result.ok and "Its check failed" in result[0].reason
    assert tuneloop.history(tuned) == []


def test_a_gain_is_committed_after_one_more_call(chip):
    result = tuneloop.run(scaling({AMPLITUDE: 1 / 1.05}), 0, platform=chip)
    assert (result[0].outcome, result.cost.calls) == ("committed", 1)
    assert result[0].after.value < result[0].before.value


@pytest.mark.slow
def test_rabi_does_not_chase_noise(lab):
    chip = line(lab, cz=None, qubits=4)
    natives = calibration_of(chip).get("native_gates.single_qubit")
    errors, moved = [], 0
    for seed in range(6):
        run = tuneloop.run("rabi", "all", platform=chip, seed=seed, commit=False, verify=False)
        for result in run.targets:
            best = natives[result.target]["RX"][0][1]["amplitude"]
            errors.append(result.results["pi_amplitude"].value / best - 1)
            moved += bool(result.changes)
    assert moved <= 1
    assert abs(np.mean(errors)) < 0.003 and np.max(np.abs(errors)) < 0.012


def test_no_verify_plays_no_check(chip):
    assert cli_json("run rabi --qubit 0 --platform chip --no-verify")["calls"] == 1
    assert "--no-verify" in tuneloop.history(chip)[0].targets[0].evidence


def test_a_proposal_that_was_never_played_is_checked_when_it_is_committed(tuned):
    later = tuneloop.run(scaling({AMPLITUDE: 1.05}), 0, platform=tuned, commit=False, verify=False)
    assert later.cost.calls == 0
    assert tuneloop.commit(later)[0].held_back
    assert tuneloop.history(tuned) == []


def test_a_qubit_with_nothing_to_lose_is_not_held_up(lab):
    cold = random_chip(lab / "cold", seed=1, bringup=True)
    (result,) = tuneloop.run(scaling({PROBE: 0.5}), 0, platform=cold).targets
    assert result.outcome == "committed" and "nothing to lose" in result.reason


def test_the_classifier_moves_with_the_probe(tuned):
    before = true_errors(tuned)["readout of 0"]
    (result,) = tuneloop.run(scaling({PROBE: 1.25}), 0, platform=tuned).targets
    assert result.outcome == "committed" and "configs.0/acquisition.threshold" in result.changes
    assert true_errors(tuned)["readout of 0"] < before


def test_the_upper_drive_moves_with_the_qubit(lab):
    chip = install_demo("demo", lab / "chip")
    upper = f"configs.{calibration_of(chip).upper_channel('0')}.frequency"
    lower = "configs.0/drive.frequency"
    changes = tuneloop.run(scaling({lower: 1.0001}), 0, platform=chip, verify=False)[0].changes
    assert changes[upper].new - changes[upper].old == pytest.approx(
        changes[lower].new - changes[lower].old
    )


@pytest.mark.parametrize("factor", [0.997, pytest.param(1.003, marks=pytest.mark.slow)])
def test_the_phases_move_with_a_flux_pulse(lab, factor):
    chip, path = line(lab, cz_tuned=True), f"{CZ}.0.1.amplitude"
    best = true_error(chip)
    edit(chip, {path: calibration_of(chip).get(path) / factor})
    shift(chip, f"{CZ}.{len(calibration_of(chip).get(CZ)) - 1}.1.phase", 0.4)
    (result,) = tuneloop.run(scaling({path: factor}), (0, 1), platform=chip).targets
    assert result.outcome == "committed" and "phases moved with it" in result.reason
    assert true_error(chip) < best + 1e-3


@pytest.mark.slow
def test_a_bias_that_spares_the_qubit_but_spoils_its_pair_is_held_back(lab):
    chip = line(lab, cz_tuned=True)
    offset = calibration_of(chip).get("configs.0/flux.offset")
    moved = scaling({"configs.0/flux.offset": 1 + 0.002 / offset})
    (result,) = tuneloop.run(moved, 0, platform=chip).targets
    assert result.held_back and "of 0,1" in result.reason


@pytest.mark.slow
@pytest.mark.parametrize("phases_lean_on_it", [False, True])
def test_a_frequency_is_not_corrected_at_the_cost_of_a_pair(lab, phases_lean_on_it):
    chip, drive = line(lab, cz_tuned=True), "configs.0/drive.frequency"
    right = calibration_of(chip).get(drive)
    shift(chip, drive, 8e5)
    if phases_lean_on_it:
        assert tuneloop.run("virtual-z", (0, 1), platform=chip)[0, 1].outcome == "committed"
    (result,) = tuneloop.run(scaling({drive: right / (right + 8e5)}), 0, platform=chip).targets
    assert "of 0,1" in result.reason
    assert result.held_back == phases_lean_on_it


@pytest.mark.slow
def test_a_filter_that_harms_only_long_circuits_is_held_back(lab):
    chip = flawed_pairs(lab / "chip", seed=3, family="ordinary", start="tuned")
    slow = {
        "configs.0/flux.filters": [{"kind": "exp", "amplitude": -0.004, "tau": 3000.0}],
        f"{CZ}.0.1.amplitude": calibration_of(chip).get(f"{CZ}.0.1.amplitude") * 0.996,
    }
    protocol = replace(scaling({}), propose=lambda *arguments: slow)
    result = tuneloop.run(protocol, 0, platform=chip)
    assert result[0].held_back
    before = true_errors(chip)["pair 0,1"]
    tuneloop.commit(result, verify=False)
    assert true_errors(chip)["pair 0,1"] > 1.5 * before
