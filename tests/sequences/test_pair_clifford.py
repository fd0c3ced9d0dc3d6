import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.matrices import same_gate, unitary_of

from tuneloop.sequences import Op, random_cliffords, virtual_z
from tuneloop.sequences.pair_clifford import ORDER, pair_group

NATIVES = ["CZ", "iSWAP", "CNOT"]
REVERSED = Op("CNOT", (1, 0))


@pytest.mark.parametrize("gate", NATIVES)
def test_the_group_has_11520_different_elements_and_the_inverse_of_each(gate):
    group = pair_group(gate)
    programs = [group.program([element]) for element in range(ORDER)]
    matrices = np.array(
        [unitary_of([*ops, virtual_z(a, 0), virtual_z(b, 1)], 2) for ops, (a, b) in programs]
    )
    flat = matrices.reshape(ORDER, 16)
    leading = flat[np.arange(ORDER), (np.abs(flat) > 0.1).argmax(axis=1), None]
    assert len({row.tobytes() for row in np.round(flat / leading, 6) + 0.0}) == 11_520
    inverses = matrices[[group.recovery([element]) for element in range(ORDER)]]
    assert np.abs(np.einsum("nij,nji->n", inverses, matrices)) == pytest.approx(4)
    counts = np.bincount([sum(op.gate == gate for op in ops) for ops, _ in programs])
    assert counts.tolist() == [576, 5184, 5184, 576]


@given(
    st.integers(0, 2**32),
    st.integers(0, 12),
    st.sampled_from([(None, False), *itertools.product([*NATIVES, REVERSED], (False, True))]),
)
def test_programs_end_in_each_basis_state_in_turn(seed, depth, kind):
    gate, interleaved = kind
    qubits = 2 if gate else 1
    programs = random_cliffords(
        np.random.default_rng(seed), depth, 5, gate, interleaved=interleaved
    )
    for n, program in enumerate(programs):
        assert abs(unitary_of(program, qubits)[n % 2**qubits, 0]) == pytest.approx(1)


@pytest.mark.parametrize("gate", NATIVES)
def test_interleaving_adds_the_bare_gate_and_no_pulse(gate):
    group = pair_group(gate)
    (op,), leftover = group.program([group.native])
    assert (op.gate, leftover) == (gate, [0, 0])
    assert group.find(unitary_of([op], 2)) == group.native
    assert not same_gate(unitary_of([op], 2), np.eye(4))


def test_a_single_qubit_has_no_gate_to_interleave():
    with pytest.raises(ValueError, match="two-qubit"):
        random_cliffords(np.random.default_rng(0), 3, 2, interleaved=True)
