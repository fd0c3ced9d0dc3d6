import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qibolab import PulseSequence
from support.twin import (
    configs_of,
    joint_levels,
    levels,
    read,
    square,
    sweep,
    turn,
    two_qubits,
    virtual_z,
    wait,
)

from tuneloop.twin import CannotSimulate, Model, Simulation, install_demo, load_platform
from tuneloop.twin.builders.inverse import volts_for
from tuneloop.twin.controller import twin_of
from tuneloop.twin.gate_errors.pair import PairGate
from tuneloop.twin.physics.hamiltonian import frequency_at

HALF = np.pi / 2
MODEL = two_qubits()
TO_20, TO_01 = (volts_for(MODEL.qubits["1"], drop) for drop in (580e6, 800e6))


def flip(qubit):
    return turn(np.pi, qubit=qubit, beta=0.36)


def test_11_and_20_exchange_at_their_crossing():
    flux = square("1/flux", TO_20, 44)
    times = np.array([11, 22, 44])
    sweepers = [[sweep("duration", times, flux[0][1])]]
    found = joint_levels(MODEL, (flip("0") + flip("1")) | flux, sweepers=sweepers)
    expected = np.sin(2e-9 * np.pi * np.sqrt(2) * 8e6 * times) ** 2
    assert found[:, 0, 2] == pytest.approx(expected, abs=0.02)


def test_an_excitation_swaps_into_a_neighbour_that_is_neither_driven_nor_measured():
    assert levels(MODEL, flip("1") | square("1/flux", TO_01, 31), qubit="1")[0] > 0.99


def test_qubits_that_only_meet_halfway_are_coupled_too():
    qubits = {"0": {"frequency": 5.8e9, "sweetspot": -0.25}, "1": {"frequency": 5.8e9}}
    model = MODEL.replace({f"qubits.{q}.{k}": v for q in qubits for k, v in qubits[q].items()})
    rise, fall = square("0/flux", -0.09, 31), square("1/flux", 0.16, 31)
    assert levels(model, flip("1") | fall, qubit="1")[1] > 0.99
    assert levels(model, flip("1") | (rise + fall), qubit="1")[1] < 0.02


@pytest.mark.parametrize(("floor", "felt"), [(0, True), (150e3, False)])
def test_zz_acts_at_rest_when_it_is_above_the_floor(floor, felt):
    model = two_qubits(zz_floor=floor)
    zz = 2 * 8e6**2 * (1 / (800e6 + 220e6) - 1 / (800e6 - 220e6))
    ramsey = turn(HALF, beta=0.36) + wait(2000) + turn(HALF, HALF, beta=0.36)
    shift = (joint_levels(model, flip("1") | ramsey) - joint_levels(model, ramsey))[1].sum()
    assert abs(shift) == pytest.approx(felt * abs(np.sin(2e-9 * np.pi * zz * 2050)) / 2, abs=0.01)


def test_crosstalk_acts_the_same_from_a_pulse_and_from_an_offset():
    model = two_qubits(strength=0).replace({"qubits.0.crosstalk": {"1": 0.1}})
    shift = float(frequency_at(model.qubits["0"], 0.01)) - 5e9
    before, after = turn(HALF, beta=0.36), turn(HALF, beta=0.36)
    pulsed = levels(model, before | square("1/flux", 0.1, 200) | after)[1]
    assert pulsed == pytest.approx(np.cos(np.pi * shift * 200e-9) ** 2, abs=0.003)
    sweepers = [[sweep("offset", [0.1], "1/flux")], [sweep("frequency", [5e9 + shift], "0/drive")]]
    assert levels(model, before + wait(200) + after, sweepers=sweepers)[0, 0, 1] > 0.999


def test_spectroscopy_at_a_crossing_shows_both_branches():
    offsets = np.linspace(-12e6, 12e6, 49)
    sweepers = [
        [sweep("offset", [TO_01], "1/flux")],
        [sweep("frequency", 5e9 + offsets, "0/drive")],
    ]
    excited = levels(MODEL, square("0/drive", 0.007, 1000), sweepers=sweepers)[0, :, 1]
    assert sorted(offsets[np.argsort(excited)[-2:]]) == pytest.approx([-8e6, 8e6])
    assert excited.max() == pytest.approx(0.5, abs=0.03)


def test_shots_of_an_entangled_pair_are_correlated():
    sequence = flip("1") | square("1/flux", TO_01, 16) | read("0", "1")
    simulation = Simulation(MODEL, configs_of(MODEL), [sequence])
    rng = np.random.default_rng(1)
    first, second = simulation.sample(2000, rng, classified=True, averaged=False).values()
    assert first.mean() == pytest.approx(0.5, abs=0.06)
    assert (first != second).mean() > 0.99


_STEPS = [
    lambda: turn(HALF, 0.3),
    lambda: turn(2.0, 1.0, "1", duration=24) + turn(1.0, qubit="0"),
    lambda: virtual_z(1.1, "1") + wait(250, "1"),
    lambda: square("1/flux", TO_20, 30),
    lambda: square("0/flux", 0.02, 9),
    lambda: square("1/flux", TO_01, 12) + square("0/flux", 0.01, 20),
]


@settings(max_examples=10)
@given(st.lists(st.lists(st.sampled_from(_STEPS), max_size=6), min_size=2, max_size=4))
def test_a_sequence_gives_the_same_in_any_batch_and_with_delays_for_aligns(programs):
    model = MODEL.replace({"qubits.0.t1": 4e3, "qubits.1.t2": 3e3, "qubits.1.slow_noise": 2e5})
    sequences = []
    for program in programs:
        sequence = PulseSequence()
        for step in program:
            sequence |= step()
        sequences.append(sequence | read("0", "1"))
    together = Simulation(model, configs_of(model), sequences).populations()
    for sequence in sequences:
        alone = Simulation(model, configs_of(model), [sequence.align_to_delays()]).populations()
        for key, populations in alone.items():
            assert together[key] == pytest.approx(populations, abs=1e-7)
            assert populations.sum() == pytest.approx(1)


def test_too_many_coupled_qubits_are_refused():
    qubits = {str(n): {"frequency": 5e9 + 5e8 * (n % 2)} for n in range(7)}
    couplings = {f"{n}-{n + 1}": {"strength": 1e7} for n in range(6)}
    model = Model(qubits=qubits, couplings=couplings, zz_floor=0)
    drives = PulseSequence([turn(HALF, qubit=name)[0] for name in qubits])
    with pytest.raises(CannotSimulate, match="2,187 joint levels"):
        levels(model, drives)


def test_a_coupled_qubit_is_measured_once():
    sequence = flip("1") | square("1/flux", TO_01, 16) | read("0")
    with pytest.raises(CannotSimulate, match="twice"):
        levels(MODEL, sequence)


@pytest.mark.parametrize("delay", [0, 1, 7])
def test_an_iswap_needs_its_frames_swapped(tmp_path, delay):
    platform = load_platform(install_demo("demo-coupler", tmp_path))
    model, configs = twin_of(platform).model, platform.parameters.configs
    gate = PairGate(model, configs, ("0", "1"), "iSWAP")
    native = PulseSequence(gate.best(platform.natives.two_qubit[0, 1].iSWAP, duration=False)[0])
    first, second = (platform.natives.single_qubit[q] for q in (0, 1))
    beat = configs["0/drive"].frequency - configs["1/drive"].frequency
    exchange_phase = 2e-9 * np.pi * beat * (24 + delay) + 0.4
    start = (first.R(HALF) + virtual_z(0.4) + wait(delay)) | native
    swap = virtual_z(-exchange_phase, "0") + virtual_z(exchange_phase, "1")
    # The iSWAP hands the state over with a factor i, which turns its axis by a quarter.
    undo = second.R(HALF, HALF - 0.4)
    assert joint_levels(model, (start + swap) | undo, configs)[0, 1] > 0.99
    unswapped = joint_levels(model, start | undo, configs)[0, 1]
    assert unswapped == pytest.approx(np.cos(exchange_phase / 2) ** 2, abs=0.02)
