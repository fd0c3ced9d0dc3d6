"""The ideal two-qubit natives. All that sequences need to know of one follows from its matrix."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from tuneloop.sequences.program import Entangler, Op

_SWAP = np.eye(4)[[0, 2, 1, 3]]
_Z_ON = (np.diag([1, 1, -1, -1]), np.diag([1, -1, 1, -1]))


@dataclass(frozen=True, eq=False)
class IdealGate:
    """A two-qubit Clifford under Qibolab's name for it. Its first qubit is the higher bit."""

    name: Entangler
    matrix: NDArray[np.complex128]

    @cached_property
    def directed(self) -> bool:
        """Whether it matters which qubit comes first."""
        return not np.allclose(exchange_qubits(self.matrix), self.matrix)

    @cached_property
    def z_moves_to(self) -> tuple[int | None, ...]:
        """For each qubit, where a Z rotation before the gate is found after it.

        None where the rotation does not pass the gate, as on the target of a CNOT.
        """
        places = []
        for z in _Z_ON:
            after = self.matrix @ z @ self.matrix.conj().T
            places.append(next((q for q in (0, 1) if np.allclose(after, _Z_ON[q])), None))
        return tuple(places)


IDEAL_GATES: dict[str, IdealGate] = {
    gate.name: gate
    for gate in (
        IdealGate("CZ", np.diag([1, 1, 1, -1]).astype(complex)),
        IdealGate("iSWAP", np.array([[1, 0, 0, 0], [0, 0, 1j, 0], [0, 1j, 0, 0], [0, 0, 0, 1]])),
        IdealGate("CNOT", np.eye(4, dtype=complex)[[0, 1, 3, 2]]),
    )
}
"""In order of preference, for a pair that has several."""


def exchange_qubits(matrix: NDArray[np.complex128]) -> NDArray[np.complex128]:
    """A two-qubit matrix with its qubits in the other order."""
    return np.asarray(_SWAP @ matrix @ _SWAP, dtype=complex)


def as_op(gate: Entangler | Op) -> Op:
    """A native on the positions 0 and 1. Only an `Op` can say that a CNOT's control is 1."""
    return gate if isinstance(gate, Op) else Op(gate, (0, 1))


def matrix_of(op: Op) -> NDArray[np.complex128]:
    """The matrix of a two-qubit `Op`, with the lower position as the higher bit."""
    matrix = IDEAL_GATES[op.gate].matrix
    return matrix if op.qubits[0] < op.qubits[1] else exchange_qubits(matrix)
