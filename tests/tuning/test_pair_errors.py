"""The measurements of the flux gates' studies, with planted errors."""

import pytest
from support.pairs import CZ, calibration_of, edit, line, shift

import tuneloop
from tuneloop.twin import load_platform
from tuneloop.twin.builders.flawed_pairs import flawed_pairs
from tuneloop.twin.builders.inverse import volts_for
from tuneloop.twin.controller import twin_of
from tuneloop.twin.truth import pair_circuit_error


def measured(objective, chip, pair=(0, 1), **options):
    return tuneloop.measure(objective, pair, platform=chip, seed=1, options=options)[pair].results


def park(chip, by):
    """Make the CZ of 0 and 1 pulse qubit 2 down by so many Hz."""
    native, qubit = calibration_of(chip).get(CZ), twin_of(load_platform(chip)).present.qubits["2"]
    edit(chip, {CZ: [*native, ["2/flux", native[0][1] | {"amplitude": volts_for(qubit, by)}]]})


@pytest.mark.parametrize("sign", [-1, 1])
def test_the_conditional_phase_has_the_sign_of_the_amplitudes_error(lab, sign):
    chip = line(lab, cz_tuned=True)
    shift(chip, f"{CZ}.0.1.amplitude", sign * 4e-4)
    phase = measured("flux-errors", chip)["conditional_phase"]
    assert 0.1 < -sign * phase.value < 0.4


@pytest.mark.slow
@pytest.mark.parametrize("objective", ["flux-errors", "pair-errors"])
def test_loss_into_a_coupler_is_seen_on_both_sides_of_its_trough(lab, objective):
    chip = flawed_pairs(lab / "chip", 100, gate="iswap", start="tuned")
    path = "native_gates.two_qubit.0-1.iSWAP.1.1.amplitude"
    best = calibration_of(chip).get(path)
    losses = []
    for factor in (0.996, 1, 1.005):
        edit(chip, {path: factor * best})
        losses.append(measured(objective, chip, sequences=60)["loss"])
    below, there, above = losses
    for wall in (below, above):
        assert wall.value - there.value > 3 * wall.stderr


@pytest.mark.slow
def test_a_small_phase_error_is_measured_and_its_removal_proven(lab):
    chip = line(lab, cz_tuned=True)
    shift(chip, f"{CZ}.3.1.phase", 0.07)
    assert measured("pair-errors", chip)["phase0"].value == pytest.approx(-0.07, abs=0.03)
    result = tuneloop.optimize("cz-amplitude", (0, 1), platform=chip, seed=1)
    assert result[0, 1].outcome == "committed"
    assert measured("circuit-phases", chip)["phase0"].value == pytest.approx(0, abs=0.025)


@pytest.mark.slow
def test_a_flux_tail_and_zz_are_tuned_for_as_circuits_feel_them(lab):
    best = pair_circuit_error(load_platform(flawed_pairs(lab / "best", 3, start="tuned")), (0, 1))
    chip = flawed_pairs(lab / "chip", 3)
    result = tuneloop.optimize("cz", (0, 1), platform=chip, seed=1)
    assert pair_circuit_error(load_platform(chip), (0, 1)) < 1.1 * best
    assert result.lab_time < 120e9


@pytest.mark.slow
def test_a_parked_qubit_gets_its_own_virtual_z(lab):
    chip = line(lab, qubits=3, cz_tuned=True)
    park(chip, by=7e6)
    assert abs(measured("circuit-phases", chip)["parked_phase_2"].value) > 1
    result = tuneloop.optimize("chsh", (0, 1), platform=chip, seed=1)
    assert result[0, 1].outcome == "committed"
    assert result[0, 1].shots == result.shots
    assert abs(measured("circuit-phases", chip)["parked_phase_2"].value) < 0.04


@pytest.mark.slow
def test_verification_sees_a_collision_with_a_coupled_neighbour(lab):
    chip = line(lab, qubits=3, cz_tuned=True)
    qubits = twin_of(load_platform(chip)).present.qubits
    upper, lower = sorted("12", key=lambda name: -qubits[name].frequency)
    onto_partner = volts_for(qubits[upper], qubits[upper].frequency - qubits[lower].frequency)
    native = calibration_of(chip).get(CZ)
    pulse = native[0][1] | {"amplitude": onto_partner, "duration": 4.0}
    quiet = measured("pair-errors", chip)["collisions"]
    edit(chip, {CZ: [*native, [f"{upper}/flux", pulse]]})
    loud = measured("pair-errors", chip)["collisions"]
    assert abs(quiet.value) < 3 * quiet.stderr < 2e-3
    assert loud.value > 5e-3


@pytest.mark.slow
def test_a_small_budget_is_shared_out_and_kept(lab):
    result = tuneloop.optimize("cz", (0, 1), platform=line(lab), seed=1, max_shots=50_000)
    assert result[0, 1].outcome == "committed"
    assert result.shots <= 50_000


@pytest.mark.slow
def test_a_swaps_miss_is_not_skewed_where_no_two_gaps_are_half_a_turn_apart(lab):
    """The qubits are 335 MHz apart. A detuning and a wrong angle miss about axes at right angles,
    so their chances add up, whichever sign the angle's error has."""
    chip = flawed_pairs(lab / "chip", 8007, gate="iswap", start="tuned")
    paths = [f"native_gates.two_qubit.0-1.iSWAP.{pulse}.1.amplitude" for pulse in range(2)]
    qubit, coupler = map(calibration_of(chip).get, paths)
    misses = []
    for sign in (-1, 1):
        edit(chip, {paths[0]: 1.001 * qubit, paths[1]: (1 + sign * 0.007) * coupler})
        found = measured("flux-errors", chip, longest=24, sequences=2, shots=2000)
        misses.append(found["exchange"].value)
    assert min(misses) > 0.005
    assert misses[0] == pytest.approx(misses[1], rel=0.35)
