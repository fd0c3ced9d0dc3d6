"""`learn` recovers what was planted, and says what it cannot."""

import shutil

import numpy as np
import pytest
from support.modeling import trains, true_qubit, with_proposal
from support.processes import cli

import tuneloop
from tuneloop.device.platform_folder import open_device
from tuneloop.modeling.chip import Subsystem, configs_of
from tuneloop.modeling.learning.observations import (
    gather_observations,
    pick_informative,
    split_held_out,
)
from tuneloop.runs.folder import Run
from tuneloop.runs.records.figures import load_figures
from tuneloop.twin import install_demo, read_model, truth, write_model
from tuneloop.twin.chips import random_chip
from tuneloop.twin.gate_errors.pulse import bias_at

FEW = ["frequency", "rabi_frequency", "error_0", "error_1"]


def measured(chip, qubit=0, **options):
    return tuneloop.measure(trains, qubit, platform=chip, options=options, seed=1).run


def assert_covers(estimate, value, precision):
    assert abs(estimate.value - value) < 3.5 * estimate.stderr < precision


@pytest.mark.parametrize(("sign", "wiring"), [(1, 1), (-1, -1)])
@pytest.mark.slow
def test_planted_errors_come_back_from_the_run_alone(lab, sign, wiring):
    planted = {"phase_sign": wiring, "qubits.0.t1": 20e3, "qubits.0.t2": 30e3}
    chip = random_chip(
        lab / "chip", 5, detuning=sign * 9e5, amplitude_error=-sign * 0.04, truth=planted
    )
    run, qubit = measured(chip, decay=True), true_qubit(chip)
    shutil.rmtree(chip)
    result = tuneloop.learn(run)
    found = result[0].results
    assert (result[0].outcome, result.shots) == ("measured", 0)
    assert_covers(found["frequency"], qubit.frequency, 50e3)
    assert_covers(found["rabi_frequency"], qubit.rabi_frequency, 0.005 * qubit.rabi_frequency)
    assert_covers(found["t1"], 20e3, 5e3)
    assert found["held_out_chi2"].value < 1 + 3 * found["held_out_chi2"].stderr
    assert "t2" not in found
    assert "tuneloop run t2-echo --qubit 0" in result[0].reason
    # With beta at 0, no pulse has had a Q component.
    assert "sign of Q is not determined" in result[0].reason
    model = read_model(result.folder / "model.yaml")
    assert model.phase_sign == wiring
    assert model.qubits["0"].frequency == pytest.approx(found["frequency"].value, abs=1)
    programs = load_figures(Run(result.folder).step(1))["0"][0].series[0]
    assert np.abs(np.subtract(programs.x, programs.y)).max() < 0.12


@pytest.mark.slow
def test_a_learned_model_designs_a_better_pulse_than_the_platforms(lab):
    planted = {
        "qubits.0.rabi_frequency": 0.96
        * true_qubit(random_chip(lab / "a", 2, duration=8)).rabi_frequency
    }
    chip = random_chip(lab / "chip", 2, duration=8, tuned=True, detuning=1e6, truth=planted)
    cli(f"learn {measured(chip)} --name known " + " ".join(f"--parameter {p}" for p in FEW))
    guessed, learned = (
        tuneloop.design("pulse-shape", 0, platform=chip, model=model, settings={"robust": robust})[
            0
        ]
        for model, robust in ((None, False), ("known", True))
    )
    errors = [truth.gate_error(with_proposal(chip, each), 0) for each in (guessed, learned)]
    assert errors[1] < errors[0] / 3
    assert errors[1] == pytest.approx(learned.results["mean_error"].value, rel=0.2)


@pytest.mark.slow
def test_a_chain_parameter_is_learned_and_its_absence_is_noticed(lab):
    chain = [{"kind": "mixer", "gain": 1.0, "skew": 0.25}]
    chip = random_chip(lab / "chip", 3, tuned=True, truth={"qubits.0.drive_chain": chain})
    run = tuneloop.measure(
        "orbit", 0, platform=chip, options={"depth": 12, "sequences": 48, "shots": 200}, seed=1
    ).run
    blind = tuneloop.learn(run, parameters=FEW[1:])[0]
    assert blind.outcome == "failed" or "misses something" in blind.reason
    guess = read_model(chip / "model.yaml").replace({"qubits.0.drive_chain.0.skew": 0.15})
    write_model(guess, lab / "guess.yaml")
    found = tuneloop.learn(run, model="guess.yaml", parameters=["skew", *FEW[2:]])[0].results
    assert_covers(found["drive_chain.0.skew"], 0.25, 0.03)


@pytest.mark.slow
def test_several_runs_and_qubits_make_one_model(chip):
    result = tuneloop.learn([measured(chip, 0), measured(chip, 1)], parameters=FEW[1:])
    model = read_model(result.folder / "model.yaml")
    for name in ("0", "1"):
        found = result[name].results["rabi_frequency"]
        assert_covers(found, true_qubit(chip, name).rabi_frequency, 1e6)
        assert model.qubits[name].rabi_frequency == found.value


def test_a_value_beyond_its_bounds_is_not_reported(lab):
    chip = random_chip(lab / "chip", 3, tuned=True)
    frequency = true_qubit(chip).frequency
    bounds = {"qubits.0.frequency": [frequency + 1e5, frequency + 1e6]}
    write_model(read_model(chip / "model.yaml").replace({"bounds": bounds}), lab / "narrow.yaml")
    result = tuneloop.learn(measured(chip), model="narrow.yaml", parameters=["frequency"])
    assert (result[0].outcome, result[0].results) == ("failed", {})
    assert "bounds of frequency" in result[0].reason
    with pytest.raises(tuneloop.BadInput, match="learned nothing"):
        tuneloop.design("drag", 0, platform=chip, model=result.run)


@pytest.mark.parametrize("platform", ["dummy", "dead"])
def test_counts_without_a_qubit_in_them_fail(lab, platform):
    if platform == "dead":
        platform = random_chip(lab / "chip", 3, dead=[0])
    assert (
        "failed"
        in cli(f"learn {measured(platform)} --parameter error_0 --parameter error_1", 1).stdout
    )


def test_a_qubit_cut_from_its_chip_keeps_its_dressed_values(lab):
    install_demo("demo", lab / "demo")
    whole, configs = (
        read_model(lab / "demo/model.yaml"),
        configs_of(open_device(lab / "demo").calibration),
    )
    part = Subsystem.of(whole, configs, ("1",))
    alone, within = (bias_at(model, configs).resting["1"] for model in (part.model, whole))
    assert abs(within.frequency - whole.qubits["1"].frequency) > 1e4
    assert alone.frequency == pytest.approx(within.frequency, abs=1)
    name = "qubits.1.frequency"
    assert part.in_whole({name: part.model.get(name)})[name] == pytest.approx(
        whole.get(name), abs=1
    )


def test_a_subset_keeps_every_length_and_whole_trials_are_held_out(chip):
    run = tuneloop.optimize("drag", 0, platform=chip, trials=10, seed=1, commit=False)
    observations = gather_observations(Run(run.folder).steps())[("0",)]
    budget = sum(o.work for o in observations) // 4
    chosen = pick_informative(observations, budget)
    assert 0.7 * budget < sum(o.work for o in chosen) < 1.1 * budget
    octaves = [{len(o.program).bit_length() for o in group} for group in (chosen, observations)]
    assert octaves[0] == octaves[1]
    fitted, held = ({o.trial for o in group} for group in split_held_out(observations))
    assert held and len(fitted) > 2 * len(held) and not fitted & held


def test_bad_input_is_explained(chip, lab):
    run, other = measured(chip), measured(random_chip(lab / "other", 1))
    designed = tuneloop.design("drag", 0, platform=chip).run
    for arguments, said in {
        f"{run} --parameter rabi_frequncy": "Did you mean 'rabi_frequency'",
        f"{run} --qubit 1": "no counts for 1",
        f"{run} {other}": "different platforms",
        f"{run} --model {other}": "has no model",
        f"{run} --name {other}": "is taken",
        designed: "no counts",
    }.items():
        assert said in cli(f"learn {arguments}", 2).stderr


@pytest.mark.slow
def test_the_loops_own_data_gives_frequency_and_drive_strength(lab):
    chip = random_chip(lab / "chip", 11, detuning=-1e6)
    tuned = tuneloop.optimize("drag-frequency", 0, platform=chip, seed=1)
    result, qubit = tuneloop.learn(tuned.run), true_qubit(chip)
    assert_covers(result[0].results["frequency"], qubit.frequency, 50e3)
    assert_covers(result[0].results["rabi_frequency"], qubit.rabi_frequency, 1e6)
    assert read_model(result.folder / "model.yaml").qubits["0"].q_sign == qubit.q_sign


@pytest.mark.slow
def test_a_pairs_coupling_is_learned_from_its_cz_study(lab):
    chip = random_chip(lab / "chip", 6, qubits=2, cz="rectangular", tuned=True)
    tuned = tuneloop.optimize("cz", (0, 1), platform=chip, seed=1)
    strength = read_model(chip / "model.yaml").couplings["0-1"].strength
    assert_covers(
        tuneloop.learn(tuned.run)[0, 1].results["0-1.strength"], strength, 0.02 * strength
    )
