import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qibo import Circuit, gates
from scipy.stats import unitary_group
from support.matrices import BACKEND, same_gate, unitary_of

from tuneloop import BadInput
from tuneloop.sequences import Op, from_circuit, rotate, wait

GATES = [
    *(kind(1) for kind in (gates.H, gates.X, gates.Y, gates.Z, gates.S, gates.T, gates.SX)),
    *(kind(2, 0.7) for kind in (gates.RX, gates.RY, gates.RZ, gates.GPI, gates.GPI2)),
    *(kind(2, 0) for kind in (gates.CZ, gates.CNOT, gates.CY, gates.SWAP, gates.iSWAP)),
    *(kind(1, 0) for kind in (gates.SiSWAP, gates.FSWAP, gates.ECR, gates.SYC, gates.CSX)),
    *(kind(1, 0, 0.7) for kind in (gates.CRX, gates.CRZ, gates.CU1, gates.RZZ, gates.RXX)),
    *(kind(0, 1, -2.1) for kind in (gates.RZX, gates.GIVENS, gates.RBS, gates.RXXYY)),
    gates.fSim(0, 1, 0.3, 0.9),
    gates.H(0).controlled_by(2),
    gates.TOFFOLI(2, 0, 1),
    gates.CCZ(0, 1, 2),
]


def circuit_of(*queue, qubits=3):
    circuit = Circuit(qubits)
    circuit.add(queue)
    return circuit


def applied(circuit):
    """The circuit's matrix, from running it: that covers `controlled_by` too."""
    columns = np.eye(2**circuit.nqubits)
    return [BACKEND.execute_circuit(circuit, column.astype(complex)).state() for column in columns]


@pytest.mark.parametrize("native", ["CZ", "iSWAP", "CNOT"])
@pytest.mark.parametrize("gate", GATES, ids=lambda gate: type(gate).__name__)
def test_qibos_gates_keep_their_matrices(gate, native):
    circuit = circuit_of(gate)
    program = from_circuit(circuit, native)
    assert same_gate(unitary_of(program, 3).T, applied(circuit))
    assert {op.gate for op in program} <= {"rotate", "z", native}
    assert {op.amount for op in program if op.gate == "rotate"} <= {math.pi / 2, math.pi}


@given(st.integers(0, 2**31), st.sampled_from([(0,), (0, 1), (1, 0)]))
def test_any_unitary_keeps_its_matrix(seed, qubits):
    matrix = unitary_group.rvs(2 ** len(qubits), random_state=seed)
    circuit = circuit_of(gates.Unitary(matrix, *qubits), qubits=2)
    assert same_gate(unitary_of(from_circuit(circuit), 2), circuit.unitary(BACKEND))


@given(
    st.lists(st.sampled_from([0, 0.3, -0.3, *np.pi * np.arange(1, 5) / 4]), min_size=3, max_size=3),
    st.integers(0, 2**31),
)
def test_gates_with_repeated_eigenvalues_keep_theirs_too(angles, seed):
    kinds = (gates.RXX, gates.RYY, gates.RZZ)
    core = circuit_of(*(kind(0, 1, a) for kind, a in zip(kinds, angles, strict=True)), qubits=2)
    a, b, c, d = unitary_group.rvs(2, size=4, random_state=seed)
    matrix = np.kron(a, b) @ core.unitary(BACKEND) @ np.kron(c, d)
    program = from_circuit(circuit_of(gates.Unitary(matrix, 0, 1), qubits=2))
    assert same_gate(unitary_of(program, 2), matrix)
    assert sum(op.gate == "CZ" for op in program) <= (2 if 0 in angles else 3)


@pytest.mark.parametrize("gate", [gates.CNOT(0, 2), gates.CNOT(2, 0), gates.CRX(0, 2, 0.7)])
def test_a_native_cnot_is_played_only_in_its_own_direction(gate):
    circuit, native = circuit_of(gate), Op("CNOT", (2, 0))
    program = from_circuit(circuit, lambda first, second: native)
    assert same_gate(unitary_of(program, 3).T, applied(circuit))
    assert {op for op in program if len(op.qubits) == 2} == {native}


def test_a_cnot_takes_one_cz_and_each_pair_its_own_native():
    circuit = circuit_of(gates.CNOT(0, 1), gates.iSWAP(1, 2))
    program = from_circuit(circuit, lambda first, second: "iSWAP" if second == 2 else "CZ")
    assert [op.gate for op in program if len(op.qubits) == 2] == ["CZ", "iSWAP"]


def test_repeated_gates_waits_and_measurement_bases_are_played_as_written():
    flips = circuit_of(gates.X(0), gates.Align(0, 40), gates.X(0), gates.M(0, 1))
    first, pause, second = from_circuit(flips)
    assert (first.amount, pause, second) == (math.pi, wait(40), first)
    along_x = from_circuit(circuit_of(gates.M(0, basis=gates.X), qubits=1))
    assert abs(unitary_of([rotate(math.pi / 2, math.pi / 2), *along_x], 1)[0, 0]) == pytest.approx(
        1
    )


@pytest.mark.parametrize(
    ("queue", "message"),
    [
        ([gates.M(0), gates.X(0)], "measure only at the end"),
        ([gates.DepolarizingChannel((0,), 0.1)], "unitary gates"),
        ([gates.Unitary(unitary_group.rvs(8, random_state=0), 0, 1, 2)], "one and two qubits"),
    ],
)
def test_what_no_chip_plays_is_refused(queue, message):
    with pytest.raises(BadInput, match=message):
        from_circuit(circuit_of(*queue))
