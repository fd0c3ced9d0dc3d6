"""The design costs against finite differences, and against the twin's own gate errors."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qibolab import Delay, Pulse
from support.twin import FREQUENCY, configs_of, one_qubit, two_qubits

from tuneloop.device.envelopes import custom_envelope
from tuneloop.modeling.design.controls import CzCost, DriveCost, Slot
from tuneloop.modeling.design.shaping import ShapeBasis, correction_basis
from tuneloop.twin.builders.inverse import volts_for
from tuneloop.twin.gate_errors.pair import PairGate
from tuneloop.twin.gate_errors.pulse import bias_at, pulse_errors

BANDWIDTH = {"kind": "bandwidth", "cutoff": 300e6}
COMPRESSION = {"kind": "compression", "saturation": 1.5}
DRIVE_CHAINS = [
    [],
    [{"kind": "awg", "bits": 30, "hold": 2}, BANDWIDTH, COMPRESSION],
    [{"kind": "mixer", "gain": 1.1, "skew": 0.1}, COMPRESSION, BANDWIDTH],
]
FLUX_CHAINS = [[], [BANDWIDTH, {"kind": "tail", "amplitude": 0.02, "time": 15}, COMPRESSION]]


def assert_gradient(cost, samples, rng):
    direction = rng.normal(size=len(samples)) * np.exp(
        1j * rng.uniform(0, 7, len(samples)) * np.iscomplexobj(samples)
    )
    direction = direction if np.iscomplexobj(samples) else direction.real
    step = 1e-7
    slope = (cost(samples + step * direction)[0] - cost(samples - step * direction)[0]) / (2 * step)
    assert np.vdot(cost(samples)[1], direction).real == pytest.approx(slope, rel=1e-5, abs=1e-7)


def drive_case(seed, chain, **physics):
    rng = np.random.default_rng(seed)
    model = one_qubit(drive_chain=chain, q_sign=(-1) ** seed, levels=3 + seed % 2, **physics)
    samples = 0.3 + 0.1 * rng.normal(size=8) + 0.1j * rng.normal(size=8)
    return rng, bias_at(model, configs_of(model)), samples


def flux_case(seed, chain):
    rng = np.random.default_rng(seed)
    model = two_qubits().replace({"qubits.1.flux_chain": chain, "qubits.0.crosstalk.1": 0.05})
    volts = volts_for(model.qubits["1"], 580e6)
    return rng, model, volts * (1 + 0.005 * rng.normal(size=44))


@pytest.mark.parametrize("chain", DRIVE_CHAINS)
@settings(max_examples=6)
@given(seed=st.integers(0, 1000), leakage=st.sampled_from([0, 3]))
def test_drive_gradient_matches_finite_differences(chain, seed, leakage):
    rng, bias, samples = drive_case(seed, chain)
    other = drive_case(seed, chain, anharmonicity=-180e6, rabi_frequency=110e6)[1]
    assert_gradient(DriveCost([bias, other], "0", FREQUENCY + 2e6, 8, leakage), samples, rng)


@pytest.mark.parametrize("chain", DRIVE_CHAINS[:2])
@pytest.mark.parametrize("seed", [0, 1])
def test_drive_cost_is_the_twins_gate_error(chain, seed):
    _, bias, samples = drive_case(seed, chain)
    pulse = Pulse(duration=8, amplitude=1, envelope=custom_envelope(samples))
    (error,) = pulse_errors(bias, "0", [(pulse, FREQUENCY + 2e6)])
    assert DriveCost([bias], "0", FREQUENCY + 2e6, 8)(samples)[0] == pytest.approx(error, rel=1e-6)


def test_a_mixer_makes_the_cost_cover_the_y_gates_too():
    # The Q arm is 10% strong, which a pulse along x alone would never notice.
    model = one_qubit(levels=2, drive_chain=[{"kind": "mixer", "gain": 1.1}])
    cost = DriveCost([bias_at(model, configs_of(model))], "0", FREQUENCY, 10)
    over_rotation = 0.1 * np.pi / 2
    expected = 2 / 3 * np.sin(over_rotation / 2) ** 2 / 2
    assert cost(np.full(10, 0.25 + 0j))[0] == pytest.approx(expected)


@pytest.mark.parametrize("chain", FLUX_CHAINS)
@settings(max_examples=4)
@given(seed=st.integers(0, 1000))
def test_cz_gradient_matches_finite_differences(chain, seed):
    rng, model, samples = flux_case(seed, chain)
    cost = CzCost([bias_at(model, configs_of(model))], "0-1", [Slot("1", 2, 44)], 48, leakage=1)
    assert_gradient(cost, samples, rng)


@pytest.mark.parametrize("chain", FLUX_CHAINS)
def test_cz_cost_is_the_twins_gate_error(chain):
    _, model, samples = flux_case(0, chain)
    pulse = Pulse(duration=44, amplitude=1, envelope=custom_envelope(samples))
    native = [("1/flux", Delay(duration=2)), ("1/flux", pulse), ("1/flux", Delay(duration=2))]
    gate = PairGate(model, configs_of(model), ("0", "1"), "CZ")
    cost = CzCost([bias_at(model, configs_of(model))], "0-1", [Slot("1", 2, 44)], 48)
    assert cost(samples)[0] == pytest.approx(gate.errors_at_best_phases([native])[0][0], rel=1e-3)


def test_a_couplers_pulse_is_shaped_with_the_qubits():
    rng, model, samples = flux_case(0, [])
    through = {"strength": 3e6, "coupler": "c", "to_first": 70e6, "to_second": 70e6}
    model = model.replace({"couplers": {"c": {"frequency": 7.5e9}}, "couplings.0-1": through})
    both = np.append(samples, np.full(40, 0.15))
    slots = [Slot("1", 0, 44), Slot("c", 2, 40)]
    cost = CzCost([bias_at(model, configs_of(model))], "0-1", slots, 44)
    assert_gradient(cost, both, rng)
    first, second = (
        Pulse(duration=len(part), amplitude=1, envelope=custom_envelope(part))
        for part in np.split(both, [44])
    )
    native = [("1/flux", first), ("c/flux", Delay(duration=2)), ("c/flux", second)]
    gate = PairGate(model, configs_of(model), ("0", "1"), "CZ")
    assert cost(both)[0] == pytest.approx(gate.errors_at_best_phases([native])[0][0], rel=1e-3)


def test_the_amplitude_wall_has_an_exact_gradient():
    rng, bias, samples = drive_case(0, [])
    shape = ShapeBasis(samples, rng.normal(size=(5, 8)) + 1j * rng.normal(size=(5, 8)), limit=0.3)
    cost = DriveCost([bias], "0", FREQUENCY, 8)
    assert_gradient(lambda x: shape.objective(x, cost), 0.02 * rng.normal(size=5), rng)


@given(length=st.integers(8, 60), bandwidth=st.floats(70e6, 900e6))
def test_corrections_keep_to_their_bandwidth(length, bandwidth):
    sines = correction_basis("fourier", length, 1.0, bandwidth)
    half_periods = 1 + (np.diff(np.signbit(sines), axis=1)).sum(axis=1).max()
    assert half_periods / 2 / length * 1e9 <= bandwidth + 1
    segments = correction_basis("piecewise", length, 1.0, bandwidth)
    assert (segments.sum(axis=0) == 1).all()
    assert segments.sum(axis=1).min() >= 1e9 / (2 * bandwidth) - 1e-6
