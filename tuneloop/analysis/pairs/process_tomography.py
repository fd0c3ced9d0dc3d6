"""A gate's Pauli transfer matrix, from state tomography of its outputs."""

import itertools
from dataclasses import dataclass
from functools import reduce

import numpy as np

from tuneloop.analysis.curves.least_squares import Array
from tuneloop.analysis.estimate import Estimate
from tuneloop.analysis.readout.iq_plane import Complex
from tuneloop.analysis.tomography import (
    from_samples,
    observables,
    pauli_expectations,
    pauli_matrices,
)

_INPUTS = {"+Z": (1, 0, 0, 1), "-Z": (1, 0, 0, -1), "+X": (1, 1, 0, 0), "+Y": (1, 0, 1, 0)}
"""The expectations of I, X, Y and Z in each state that a qubit is prepared in."""


def input_states(qubits: int) -> list[tuple[str, ...]]:
    """The order of the prepared states: for each, every qubit's direction on its Bloch sphere."""
    return list(itertools.product(_INPUTS, repeat=qubits))


@dataclass(frozen=True)
class Process:
    """A measured gate."""

    transfer: Array
    """How much of each Pauli operator (column) becomes each other one (row)."""
    results: dict[str, Estimate]
    """`fidelity`, `process_fidelity`, and the stray rotation about each operator, as `angle_X`."""


def transfer_matrix(unitary: Complex) -> Array:
    """The Pauli transfer matrix of a unitary."""
    paulis = pauli_matrices(len(unitary).bit_length() - 1)
    turned = unitary @ paulis @ unitary.conj().T
    return np.asarray(np.einsum("pij,qji->pq", paulis, turned).real / len(unitary))


def rotation_generators(qubits: int) -> Array:
    """For each of `observables`, how a transfer matrix changes per rad of rotation about it."""
    paulis = pauli_matrices(qubits)
    products = paulis[1:, None] @ paulis[None]
    changes = -0.5j * (products - products.conj().swapaxes(2, 3))
    return np.asarray(np.einsum("pij,aqji->apq", paulis, changes).real / 2**qubits)


def stray_angles(transfers: Array, wanted: Complex) -> Array:
    """The rotations (rad, last axis) about each of `observables` that follow the `wanted` gate.

    One rotation is found exactly up to pi/2. Several are found to first order.
    """
    generators = rotation_generators(len(wanted).bit_length() - 1)
    strays = transfers @ transfer_matrix(wanted).T
    sines = np.tensordot(strays, generators, axes=([-2, -1], [1, 2])) / np.sum(generators[0] ** 2)
    return np.asarray(np.arcsin(np.clip(sines, -1, 1)))


def reconstruct_process(counts: Array, calibration: Array, wanted: Complex) -> Process:
    """Reconstruct a gate by linear inversion, and compare it with the unitary `wanted`.

    `counts` has a row for each basis after each of `input_states`, and `calibration` a row for each
    prepared bit string.
    """
    size = len(wanted)
    qubits = size.bit_length() - 1
    inputs = reduce(np.kron, [np.array(list(_INPUTS.values()), dtype=float)] * qubits)
    outputs = pauli_expectations(counts, calibration, qubits=qubits, states=len(inputs))
    transfers = (np.linalg.inv(inputs) @ outputs).swapaxes(1, 2)
    overlaps = np.sum(transfers * transfer_matrix(wanted), axis=(1, 2)) / size**2
    results = {
        "fidelity": from_samples((size * overlaps + 1) / (size + 1)),
        "process_fidelity": from_samples(overlaps),
    }
    for name, angles in zip(observables(qubits), stray_angles(transfers, wanted).T, strict=True):
        results[f"angle_{name}"] = from_samples(angles, "rad")
    return Process(transfers[0], results)
