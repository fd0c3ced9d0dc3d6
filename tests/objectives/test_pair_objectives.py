import math

import pytest
from qibo import Circuit, gates
from support.pairs import CZ, ISWAP, calibration_of, edit, line, shift, swapping_line, true_error
from support.processes import cli_json

import tuneloop
from tuneloop.toolkit import circuit_score

UNEVEN = {
    "qubits.0.error_0": 0.08,
    "qubits.1.error_1": 0.15,
    "qubits.2.error_0": 0.03,
    "qubits.2.error_1": 0.07,
}


def measured(objective, chip, target=(0, 1), **options):
    (result,) = tuneloop.measure(objective, target, platform=chip, options=options, seed=1).targets
    assert result.outcome == "measured", result.reason
    return result.results


def agrees(estimate, value, slack=0.0):
    return abs(estimate.value - value) < 3 * estimate.stderr + slack


@pytest.mark.parametrize("planted", [(0.3, -2.0), (-3.0, 0.05)])
@pytest.mark.parametrize(("make", "native"), [(line, CZ), (swapping_line, ISWAP)])
def test_planted_phases_are_found_on_their_own_qubits(lab, make, native, planted):
    chip = make(lab, cz_tuned=True)
    for index, phase in zip((3, 4), planted, strict=True):
        shift(chip, f"{native}.{index}.1.phase", -phase)
    found = measured("pair-phases", chip, (1, 0))
    assert agrees(found["phase1"], planted[0], 0.015)
    assert agrees(found["phase0"], planted[1], 0.015)


def test_an_iswap_on_instruments_whose_phases_turn_the_other_way_names_the_setting(lab):
    chip = swapping_line(lab, truth={"phase_sign": -1})
    (result,) = tuneloop.measure("pair-phases", (0, 1), platform=chip, seed=1).targets
    assert result.outcome == "failed"
    assert "phase_sign: -1" in result.reason


@pytest.mark.parametrize("side", [1, -1])
def test_a_wrong_duration_shows_as_leakage_and_a_wrong_amplitude_as_phase(lab, side):
    chip = line(lab, cz_tuned=True)
    good = measured("amplify-pair", chip, shots=30)
    shift(chip, f"{CZ}.0.1.amplitude", side * 4e-4)
    detuned = measured("amplify-pair", chip, shots=30)
    assert abs(good["conditional_phase"].value) < 0.04
    assert 0.15 < -side * detuned["conditional_phase"].value < 0.4
    shift(chip, f"{CZ}.0.1.amplitude", -side * 4e-4)
    for index in range(3):
        shift(chip, f"{CZ}.{index}.1.duration", side * 3)
    # The excitation has gone 3 ns too far, or not far enough, on its way to 20 and back.
    lasting = calibration_of(chip).get(f"{CZ}.0.1.duration") - side * 3
    expected = math.sin(math.pi * 3 / lasting) ** 2
    assert 0.4 < measured("pair-leakage", chip)["leakage"].value / expected < 2
    assert good["leakage"].value < expected / 6


def test_interleaving_finds_the_gates_own_error_among_poor_pulses(lab):
    chip = line(lab, cz_tuned=True, truth={"qubits.0.t2": 4000, "qubits.1.t2": 4000})
    found = measured("irb", chip)
    assert agrees(found["irb"], true_error(chip), 0.1 * true_error(chip))
    assert found["irb"].stderr < 0.2 * true_error(chip)
    assert found["error_per_clifford"].value > 2 * true_error(chip)


@pytest.mark.parametrize("make", [line, swapping_line])
@pytest.mark.slow
def test_rb_and_orbit_agree_and_count_one_and_a_half_gates_a_clifford(lab, make):
    chip = make(lab, cz_tuned=True, t1=12e3)
    rb, orbit = (measured(name, chip)[name] for name in ("rb", "orbit"))
    assert agrees(orbit, rb.value, 2 * rb.stderr)
    assert 1.5 * true_error(chip) < rb.value < 5 * true_error(chip)


@pytest.mark.parametrize(
    ("name", "target", "ideal"), [("chsh", "--pair 1,0", 8**0.5), ("mermin", "--qubits 1,2,0", 4)]
)
def test_violations_are_mitigated_beside_the_raw_value_and_the_bounds(lab, name, target, ideal):
    chip = line(lab, qubits=3, cz_tuned=True, truth=UNEVEN)
    (result,) = cli_json(f"measure {name} {target} --platform {chip} --seed 1")["targets"]
    found = result["results"]
    assert found[name]["value"] == pytest.approx(0.99 * ideal, abs=3 * found[name]["stderr"])
    assert found["raw"]["stderr"] < found[name]["stderr"] < 0.08
    assert found["raw"]["value"] < 0.7 * ideal
    assert found["classical_bound"]["value"] == 2
    assert found["quantum_bound"]["value"] == pytest.approx(ideal)


def test_without_entanglement_there_is_no_violation(lab):
    chip = line(lab, qubits=3, cz_tuned=True)
    edit(chip, {f"{CZ}.0.1.amplitude": 0.01})
    assert abs(measured("chsh", chip, shots=2000)["chsh"].value) < 2
    assert abs(measured("mermin", chip, (0, 1, 2), shots=2000)["mermin"].value) < 2.1


def test_a_bell_pair_is_made_of_iswaps_where_there_is_no_cz(lab):
    assert measured("chsh", swapping_line(lab))["chsh"].value > 2.7


def test_any_circuit_and_a_function_of_its_counts_is_an_objective(lab):
    circuit = Circuit(3)
    circuit.add([gates.RY(0, 1.0), gates.CNOT(0, 1), gates.X(2), gates.M(2, 1)])

    def both(trial):
        return circuit_score(trial, circuit, lambda n: n["10"] / 4000, 4000, mitigate=True)

    chip = line(lab, qubits=3, cz_tuned=True, truth=UNEVEN)
    assert agrees(measured(both, chip, (0, 1, 2))["both"], math.cos(0.5) ** 2, 0.01)
    with pytest.raises(tuneloop.BadInput, match="3 qubits, more than the target 0,1"):
        measured(both, chip)


def test_repeats_split_a_circuits_shots_and_pool_its_counts(lab):
    flip, chip = Circuit(2), line(lab)
    flip.add(gates.X(1))

    def pooled(trial, repeats: int = 4):
        return circuit_score(trial, flip, lambda n: n["01"], 1000, mitigate=True, repeats=repeats)

    result = tuneloop.measure(pooled, (0, 1), platform=chip, seed=1)
    assert result.cost.shots == 5 * 1000
    assert agrees(result[0, 1].results["pooled"], 1000, 10)
    with pytest.raises(tuneloop.BadInput, match="cannot be split into 0 repeats"):
        measured(pooled, chip, repeats=0)


@pytest.mark.parametrize("name", ["amplify-pair", "pair-phases", "chsh", "irb"])
@pytest.mark.parametrize("dead", [0, 1])
def test_a_dead_qubit_gives_no_estimate(lab, name, dead):
    chip = line(lab, cz_tuned=True, dead=[dead])
    assert tuneloop.measure(name, (0, 1), platform=chip, seed=1)[0, 1].outcome == "failed"


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("measure chsh --pair 0,2", "no CZ native. Choose from: 0,1 1,2"),
        ("measure orbit --pair 0,2", "no CZ native"),
        ("measure irb --pair 0,1 --set gate=iSWAP", "no iSWAP native"),
        ("measure mermin --qubits 0,1,3", "Qubit 3 shares no two-qubit gate"),
        ("measure mermin --pair 0,1", "--qubits with 3 names"),
        ("optimize cz --qubit 0", "Use --pair"),
    ],
)
def test_a_target_without_the_gate_is_bad_input(lab, command, message):
    chip = line(lab, qubits=4)
    assert message in cli_json(f"{command} --platform {chip}", 2)["error"]
    assert not list(lab.glob("tuneloop-data/runs/*"))
