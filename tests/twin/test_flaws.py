"""The flaws of real chips, each against a direct calculation, and the error in circuits."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qibolab import Custom, Pulse, PulseSequence
from support.twin import configs_of, levels, one_qubit, square, turn, wait

import tuneloop
from tuneloop.errors import BadInput
from tuneloop.twin import Simulation, load_platform, truth
from tuneloop.twin.builders.flawed import FAMILIES, flawed_chip
from tuneloop.twin.controller import twin_of
from tuneloop.twin.physics.hamiltonian import frequency_at

HALF = np.pi / 2


@given(
    delay=st.integers(1, 30),
    phase=st.floats(-3, 3),
    gates=st.lists(
        st.tuples(st.floats(0, 6), st.sampled_from([0, 0, 3, 40])), min_size=1, max_size=5
    ),
)
def test_an_echo_spills_into_the_following_pulses(delay, phase, gates):
    played, samples = PulseSequence(), []
    for axis, gap in gates:
        ((_, pulse),) = gate = turn(HALF, axis, duration=12, beta=0.3)
        played += gate + wait(gap)
        samples += [*pulse.envelopes(1).T @ [1, 1j] * np.exp(-1j * axis), *np.zeros(gap)]
    heard = np.pad(samples, (0, delay)) + 0.1 * np.exp(1j * phase) * np.pad(samples, (delay, 0))
    whole = Pulse(
        duration=len(heard),
        amplitude=1,
        envelope=Custom(i_=heard.real.copy(), q_=heard.imag.copy()),
    )
    echo = {"kind": "echo", "amplitude": 0.1, "phase": phase, "delay": delay}
    configs = configs_of(one_qubit(), 5e6)
    expected = levels(one_qubit(), PulseSequence([("0/drive", whole)]), configs)
    assert levels(one_qubit(drive_chain=[echo]), played, configs) == pytest.approx(
        expected, abs=1e-7
    )


def test_a_warm_qubit_starts_from_its_thermal_population_and_returns_to_it():
    model = one_qubit(levels=2, t1=1e4, thermal_population=0.04)
    assert levels(model, wait(5e3))[1] == pytest.approx(0.04)
    found = levels(model, turn(np.pi) + wait(1e4))[1]
    assert found == pytest.approx(0.04 + 0.92 / np.e, abs=1e-3)


@pytest.mark.parametrize("sweetspot", [0.0, 0.1])
def test_a_flux_tail_turns_the_qubit_in_the_waits(sweetspot):
    tail = {"kind": "tail", "amplitude": 0.02, "time": 80}
    model = one_qubit(levels=2, flux_chain=[tail], sweetspot=sweetspot)
    resting = float(frequency_at(model.qubits["0"], -sweetspot))
    configs = configs_of(model)
    configs["0/flux"] = configs["0/flux"].model_copy(update={"offset": 0.0})
    configs["0/drive"] = configs["0/drive"].model_copy(update={"frequency": resting})
    gap = PulseSequence([("0/flux", wait(100)[0][1])])
    flux = square("0/flux", 0.3, 30) + gap + square("0/flux", 0.3, 30) + gap + 4 * gap
    time = np.arange(660) + 0.5
    steps = [(0, 1), (30, -1), (130, 1), (160, -1)]
    volts = sum(
        0.3 * up * (time > at) * (1 + 0.02 * np.exp(-abs(time - 0.5 - at) / 80)) for at, up in steps
    )
    phases = 2e-9 * np.pi * (frequency_at(model.qubits["0"], volts - sweetspot) - resting)
    assert abs(phases[30:130].sum()) > 3e-3
    found = levels(model, turn(HALF) | flux | turn(HALF), configs)[1]
    assert found == pytest.approx(np.cos(phases.sum() / 2) ** 2, abs=0.01 if sweetspot else 1e-3)


def test_the_frequency_wanders_between_sequences(tmp_path):
    chip = load_platform(flawed_chip(tmp_path, 1, family="fast", start="tuned"))
    model = twin_of(chip).model.replace(
        {"qubits.0.slow_noise": 0, "qubits.0.thermal_population": 0}
    )
    natives, delay = chip.natives.single_qubit[0], 1000
    ramsey = natives.R(HALF) + wait(delay) + natives.R(HALF, HALF)
    sequences = [ramsey | natives.MZ() for _ in range(400)]

    def scatter(rng):
        found = Simulation(model, chip.parameters.configs, sequences, rng=rng).populations()
        return np.std([2 * each[1] for each in found.values()]) / (2e-9 * np.pi * delay)

    assert scatter(None) < 1e-3
    assert scatter(np.random.default_rng(0)) == pytest.approx(model.qubits["0"].wander, rel=0.15)


def survival(chip, length, rng):
    """The mean over random circuits, each ending in the pulse that should return the qubit to 0."""
    natives, sequences = chip.natives.single_qubit[0], []
    gates = list(itertools.product((HALF, np.pi), np.arange(4) * HALF))
    pulses = [natives.R(*gate) for gate in gates]
    axes = [np.array([[0, np.exp(-1j * p)], [np.exp(1j * p), 0]]) for _, p in gates]
    matrices = [
        np.cos(a / 2) * np.eye(2) - 1j * np.sin(a / 2) * x
        for (a, _), x in zip(gates, axes, strict=True)
    ]
    for _ in range(300):
        drawn, state = list(rng.choice(8, length, p=np.repeat([0.2, 0.05], 4))), np.array([1, 0])
        for gate in drawn:
            state = matrices[gate] @ state
        drawn += [n for n in range(8) if abs((matrices[n] @ state)[0]) > 0.99][:1]
        sequences.append(PulseSequence([each for n in drawn for each in pulses[n]]) | natives.MZ())
    found = Simulation(twin_of(chip).model, chip.parameters.configs, sequences).populations()
    return np.mean([each[0] for each in found.values()])


@pytest.mark.parametrize(("family", "natives"), [("good", "RX90"), ("fast", "RX")])
def test_the_circuit_error_is_the_decay_of_random_circuits(tmp_path, family, natives):
    chip = load_platform(flawed_chip(tmp_path, 2, family=family, start="drift", natives=natives))
    rng = np.random.default_rng(0)
    short, long = (survival(chip, length, rng) for length in (10, 90))
    measured = -np.log((2 * long - 1) / (2 * short - 1)) / 80 / 2
    assert truth.circuit_error(chip, 0) == pytest.approx(measured, rel=0.12)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_starts_of_a_flawed_chip_differ_in_their_calibration_alone(tmp_path, family):
    starts = ("tuned", "drift", "rough")
    chips = [load_platform(flawed_chip(tmp_path / s, 5, family=family, start=s)) for s in starts]
    assert twin_of(chips[0]).model == twin_of(chips[2]).model
    tuned, drift, rough = (truth.circuit_error(chip, 0) for chip in chips)
    assert truth.best_circuit_error(chips[2], 0) == pytest.approx(tuned, rel=1e-3)
    assert (drift - tuned) / (rough - tuned) == pytest.approx(0.3**2, rel=0.15)


def test_compression_makes_a_pi_pulse_of_its_own_worth_having(tmp_path):
    chip = load_platform(flawed_chip(tmp_path, 3, family="good", start="tuned", natives="both"))
    together = truth.best_circuit_error(chip, 0)
    assert truth.circuit_error(chip, 0, rx_for_pi=True) == pytest.approx(together, rel=1e-3)
    assert truth.best_circuit_error(chip, 0, rx_for_pi=True) < 0.97 * together
    assert truth.best_circuit_error(chip, 0, frequency=True) <= together


def test_a_flawed_chip_has_the_time_of_flight_that_its_settings_say(tmp_path):
    chip = flawed_chip(tmp_path / "chip", 4, start="tuned")
    found = tuneloop.run("time-of-flight", 0, platform=chip, seed=1)[0]
    delay = load_platform(chip).config("0/acquisition").delay
    assert found.results["time_of_flight"].value == pytest.approx(delay, abs=8)


def test_an_unknown_family_is_refused(tmp_path):
    with pytest.raises(BadInput, match="ordinary"):
        flawed_chip(tmp_path, 0, family="ordinery")
