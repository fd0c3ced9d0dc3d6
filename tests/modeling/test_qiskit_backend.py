"""The Qiskit backend, against Qiskit's own simulation of the same circuits."""

import math

import numpy as np
import pytest
from qibolab import Delay, Gaussian, Pulse, PulseSequence, Rectangular

import tuneloop
from tuneloop.errors import BadInput
from tuneloop.twin import load_platform, read_model, write_model
from tuneloop.twin.chips import random_chip

qiskit = pytest.importorskip("qiskit")
from qiskit.circuit import Gate, Parameter  # noqa: E402
from qiskit.circuit.library import CZGate, RXGate, SXGate, iSwapGate  # noqa: E402
from qiskit.circuit.random import random_circuit  # noqa: E402
from qiskit.primitives import BackendEstimatorV2, BackendSamplerV2  # noqa: E402
from qiskit.quantum_info import SparsePauliOp, Statevector  # noqa: E402

from tuneloop.qiskit import Backend  # noqa: E402


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    tuned = {"tuned": True, "cz": "rectangular", "cz_tuned": True, "readout_error": 0.02}
    return random_chip(tmp_path_factory.mktemp("line") / "chip", 1, qubits=3, **tuned)


@pytest.fixture
def clean(line, lab):
    """A backend on a model of the chip with perfect readout."""
    model = read_model(line / "model.yaml")
    perfect = {"resonator": None, "error_0": 0, "error_1": 0}
    changes = {f"qubits.{q}.{key}": value for q in model.qubits for key, value in perfect.items()}
    write_model(model.replace(changes), lab / "clean.yaml")
    return Backend(line, qubits=[0, 1, 2], model=lab / "clean.yaml")


def shares(backend, circuit):
    measured = circuit.measure_all(inplace=False)
    compiled = qiskit.transpile(measured, backend, optimization_level=1, seed_transpiler=0)
    counts = backend.run(compiled, shots=20_000, seed_simulator=0).result().get_counts()
    return {state: shots / 20_000 for state, shots in counts.items()}


def distance(found, circuit):
    ideal = Statevector(circuit).probabilities_dict()
    return sum(abs(found.get(key, 0) - ideal.get(key, 0)) for key in {*found, *ideal}) / 2


@pytest.mark.parametrize("seed", range(3))
def test_random_circuits_give_qiskit_s_distribution(clean, seed):
    circuit = random_circuit(2, 3, seed=seed)
    assert distance(shares(clean, circuit), circuit) < 0.06


def test_bits_keep_their_order_and_registers_and_gates_their_direction(clean):
    low, high = qiskit.ClassicalRegister(1, "low"), qiskit.ClassicalRegister(2, "high")
    circuit = qiskit.QuantumCircuit(qiskit.QuantumRegister(3), low, high)
    circuit.reset(0)
    circuit.x(2)
    circuit.cx(2, 1)
    circuit.measure([0, 1], [high[1], high[0]])
    counts = clean.run(circuit, seed_simulator=1).result().get_counts()
    assert counts["01 0"] > 900


def test_a_job_on_the_platform_is_one_run_of_few_calls_and_serves_the_primitives(line):
    backend, angle = Backend(line), Parameter("angle")
    circuit = qiskit.QuantumCircuit(1)
    circuit.ry(angle, 0)
    compiled = qiskit.transpile(circuit, backend, initial_layout=[2])
    z = SparsePauliOp("Z").apply_layout(compiled.layout)
    (found,) = BackendEstimatorV2(backend=backend).run([(compiled, z, [0, math.pi])]).result()
    assert found.data.evs[0] > 0.7 and found.data.evs[1] < -0.7
    circuit.measure_all()
    (found,) = BackendSamplerV2(backend=backend).run([(circuit, [math.pi])], shots=100).result()
    assert found.data.meas.get_counts()["1"] > 75
    job = backend.run([circuit.assign_parameters([a]) for a in np.linspace(0, 3, 8)], shots=10)
    run = tuneloop.load(job.job_id())
    assert (run.cost.calls, run.shots) == (1, 80)


def test_a_delay_lets_the_qubit_decay(clean, line):
    t1 = read_model(line / "model.yaml").qubits["0"].t1
    circuit = qiskit.QuantumCircuit(1)
    circuit.x(0)
    circuit.delay(round(t1) / 1000, 0, unit="us")
    assert shares(clean, circuit)["1"] == pytest.approx(1 / math.e, abs=0.03)


def slow_turn(line, angle):
    """A Gaussian three times as long as the native, with the area for `angle`."""
    ((channel, native),) = load_platform(line).natives.single_qubit[0].RX()
    envelope = Gaussian(rel_sigma=native.envelope.rel_sigma)
    amplitude = native.amplitude / 3 * angle / math.pi
    pulse = Pulse(duration=3 * native.duration, amplitude=amplitude, envelope=envelope)
    return PulseSequence([(channel, pulse)])


@pytest.mark.parametrize("z", [0.9, -2.0])
def test_an_own_pulse_follows_the_z_rotations_before_it(clean, line, z):
    clean.add_gate(Gate("slow", 1, [Parameter("a")]), 0, lambda angle: slow_turn(line, angle))
    own, ideal = qiskit.QuantumCircuit(1), qiskit.QuantumCircuit(1)
    for circuit, gate in ((own, Gate("slow", 1, [1.2])), (ideal, RXGate(1.2))):
        circuit.ry(1.0, 0)
        circuit.rz(z, 0)
        circuit.append(gate, [0])
    assert distance(shares(clean, own), ideal) < 0.03


def test_own_pulses_replace_a_native_on_the_platform(line):
    backend = Backend(line)
    backend.add_gate(SXGate(), 0, slow_turn(line, math.pi))
    circuit = qiskit.QuantumCircuit(2)
    circuit.sx([0, 1])
    circuit.measure_all()
    counts = backend.run(circuit, seed_simulator=1).result().get_counts()
    assert counts["01"] + counts["11"] > 850 and 400 < counts["10"] + counts["11"] < 600


def test_a_pair_s_own_pulses_play_in_step(clean, line):
    bell = qiskit.QuantumCircuit(2)
    bell.h([0, 1])
    bell.cz(0, 1)
    bell.h(1)
    native = shares(clean, bell)
    clean.add_gate(CZGate(), (0, 1), load_platform(line).natives.two_qubit[0, 1].CZ())
    assert shares(clean, bell) == pytest.approx(native, abs=0.005)
    clean.add_gate(CZGate(), (0, 1), PulseSequence([("0/flux", Delay(duration=40))]))
    assert shares(clean, bell).get("11", 0) < 0.05


def test_what_cannot_be_played_is_refused_before_anything_is(line, lab):
    backend = Backend(line)
    strong = Pulse(duration=40, amplitude=1.5, envelope=Rectangular())
    backend.add_gate(Gate("strong", 1, []), 0, PulseSequence([("0/drive", strong)]))
    for message, add in {
        "max_amplitude": lambda c: c.append(Gate("strong", 1, []), [0]),
        "backend.add_gate": lambda c: c.append(Gate("strong", 1, []), [1]),
        "0 and 2 have no native gate|2 and 0 have": lambda c: c.cz(0, 2),
        "after a measurement": lambda c: (c.measure(0, 0), c.x(0)),
        "cannot play reset": lambda c: (c.x(0), c.reset(0)),
        "unbound": lambda c: c.rx(Parameter("a"), 0),
    }.items():
        circuit = qiskit.QuantumCircuit(3, 1)
        add(circuit)
        circuit.measure_all()
        with pytest.raises(BadInput, match=message):
            backend.run(circuit)
    with pytest.raises(BadInput, match="Unknown drive or flux channel"):
        backend.add_gate(SXGate(), 0, PulseSequence([("0/probe", strong)]))
    with pytest.raises(BadInput, match="iSWAP native"):
        backend.add_gate(iSwapGate(), (0, 1), PulseSequence([("0/flux", strong)]))
    assert not list(lab.glob("tuneloop-data/runs/*"))
