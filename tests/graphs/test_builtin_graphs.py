import runpy
from pathlib import Path

import pytest
from support.toy_steps import outcomes

import tuneloop
from benchmarks.chip_runs import excess_error
from tuneloop.twin import load_platform
from tuneloop.twin.chips import random_chip
from tuneloop.twin.truth import pair_error

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.mark.parametrize(
    "orchestrator", ["basic", pytest.param("check-first", marks=pytest.mark.slow)]
)
@pytest.mark.slow
def test_recalibrate_mends_drift_to_either_side_and_then_only_checks(lab, orchestrator):
    drift = {"detuning": [2e6, -2e6], "amplitude_error": [-0.1, 0.1]}
    chip = random_chip(lab / "drifted", 3, qubits=2, **drift)
    full = tuneloop.run("recalibrate", "all", platform=chip, seed=1, orchestrator=orchestrator)
    assert full.ok and max(excess_error(chip, qubit, frequency=True) for qubit in (0, 1)) < 0.05

    files = {path: path.read_bytes() for path in chip.glob("*.json")}
    check = tuneloop.run("recalibrate", 0, platform=chip, seed=2, orchestrator="check-first")
    assert check[0].outcome == "kept" and check.shots < full[0].shots / 5
    assert files == {path: path.read_bytes() for path in files}


def test_the_check_notices_a_stale_classifier_alone(lab):
    chip = random_chip(lab / "turned", 3, tuned=True)
    path = "configs.0/acquisition.iq_angle"
    with tuneloop.connect(chip, seed=1) as bench:
        assert bench.measure("classifier-loss", 0)[0].results["classifier-loss"].value < 0.01
        bench.set(0, {path: bench.get(path) + 0.7})
        steps = outcomes(bench.run("recalibrate", 0, orchestrator="check-first"))
    assert (steps["classify"], steps["amplitude"]) == ("committed", "in spec")


@pytest.mark.slow
def test_bringup_tunes_a_qubit_from_its_design_values(lab):
    chip = random_chip(lab / "new", 5, bringup=True)
    assert tuneloop.run("bringup", 0, platform=chip, seed=1).ok
    assert excess_error(chip, frequency=True) < 0.05


@pytest.mark.slow
def test_in_bringup_a_dead_qubit_costs_only_itself_and_its_pairs(lab):
    chip = random_chip(lab / "new", 6, qubits=3, cz="rectangular", bringup=True, dead=[2])
    result = tuneloop.run("bringup", "all", platform=chip, seed=1)
    assert [target.target for target in result.targets if target.outcome == "failed"] == [
        "2",
        "1,2",
    ]
    assert max(excess_error(chip, qubit, frequency=True) for qubit in (0, 1)) < 0.05
    assert pair_error(load_platform(chip), (0, 1)) < 0.005


def example(name):
    pytest.importorskip("matplotlib").use("Agg")
    found = runpy.run_path(str(EXAMPLES / f"{name}.py"))
    assert Path(f"{name}.png").stat().st_size > 10_000
    return found


@pytest.mark.slow
def test_the_example_of_flux_bias_finds_t2_star_longest_at_the_sweet_spot():
    first, *_, last = example("coherence_against_flux")["found"]
    assert last["t2_star"].value < first["t2_star"].value / 2
    assert last["t1"].value == pytest.approx(first["t1"].value, rel=0.2)


@pytest.mark.slow
def test_the_example_of_nelder_mead_lowers_the_error():
    result = example("nelder_mead_on_rb")["result"][0]
    assert result.outcome == "committed" and result.after.value < result.before.value / 2


@pytest.mark.slow
def test_the_example_of_crosstalk_wins_the_fidelity_back():
    errors = example("recalibrate_after_crosstalk")["errors"]
    assert errors["after"][-1].value < errors["before"][-1].value / 1.5


@pytest.mark.slow
def test_the_example_of_monitoring_recalibrates_now_and_then():
    table = example("monitor_over_time")["table"]
    assert (table.metric == "t1").sum() == 12
    assert 0 < table[table.metric == "commit"].hours.nunique() < 12
