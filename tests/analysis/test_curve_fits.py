import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qibo import Circuit, gates
from qibo.quantum_info import random_density_matrix

from tuneloop.analysis.curves.oscillation import fit_oscillation, wrap_angle
from tuneloop.analysis.curves.relaxation import fit_exponential
from tuneloop.analysis.curves.resonance import fit_lorentzian, fit_resonator
from tuneloop.analysis.drive.pulse_trains import fit_common_centre
from tuneloop.analysis.drive.rabi import fit_rabi
from tuneloop.analysis.drive.ramsey import fit_ramsey
from tuneloop.analysis.flux.flux_maps import fit_flux_arc
from tuneloop.analysis.pairs.exchange import fit_chevron
from tuneloop.analysis.readout.iq_plane import fit_classifier, project, rotate_shots
from tuneloop.analysis.readout.notch import fit_notch
from tuneloop.analysis.tomography import bases, reconstruct
from tuneloop.errors import NoEstimate

X = np.linspace(0, 1, 81)


def noisy(y, size=0.01, seed=0):
    return y + size * np.random.default_rng(seed).normal(size=np.shape(y))


def line(x, centre, width):
    return 1 / (1 + (2 * (x - centre) / width) ** 2)


@given(st.floats(1.2, 25), st.floats(-3, 3), st.floats(-9, 9), st.booleans())
def test_oscillation_of_any_period_phase_and_scale(periods, phase, exponent, uneven):
    x = np.sort(np.random.default_rng(1).random(120)) if uneven else X
    y = noisy(np.cos(2 * np.pi * periods * x + phase) * np.exp(-0.5 * x)) + 5
    found = fit_oscillation(x * 10**exponent, y * 10**-exponent)
    assert found["period"].value * periods == pytest.approx(10**exponent, rel=0.01)
    assert abs(wrap_angle(found["phase"].value - phase)) < 0.05


@given(st.floats(0.15, 0.85), st.floats(0.03, 0.2), st.sampled_from([-1, 1]), st.floats(-2, 2))
def test_peak_or_dip_on_any_slope(centre, width, sign, slope):
    found = fit_lorentzian(5e9 + 1e7 * X, noisy(sign * line(X, centre, width) + slope * X))
    assert found["frequency"].value == pytest.approx(5e9 + 1e7 * centre, abs=3e4)
    assert found["linewidth"].value == pytest.approx(1e7 * width, rel=0.1)


@given(st.floats(-9e6, 9e6))
def test_ramsey_sign_and_aliases(detuning):
    delay = np.tile(np.concatenate([16 + 28 * np.arange(24), 16 + 516 * np.arange(32)]), 2)
    offset = np.repeat([-2.5e6, -2.7e5, 2.5e6, 2.7e5], [24, 32, 24, 32])
    fringe = np.cos(2e-9 * np.pi * (detuning - offset) * (delay + 20)) * np.exp(-delay / 12e3)
    found = fit_ramsey(delay, offset, noisy(fringe, 0.08))
    assert found["detuning"].value == pytest.approx(detuning, abs=3e3)


@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize("mismatch", [-0.5, 0.4])
def test_notch_quality_factors(sense, mismatch):
    frequency, internal, coupling = 7e9 + np.linspace(-5e6, 6e6, 201), 30e3, 8e3
    loaded = 1 / (1 / internal + 1 / coupling)
    dip = (
        loaded / coupling * (1 + 1j * np.tan(mismatch)) / (1 + 2j * loaded * (frequency / 7e9 - 1))
    )
    z = (1 - dip) * np.exp(-2j * np.pi * frequency * 300e-9)
    found = fit_notch(frequency, noisy(z.real, 0.003) + 1j * sense * noisy(z.imag, 0.003, seed=1))
    assert found["frequency"].value == pytest.approx(7e9, abs=5e3)
    for name, truth in (("loaded_q", loaded), ("coupling_q", coupling), ("internal_q", internal)):
        assert found[name].value == pytest.approx(truth, rel=0.03)


def arc(top):
    bias, frequency = (a.ravel() for a in np.meshgrid(X[::4], X))
    return bias, frequency, noisy(line(frequency, 0.9 - 0.5 * (bias - top) ** 2, 0.04))


def chevron(centre, periods):
    amplitude, duration = (a.ravel() for a in np.meshgrid(X[::4], X[::4]))
    speed = np.hypot(1, (amplitude - centre) / 0.2)
    return amplitude, duration, noisy((np.sin(np.pi * periods * speed * duration) / speed) ** 2)


def trains(centre):
    x, repeats = (a.ravel() for a in np.meshgrid(X[::3], [1, 3, 11]))
    return x, repeats, noisy(np.cos(1.5 * repeats * (x - centre)))


@pytest.mark.parametrize(
    ("fit", "data", "reason"),
    [
        (fit_lorentzian, (X, noisy(line(X, 1.05, 0.2))), "upper end"),
        (fit_lorentzian, (X, noisy(line(X, -0.05, 0.2))), "lower end"),
        (fit_lorentzian, (X, noisy(1.0 * (X[30] == X))), "one point"),
        (fit_lorentzian, (X, noisy(line(X, 0.3, 0.06) + line(X, 0.7, 0.06))), "equally strong"),
        (fit_lorentzian, (X, np.where(X[3] == X, np.nan, X)), "not finite"),
        (fit_oscillation, (X, noisy(np.cos(2 * np.pi * 0.6 * X))), "of a period"),
        (fit_oscillation, (X, noisy(np.exp(-4 * X))), "of a period"),
        (fit_oscillation, (X, noisy(np.cos(2 * np.pi * 39 * X))), "two points per period"),
        (fit_rabi, (X, noisy(np.cos(2 * np.pi * 0.5 * X))), "of a period"),
        (fit_exponential, (X, noisy(1 - 0.5 * X)), "barely begun"),
        (fit_exponential, (X, noisy(np.exp(-300 * X))), "first points"),
        (fit_exponential, (X, noisy(np.exp(-3 * X) * np.cos(25 * X))), "decay"),
        (fit_flux_arc, arc(1.15), "upper end"),
        (fit_chevron, chevron(1.1, 2), "upper end"),
        (fit_chevron, chevron(0.5, 0.55), "not come back"),
        (fit_common_centre, trains(-0.2), "outside the sweep"),
    ],
)
def test_bad_data_is_refused_with_its_reason(fit, data, reason):
    with pytest.raises(NoEstimate, match=reason):
        fit(*data)


def test_a_pi_pulse_is_given_only_by_an_oscillation_that_starts_from_rest():
    assert fit_rabi(X, noisy(np.cos(np.pi * X / 0.6)))["first_turn"].value == pytest.approx(
        0.6, 0.01
    )
    assert "first_turn" not in fit_rabi(X, noisy(np.sin(np.pi * X / 0.2))).results


def test_gaussian_decay_gives_its_own_one_over_e_time():
    found = fit_exponential(X, noisy(np.exp(-((X / 0.4) ** 2))), dephasing=True)
    assert found["decay_time"].value == pytest.approx(0.4, rel=0.02)


@given(st.floats(-4, 4), st.complex_numbers(max_magnitude=100))
def test_projection_ignores_rotation_and_shift(angle, shift):
    signal = np.sin(7 * X) ** 2
    assert project(signal * np.exp(1j * angle) + shift) == pytest.approx(signal - signal.mean())


def test_classifier_follows_the_convention_of_a_real_platform(shared_data):
    folder = shared_data / "platforms" / "tuna5"
    readout = json.loads((folder / "calibration.json").read_text())["single_qubits"]["0"]["readout"]
    config = json.loads((folder / "parameters.json").read_text())["configs"]["0/acquisition"]
    blur = noisy(np.zeros((2, 2000)), 3e-4) + 1j * noisy(np.zeros((2, 2000)), 3e-4, seed=1)
    ground, excited = blur + [[complex(*readout[f"{s}_state"])] for s in ("ground", "excited")]
    found = fit_classifier(ground, excited)
    assert found["angle"].value == pytest.approx(config["iq_angle"], abs=0.03)
    assert found["threshold"].value == pytest.approx(config["threshold"], abs=2e-4)
    assert np.mean(rotate_shots(excited, found["angle"].value) > found["threshold"].value) > 0.95


@pytest.mark.parametrize("qubits", [1, 2])
def test_tomography_recovers_a_state_measured_by_qibo_through_a_poor_readout(qubits):
    size = 2**qubits
    state = random_density_matrix(size, seed=3)
    confusion = np.array([[0.9, 0.1], [0.2, 0.8]])
    if qubits == 2:  # The second qubit's blobs are swapped as well.
        confusion = np.kron(confusion, [[0.03, 0.97], [0.88, 0.12]])
    rows = []
    for basis in bases(qubits):
        circuit = Circuit(qubits, density_matrix=True)
        for qubit, letter in enumerate(basis):
            circuit.add(gates.M(qubit, basis=getattr(gates, letter)))
        rows.append(circuit(state.copy()).probabilities() @ confusion)
    found = reconstruct(1e6 * np.array(rows), 1e6 * confusion, np.eye(size, dtype=complex)[0])
    assert found.density == pytest.approx(state, abs=1e-6)
    assert found.results["fidelity"].value == pytest.approx(state[0, 0].real, abs=1e-6)


@pytest.mark.parametrize("compression", [-0.08, 0.08])
def test_a_rabi_rate_that_changes_along_the_sweep_does_not_move_the_pi_pulse(compression):
    amplitude = np.linspace(0, 1, 101)
    angle = np.pi * amplitude * (1 - compression * amplitude**2) / 0.12
    noise = np.random.default_rng(0).normal(0, 0.02, amplitude.size)
    found = fit_rabi(amplitude, 0.9 * np.sin(angle / 2) ** 2 + noise)
    assert found["first_turn"].value == pytest.approx(0.12, rel=0.01)


@pytest.mark.parametrize("mismatch", [-0.7, 0.7])
def test_a_dip_that_leans_far_is_found_where_it_is_deepest(mismatch):
    frequency = 7e9 + np.linspace(-20e6, 20e6, 201)
    clean = np.abs(1 - 0.6 * np.exp(1j * mismatch) / (1 + 2j * (frequency - 7.003e9) / 1.5e6))
    found = fit_resonator(frequency, clean + np.random.default_rng(0).normal(0, 0.02, 201))
    assert found["frequency"].value == pytest.approx(frequency[clean.argmin()], abs=1.5e5)
    assert found["linewidth"].value == pytest.approx(1.5e6, rel=0.15)


@pytest.mark.parametrize(("points", "two_photon"), [(801, 0.0), (201, 0.7)])
def test_fine_steps_or_a_two_photon_line_are_no_split_line(points, two_photon):
    frequencies = np.linspace(4.84e9, 5.04e9, points)
    bias, frequency = (
        axis.ravel() for axis in np.meshgrid(np.linspace(-0.1, 0.1, 25), frequencies)
    )
    off = frequency - (5e9 - 4e9 * (bias - 0.01) ** 2)
    lines = 1 / (1 + (off / 5e6) ** 2) + two_photon / (1 + ((off + 110e6) / 5e6) ** 2)
    for seed in range(5):
        signal = lines + np.random.default_rng(seed).normal(0, 0.08, off.size)
        assert fit_flux_arc(bias, frequency, signal)["frequency"].value == pytest.approx(
            5e9, abs=1e6
        )


def test_a_dip_between_two_steps_never_gives_an_unresolved_linewidth():
    frequency = 7e9 + np.linspace(-100e6, 100e6, 101)
    clean = np.abs(1 - 0.8 / (1 + 2j * (frequency - 7.001e9) / 1e6))
    refusals = []
    for seed in range(40):
        try:
            found = fit_resonator(
                frequency, clean + np.random.default_rng(seed).normal(0, 0.01, 101)
            )
        except NoEstimate as refusal:
            refusals.append(str(refusal))
        else:
            assert found["linewidth"].stderr <= found["linewidth"].value
    assert any("narrower than the steps" in refusal for refusal in refusals)
