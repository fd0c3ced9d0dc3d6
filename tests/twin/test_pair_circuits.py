"""A pair's error in circuits against circuits played on the twin, and chips of flawed pairs."""

import random
from functools import cache

import numpy as np
import pytest
from qibolab import PulseSequence

from tuneloop.device.gates import Gates
from tuneloop.device.platform_folder import open_device
from tuneloop.device.playback.joint_sequence import merge
from tuneloop.errors import BadInput
from tuneloop.sequences import cz, rotate
from tuneloop.twin import Simulation, load_platform, truth
from tuneloop.twin.builders.flawed_pairs import flawed_pairs
from tuneloop.twin.controller import twin_of
from tuneloop.twin.gate_errors.pulse import bias_at
from tuneloop.twin.physics import flux

PAIR = (0, 1)
ANGLES = [np.pi / 2] * 4 + [np.pi]
PULSES = [[rotate(a, k * np.pi / 2, q) for a in ANGLES for k in range(4)] for q in PAIR]


@pytest.fixture(scope="module")
def drifted(tmp_path_factory):
    return flawed_pairs(tmp_path_factory.mktemp("pair"), 1, start="drift")


@cache
def matrix(op):
    flip = np.array([[0, np.exp(-1j * op.axis)], [np.exp(1j * op.axis), 0]])
    turn = np.cos(op.amount / 2) * np.eye(2) - 1j * np.sin(op.amount / 2) * flip
    return np.kron(np.eye(2), turn) if op.qubits[0] else np.kron(turn, np.eye(2))


def random_circuit(rng, cycles, with_gates):
    """A program, and the probabilities that it should give."""
    program, state = [], np.eye(4, dtype=complex)[0]
    for _ in range(cycles):
        for qubit in (0, 1) * rng.randint(1, 3):
            program.append(rng.choice(PULSES[qubit]))
            state = matrix(program[-1]) @ state
        if with_gates:
            program.append(cz())
            state[3] *= -1
    return program, np.abs(state) ** 2


def played(chip, programs):
    gates, platform = Gates(open_device(chip).calibration, ("0", "1")), load_platform(chip)
    sequences, ids = zip(
        *(merge([(gates, gates.schedule(each))]) for each in programs), strict=True
    )
    model = twin_of(platform).model
    simulation = Simulation(model, platform.parameters.configs, list(map(PulseSequence, sequences)))
    return np.array([simulation.joint(each[0], levels=True)[:2, :2].ravel() for each in ids])


def loss_per_cycle(chip, with_gates):
    rng, fidelities = random.Random(0), []
    for cycles in (4, 16):
        drawn = (random_circuit(rng, cycles, with_gates) for _ in range(3000))
        programs, ideal = zip(*[each for each in drawn if each[1].max() > 0.9][:160], strict=True)
        fidelities.append(np.mean((played(chip, programs) * ideal).sum(axis=1)))
    return 0.75 * np.log((fidelities[0] - 0.25) / (fidelities[1] - 0.25)) / 12


@pytest.mark.slow
def test_the_error_in_circuits_is_what_the_gate_adds_to_their_decay(drifted):
    platform = load_platform(drifted)
    added = loss_per_cycle(drifted, True) - loss_per_cycle(drifted, False)
    assert truth.pair_circuit_error(platform, PAIR) == pytest.approx(added, rel=0.2)
    assert truth.pair_error(platform, PAIR) != pytest.approx(added, rel=0.2)


def test_interpolated_flux_pulses_match_integrated_ones(drifted, monkeypatch):
    rng = random.Random(0)
    programs = [random_circuit(rng, 12, with_gates=True)[0] for _ in range(4)]
    found = played(drifted, programs)
    monkeypatch.setattr(flux, "_interpolated", lambda blocks: None)
    exact = played(drifted, programs)
    assert 0 < np.abs(found - exact).max() < 1e-4


def test_a_flawed_pair_has_zz_and_tails_and_starts_above_its_best(drifted):
    platform = load_platform(drifted)
    model = twin_of(platform).model
    assert 2e5 < abs(bias_at(model, {}).links["0-1"].zz) < 3e5
    assert [abs(qubit.flux_chain[0].amplitude) for qubit in model.qubits.values()] == [1e-3] * 2
    best = truth.best_pair_circuit_error(platform, PAIR, duration=False)
    assert 5e-4 < best < truth.pair_circuit_error(platform, PAIR) / 1.5


@pytest.mark.parametrize("wrong", [{"gate": "cnot"}, {"lines": (2, 1)}, {"start": "new"}])
def test_an_impossible_chip_is_refused(tmp_path, wrong):
    with pytest.raises(BadInput):
        flawed_pairs(tmp_path, 0, **wrong)
