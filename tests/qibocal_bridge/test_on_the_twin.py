"""Qibocal itself, with nothing of tuneloop's in between, on the demo chip."""

import math

import pytest
from support.demo import flawless_demo

import tuneloop
from tuneloop.twin import install_demo, truth
from tuneloop.twin.controller import twin_of
from tuneloop.twin.gate_errors.pulse import best_pulse, bias_at

protocols = pytest.importorskip("qibocal.protocols")
calibration = pytest.importorskip("qibocal.calibration")


@pytest.fixture
def demo(lab, monkeypatch):
    monkeypatch.setenv("QIBOLAB_PLATFORMS", str(lab / "platforms"))
    return install_demo("demo", lab / "platforms" / "chip")


def load():
    platform = calibration.create_calibration_platform("chip")
    twin_of(platform).reseed([1])
    return platform


def fitted(protocol, platform, **parameters):
    loaded = protocol.parameters_type.load({"relaxation_time": 200_000, **parameters})
    data, _ = protocol.acquisition(loaded, platform=platform, targets=[0])
    return protocol.fit(data)[0]


def bias_of(platform):
    return bias_at(twin_of(platform).present, platform.parameters.configs)


def amplitude(platform):
    return platform.natives.single_qubit[0].RX[0][1].amplitude


def test_rabi_finds_the_best_amplitude(demo):
    flawless_demo(demo)  # Under compression, a Rabi fit is 3% high.
    platform = load()
    found = fitted(
        protocols.rabi_amplitude, platform, min_amp=0, max_amp=0.6, step_amp=0.01, nshots=1000
    ).amplitude[0][0]
    half_turn = platform.natives.single_qubit[0].R(math.pi / 2)[0][1]
    carrier = platform.config("0/drive").frequency
    best = 2 * best_pulse(bias_of(platform), "0", half_turn, carrier)[0].amplitude
    assert abs(amplitude(platform) / best - 1) > 0.03
    assert found == pytest.approx(best, rel=0.01)


@pytest.mark.parametrize("offset", [-300e3, 300e3])
def test_ramsey_finds_the_qubit_frequency(demo, offset):
    platform = load()
    true = bias_of(platform).resting["0"].frequency
    platform.update({"configs.0/drive.frequency": true + offset})
    delays = {"start": 16, "end": 4000, "step": 40}
    found = fitted(
        protocols.ramsey,
        platform,
        **{f"delay_between_pulses_{key}": value for key, value in delays.items()},
        detuning=2e6,
        nshots=500,
    )
    assert found.frequency[0][0] == pytest.approx(true, abs=10e3)


def test_it_loads_what_tuneloop_committed_and_its_rb_finds_the_true_error(demo):
    tuned = tuneloop.optimize("drag", 0, platform=demo, seed=1)[0]
    t1 = tuneloop.run("t1", 0, platform=demo, seed=1)[0].results["t1"]
    platform = load()
    assert tuned.outcome == "committed"
    assert amplitude(platform) == pytest.approx(tuned.knobs["amplitude"].new)
    assert platform.calibration.single_qubits[0].t1 == pytest.approx((t1.value, t1.stderr), 0.01)

    # A short T1 keeps the sequences short, which Qibocal compiles gate by gate.
    twin = twin_of(platform)
    twin.model = twin.model.replace({"qubits.0.t1": 1000, "qubits.0.t2": 1000})
    depths = [1, 5, 10, 20, 40, 80]
    found = fitted(protocols.standard_rb, platform, depths=depths, niter=8, nshots=2000, seed=1)
    per_pulse = 1 - found.pulse_fidelity[0]
    assert math.isclose(per_pulse, truth.gate_error(platform, 0), rel_tol=0.2)
