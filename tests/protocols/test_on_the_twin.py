"""Each protocol against the twin's truth, from either side of it."""

import json
import shutil

import numpy as np
import pytest
from support.emulator import write_emulator

import tuneloop
from tuneloop.device import paths
from tuneloop.device.gates import Gates
from tuneloop.device.natives.flux_native import PairNative
from tuneloop.device.platform_folder import open_device
from tuneloop.protocols.parts.flux_gate import flux_pulse
from tuneloop.twin import install_demo, load_platform, read_model, truth, write_model
from tuneloop.twin.chips import random_chip

RX = "native_gates.single_qubit.0.RX.0.1"
PROBE = "native_gates.single_qubit.0.MZ.0.1.probe.amplitude"
CZ = "native_gates.two_qubit.0-1.CZ"


@pytest.fixture(scope="module")
def templates(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tuned")
    random_chip(folder / "qubit", seed=11, tuned=True, readout_error=0.03, t1=40e3)
    random_chip(folder / "pair", seed=12, qubits=2, tuned=True, cz="rectangular", cz_tuned=True)
    return folder


@pytest.fixture
def tuned(templates, lab):
    return shutil.copytree(templates / "qubit", lab / "chip")


@pytest.fixture
def pair(templates, lab):
    return shutil.copytree(templates / "pair", lab / "chip")


def value(chip, path):
    return paths.lookup(json.loads((chip / "parameters.json").read_text()), path)


def plant(chip, path, new):
    document = json.loads((chip / "parameters.json").read_text())
    document = paths.replaced(document, paths.split(document, path), new)
    (chip / "parameters.json").write_text(json.dumps(document))


def change_truth(chip, values):
    write_model(read_model(chip / "model.yaml").replace(values), chip / "model.yaml")


def run(protocol, chip, target=0, seed=0, *, verify=True, **settings):
    how = {"platform": chip, "settings": settings, "seed": seed, "verify": verify}
    (result,) = tuneloop.run(protocol, target, **how).targets
    assert result.outcome != "failed", result.reason
    return result


def found(result, name):
    return result.results[name].value


def characterized(chip):
    return json.loads((chip / "calibration.json").read_text())["single_qubits"]["0"]


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize(
    ("protocol", "settings", "path", "error", "left"),
    [
        ("dispersive-shift", {}, "configs.0/probe.frequency", 2.5e6, 7e5),
        ("classify", {}, "configs.0/acquisition.iq_angle", 1.0, 0.05),
        ("qubit-spectroscopy", {}, "configs.0/drive.frequency", 45e6, 5e5),
        ("qubit-spectroscopy", {"duration": "10us"}, "configs.0/drive.frequency", 45e6, 1.5e6),
        ("qubit-flux", {}, "configs.0/flux.offset", 0.04, 1e-3),
        ("rabi", {}, f"{RX}.amplitude", 0.07, 0.005),
        ("rabi", {"readout": "probability"}, f"{RX}.amplitude", 0.07, 0.005),
        ("rabi", {"sweep": "duration"}, f"{RX}.duration", 8, 1),
        ("ramsey", {}, "configs.0/drive.frequency", 2e6, 5e3),
        ("ramsey", {"readout": "probability"}, "configs.0/drive.frequency", 6e4, 5e3),
        ("flipping", {}, f"{RX}.amplitude", 0.015, 3e-4),
        ("drag", {}, f"{RX}.envelope.beta", 0.8, 0.05),
    ],
)
def test_the_error_shrinks_and_then_stays(tuned, protocol, settings, path, error, left, side):
    right = value(tuned, path)
    plant(tuned, path, right + side * error)
    assert run(protocol, tuned, **settings).outcome == "committed"
    assert value(tuned, path) == pytest.approx(right, abs=left)
    run(protocol, tuned, seed=1, **settings)
    assert value(tuned, path) == pytest.approx(right, abs=left)


@pytest.mark.parametrize("protocol", ["rabi", "flipping"])
@pytest.mark.parametrize("detuning", [-5e6, 5e6])
def test_a_detuned_drive_does_not_spoil_the_amplitude(tuned, protocol, detuning):
    right = value(tuned, f"{RX}.amplitude")
    plant(tuned, "configs.0/drive.frequency", value(tuned, "configs.0/drive.frequency") + detuning)
    tuneloop.run(protocol, 0, platform=tuned, seed=1)
    assert value(tuned, f"{RX}.amplitude") == right


@pytest.mark.parametrize("detuning", [-40e6, -30e6, 26e6, 33e6])
def test_ramsey_takes_no_alias_for_a_drive_that_is_far_off(tuned, detuning):
    plant(tuned, "configs.0/drive.frequency", value(tuned, "configs.0/drive.frequency") + detuning)
    result = tuneloop.run("ramsey", 0, platform=tuned, seed=1)[0]
    assert (result.outcome, "qubit-spectroscopy" in result.reason) == ("failed", True)


@pytest.mark.parametrize(
    ("factor", "reason"),
    [(0.7, "outside"), (0.6, "rabi first"), (2, "rabi first")],
)
def test_flipping_refuses_a_pulse_that_is_far_off(tuned, factor, reason):
    plant(tuned, f"{RX}.amplitude", factor * value(tuned, f"{RX}.amplitude"))
    result = tuneloop.run("flipping", 0, platform=tuned, seed=1)[0]
    assert (result.outcome, reason in result.reason) == ("failed", True), result.reason


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize("protocol", ["resonator-spectroscopy", "punchout"])
def test_the_probe_finds_the_dressed_resonator(tuned, protocol, side):
    path, record = "configs.0/probe.frequency", characterized(tuned)["resonator"]
    plant(
        tuned, path, record["dressed_frequency"] + side * (1e6 if protocol == "punchout" else 6e6)
    )
    for seed in (0, 1):
        # A probe just below the dressed resonator reads better, so a check would keep it there.
        result = run(protocol, tuned, seed=seed, span="24 MHz", verify=False)
        assert value(tuned, path) == pytest.approx(record["dressed_frequency"], abs=3e5)
    if protocol == "punchout":
        resonator = read_model(tuned / "model.yaml").qubits["0"].resonator
        assert found(result, "bare_frequency") == pytest.approx(resonator.frequency, abs=2e5)


@pytest.mark.parametrize("start", [0.03, 0.5])
def test_punchout_brings_the_probe_below_the_critical_amplitude(tuned, start):
    critical = read_model(tuned / "model.yaml").qubits["0"].resonator.critical_amplitude
    plant(tuned, PROBE, start)
    for seed in (0, 1):
        run("punchout", tuned, seed=seed, span="24 MHz")
        assert 0.3 * critical < value(tuned, PROBE) < 0.75 * critical


@pytest.mark.parametrize("detuning", [-1.3e6, 1.3e6])
def test_ramsey_is_right_under_the_other_wiring(tuned, detuning):
    change_truth(tuned, {"phase_sign": -1})
    plant(tuned, "configs.0/drive.frequency", value(tuned, "configs.0/drive.frequency") - detuning)
    assert found(run("ramsey", tuned), "detuning") == pytest.approx(detuning, abs=5e3)


@pytest.mark.parametrize("line", ["1-2", "two-photon"])
def test_upper_lines_give_the_anharmonicity(tuned, line):
    change_truth(tuned, {"qubits.0.anharmonicity": -260e6})
    drive = value(tuned, "configs.0/drive.frequency")
    run("qubit-spectroscopy", tuned, line=line)
    assert characterized(tuned)["qubit"]["frequency_12"] == pytest.approx(drive - 260e6, abs=1.5e6)
    assert value(tuned, "configs.0/drive.frequency") == drive


def test_coherence_is_recorded_in_qibocals_layout_and_decoupling_helps(tuned):
    change_truth(tuned, {"qubits.0.t1": 25e3, "qubits.0.t2": 40e3, "qubits.0.slow_noise": 4e4})
    before = (tuned / "parameters.json").read_bytes()
    t1 = run("t1", tuned, shots=3000).results["t1"]
    star = found(run("ramsey", tuned, max_delay="15us"), "t2_star")
    echo = found(run("t2-echo", tuned, max_delay="70us", shots=3000), "t2_echo")
    assert t1.value == pytest.approx(25e3, rel=0.05)
    for pattern in ("cpmg", "xy4"):
        decoupled = found(run("cpmg", tuned, pattern=pattern, pulses=16, shots=3000), "t2")
        assert 2 * star < echo < 0.8 * decoupled
        assert decoupled == pytest.approx(40e3, rel=0.2)
    stored = characterized(tuned)
    assert stored["t1"] == [t1.value, t1.stderr]
    assert (stored["t2"][0], stored["t2_spin_echo"][0]) == (star, echo)
    assert (tuned / "parameters.json").read_bytes() == before


def test_rb_agrees_with_the_true_gate_error(tuned):
    change_truth(tuned, {"qubits.0.t1": 8e3, "qubits.0.t2": 8e3})
    result = run("rb", tuned)
    true = truth.gate_error(load_platform(tuned), 0)
    assert found(result, "error_per_pulse") == pytest.approx(true, rel=0.25)
    assert characterized(tuned)["rb_fidelity"][0] == found(result, "fidelity")


@pytest.mark.parametrize(
    ("state", "bloch"), [("one", (0, 0, -1)), ("minus", (-1, 0, 0)), ("plus-i", (0, 1, 0))]
)
def test_tomography_of_one_qubit(tuned, state, bloch):
    result = run("state-tomography", tuned, state=state, shots=20_000)
    assert [found(result, axis) for axis in "XYZ"] == pytest.approx(bloch, abs=0.03)
    assert found(result, "fidelity") == pytest.approx(1, abs=0.02)


def test_tomography_sees_a_bell_state_and_a_wrong_phase(pair):
    assert found(run("state-tomography", pair, (0, 1), shots=5000), "fidelity") > 0.97
    plant(pair, f"{CZ}.3.1.phase", value(pair, f"{CZ}.3.1.phase") + np.pi / 2)
    spoiled = run("state-tomography", pair, (0, 1), shots=5000)
    assert found(spoiled, "fidelity") == pytest.approx(0.5, abs=0.04)
    assert found(spoiled, "purity") > 0.95


def test_rb_on_a_pair(pair):
    result = run("rb", pair, (1, 0), sequences=8, max_depth=81)
    gate = truth.pair_error(load_platform(pair), (0, 1))
    assert gate < found(result, "error_per_clifford") < 5 * gate
    stored = json.loads((pair / "calibration.json").read_text())["two_qubits"]
    assert stored["0-1"]["rb_fidelity"][0] == found(result, "fidelity")


@pytest.mark.parametrize(("side", "target"), [(-1, (0, 1)), (1, (1, 0))])
def test_chevron_and_virtual_z_give_a_working_cz(pair, side, target):
    best = truth.pair_error(load_platform(pair), (0, 1))
    change_truth(pair, {"phase_sign": side})
    plant(pair, f"{CZ}.0.1.amplitude", value(pair, f"{CZ}.0.1.amplitude") * (1 + 0.04 * side))
    for element in range(3):
        plant(
            pair, f"{CZ}.{element}.1.duration", value(pair, f"{CZ}.{element}.1.duration") + 9 * side
        )
    plant(pair, CZ, value(pair, CZ)[: 3 if side < 0 else 5])  # One start has no virtual Z at all.
    refused = tuneloop.run("virtual-z", target, platform=pair, seed=0)
    assert "run chevron" in refused.targets[0].reason
    for seed in (0, 1):
        outcomes = [
            tuneloop.run(name, target, platform=pair, seed=seed, verify=False)[target].outcome
            for name in ("chevron", "virtual-z")
        ]
        assert outcomes == [["committed", "kept"][seed]] * 2
        assert truth.pair_error(load_platform(pair), (0, 1)) < best + 0.003


@pytest.mark.parametrize("settings", [{}, {"max_duration": "600ns"}, {"max_duration": "1us"}])
def test_chevron_leaves_a_tuned_cz_alone(pair, settings):
    assert run("chevron", pair, (0, 1), **settings).outcome == "kept"


def test_chevron_refuses_an_aliased_duration(pair):
    settings = {"max_duration": "800ns", "durations": 20}
    result = tuneloop.run("chevron", (0, 1), platform=pair, settings=settings, seed=1)
    assert result[0, 1].outcome == "failed"


@pytest.mark.parametrize(
    ("protocol", "path", "by", "advice"),
    [
        ("chevron", f"{CZ}.0.1.amplitude", 0.005, "virtual-z"),
        ("resonator-spectroscopy", "configs.0/probe.frequency", 3e6, "run classify"),
    ],
)
def test_an_unchecked_change_says_what_it_leaves_to_be_done(pair, protocol, path, by, advice):
    plant(pair, path, value(pair, path) + by)
    target = (0, 1) if protocol == "chevron" else 0
    assert (
        advice in tuneloop.run(protocol, target, platform=pair, seed=0, verify=False)[target].reason
    )


def test_qubit_flux_refuses_a_line_that_its_tone_has_split(tuned):
    plant(tuned, f"{RX}.amplitude", 2.2 * value(tuned, f"{RX}.amplitude"))
    assert "split" in tuneloop.run("qubit-flux", 0, platform=tuned, seed=1)[0].reason


def test_chevron_and_the_cz_study_tune_the_same_of_two_pulses(pair):
    native = value(pair, CZ)
    larger = native[0][1] | {"amplitude": 1.5 * native[0][1]["amplitude"]}
    plant(pair, CZ, [*native, ["1/flux", larger]])
    gates = Gates(open_device(pair).calibration, ("0", "1"))
    (tuned,) = PairNative.of(gates.calibration, gates.target).flux()
    assert flux_pulse(gates, "CZ").path == tuned.path == f"{CZ}.0.1"


def test_avoided_crossing_gives_the_coupling(pair):
    coupling = read_model(pair / "model.yaml").couplings["0-1"].strength
    result = run("avoided-crossing", pair, (0, 1))
    assert found(result, "coupling") == pytest.approx(coupling, rel=0.08)
    assert (result.outcome, result.changes) == ("measured", {})


@pytest.mark.slow
@pytest.mark.parametrize("side", [-1, 1])
def test_chevron_on_a_coupler(lab, side):
    chip = install_demo("demo-coupler", lab / "chip")
    path = "native_gates.two_qubit.0-1.iSWAP.1.1.amplitude"
    run("chevron", chip, (0, 1))
    right = value(chip, path)
    plant(chip, path, right * (1 + 0.04 * side))
    for seed in (0, 1):
        run("chevron", chip, (0, 1), seed, flux="coupler")
        assert value(chip, path) == pytest.approx(right, rel=0.005)


@pytest.mark.parametrize("natives", ["RX", "RX90", "both"])
@pytest.mark.slow
def test_from_design_values_to_a_good_gate(lab, natives):
    chip = random_chip(
        lab / "new", 40, qubits=["D1"], bringup=True, natives=natives, envelope="gaussian"
    )
    run("resonator-spectroscopy", chip, "D1", span="40 MHz", points=161)
    for protocol in ("qubit-spectroscopy", "qubit-flux", "rabi", "ramsey", "drag", "flipping"):
        run(protocol, chip, "D1")
    platform = load_platform(chip)
    assert truth.gate_error(platform, "D1") < 1.05 * truth.best_gate_error(platform, "D1", True)
    if natives == "both":
        gates = value(chip, "native_gates.single_qubit.D1")
        half, whole = (gates[gate][0][1]["amplitude"] for gate in ("RX90", "RX"))
        assert whole == pytest.approx(2 * half)


@pytest.mark.parametrize(("shift", "scale"), [(8e5, 0.6), (-1e6, 2.6)])
def test_the_readout_study_commits_the_probe_with_its_classifier(tuned, shift, scale):
    def fidelity():
        result = tuneloop.measure(
            "assignment", 0, platform=tuned, options={"shots": 20_000}, seed=0
        )
        return found(result[0], "assignment")

    original = fidelity()
    plant(tuned, PROBE, value(tuned, PROBE) * scale)
    plant(tuned, "configs.0/probe.frequency", value(tuned, "configs.0/probe.frequency") + shift)
    run("classify", tuned)
    assert fidelity() < original - 0.01
    result = tuneloop.optimize("readout", 0, platform=tuned, seed=0)[0]
    assert result.outcome == "committed"
    assert {PROBE, "configs.0/acquisition.threshold", "configs.0/acquisition.iq_angle"} <= set(
        result.changes
    )
    assert fidelity() > original - 0.005


@pytest.mark.slow
def test_rabi_on_qibolabs_emulator(shared_data, lab):
    chip = write_emulator(shared_data, "qutrit", lab / "qutrit")
    right = value(chip, f"{RX}.amplitude")
    plant(chip, f"{RX}.amplitude", 0.8 * right)
    settings = {"max_amplitude": 2.2 * right, "points": 12, "shots": 2000}
    run("rabi", chip, verify=False, readout="probability", **settings)
    assert value(chip, f"{RX}.amplitude") == pytest.approx(right, rel=0.04)
