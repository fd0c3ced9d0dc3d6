import math

import pytest
from qibo import Circuit, gates
from qibolab.backend import QibolabBackend
from support.matrices import BACKEND
from support.pairs import CZ, calibration_of, edit, line, shift, true_error

import tuneloop
from tuneloop.toolkit import circuit_score, correlation
from tuneloop.twin import install_demo, load_platform, write_rehearsal
from tuneloop.twin.controller import twin_of
from tuneloop.twin.truth import best_pair_circuit_error, pair_circuit_error


def excess(chip, pair=(0, 1)):
    """The true error in circuits, as a fraction above the best that the shape can reach."""
    platform = load_platform(chip)
    return pair_circuit_error(platform, pair) / best_pair_circuit_error(platform, pair) - 1


def bell_counts(chip):
    """The rarest right answer of 2,000 to Bell circuits that Qibolab's own backend compiles."""
    platform = load_platform(chip)
    twin_of(platform).reseed(1)
    backend, right = QibolabBackend(platform), []
    # Each way round tests the phase of the qubit that is turned last.
    for last in range(2):
        circuit = Circuit(2)
        circuit.add([gates.GPI2(0, math.pi / 2), gates.GPI2(1, math.pi / 2), gates.CZ(0, 1)])
        circuit.add([gates.GPI2(last, math.pi / 2), gates.M(0, 1)])
        counts = backend.execute_circuit(circuit, nshots=2000).frequencies()
        right += [counts[bits] for bits in ideal_answers(circuit)]
    return min(right)


def ideal_answers(circuit):
    chances = BACKEND.execute_circuit(circuit.copy(deep=True)).probabilities()
    (likely,) = (chances > 0.49).nonzero()
    assert len(likely) == 2
    return [f"{state:02b}" for state in likely]


def test_cz_reaches_the_best_of_its_shape_and_qibolabs_backend_agrees(lab):
    chip = line(lab, readout_error=0.02)
    assert bell_counts(chip) < 600
    result = tuneloop.optimize("cz", (1, 0), platform=chip, seed=1)
    assert result[0, 1].outcome == "committed"
    assert excess(chip) < 0.15
    assert result.lab_time < 120e9
    assert bell_counts(chip) > 880


@pytest.mark.slow
def test_a_native_without_virtual_zs_gains_them_and_rolls_back(lab):
    chip = line(lab, seed=4, truth={"phase_sign": -1})
    edit(chip, {CZ: calibration_of(chip).get(CZ)[:1]})
    before = calibration_of(chip).get(CZ)
    assert tuneloop.optimize("cz", (0, 1), platform=chip, seed=1)[0, 1].outcome == "committed"
    assert true_error(chip) < 0.004
    tuneloop.rollback(platform=chip)
    assert calibration_of(chip).get(CZ) == before


@pytest.mark.slow
def test_a_tuned_gate_is_kept(lab):
    chip = line(lab, cz_tuned=True)
    assert tuneloop.optimize("cz", (0, 1), platform=chip, seed=1)[0, 1].outcome == "kept"


@pytest.mark.slow
def test_disjoint_pairs_share_their_shots(lab):
    chip = line(lab, qubits=5, cz_tuned=True)
    for pair in ("0-1", "3-4"):
        shift(chip, f"native_gates.two_qubit.{pair}.CZ.0.1.amplitude", 4e-4)
    result = tuneloop.optimize("cz-amplitude", [(0, 1), (3, 4)], platform=chip, seed=1)
    assert [target.outcome for target in result.targets] == ["committed"] * 2
    assert result.shots < 0.7 * sum(target.shots for target in result.targets)
    assert max(excess(chip, (0, 1)), excess(chip, (3, 4))) < 0.15


@pytest.mark.slow
def test_chsh_finds_both_phases(lab):
    chip = line(lab, cz_tuned=True)
    shift(chip, f"{CZ}.3.1.phase", 1.5)
    shift(chip, f"{CZ}.4.1.phase", -1.0)
    result = tuneloop.optimize("chsh", (0, 1), platform=chip, seed=1)[0, 1]
    assert (result.outcome, result.after.value > 2.7) == ("committed", True)
    assert result.knobs["phase0"].new == calibration_of(chip).get(f"{CZ}.3.1.phase")
    assert excess(chip) < 0.25


@pytest.mark.slow
def test_a_greater_violation_that_spoils_the_gate_is_not_committed(lab):
    chip = line(lab, cz_tuned=True)

    def skewed(trial):
        """S as a setup with a misaligned analyzer would see it."""
        circuits = []
        for first, second in ((0, -1), (0, 1), (2, -1), (2, 1)):
            circuits.append(circuit := Circuit(2))
            circuit.add([gates.H(0), gates.CNOT(0, 1), gates.RZ(0, 0.7 - first * 0.7854)])
            circuit.add([gates.RZ(1, -second * 0.7854), gates.H(0), gates.H(1)])
        return circuit_score(trial, circuits, s_value, 500)

    def s_value(*counts):
        return sum(map(correlation, counts[:3])) - correlation(counts[3])

    objective = tuneloop.objective(maximize=True)(skewed)
    before = (chip / "parameters.json").read_bytes()
    result = tuneloop.optimize("chsh", (0, 1), platform=chip, objective=objective, seed=1)[0, 1]
    assert result.after.value > result.before.value + 0.3
    assert result.outcome == "kept"
    assert "spoil the gate" in result.reason
    assert (chip / "parameters.json").read_bytes() == before


@pytest.mark.slow
def test_mermin_mends_a_phase_of_each_gate(lab):
    chip = line(lab, qubits=3, cz_tuned=True)
    shift(chip, f"{CZ}.4.1.phase", 1.0)
    shift(chip, "native_gates.two_qubit.1-2.CZ.3.1.phase", -1.0)
    result = tuneloop.optimize("mermin", (0, 1, 2), platform=chip, seed=1)[0, 1, 2]
    assert (result.outcome, result.after.value > 3.6) == ("committed", True)
    assert max(excess(chip, (0, 1)), excess(chip, (1, 2))) < 0.25


@pytest.mark.slow
def test_a_net_zero_cz_is_tuned(lab):
    chip = line(lab, cz="snz")
    assert tuneloop.optimize("cz-snz", (0, 1), platform=chip, seed=1)[0, 1].outcome == "committed"
    assert excess(chip) < 0.25


@pytest.mark.slow
def test_an_iswap_through_a_coupler_is_tuned(lab):
    chip = install_demo("demo-coupler", lab / "chip")
    tuneloop.optimize("drag-frequency", "all", platform=chip, seed=1)
    result = tuneloop.optimize("iswap", (0, 1), platform=chip, seed=1, trials=30)
    assert result[0, 1].outcome == "committed"
    assert true_error(chip) < 0.008


@pytest.mark.slow
def test_the_demo_chip_violates_both_inequalities_once_tuned(lab):
    tuneloop.optimize("drag-frequency", [0, 1, 2], seed=1)
    assert tuneloop.optimize("cz", [(0, 1), (1, 2)], seed=1).ok
    assert tuneloop.measure("chsh", (0, 1), seed=1)[0, 1].results["chsh"].value > 2.7
    assert tuneloop.measure("mermin", (0, 1, 2), seed=1)[0, 1, 2].results["mermin"].value > 3.6
    assert bell_counts(lab / "tuneloop-data" / "platforms" / "demo") > 850


@pytest.mark.slow
def test_a_real_chips_sampled_cz_is_tuned_with_its_spectator_parked(lab, shared_data):
    write_rehearsal(shared_data / "platforms" / "qw5q_platinum", chip := lab / "chip")
    good, native = true_error(chip, (0, 2)), "native_gates.two_qubit.2-0.CZ"
    parking = calibration_of(chip).get(native)[5:]
    shift(chip, f"{native}.0.1.amplitude", 0.003)
    result = tuneloop.optimize("cz-amplitude", (0, 2), platform=chip, seed=1, trials=9)
    assert result[0, 2].outcome == "committed"
    assert true_error(chip, (0, 2)) < 1.15 * good
    pulses = [part for part in parking if part[1]["kind"] != "virtualz"]
    assert calibration_of(chip).get(native)[5:][: len(pulses)] == pulses
