"""Process tomography and CHSH over angles, against Qibo's matrices and errors planted in a twin."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm
from support.matrices import unitary_of
from support.pairs import CZ, calibration_of, edit, line, shift, swapping_line

import tuneloop
from tuneloop.analysis.pairs.process_tomography import input_states, reconstruct_process
from tuneloop.analysis.tomography import observables, pauli_matrices
from tuneloop.errors import BadInput
from tuneloop.sequences import Op
from tuneloop.sequences.tomography import bell_pair, in_every_basis, prepare_along

RX = "native_gates.single_qubit.0.RX.0.1.amplitude"


def measured(protocol, chip, target, **settings):
    (result,) = tuneloop.run(protocol, target, platform=chip, settings=settings).targets
    assert result.outcome == "measured", result.reason
    return result.results


def agrees(found, value, bias=0.0):
    return abs(found.value - value) < 5 * found.stderr + bias


@given(st.integers(0, 14), st.floats(-1.4, 1.4))
def test_a_stray_rotation_is_found_with_its_axis_and_sign(operator, angle):
    ideal = unitary_of([Op("CNOT", (1, 0))], 2)
    actual = expm(-0.5j * angle * pauli_matrices(2)[1 + operator]) @ ideal
    states = [
        actual @ unitary_of([prepare_along(first, 0), prepare_along(second, 1)], 2)[:, 0]
        for first, second in input_states(2)
    ]
    turns = [unitary_of(program, 2) for program in in_every_basis([], 2)]
    exact = np.array([abs(turn @ state) ** 2 for state in states for turn in turns])
    found = reconstruct_process(1e6 * exact, 1e6 * np.eye(4), ideal).results
    angles = [found[f"angle_{name}"].value for name in observables(2)]
    assert angles == pytest.approx(angle * np.eye(15)[operator], abs=1e-6)
    assert found["process_fidelity"].value == pytest.approx(math.cos(angle / 2) ** 2)


@pytest.mark.parametrize("native", ["CZ", "iSWAP", "CNOT"])
@pytest.mark.parametrize("qubits", [(0, 1), (1, 0)])
def test_every_native_makes_the_bell_pair(native, qubits):
    state = unitary_of(bell_pair(Op(native, qubits)), 2)[:, 0]
    assert abs(state[0] + state[3]) == pytest.approx(math.sqrt(2))


@pytest.mark.parametrize(("error", "gate", "axis"), [(0.01, "x90", "X"), (-0.01, "y90", "Y")])
def test_repeats_show_a_wrong_amplitude(lab, error, gate, axis):
    chip = line(lab, cz_tuned=True)
    edit(chip, {RX: calibration_of(chip).get(RX) * (1 + error)})
    found = measured("process-tomography", chip, 0, gate=gate, repeat=32, shots=4000)
    angle = 32 * error * math.pi / 2
    assert agrees(found[f"angle_{axis}"], angle, bias=0.04)
    assert agrees(found["fidelity"], (2 + math.cos(angle)) / 3, bias=0.015)


@pytest.mark.parametrize(("phase", "pair", "operator"), [(0.5, (0, 1), "ZI"), (-0.5, (1, 0), "IZ")])
def test_a_wrong_phase_of_a_cz_shows_in_both(lab, phase, pair, operator):
    chip = line(lab, cz_tuned=True)
    assert calibration_of(chip).get(f"{CZ}.3.0") == "0/drive"
    shift(chip, f"{CZ}.3.1.phase", phase)
    found = measured("process-tomography", chip, pair, shots=2000)
    # Qibolab plays RZ(angle) as a virtual Z of -angle.
    for name in observables(2):
        assert agrees(found[f"angle_{name}"], -phase * (name == operator), bias=0.03)
    assert agrees(found["fidelity"], (1 + 4 * math.cos(phase / 2) ** 2) / 5, bias=0.005)


@pytest.mark.parametrize("phase", [0.7, -0.7])
def test_a_wrong_phase_moves_the_peak_of_s(lab, phase):
    chip = line(lab, cz_tuned=True)
    shift(chip, f"{CZ}.3.1.phase", phase)
    found = measured("chsh-angles", chip, (0, 1))
    assert agrees(found["angle"], -phase, bias=0.03)
    assert agrees(found["s"], math.sqrt(8), bias=0.02)
    # Each qubit is misread 4% of the time.
    assert agrees(found["raw_s"], math.sqrt(8) * 0.92**2, bias=0.03)


def test_an_iswap_and_its_bell_pair(lab):
    chip = swapping_line(lab)
    assert agrees(measured("process-tomography", chip, (1, 0))["fidelity"], 1, bias=0.01)
    assert agrees(measured("chsh-angles", chip, (1, 0))["s"], math.sqrt(8), bias=0.05)
    assert agrees(measured("state-tomography", chip, (1, 0))["fidelity"], 1, bias=0.02)


@pytest.mark.parametrize(
    ("target", "gate", "says"), [(0, "CZ", "belongs to a pair"), ((0, 1), "iSWAP", "has no iSWAP")]
)
def test_a_gate_that_the_target_lacks_is_refused(lab, target, gate, says):
    with pytest.raises(BadInput, match=says):
        measured("process-tomography", line(lab, cz_tuned=True), target, gate=gate)
