"""Hamiltonian tomography, from a pair without a gate to its first CNOT."""

import cmath
import json

import pytest
from support.fixed_frequency import CNOT, change_model, fixed_pair, shift_gate, stored_gate
from support.pairs import calibration_of, edit, line, true_error

import tuneloop
from tuneloop.errors import BadInput
from tuneloop.twin import read_model

LINE = "qubits.0.cross_drive.1"


def tomography(chip, pair=(0, 1), commit=True, **settings):
    run = tuneloop.run(
        "hamiltonian-tomography", pair, platform=chip, settings=settings, commit=commit
    )
    return run[pair]


def conditional_rate(result):
    return complex(result.results["zx_rate"].value, result.results["zy_rate"].value)


def test_a_weak_tone_gives_the_textbook_rate(lab):
    chip = fixed_pair(lab, "cold")
    change_model(chip, {"qubits.0.drive_chain": []})
    model = read_model(chip / "model.yaml")
    control, target = model.qubits.values()
    apart, drive = control.frequency - target.frequency, 0.08 * control.rabi_frequency
    first_order = model.couplings["0-1"].strength * drive / apart
    first_order *= control.anharmonicity / (control.anharmonicity + apart)
    found = tomography(chip, commit=False, amplitude=0.08, max_duration="1.5 us", shots=1000)
    assert abs(conditional_rate(found)) == pytest.approx(first_order, rel=0.06)


@pytest.mark.parametrize("turn", [0.8, -0.8])
def test_the_gates_phase_undoes_that_of_the_line(lab, turn):
    phases = []
    for planted in (0.0, turn):
        chip = fixed_pair(lab / str(planted), "cold")
        change_model(chip, {f"{LINE}.phase": planted})
        assert tomography(chip, shots=1000).outcome == "committed"
        assert true_error(chip) < 0.015
        phases.append(stored_gate(chip).phase)
    assert cmath.phase(cmath.rect(1, phases[1] - phases[0])) == pytest.approx(turn, abs=0.06)


@pytest.mark.parametrize(
    ("pair", "physics", "readout"),
    [
        ((1, 0), {}, "iq"),
        ((0, 1), {"phase_sign": -1}, "probability"),
        ((0, 1), {f"{LINE}.crosstalk": 0.1}, "iq"),
    ],
    ids=["given backwards", "retarding phases", "strong crosstalk"],
)
def test_a_first_gate_works_whatever_the_wiring(lab, pair, physics, readout):
    chip = fixed_pair(lab, "cold")
    change_model(chip, physics)
    assert tomography(chip, pair, readout=readout, shots=1000).outcome == "committed"
    assert true_error(chip) < 0.02


@pytest.mark.slow
def test_a_tuned_gate_stays(lab):
    chip = fixed_pair(lab)
    before = calibration_of(chip).get(CNOT)
    assert tomography(chip).outcome == "kept"
    assert calibration_of(chip).get(CNOT) == before


@pytest.mark.slow
def test_a_gate_that_has_turned_is_replaced(lab):
    chip = fixed_pair(lab)
    shift_gate(chip, phase=0.9)
    assert tomography(chip).outcome == "committed"
    assert true_error(chip) < 0.02


@pytest.mark.slow
def test_a_slower_gate_does_not_replace_a_tuned_one(lab):
    chip = fixed_pair(lab)
    before = calibration_of(chip).get(CNOT)
    found = tomography(chip, amplitude=0.06, max_duration="1.5 us")
    assert found.outcome == "proposed"
    assert found.held_back
    assert calibration_of(chip).get(CNOT) == before


def test_crosstalk_alone_makes_no_gate(lab):
    chip = fixed_pair(lab, "cold")
    change_model(chip, {"couplings.0-1.strength": 1e3})
    found = tomography(chip)
    assert found.outcome == "failed"
    assert "whatever the control's state" in found.reason
    assert calibration_of(chip).get(CNOT) is None


def test_a_pair_without_a_gate_is_told_how_to_get_one(lab):
    with pytest.raises(BadInput, match="tuneloop run hamiltonian-tomography"):
        tuneloop.measure("chsh", (1, 0), platform=fixed_pair(lab, "cold"))


def test_a_missing_or_mistuned_channel_is_named(lab):
    with pytest.raises(BadInput, match=r"drive_extra\[1\]"):
        tomography(line(lab))
    chip = fixed_pair(lab, "cold")
    edit(chip, {"configs.0/drive_to_1.frequency": 4e9})
    with pytest.raises(BadInput, match=r"Set configs\.0/drive_to_1\.frequency"):
        tomography(chip)


def test_a_pair_that_the_file_does_not_list_gets_its_entry(lab):
    chip = fixed_pair(lab, "cold")
    edit(chip, {"native_gates.two_qubit": {}})
    assert tomography(chip).outcome == "committed"
    stored = json.loads((chip / "parameters.json").read_text())["native_gates"]["two_qubit"]
    assert list(stored) == ["0-1"]
    assert true_error(chip) < 0.02
