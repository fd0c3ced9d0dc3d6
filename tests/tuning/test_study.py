import time

import numpy as np
import pytest
from support.costs import BETA, BOWL, SPACE, bowl, parameters
from support.processes import cli, cli_json

import tuneloop
from tuneloop.device import paths
from tuneloop.runs.storage import read_studies


def test_trials_are_an_optuna_study_from_the_current_calibration(chip):
    amplitude = paths.lookup(parameters(chip), "native_gates.single_qubit.0.RX.0.1.amplitude")
    result = tuneloop.optimize("drag", 0, platform=chip, seed=1)
    (study,) = read_studies(result.folder)
    assert study.trials[0].params == {"amplitude": amplitude, "beta": 0}
    assert all(t.user_attrs["shots"] > 0 and t.user_attrs["stderr"] > 0 for t in study.trials)
    for path, change in result[0].changes.items():
        assert paths.lookup(parameters(chip), path) == change.new


def test_same_seed_same_run(chip):
    first, second = (
        tuneloop.optimize("drag", 0, platform=chip, seed=5, commit=False) for _ in "ab"
    )
    assert first.targets == second.targets


def test_no_commit_only_proposes_and_commit_applies_it_later(chip):
    before = (chip / "parameters.json").read_bytes()
    result = tuneloop.optimize(BOWL, 0, platform=chip, commit=False)
    assert result[0].outcome == "proposed"
    assert (chip / "parameters.json").read_bytes() == before
    assert tuneloop.commit(result.run)[0].outcome == "committed"
    assert paths.lookup(parameters(chip), BETA) == pytest.approx(0.4, abs=0.05)
    assert "no proposal waiting" in cli(f"commit {result.run}", 2).stderr


def test_a_later_commit_keeps_to_limits_that_were_tightened_since(chip):
    result = tuneloop.optimize("drag", 1, platform=chip, seed=1, commit=False)
    before, raised = parameters(chip), result[1].knobs["amplitude"]
    (chip / "tuneloop-limits.yaml").write_text(f"max_amplitude: {(raised.old + raised.new) / 2}")
    assert "max_amplitude" in cli(f"commit {result.run}", 1).stdout
    assert parameters(chip) == before
    (chip / "tuneloop-limits.yaml").unlink()
    assert tuneloop.commit(result)[1].outcome == "committed"


@pytest.mark.parametrize("flag", ["", "--simulate"])
@pytest.mark.parametrize("name", ["tuneloop-limits.yml", "tuneloop_limits.yaml.txt"])
def test_a_misnamed_limits_file_is_not_passed_over(chip, name, flag):
    (chip / name).write_text("max_amplitude: 0.01")
    assert "Rename it" in cli(f"optimize drag --qubit 0 --platform chip {flag}", 2).stderr


@pytest.mark.parametrize("locked", [".", "parameters.json"])
def test_read_only_platform_keeps_the_proposal(chip, locked):
    (chip / locked).chmod(0o555)
    result = tuneloop.optimize(BOWL, 0, platform=chip)
    assert (result[0].outcome, result.ok) == ("proposed", False)
    assert "read-only" in result[0].reason
    (chip / locked).chmod(0o755)
    assert cli_json(f"commit {result.run}")["targets"][0]["outcome"] == "committed"


def test_a_colleagues_edit_during_the_run_wins(chip):
    def meddling(trial):
        file = chip / "parameters.json"
        file.write_text(file.read_text().replace('"beta": 0.0', '"beta": 0.77'))
        return bowl(trial)

    result = tuneloop.optimize({"space": SPACE}, 0, objective=meddling, platform=chip)
    assert (result[0].outcome, result[0].refused) == ("proposed", True)
    assert paths.lookup(parameters(chip), BETA) == 0.77


def test_a_gain_that_spoils_the_gate_is_not_committed(chip):
    def misleading(trial):
        return (trial["beta"] - 1.4) ** 2, 0.001

    result = tuneloop.optimize("drag", 0, objective=misleading, space=SPACE, platform=chip, seed=1)
    assert result[0].outcome == "kept"
    assert "would spoil the gate" in result[0].reason


def test_an_optimum_on_a_bound_is_named(chip):
    space = {"knobs": SPACE["knobs"] | {"beta": {"parameter": "drive.beta", "around": 0.2}}}
    assert (
        "beta lies on a bound" in tuneloop.optimize(BOWL, 0, space=space, platform=chip)[0].reason
    )


@pytest.mark.parametrize("most", [10, 1500, 6000])
def test_max_shots_is_never_passed(chip, most):
    result = tuneloop.optimize("drag", 0, platform=chip, optimizer="cma-es", max_shots=most, seed=1)
    assert result.shots <= most
    assert "ran out" in result[0].reason


def test_timeout_leaves_room_for_verification(chip, monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: clock[0])

    def slow(trial):
        clock[0] += 1
        return bowl(trial)

    result = tuneloop.optimize(
        BOWL, 0, objective=slow, optimizer="cma-es", timeout="1m", platform=chip
    )
    assert result[0].outcome == "committed"
    assert "ran out of time" in result[0].reason
    assert clock[0] <= 60


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "objective: orbit\nspace: drag\ntrails: 5",
            "line 3, at trails: unknown key 'trails'. Did you mean 'trials'",
        ),
        (
            "objective: orbti\nspace: drag",
            "line 1, at objective: Unknown objective 'orbti'. Did you mean 'orbit'",
        ),
        ("objective: orbit\nspace: drag\noptions:\n  dept: 5", "line 4, at options.dept"),
        ("objective: orbit\nspace: drag\ntrials: 0", "greater than or equal to 1"),
        ("objective: orbit\nspace: drag\nversion: 2", "line 3, at version"),
        ("objective: orbit", "there is no search space"),
        ("just text", "expected 'key: value' lines"),
    ],
)
def test_mistakes_in_a_study_file(lab, text, message):
    (lab / "mine.yaml").write_text(text)
    assert message in cli("optimize mine.yaml --qubit 0", 2).stderr


def test_a_proposal_is_not_committed_onto_another_pulse(chip):
    result = tuneloop.optimize(BOWL, 0, platform=chip, commit=False)
    file = chip / "parameters.json"
    file.write_text(file.read_text().replace('"rel_sigma": 0.2', '"rel_sigma": 0.3'))
    assert "rel_sigma has since been changed" in tuneloop.commit(result.run)[0].reason
    assert paths.lookup(parameters(chip), BETA) == 0


def test_changes_inside_one_another_commit_as_one(chip):
    native = "native_gates.single_qubit.0.RX"
    before = (chip / "parameters.json").read_bytes()
    with tuneloop.connect(chip, commit=False, name="nested") as lab:
        lab.set(0, {f"{native}.0.1.amplitude": 0.3})
        lab.set(0, {native: lab.get(native) * 2})
        lab.set(0, {f"{native}.1.1.amplitude": 0.1})
    assert tuneloop.commit("nested").ok
    assert [pulse["amplitude"] for _, pulse in paths.lookup(parameters(chip), native)] == [0.3, 0.1]
    tuneloop.rollback(platform=chip)
    assert (chip / "parameters.json").read_bytes() == before


def test_a_simulated_run_is_never_pointed_at_real_instruments(chip, lab):
    result = tuneloop.optimize(BOWL, 0, platform=chip, commit=False)
    (chip.rename(lab / "real") / "model.yaml").unlink()
    assert "was simulated" in cli(f"commit {result.run} --platform real", 2).stderr


def test_a_whole_run_rolls_back_at_once_and_can_come_back(chip):
    before = (chip / "parameters.json").read_bytes()
    with tuneloop.connect(chip, name="two") as lab:
        lab.set(0, {BETA: 0.1})
        lab.set(0, {BETA: 0.2})
    assert "tuneloop rollback two" in cli("show two").stdout
    assert cli_json(f"rollback two --platform {chip}")["undoes"] == [1, 2]
    assert (chip / "parameters.json").read_bytes() == before
    assert "Rolled back since" in cli("show two").stdout
    assert "committed, rolled back" in cli("runs").stdout
    assert cli_json("runs")["runs"][0]["rolled_back"] == ["0"]
    tuneloop.rollback("3", platform=chip)
    assert paths.lookup(parameters(chip), BETA) == 0.2
    assert "Rolled back since" not in cli("show two").stdout
    assert "rolled back" not in cli("runs").stdout


def test_undoing_the_last_commit_of_a_run_says_that_others_stand(chip):
    with tuneloop.connect(chip, name="two") as lab:
        lab.set(0, {BETA: 0.1})
        lab.set(0, {BETA: 0.2})
    assert (
        "still stand: 1. To undo those too: tuneloop rollback two"
        in cli("rollback --platform chip").stdout
    )
    assert "Partly rolled back since" in cli("show two").stdout
    assert "tuneloop rollback two" in cli("show two").stdout
    (listed,) = cli_json("runs")["runs"]
    assert (listed["rolled_back"], listed["partly_rolled_back"]) == ([], ["0"])
    assert "still stand" not in cli("rollback two --platform chip").stdout


def test_a_damaged_history_is_named_and_does_not_damage_the_run(chip):
    with tuneloop.connect(chip, name="sound") as lab:
        lab.set(0, {BETA: 0.1})
    (chip / "tuneloop-history/000001.json").write_text('{"version": 1}')
    assert cli_json("runs")["runs"][0]["status"] == "finished"
    assert "committed" in cli("show sound").stdout
    assert "000001.json is missing or damaged" in cli(f"history --platform {chip}", 2).stderr


def test_numpy_numbers_are_options_like_any_other(chip):
    result = tuneloop.measure("orbit", np.int64(0), platform=chip, options={"depth": np.int64(5)})
    assert result[0].results["depth"].value == 5


@pytest.mark.parametrize(("floor", "explained"), [(-0.01, True), (0.01, False), (-0.1, False)])
def test_an_error_that_reads_just_under_zero_is_explained(chip, floor, explained):
    def cost(trial):
        return (trial.params["beta"] - 0.4) ** 2 * 4 + floor, 0.01

    space = {"knobs": {"beta": {"parameter": "drive.beta", "around": 1}}}
    result = tuneloop.optimize(BOWL, 0, platform=chip, objective=cost, space=space)[0]
    assert result.outcome == "committed"
    assert ("tell from 0" in result.reason) == explained
