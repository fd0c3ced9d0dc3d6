"""The OpenQASM reader and the router, against Qiskit's reader and Qibo's matrices."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qibo import Circuit, gates
from qibo.backends import NumpyBackend
from qiskit import qasm2, qasm3
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Operator

import tuneloop
from tuneloop.errors import BadInput
from tuneloop.modeling.circuits.qasm import read_qasm
from tuneloop.modeling.circuits.routing import plan_swaps, swap_places
from tuneloop.twin.chips import random_chip

HEADER = 'OPENQASM 2.0;\ninclude "qelib1.inc";\n'
LIBRARY = [gate for gate in qasm2.LEGACY_CUSTOM_INSTRUCTIONS if gate.name != "delay"]


def read(folder, text, **options):
    (folder / "circuit.qasm").write_text(text)
    return read_qasm(folder / "circuit.qasm", **options)


def agree(ours, qiskits):
    return Operator(qiskits).reverse_qargs().equiv(ours.unitary(NumpyBackend()), atol=1e-7)


def commonest(lab, text, qubits, **options):
    (lab / "circuit.qasm").write_text(text)
    result = tuneloop.run_circuit(lab / "circuit.qasm", qubits, **options)
    return max(result.counts, key=result.counts.get), result[qubits].reason


@pytest.mark.parametrize("gate", LIBRARY, ids=lambda gate: gate.name)
def test_every_gate_of_the_standard_library_is_qiskits(lab, gate):
    angles = ",".join(["2", "-0.4^2", "sin(1)/3", "2*-pi+1"][: gate.num_params])
    qubits = ",".join(f"q[{n}]" for n in reversed(range(gate.num_qubits)))
    text = f"{HEADER}qreg q[{gate.num_qubits}]; {gate.name}({angles}) {qubits};"
    assert agree(read(lab, text), qasm2.loads(text, custom_instructions=LIBRARY))


@pytest.mark.parametrize("export", [qasm2.dumps, qasm3.dumps])
@pytest.mark.parametrize("seed", range(4))
def test_random_circuits_as_qiskit_exports_them(lab, export, seed):
    circuit = random_circuit(4, 12, max_operands=4, seed=seed)
    assert agree(read(lab, export(circuit)), circuit)


def test_the_rest_of_version_3(lab):
    text = """/* two
    lines */ const float[64] half = π / 2; qubit[3] q; let ends = q[0] ++ q[-1];
    reset q; phase(half) ends; cphase(half ** 2) q[1], q[0]; gphase(1); x q[1:2];
    bit[2] c = measure ends;"""
    circuit = Circuit(3)
    circuit.add([gates.S(0), gates.S(2), gates.CU1(1, 0, np.pi**2 / 4), gates.X(1), gates.X(2)])
    ours = read(lab, text)
    assert ours.unitary(NumpyBackend()) == pytest.approx(circuit.unitary(NumpyBackend()))
    assert ours.measurements[0].target_qubits == (0, 2)


@pytest.mark.parametrize(
    "text",
    [
        "qubit q; delay[0.1us] q;",
        "qubit q; duration d = 25ns; delay[2 * d + 100dt] q;",
        "opaque delay(t) a; qreg q[1]; delay(200) q[0];",
    ],
)
def test_delays_are_in_ns(lab, text):
    (delay,) = read(lab, text, sampling_rate=2).queue
    assert delay.parameters == (100,)


def test_a_delay_lets_the_qubit_relax(lab, chip):
    waits = [commonest(lab, f"x $1; delay[{t}] $1;", 1, platform=chip) for t in ("8ns", "0.5ms")]
    assert [outcome for outcome, _ in waits] == ["1", "0"]


def test_physical_qubits_go_by_name_or_else_in_order(lab, chip):
    text = "bit[2] c; x ${}; c[0] = measure ${}; c[1] = measure ${};"
    outcome, reason = commonest(lab, text.format(1, 0, 1), (1, 0), platform=chip)
    assert (outcome, "are on" in reason) == ("01", False)
    outcome, reason = commonest(lab, text.format(7, 7, 12), (1, 0), platform=chip)
    assert (outcome, "qubits 7, 12 are on 1, 0" in reason) == ("10", True)


def test_definitions_that_multiply_are_cut_short(lab):
    doubling = "".join(f"gate g{n + 1} a {{ g{n} a; g{n} a; }}" for n in range(60))
    with pytest.raises(BadInput, match="more than 20,000 gates"):
        read(lab, f"qubit q; gate g0 a {{ }} {doubling} g60 q;")


WORDS = "qubit bit q c $ $0 [ ] ( ) { } 2 - , ; ; = -> gate x rx cx delay measure let const ns :"


@given(st.lists(st.sampled_from(WORDS.split()), max_size=8))
def test_any_text_is_read_or_refused(tmp_path_factory, words):
    try:
        circuit = read(tmp_path_factory.getbasetemp(), "qubit[3] q; bit c; " + " ".join(words))
    except BadInput as error:
        assert "circuit.qasm, line 1" in str(error)
    else:
        assert circuit.nqubits >= 3


LINE = [(0, 1), (1, 2), (2, 3), (3, 4)]


@given(st.lists(st.permutations(range(5)).map(lambda order: (*order[:2],)), max_size=8))
def test_a_route_brings_each_gates_qubits_together(meetings):
    layout = range(5)
    for route, (first, second) in zip(plan_swaps(5, LINE, meetings), meetings, strict=True):
        for edge in route:
            assert edge in LINE
            layout = swap_places(layout, edge)
        assert abs(layout[first] - layout[second]) == 1


def test_a_route_looks_ahead():
    # Either of two SWAPs serves the first gate, and only one of them the second.
    assert plan_swaps(5, LINE, [(0, 2), (2, 3)]) == [[(0, 1)], []]
    assert plan_swaps(5, LINE, [(0, 2), (1, 3)]) == [[(1, 2)], []]


def test_a_gate_between_far_qubits_is_routed_over_the_one_between(lab):
    text = "qubit[2] q; x q[0]; cx q[0], q[1]; x q[0];"
    line = random_chip(lab / "line", 1, qubits=3, cz="rectangular", tuned=True, cz_tuned=True)
    outcome, reason = commonest(lab, text, (0, 2), platform=line, shots=300)
    assert (outcome, "1 SWAP, over qubit 1 too" in reason) == ("01", True)
