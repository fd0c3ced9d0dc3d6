"""The protocols of drive, readout and flux find what was planted in the twin, and mend it."""

import json
import shutil

import numpy as np
import pytest

import tuneloop
from benchmarks import planted_errors as plant
from benchmarks.planted_errors import MZ, PLANTED, RX, RX12, Chip, played_step, write_chip
from tuneloop.errors import BadInput
from tuneloop.protocols.parts.stored_arrays import decode_array
from tuneloop.twin import load_platform, truth
from tuneloop.twin.physics.hamiltonian import frequency_at
from tuneloop.twin.racks import count_usage, install_rack


@pytest.fixture(scope="module")
def templates(tmp_path_factory):
    folder = tmp_path_factory.mktemp("planted")
    return {kind: write_chip(kind, folder / kind).folder for kind in ("qubit", "pair", "coupler")}


@pytest.fixture
def new_chip(templates, lab):
    return lambda kind: Chip(shutil.copytree(templates[kind], lab / "chip"))


def run(name, chip, target=0, *, seed=1, verify=False, **settings):
    (result,) = tuneloop.run(
        name, [target], platform=chip.folder, settings=settings, seed=seed, verify=verify
    ).targets
    assert result.outcome != "failed", result.reason
    return result


def values(result, names):
    return {name: result.results[name].value for name in names}


def recover(name, new_chip, side=-1):
    """Plant the protocol's error, run it, and hold its results against the truth."""
    case = PLANTED[name]
    planted = case.plant(chip := new_chip(case.chip), side)
    result = run(name, chip, case.target, **case.settings)
    assert values(result, planted) == pytest.approx(planted, rel=case.tolerance)
    return chip, planted, result


@pytest.mark.parametrize(
    "name", ["allxy", "qutrit-classify", "leakage-rb", "readout-disturbance", "zz"]
)
def test_what_only_measures_finds_the_planted_value(new_chip, name):
    assert recover(name, new_chip)[2].outcome == "measured"


@pytest.mark.slow
@pytest.mark.parametrize("name", PLANTED)
def test_the_other_side_through_the_qblox_rack_and_the_commit_gate(new_chip, name):
    pytest.importorskip("qblox_instruments")
    case = PLANTED[name]
    planted = case.plant(chip := new_chip(case.chip), 1)
    install_rack(chip.folder)
    with count_usage() as usage:
        result = run(name, chip, case.target, verify=True, **case.settings)
    assert values(result, planted) == pytest.approx(planted, rel=case.tolerance)
    assert result.outcome in ("committed", "measured"), result.reason
    assert 0 < usage.calls <= case.most_calls


def test_neighbours_with_strong_zz_show_their_disturbance_at_once(new_chip):
    plant.zz(chip := new_chip("pair"), 1)
    planted = plant.readout_disturbance(chip, 1)
    result = tuneloop.run("readout-disturbance", "all", platform=chip.folder, seed=1)
    assert values(result[0], planted) == pytest.approx(planted, rel=0.3)
    assert abs(result[1].results["disturbance"].value) < 0.01


def test_rabi_frequency_mends_the_drive_and_the_pulse(new_chip, templates):
    chip, planted, _ = recover("rabi-frequency", new_chip)
    assert chip.get("configs.0/drive.frequency") == pytest.approx(planted["frequency"], abs=3e5)
    right = Chip(templates["qubit"]).get(f"{RX}.amplitude")
    assert chip.get(f"{RX}.amplitude") == pytest.approx(right, rel=0.02)
    assert run("rabi-frequency", chip, sweep="duration").outcome == "kept"


def test_rabi_12_tunes_its_native_and_makes_one_that_is_missing(new_chip):
    chip, planted, _ = recover("rabi-12", new_chip)
    assert chip.get(f"{RX12}.0.1.amplitude") == pytest.approx(planted["pi_amplitude"], rel=0.02)
    chip.set(RX12, None)
    with pytest.raises(BadInput, match="Run rabi-12"):
        run("qutrit-classify", chip)
    run("rabi-12", chip)
    assert run("qutrit-classify", chip).results["qutrit_fidelity"].value > 0.75


def test_the_temperature_is_recorded(new_chip):
    chip, planted, _ = recover("thermal-population", new_chip)
    kelvin = chip.get("calibration.single_qubits.0.readout.effective_temperature")
    boltzmann = np.exp(-chip.get("configs.0/drive.frequency") / (20.8366e9 * kelvin))
    assert boltzmann / (1 + boltzmann) == pytest.approx(planted["thermal_population"], rel=0.3)


def test_leakage_that_fills_level_2_is_only_a_bound(new_chip):
    plant.leakage_rb(chip := new_chip("qubit"), 1)
    chip.set(f"{RX}.envelope.beta", -chip.get(f"{RX}.envelope.beta"))
    result = run("leakage-rb", chip, depth=1000)
    leakage = result.results["leakage_per_clifford"]
    assert leakage.stderr >= leakage.value > 0
    assert "lower depth" in result.reason


@pytest.mark.parametrize("objective", ["allxy", "leakage-rb"])
def test_the_objectives_prefer_the_better_pulse(new_chip, objective):
    plant.leakage_rb(chip := new_chip("qubit"), -1)

    def cost():
        return tuneloop.measure(objective, 0, platform=chip.folder, seed=1)[0].results[objective]

    good = cost()
    chip.set(f"{RX}.envelope.beta", -chip.get(f"{RX}.envelope.beta"))
    assert cost().value > good.value + 5 * good.stderr


def test_time_of_flight_opens_the_window_on_time(new_chip):
    chip, planted, _ = recover("time-of-flight", new_chip)
    assert chip.get("configs.0/acquisition.delay") == planted["time_of_flight"]
    assert run("time-of-flight", chip, seed=2).outcome == "kept"


def test_weights_raise_the_assignment_fidelity_and_bar_another_length(new_chip):
    planted = plant.readout_weights(chip := new_chip("qubit"), -1)
    before = run("classify", chip, shots=10_000).results["assignment_fidelity"]
    result = run("readout-weights", chip, verify=True)
    assert values(result, planted) == pytest.approx(planted, rel=0.05)
    after = tuneloop.measure("assignment", 0, platform=chip.folder, seed=1)[0].results
    assert after["assignment"].value > before.value + 0.015
    assert run("readout-weights", chip, seed=2).outcome == "kept"
    with pytest.raises(BadInput, match="kernel"):
        tuneloop.optimize("readout-duration", 0, platform=chip.folder)


@pytest.mark.slow
def test_a_readout_that_is_too_short_is_lengthened(new_chip):
    chip = new_chip("qubit")
    for part in ("probe", "acquisition"):
        chip.set(f"{MZ}.{part}.duration", 320)
    run("classify", chip)
    result = tuneloop.optimize("readout-duration", 0, platform=chip.folder, seed=1)[0]
    assert result.after.value > result.before.value + 0.08
    length = chip.get(f"{MZ}.probe.duration")
    assert (length > 500, length % 4, chip.get(f"{MZ}.acquisition.duration")) == (True, 0, length)


def test_resonator_flux_moves_to_the_sweet_spot(new_chip):
    chip, planted, _ = recover("resonator-flux", new_chip)
    assert chip.get("configs.0/flux.offset") == pytest.approx(planted["sweetspot"], abs=4e-3)


def test_qubit_flux_stores_the_polynomial_of_the_detuning(new_chip):
    chip, _, _ = recover("qubit-flux", new_chip)
    transmon, volts = chip.model.qubits["0"], np.array([-0.2, 0.1, 0.25])
    stored = chip.get("calibration.single_qubits.0.qubit.flux_coefficients")
    detuning = frequency_at(transmon, volts) - transmon.frequency
    assert 1e9 * np.polyval(stored, volts) == pytest.approx(detuning, rel=0.06)


def test_offsets_allow_for_crosstalk(new_chip):
    chip, planted, _ = recover("flux-crosstalk", new_chip)
    matrix = decode_array(chip.get("calibration.flux_crosstalk_matrix"), "")
    assert matrix[0, 1] / matrix[0, 0] == pytest.approx(planted["crosstalk_0_from_1"], rel=0.05)
    assert matrix[0, 0] == pytest.approx(chip.model.qubits["0"].flux_per_volt, rel=0.06)
    assert [each.volts for each in chip.at_rest().resting.values()] == pytest.approx(
        [0, 0], abs=3e-4
    )
    # Left to itself, qubit 0 would move by 5% of what its neighbour does.
    run("flux-crosstalk", chip, (0, 1), park="1:0.1")
    resting = chip.at_rest().resting
    assert [resting[name].volts for name in "01"] == pytest.approx([0, 0.1], abs=5e-4)
    assert chip.get("configs.1/drive.frequency") == pytest.approx(resting["1"].frequency, abs=4e6)


@pytest.mark.slow
def test_qibocal_reads_both_matrices(new_chip):
    calibration = pytest.importorskip("qibocal.calibration.calibration")
    chip, _, _ = recover("confusion-matrix", new_chip)
    run("confusion-matrix", chip, (0, 1), store=True, shots=20_000)
    chip.change_truth({"qubits.0.crosstalk.1": 0.04})
    run("flux-crosstalk", chip, (0, 1), readout="probability")
    stored = json.loads((chip.folder / "calibration.json").read_text())
    read = calibration.Calibration.model_validate(stored)
    own, felt = (read.get_crosstalk_element(0, line) for line in (0, 1))
    assert felt / own == pytest.approx(0.04, rel=0.1)
    # The planted errors: 5% and 12% on qubit 0, and 2% and 8% on qubit 1.
    confusion = np.kron([[0.95, 0.05], [0.12, 0.88]], [[0.98, 0.02], [0.08, 0.92]])
    inverse = read.get_readout_mitigation_matrix_element((0, 1))
    assert inverse @ confusion == pytest.approx(np.eye(4), abs=0.02)


def test_the_confusion_matrix_changes_nothing_unless_it_is_stored(new_chip):
    assert recover("confusion-matrix", new_chip)[2].outcome == "measured"


def test_cryoscope_takes_a_tail_of_2_percent_below_a_tenth_of_one(new_chip):
    chip, _, result = recover("cryoscope", new_chip)
    assert np.abs(played_step(chip) - 1).max() < 1e-3
    assert abs(result.results["residual"].value) < 1e-3
    assert run("cryoscope", chip, seed=2).outcome == "kept"
    with pytest.raises(BadInput, match="No two-qubit gate"):
        run("cryoscope", chip, 1, pulsed_only=True)


@pytest.mark.slow
def test_a_tail_that_outlasts_the_sweep_gets_no_filter(new_chip):
    plant.cryoscope(chip := new_chip("pair"), 1, time=1500)
    result = run("cryoscope", chip)
    assert (result.outcome, "max_duration" in result.reason) == ("measured", True)
    assert run("cryoscope", chip, max_duration="5 us", points=36).outcome == "committed"
    assert np.abs(played_step(chip) - 1).max() < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("side", [-1, 1])
def test_the_cz_after_the_cryoscope_is_as_good_as_on_a_perfect_line(new_chip, side):
    chip = new_chip("pair")
    perfect = truth.best_pair_circuit_error(load_platform(chip.folder), (0, 1))
    plant.cryoscope(chip, side)
    assert truth.best_pair_circuit_error(load_platform(chip.folder), (0, 1)) > 3 * perfect
    assert run("cryoscope", chip, verify=True).outcome == "committed"
    tuneloop.optimize("cz", (0, 1), platform=chip.folder, seed=1)
    assert truth.pair_circuit_error(load_platform(chip.folder), (0, 1)) < 1.15 * perfect


@pytest.mark.slow
def test_coupler_off_cancels_zz_and_the_drives_follow(new_chip):
    chip, _, _ = recover("coupler-off", new_chip)
    at_rest = chip.at_rest()
    assert abs(at_rest.links["0-1"].zz) < 5e3
    for name in "01":
        drive = chip.get(f"configs.{name}/drive.frequency")
        assert drive == pytest.approx(at_rest.resting[name].frequency, abs=5e4)
    again = tuneloop.run("coupler-off", (0, 1), platform=chip.folder, settings={"coupler": 0})
    assert (again[0, 1].outcome, again.cost.calls) == ("kept", 1)


def test_the_gate_holds_back_a_fit_that_would_spoil_the_qubit(new_chip):
    """An amplifier that compresses makes a weak tone a poor guide to the pi pulse."""
    chip = new_chip("qubit")
    chip.change_truth({"qubits.0.drive_chain": [{"kind": "compression", "saturation": 0.1}]})
    chip.set(f"{RX}.amplitude", 1.25 * chip.get(f"{RX}.amplitude"))
    tuneloop.run("flipping", 0, platform=chip.folder, seed=1, verify=False)
    tuned = chip.get(RX)
    result = run("rabi-frequency", chip, verify=True)
    assert (result.outcome, result.held_back) == ("proposed", True)
    assert chip.get(RX) == tuned


@pytest.mark.slow
def test_bringup_of_the_cold_demo(lab):
    result = tuneloop.run("bringup", "all", platform="demo-cold", seed=1)
    assert result.ok, result
    chip = Chip(lab / "tuneloop-data" / "platforms" / "demo-cold")
    platform = load_platform(chip.folder)
    for qubit, transmon in chip.model.qubits.items():
        assert chip.get(f"configs.{qubit}/acquisition.delay") == transmon.resonator.time_of_flight
        assert abs(chip.at_rest().resting[qubit].volts) < 5e-3
        best = truth.best_circuit_error(platform, qubit, frequency=True)
        assert truth.circuit_error(platform, qubit) < 1.1 * best
    assert np.abs(played_step(chip) - 1).max() < 1e-3
    best = truth.best_pair_circuit_error(platform, (0, 1))
    assert truth.pair_circuit_error(platform, (0, 1)) < 1.2 * best < 0.005
