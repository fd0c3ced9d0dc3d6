"""One bad target fails alone, with its place in parameters.json, and `check` says so beforehand."""

import json
import shutil

import numpy as np
import pytest
from qibolab import Custom
from support.processes import cli, cli_json

import tuneloop
from tuneloop.errors import BadInput
from tuneloop.twin import install_demo

RX = "native_gates.single_qubit.1.RX"
SHORT = Custom(i_=np.ones(7), q_=np.zeros(7)).model_dump(mode="json")


def edit(folder, change):
    stored = json.loads((folder / "parameters.json").read_text())
    change(stored)
    (folder / "parameters.json").write_text(json.dumps(stored))


def natives(stored):
    return stored["native_gates"]["single_qubit"]["1"]


DAMAGE = {
    f"{RX}.0.1.amplitude is 0": lambda s: natives(s)["RX"][0][1].update(amplitude=0),
    f"{RX} is not set": lambda s: natives(s).update(RX=None),
    f"{RX}.0.1.envelope is damaged": lambda s: natives(s)["RX"][0][1].update(envelope=SHORT),
    "configs.1/drive is missing": lambda s: s["configs"].pop("1/drive"),
    "configs.1/probe is missing": lambda s: s["configs"].pop("1/probe"),
}


@pytest.mark.parametrize("simulate", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize("fault", DAMAGE)
def test_the_good_qubit_is_still_served(chip, fault, simulate):
    edit(chip, DAMAGE[fault])
    how = {"platform": chip, "simulate": simulate}
    commands = [
        lambda: tuneloop.measure("assignment", "all", **how),
        lambda: tuneloop.optimize("amplitude", "all", commit=False, **how),
        lambda: tuneloop.run("flipping", "all", commit=False, verify=False, **how),
    ]
    for command in commands[simulate:]:
        good, bad = command().targets
        assert good.outcome != "failed"
        assert bad.outcome == "failed" and f"In parameters.json, {fault}" in bad.reason
    good, bad = tuneloop.check("all", **how).targets.values()
    assert "drag" in good.studies and not good.missing
    assert not bad.studies and fault in bad.missing[0]


def test_a_command_with_no_good_target_is_refused(chip):
    edit(chip, DAMAGE[f"{RX} is not set"])
    with pytest.raises(BadInput, match=f"{RX} is not set"):
        tuneloop.optimize("drag", 1, platform=chip)


def test_no_refusal_points_into_the_installed_files():
    for found in tuneloop.check(platform="demo-coupler").targets.values():
        assert not any(".yaml" in reason for reason in found.refused.values())
    assert "no CZ native" in found.refused["cz"]


@pytest.mark.slow
def test_check_writes_nothing_and_its_commands_run(lab, chip):
    edit(chip, lambda stored: stored["configs"]["1/acquisition"].update(threshold=None))
    before = {path: path.read_bytes() for path in lab.rglob("*") if path.is_file()}
    found = {each["target"]: each for each in cli_json(f"check --platform {chip}")["targets"]}
    assert "configs.1/acquisition has no threshold" in cli(f"check --platform {chip}").stdout
    assert {path: path.read_bytes() for path in lab.rglob("*") if path.is_file()} == before
    assert found["0"]["command"] == f"tuneloop optimize drag --qubit 0 --platform {chip}"
    cli(found["1"]["command"].removeprefix("tuneloop "))
    assert "drag" in tuneloop.check(1, platform=chip).targets["1"].studies


def test_check_goes_on_without_a_driver(chip):
    (chip / "platform.py").write_text("import a_vendor_s_driver")
    found = tuneloop.check(platform=chip)
    assert "a_vendor_s_driver" in found.notes[0]
    assert found.targets["0"].command.endswith("--simulate")


def test_a_stored_gate_past_the_default_names_the_limits_file(lab):
    folder = install_demo("demo", lab / "chip")
    edit(folder, lambda s: s["native_gates"]["two_qubit"]["0-1"]["CZ"][0][1].update(amplitude=1.2))
    (missing,) = tuneloop.check((0, 1), platform=folder).targets["0,1"].missing
    assert "0-1.CZ" in missing and "tuneloop-limits.yaml" in missing
    with pytest.raises(BadInput, match=r"tuneloop-limits\.yaml"):
        tuneloop.optimize("cz", (0, 1), platform=folder)
    (folder / "tuneloop-limits.yaml").write_text("max_flux: 2.5")
    assert "cz" in tuneloop.check((0, 1), platform=folder).targets["0,1"].studies


def test_python_asks_for_all_pairs():
    assert list(tuneloop.check("all pairs").targets) == ["0,1", "1,2", "2,3", "3,4"]


@pytest.mark.parametrize(
    ("name", "ready", "said"),
    [
        ("iqm5q", ["0"], "single_qubit.1.RX.0.1.amplitude is 0"),
        ("qblox-test", [], "configs.1/drive is missing"),
        ("qpu156", ["D0", "D1", "D2", "D3", "D4"], "0-1, 1-2, 2-3, 3-4 under"),
        ("tuna5", ["0", "1", "2", "3", "4", "0,2", "2,4"], "run chevron --pair 2,1"),
    ],
)
def test_check_on_real_platforms(shared_data, lab, name, ready, said):
    shutil.copytree(shared_data / "platforms" / name, lab / name, copy_function=shutil.copyfile)
    found = tuneloop.check(platform=lab / name)
    assert [target for target, each in found.targets.items() if each.studies] == ready
    assert said in json.dumps(found.to_json())


def test_a_design_and_a_graph_go_on_without_the_bad_qubit(chip):
    edit(chip, DAMAGE[f"{RX} is not set"])
    for result in (
        tuneloop.design("drag", "all", platform=chip),
        tuneloop.run([{"measure": "assignment"}, "t1"], "all", platform=chip),
    ):
        good, bad = result.targets
        assert good.outcome != "failed" and bad.outcome == "failed"
        assert "parameters.json" in bad.reason


@pytest.mark.slow
@pytest.mark.parametrize("name", ["iqm5q", "qpu156", "qpu165", "qw11q", "qw21q-cz"])
def test_every_qubit_that_check_calls_ready_plays_in_a_rehearsal(shared_data, name):
    folder = shared_data / "platforms" / name
    checked = tuneloop.check("all", platform=folder).targets
    played = tuneloop.measure("assignment", "all", platform=folder, simulate=True).targets
    assert {each.target: each.outcome == "measured" for each in played} == {
        qubit: bool(each.studies) for qubit, each in checked.items()
    }
