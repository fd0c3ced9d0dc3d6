"""Platforms as labs lay them out: any names, a split readout, an RX12, couplers and volts."""

import json
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tuneloop
from tuneloop.device import paths
from tuneloop.errors import BadInput
from tuneloop.twin import (
    install_demo,
    load_platform,
    read_model,
    truth,
    write_model,
    write_rehearsal,
)
from tuneloop.twin.chips import random_chip


def stored(folder, name="parameters.json"):
    return json.loads((folder / name).read_text())


def edit(folder, change):
    parameters = stored(folder)
    change(parameters)
    (folder / "parameters.json").write_text(json.dumps(parameters))


def as_a_lab_has_it(folder, rename=lambda text: text):
    """Only the JSON files are left, so a rehearsal has to guess the chip and its wiring."""
    for name in ("model.yaml", "platform.py"):
        (folder / name).unlink()
    (folder / "parameters.json").write_text(rename((folder / "parameters.json").read_text()))
    return folder


@given(st.text("ab. /1", min_size=1, max_size=6).filter(lambda name: name.strip() == name))
def test_a_new_record_goes_under_the_qubit_s_whole_name(name):
    document = {"native_gates": {"single_qubit": {name: {}}}, "calibration": {}}
    path = f"calibration.single_qubits.{name}.t1"
    assert paths.split(document, path) == ("calibration", "single_qubits", name, "t1")


@pytest.mark.slow
def test_qubits_with_dots_and_spaces_are_tuned_and_recorded(lab):
    names = ["A.1", "left qubit"]
    chip = random_chip(lab / "chip", 3, qubits=names, amplitude_error=0.05)
    (chip / "calibration.json").unlink()
    assert tuneloop.run("t1", "all", platform=chip).ok
    assert list(stored(chip, "calibration.json")["single_qubits"]) == names
    result = tuneloop.optimize("drag", "all", platform=chip)
    assert [target.outcome for target in result.targets] == ["committed"] * 2
    learned = tuneloop.learn(
        result.run, "A.1", parameters=["frequency", "rabi_frequency", "error_0", "error_1"]
    )
    assert "frequency" in learned["A.1"].results
    assert (
        tuneloop.check("left qubit", platform=chip)
        .targets["left qubit"]
        .command.startswith("tuneloop optimize drag --qubit 'left qubit'")
    )


@pytest.mark.slow
@pytest.mark.parametrize("form", [r'"q\1.\2"', r'"rack 1/\2 of Q\1"'])
def test_a_rehearsal_finds_channels_under_any_name_and_its_coupler_matters(lab, form):
    def rename(text):
        text = text.replace("coupler_0/flux", "tunable bus 0.1")
        return re.sub(r'"(\d)/(\w+)"', form, text)

    source = as_a_lab_has_it(install_demo("demo-coupler", lab / "chip"), rename)
    assert "iswap" in tuneloop.check((0, 1), platform=source).targets["0,1"].studies
    write_rehearsal(source, twin := lab / "twin")
    assert truth.pair_error(load_platform(twin), (0, 1)) < 0.03

    def silence_coupler(parameters):
        for channel, element in parameters["native_gates"]["two_qubit"]["0-1"]["iSWAP"]:
            if channel == "tunable bus 0.1" and "amplitude" in element:
                element["amplitude"] = 0

    edit(twin, silence_coupler)
    assert truth.pair_error(load_platform(twin), (0, 1)) > 0.3


@pytest.mark.slow
@pytest.mark.parametrize("simulate", [False, True])
def test_a_probe_beside_an_acquisition_reads_as_a_readout_does(chip, simulate):
    def split(parameters):
        natives = parameters["native_gates"]["single_qubit"]["0"]
        ((channel, readout),) = natives["MZ"]
        natives["MZ"] = [["0/probe", readout["probe"]], [channel, readout["acquisition"]]]

    def fidelity():
        result = tuneloop.run("classify", 0, platform=chip, simulate=simulate, commit=False)
        return result[0].results["assignment_fidelity"].value

    if simulate:
        as_a_lab_has_it(chip)
    whole = fidelity()
    edit(chip, split)
    assert fidelity() == pytest.approx(whole, abs=0.02) and whole > 0.9
    tuned = tuneloop.optimize("readout", 0, platform=chip, simulate=simulate, trials=6)
    assert tuned[0].outcome != "failed"


def test_a_rectangular_rx_is_tuned(lab):
    chip = random_chip(lab / "chip", 3, duration=80, amplitude_error=0.06)

    def flatten(parameters):
        pulse = parameters["native_gates"]["single_qubit"]["0"]["RX"][0][1]
        pulse["amplitude"] *= (
            load_platform(chip).natives.single_qubit[0].RX[0][1].envelope.i(80).mean()
        )
        pulse["envelope"] = {"kind": "rectangular"}

    edit(chip, flatten)
    before = truth.gate_error(load_platform(chip), 0)
    command = tuneloop.check(0, platform=chip).targets["0"].command
    assert tuneloop.optimize(command.split()[2], 0, platform=chip)[0].outcome == "committed"
    assert truth.gate_error(load_platform(chip), 0) < before - 1e-3


def test_the_channel_of_an_rx12_follows_the_qubit(lab):
    chip = random_chip(lab / "chip", 3, detuning=8e5, tuned=True)

    def add_rx12(parameters):
        configs, natives = parameters["configs"], parameters["native_gates"]["single_qubit"]["0"]
        configs.pop("0/drive12", None)
        configs["0/drive upper"] = {
            "kind": "iq",
            "frequency": configs["0/drive"]["frequency"] - 2e8,
        }
        natives["RX12"] = [["0/drive upper", natives["RX"][0][1]]]

    edit(chip, add_rx12)
    before = stored(chip)["configs"]["0/drive"]["frequency"]
    assert tuneloop.run("ramsey", 0, platform=chip)[0].outcome == "committed"
    lower, upper = (stored(chip)["configs"][c]["frequency"] for c in ("0/drive", "0/drive upper"))
    assert lower == pytest.approx(before - 8e5, abs=3e4) and upper == pytest.approx(lower - 2e8)


@pytest.mark.slow
@pytest.mark.parametrize("sign", [1, -1])
def test_a_declared_range_lets_a_bias_above_one_volt_be_found(lab, sign):
    chip = random_chip(lab / "chip", 3, tuned=True)
    model = read_model(chip / "model.yaml").replace({"qubits.0.sweetspot": sign * 1.32})
    write_model(model, chip / "model.yaml")
    edit(chip, lambda parameters: parameters["configs"]["0/flux"].update(offset=sign * 1.3))
    assert "tuneloop-limits.yaml" in tuneloop.check(0, platform=chip).targets["0"].missing[0]
    with pytest.raises(BadInput, match=r"tuneloop-limits\.yaml"):
        tuneloop.run("qubit-flux", 0, platform=chip)
    (chip / "tuneloop-limits.yaml").write_text("max_flux: 2.5")
    found = tuneloop.run("qubit-flux", 0, platform=chip, verify=False)[0].results["sweetspot"]
    assert np.isclose(found.value, sign * 1.32, atol=0.005)
