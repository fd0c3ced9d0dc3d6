"""The programs that tomography is made of: prepared states, and turns into each Pauli basis."""

import itertools
import math

from tuneloop.analysis.tomography import bases
from tuneloop.sequences.circuits import pair_program
from tuneloop.sequences.entanglers import IDEAL_GATES
from tuneloop.sequences.program import Op, Program, rotate

_QUARTER = math.pi / 2
_ONTO_Z = {"X": (-_QUARTER, _QUARTER), "Y": (_QUARTER, 0.0), "Z": (0.0, 0.0)}
_FROM_GROUND = {
    "+Z": (0.0, 0.0),
    "-Z": (math.pi, 0.0),
    "+X": (_QUARTER, _QUARTER),
    "-X": (-_QUARTER, _QUARTER),
    "+Y": (-_QUARTER, 0.0),
    "-Y": (_QUARTER, 0.0),
}


def prepare_along(direction: str, qubit: int = 0) -> Op:
    """From the ground state to a direction of the Bloch sphere, such as `+X` or `-Z`."""
    return rotate(*_FROM_GROUND[direction], qubit)


def turn_onto_z(axis: str, qubit: int = 0) -> Op:
    """The rotation after which a qubit that was along +`axis` (X, Y or Z) reads 0."""
    return rotate(*_ONTO_Z[axis], qubit)


def in_every_basis(program: Program, qubits: int) -> list[Program]:
    """The program, measured in each of the bases X, Y, Z, or XX, XY, ..., ZZ."""
    return [
        [*program, *(turn_onto_z(axis, qubit) for qubit, axis in enumerate(basis))]
        for basis in bases(qubits)
    ]


def basis_states(qubits: int) -> list[Program]:
    """Each bit string in turn, by which readout errors are measured."""
    return [
        [rotate(math.pi, qubit=qubit) for qubit, bit in enumerate(bits) if bit]
        for bits in itertools.product((0, 1), repeat=qubits)
    ]


def bell_pair(native: Op) -> list[Op]:
    """From the ground state to 00 + 11, with this native gate."""
    control = native.qubits[0]
    onwards = native._replace(qubits=(0, 1))
    entangle = pair_program(IDEAL_GATES["CNOT"].matrix, onwards)
    moved = [op._replace(qubits=tuple(native.qubits[q] for q in op.qubits)) for op in entangle]
    return [prepare_along("+X", control), *moved]
