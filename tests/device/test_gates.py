import math

import numpy as np
import pytest
from qibo import Circuit, gates
from qibolab import PulseSequence
from support.matrices import BACKEND
from support.pairs import CZ, calibration_of, edit, line, swapping_line

from tuneloop.device.gates import Gates
from tuneloop.device.platform_folder import open_device
from tuneloop.device.playback.joint_sequence import merge
from tuneloop.sequences import cz, from_circuit, iswap, rotate, wait
from tuneloop.twin import Simulation


def populations(chip, target, program, beside=()):
    """The exact chance of each basis state, with `beside` played on qubit 2 meanwhile."""
    device = open_device(chip)
    parts = [(target, program), *([(("2",), beside)] if beside else [])]
    built = [Gates(device.calibration, qubits) for qubits, _ in parts]
    sequence, ids = merge([(g, g.schedule(p)) for g, (_, p) in zip(built, parts, strict=True)])
    simulation = Simulation(device.twin.present, device.platform.parameters.configs, [sequence])
    return simulation.joint(ids[0], levels=True)[:2, :2].ravel()


def tangled():
    """Its result depends on every phase, and on which qubit is which."""
    circuit = Circuit(2)
    circuit.add([gates.U3(0, 1.0, 0.4, 0.2), gates.RY(1, 2.0), gates.CNOT(0, 1), gates.T(1)])
    circuit.add([gates.Align(0, 13), gates.RX(0, 0.9), gates.iSWAP(0, 1), gates.RZ(0, 0.7)])
    circuit.add([gates.CRY(1, 0, 1.3), gates.H(0), gates.RX(1, -0.8)])
    return circuit, np.abs(BACKEND.execute_circuit(circuit).state()) ** 2


@pytest.mark.parametrize("target", [("0", "1"), ("1", "0")])
def test_a_circuit_on_czs_does_what_qibo_says(lab, target):
    circuit, ideal = tangled()
    played = populations(line(lab, cz_tuned=True), target, from_circuit(circuit))
    assert played == pytest.approx(ideal, abs=0.05)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_circuit_on_iswaps_does_what_qibo_says_whenever_it_starts(lab, sign):
    # Two levels, and a swap of a whole number of samples, leave only the frames to go wrong.
    flawless = {"qubits.0.levels": 2, "qubits.1.levels": 2, "couplings.0-1.strength": 1e9 / 120}
    chip = swapping_line(lab, qubits=3, truth=flawless | {"phase_sign": sign})
    edit(chip, {f"native_gates.single_qubit.{q}.RX.0.1.envelope.beta": 0.0 for q in "01"})
    (chip / "tuneloop-limits.yaml").write_text(f"phase_sign: {sign}")
    circuit, ideal = tangled()
    program = from_circuit(circuit, "iSWAP")
    played = populations(chip, ("1", "0"), program)
    assert played == pytest.approx(ideal, abs=0.02)
    for longer in (1001, 1004):
        later = populations(chip, ("1", "0"), program, [wait(longer)])
        assert later == pytest.approx(played, abs=0.003)
    (chip / "tuneloop-limits.yaml").write_text(f"phase_sign: {-sign}")
    astray = [populations(chip, ("1", "0"), program, [wait(n)]) for n in (1001, 1002, 1004)]
    assert np.ptp(astray, axis=0).max() > 0.15


def test_iswaps_leave_no_phase_for_the_next_sequence(lab):
    built = Gates(calibration_of(swapping_line(lab)), ("0", "1"))
    elements = built.schedule([rotate(1.0), iswap(), wait(7), iswap()]).anchored(33)
    for drive in ("0/drive", "1/drive"):
        phases = [e.phase for channel, e in elements if (channel, e.kind) == (drive, "virtualz")]
        assert len(phases) > 4
        assert math.remainder(sum(phases), math.tau) == pytest.approx(0, abs=1e-8)


def test_a_gate_waits_for_both_qubits_and_no_delay_is_too_short(lab):
    chip = line(lab)
    (chip / "tuneloop-limits.yaml").write_text("min_delay: 16")
    calibration = calibration_of(chip)
    program = [rotate(1.0), wait(20, qubit=1), cz(), rotate(1.0, qubit=1)]
    played = PulseSequence(Gates(calibration, ("0", "1")).schedule(program).elements)
    assert min(e.duration for _, e in played if e.kind == "delay") >= 16
    start = next(iter(played.channel("0/flux"))).duration
    assert start >= 24
    assert played.duration == start + calibration.get(f"{CZ}.0.1.duration") + 24
