"""Qibolab's emulator integrates the laboratory-frame master equation with QuTiP."""

import numpy as np
import pytest
from qibolab import AveragingMode, PulseSequence
from support.emulator import load_emulator, write_emulator
from support.twin import turn, virtual_z, wait

from tuneloop.twin import Simulation, load_platform, write_rehearsal
from tuneloop.twin.controller import twin_of

HALF = np.pi / 2


@pytest.fixture
def disagreement(shared_data, tmp_path):
    def largest(name, build, detuning=0.0):
        emulator = load_emulator(write_emulator(shared_data, name, tmp_path / "emulator"))
        write_rehearsal(tmp_path / "emulator", tmp_path / "twin")
        twin = load_platform(tmp_path / "twin")
        frequency = twin.config("0/drive").frequency + detuning
        twin.update({"configs.0/drive.frequency": frequency})
        sequences = []
        for sequence in build(twin.natives):
            reads = [each for q in twin.qubits for each in twin.natives.single_qubit[q].MZ()]
            sequences.append((sequence | reads).align_to_delays())
        theirs = emulator.execute(
            sequences,
            averaging_mode=AveragingMode.CYCLIC,
            updates=[{"0/drive": {"frequency": frequency}}],
        )
        ours = Simulation(twin_of(twin).model, twin.parameters.configs, sequences).probabilities()
        assert ours.keys() == theirs.keys()
        return max(abs(ours[key] - theirs[key]) for key in ours)

    return largest


@pytest.mark.parametrize("detuning", [-3e6, 0, 3e6])
def test_one_qutrit(disagreement, detuning):
    def build(natives):
        qubit = natives.single_qubit[0]
        yield qubit.R(HALF) + qubit.R(HALF, 1.0) + virtual_z(0.7) + wait(13) + qubit.R(HALF, 2.0)
        for beta in (-1.5, 1.5):
            yield turn(1.0, 0, duration=16, beta=beta) + turn(1.0, HALF, duration=16, beta=beta)
        yield qubit.RX() | qubit.RX12() | qubit.R(HALF)

    assert disagreement("qutrit", build, detuning) < 0.002


PAIRS = [("split-transmons", "CZ"), ("split-transmon-coupler", "iSWAP")]


@pytest.mark.parametrize(("name", "gate"), PAIRS)
@pytest.mark.slow
def test_two_qubits(disagreement, name, gate):
    def build(natives):
        first, second = natives.single_qubit[0], natives.single_qubit[1]
        native = getattr(natives.two_qubit[0, 1], gate)
        yield (first.RX() + second.RX()) | native() | first.R(HALF)
        yield (first.R(HALF) + second.R(HALF)) | native() | (first.R(HALF, 1) + second.R(HALF, 2))

    assert disagreement(name, build) < 0.01


@pytest.mark.slow
@pytest.mark.parametrize(("name", "gate"), PAIRS)
def test_two_qubits_on_random_circuits(disagreement, name, gate):
    rng = np.random.default_rng(0)

    def build(natives):
        def layer():
            turns = (natives.single_qubit[q].R(*rng.uniform(0, [np.pi, 6])) for q in (0, 1))
            return PulseSequence([each for rotation in turns for each in rotation])

        native = getattr(natives.two_qubit[0, 1], gate)
        for _ in range(6):
            yield layer() | native() | layer() | native() | layer()

    assert disagreement(name, build) < 0.01
