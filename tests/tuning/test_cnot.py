"""The echoed CNOT: its stray rotations, its study, and everything that plays it."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qibo import Circuit, gates
from qibo.backends import NumpyBackend
from scipy.linalg import expm
from support.fixed_frequency import CNOT, change_model, fixed_pair, shift_gate, stored_gate
from support.matrices import unitary_of
from support.pairs import calibration_of, edit, excess, line, true_error
from support.racks import needs

import tuneloop
from tuneloop.analysis.pairs.cnot_errors import STRAYS, fit_strays, trains_of
from tuneloop.analysis.tomography import observables, pauli_matrices
from tuneloop.device.natives.cnot import CrossPair
from tuneloop.errors import BadInput, NoEstimate
from tuneloop.sequences import Op
from tuneloop.sequences.echoed_gate import EchoedGate, Lines, flat_top
from tuneloop.tuning.experiments.cnot.errors import train_program
from tuneloop.twin import load_platform, truth
from tuneloop.twin.controller import twin_of
from tuneloop.twin.racks import count_usage, install_rack

PAIR, GATE = (0, 1), Op("CNOT", (0, 1))
PAULIS = dict(zip(observables(2), pauli_matrices(2)[1:], strict=True))


def measured(objective, chip, pair=PAIR, **options):
    return tuneloop.measure(objective, pair, platform=chip, options=options)[pair].results


@settings(max_examples=10)
@given(st.lists(st.floats(-0.2, 0.2), min_size=7, max_size=7))
def test_the_trains_give_every_stray_rotation_with_its_sign(angles):
    stray = expm(-0.5j * sum(a * PAULIS[name] for a, name in zip(angles, STRAYS, strict=True)))
    trains, rows = trains_of([2, 4, 8]), []
    for train in trains:
        state = np.eye(4)[0]
        for op in train_program(train, GATE):
            state = (stray if op == GATE else np.eye(4)) @ unitary_of([op], 2) @ state
        rows.append(abs(state) ** 2)
    found = fit_strays(trains, 1e6 * np.array(rows), 1e6 * np.eye(4))
    assert [found[name].value for name in STRAYS] == pytest.approx(angles, abs=2e-3)


def test_the_error_bars_cover_when_each_train_has_its_own_detunings():
    trains, rng, pulls = trains_of([2, 6]), np.random.default_rng(0), []
    programs = [
        [op if op == GATE else unitary_of([op], 2) for op in train_program(train, GATE)]
        for train in trains
    ]
    cnot = unitary_of([GATE], 2)
    for _ in range(25):
        rows = []
        for program in programs:
            control, target = rng.normal(0, 0.02, 2)
            turn = control * PAULIS["ZI"] + target * (PAULIS["IZ"] + PAULIS["ZY"]) / 2
            gate, state = expm(-0.5j * turn) @ cnot, np.eye(4)[0]
            for step in program:
                state = (gate if step is GATE else step) @ state
            rows.append(rng.multinomial(1200, 0.95 * abs(state) ** 2 + 0.05 / 4))
        found = fit_strays(trains, np.array(rows), 1200 * np.eye(4), wander=True)
        pulls += [found[name].value / found[name].stderr for name in ("ZI", "IZ", "ZY")]
    assert 0.6 < np.sqrt(np.mean(np.square(pulls))) < 1.3


@pytest.mark.parametrize("seed", range(5))
def test_noise_has_no_stray_rotations(seed):
    trains, rng = trains_of([2, 4]), np.random.default_rng(seed)
    counts = rng.multinomial(500, [1 / 4] * 4, size=len(trains))
    with pytest.raises(NoEstimate, match="too far from a CNOT"):
        fit_strays(trains, counts, 500 * np.eye(4))


@given(st.floats(0.01, 1), st.floats(0, 6.28), st.floats(-0.1, 0.1), st.floats(0, 6.28))
def test_a_stored_gate_is_read_back(amplitude, phase, cancel, target_z):
    pulse = {"kind": "pulse", "duration": 24, "amplitude": 0.1, "envelope": {"kind": "rectangular"}}
    settings = {"amplitude": amplitude, "phase": phase, "cancel_y": cancel, "target_z": target_z}
    pulses = {"envelope": flat_top(1), "echo": (pulse,), "turn": pulse, "turn_amplitude": 0.05}
    lines = Lines("c", "t", "x")
    read = EchoedGate.read(EchoedGate(duration=80, **settings, **pulses).native(lines), lines)
    assert {name: getattr(read, name) for name in settings} == pytest.approx(settings, abs=1e-5)


@pytest.mark.parametrize(("phase", "pair"), [(0.2, (0, 1)), (-0.2, (1, 0))])
def test_a_wrong_phase_of_the_control_is_measured(lab, phase, pair):
    chip = fixed_pair(lab)
    shift_gate(chip, control_z=phase)
    found = measured("cnot-strays", chip, pair)
    # Qibolab plays RZ(angle) as a virtual Z of -angle.
    wanted = [-phase * (name == "ZI") for name in STRAYS]
    assert [found[name].value for name in STRAYS] == pytest.approx(wanted, abs=0.05)


def test_a_wrong_echo_is_not_taken_for_stray_rotations(lab):
    chip = fixed_pair(lab)
    pair = CrossPair.of(calibration_of(chip), ("0", "1"))
    gate = pair.tunable()
    edit(chip, pair.changes(gate.with_setting("echo_amplitude", 1.02 * gate.echo_amplitude)))
    found = measured("cnot-strays", chip, shots=5000)
    assert max(found[name].stderr for name in STRAYS) < 0.01
    assert max(abs(found[name].value) for name in STRAYS) < 0.05


def test_the_parts_of_the_error_add_up_to_the_true_one(lab):
    chip = fixed_pair(lab)
    for planted in (0.0, 0.15):
        shift_gate(chip, control_z=planted)
        found = measured("cnot-error", chip, shots=5000)
        assert found["cnot-error"].value == pytest.approx(true_error(chip), rel=0.2)
        assert found["stray_rotations"].value == pytest.approx(planted**2 / 5, rel=0.3, abs=5e-4)


def test_a_tone_that_excites_the_control_shows_as_flips(lab):
    chip = fixed_pair(lab)
    smooth, before = true_error(chip), measured("cnot-error", chip, shots=5000)["control_flips"]
    tuner, _ = truth._pair_gate(load_platform(chip), PAIR)
    gate = stored_gate(chip)
    steep = replace(gate, envelope=gate.envelope | {"sigma": 15})
    edit(chip, {CNOT: tuner.settle(steep.scaled(0.72))[0].native(tuner.lines)})
    added = true_error(chip) - smooth
    after = measured("cnot-error", chip, shots=5000)["control_flips"]
    assert added > 1e-3
    # The worse of two trains counts, and coherent flips interfere within each, so it errs high.
    assert 0.7 * added < after.value - before.value < 4 * added


@pytest.mark.slow
@pytest.mark.parametrize("side", [1, -1])
def test_the_study_takes_out_planted_errors(lab, side):
    chip = fixed_pair(lab)
    best = true_error(chip)
    shifts = {"phase": 0.15, "control_z": 0.2, "turn_phase": -0.1}
    shifts["amplitude"] = 0.1 * stored_gate(chip).amplitude
    shift_gate(chip, **{name: side * by for name, by in shifts.items()})
    assert true_error(chip) > 3 * best
    assert tuneloop.optimize("cnot", PAIR, platform=chip)[PAIR].outcome == "committed"
    assert true_error(chip) < 1.25 * best


@pytest.mark.slow
def test_the_study_shortens_a_slow_gate(lab):
    chip = fixed_pair(lab, "rough")
    slow = stored_gate(chip).duration
    assert tuneloop.optimize("cnot", (1, 0), platform=chip)[1, 0].outcome == "committed"
    assert stored_gate(chip).duration < slow
    assert excess(chip) < 0.2


@pytest.mark.slow
def test_the_study_leaves_the_best_gate(lab):
    chip = fixed_pair(lab)
    before = calibration_of(chip).get(CNOT)
    assert tuneloop.optimize("cnot", PAIR, platform=chip)[PAIR].outcome == "kept"
    assert calibration_of(chip).get(CNOT) == before


def test_a_gate_that_does_not_entangle_fails_with_a_remedy(lab):
    chip = fixed_pair(lab)
    change_model(chip, {"couplings.0-1.strength": 1e3})
    found = tuneloop.optimize("cnot", PAIR, platform=chip)[PAIR]
    assert found.outcome == "failed"
    assert "hamiltonian-tomography" in found.reason


def test_the_study_needs_an_echoed_gate(lab):
    with pytest.raises(BadInput, match="no channel that plays at the frequency of 1"):
        tuneloop.optimize("cnot", PAIR, platform=line(lab))
    with pytest.raises(BadInput, match="tuneloop run hamiltonian-tomography"):
        tuneloop.optimize("cnot", PAIR, platform=fixed_pair(lab, "cold"))


@pytest.mark.slow
def test_rb_and_irb_give_the_true_error(lab):
    chip = fixed_pair(lab)
    shift_gate(chip, control_z=0.25)
    error = true_error(chip)
    found = measured("irb", chip, (1, 0), depths=[0, 4, 8, 16], sequences=40, shots=200)
    assert abs(found["irb"].value - error) < 4 * found["irb"].stderr < error
    per_clifford = tuneloop.run("rb", PAIR, platform=chip)[PAIR].results["error_per_clifford"]
    assert per_clifford.value == pytest.approx(1.5 * error, rel=0.35)


@pytest.mark.parametrize("pair", [(0, 1), (1, 0)])
def test_bell_tests_and_tomography_use_the_cnot(lab, pair):
    chip = fixed_pair(lab)
    assert measured("chsh", chip, pair)["chsh"].value > 2.7
    assert tuneloop.run("chsh-angles", pair, platform=chip)[pair].results["s"].value > 2.7
    found = tuneloop.run("process-tomography", pair, platform=chip)[pair].results["fidelity"]
    assert found.value > 0.99 - 4 * found.stderr > 0.93


def test_orbit_can_choose_the_cnot_beside_another_gate(lab):
    chip = fixed_pair(lab)
    idling = [["0/drive", {"kind": "delay", "duration": 40}]]
    edit(chip, {CNOT.replace("CNOT", "CZ"): idling})
    options = {"depth": 2, "sequences": 12, "shots": 400}
    assert measured("orbit", chip, **options)["orbit"].value > 0.2
    assert measured("orbit", chip, gate="CNOT", **options)["orbit"].value < 0.05


def test_a_circuit_plays_cnots_both_ways(lab):
    circuit = Circuit(2)
    circuit.add([gates.U3(0, 1.0, 0.4, 0.2), gates.U3(1, 0.7, 1.3, 0.0), gates.RZ(1, 0.9)])
    circuit.add([gates.CNOT(0, 1), gates.RY(0, 0.5), gates.RZ(1, 0.6), gates.CNOT(1, 0)])
    circuit.add([gates.CZ(0, 1), gates.H(1)])
    ideal = abs(circuit.unitary(NumpyBackend())[:, 0]) ** 2
    circuit.add(gates.M(0, 1))
    chip = fixed_pair(lab)
    change_model(chip, {f"qubits.{qubit}.thermal_population": 0 for qubit in PAIR})
    counts = tuneloop.run_circuit(circuit, PAIR, platform=chip, shots=20_000).counts
    assert [counts[f"{n:02b}"] / 20_000 for n in range(4)] == pytest.approx(ideal, abs=0.05)


def test_qibolabs_own_backend_makes_a_bell_pair(lab):
    from qibolab.backend import QibolabBackend

    platform = load_platform(fixed_pair(lab))
    twin_of(platform).reseed(0)
    # 00 + 11 has even parity along z and along x, but not along y.
    for turn, parity in ((None, 1), (math.pi / 2, 1), (0.0, -1)):
        circuit = Circuit(2, wire_names=list(PAIR))
        circuit.add([gates.GPI2(0, math.pi / 2), gates.CNOT(0, 1)])
        circuit.add([] if turn is None else [gates.GPI2(qubit, turn) for qubit in PAIR])
        circuit.add(gates.M(0, 1))
        counts = QibolabBackend(platform).execute_circuit(circuit, nshots=1000).frequencies()
        assert parity * (2 * (counts["00"] + counts["11"]) / 1000 - 1) > 0.7


def test_the_cross_channel_follows_its_target(lab):
    chip, paths = fixed_pair(lab), ("configs.1/drive.frequency", "configs.0/drive_to_1.frequency")
    tuned = calibration_of(chip).get(paths[0])
    edit(chip, dict.fromkeys(paths, tuned + 1e6))
    assert tuneloop.run("ramsey", 1, platform=chip)[1].outcome == "committed"
    target, cross = map(calibration_of(chip).get, paths)
    assert target == cross == pytest.approx(tuned, abs=3e4)


@pytest.mark.slow
@needs("qblox")
@pytest.mark.exhaustive
def test_a_cold_pair_gets_its_gate_through_the_qblox_driver(lab):
    chip = install_rack(fixed_pair(lab, "cold"))
    with count_usage() as usage:
        tuneloop.run("hamiltonian-tomography", PAIR, platform=chip)
    assert usage.calls == 1
    assert true_error(chip) < 0.015
    assert tuneloop.optimize("cnot", PAIR, platform=chip)[PAIR].outcome == "committed"
    assert excess(chip) < 0.25
    with count_usage() as usage:
        assert tuneloop.run("chsh-angles", PAIR, platform=chip)[PAIR].results["s"].value > 2.7
        found = tuneloop.run("process-tomography", PAIR, platform=chip)[PAIR].results
    assert found["fidelity"].value > 0.96
    assert usage.calls == 2


@pytest.mark.slow
def test_bringup_gives_a_fixed_frequency_pair_its_first_gate(lab):
    chip = fixed_pair(lab, "cold")
    assert tuneloop.run("bringup", [0, 1], platform=chip)[PAIR].outcome == "committed"
    assert true_error(chip) < 0.007
