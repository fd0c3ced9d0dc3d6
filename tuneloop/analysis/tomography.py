"""A density matrix from counts in every Pauli basis, corrected for readout errors."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from tuneloop.analysis.curves.least_squares import Array
from tuneloop.analysis.estimate import Estimate
from tuneloop.analysis.readout.iq_plane import Complex
from tuneloop.errors import NoEstimate

_PAULIS = {
    "I": np.eye(2),
    "X": np.array([[0, 1], [1, 0]]),
    "Y": np.array([[0, -1j], [1j, 0]]),
    "Z": np.diag([1, -1]),
}
_RESAMPLES = 100
"""The spread of n draws is known to 1 / sqrt(2 n), here 7%."""


def bases(qubits: int) -> list[str]:
    """The order of the measurement bases, such as XX, XY, ..., ZZ."""
    return ["".join(letters) for letters in itertools.product("XYZ", repeat=qubits)]


def observables(qubits: int) -> list[str]:
    """Every product of Pauli operators but the identity, such as IX, IY, ..., ZZ."""
    return ["".join(letters) for letters in itertools.product("IXYZ", repeat=qubits)][1:]


@dataclass(frozen=True)
class Tomogram:
    """The nearest physical state, and `fidelity`, `purity` and each Pauli expectation by name."""

    density: Complex
    results: dict[str, Estimate]


def pauli_matrices(qubits: int) -> Complex:
    """The identity, then the matrices of `observables`."""
    names = ["I" * qubits, *observables(qubits)]
    return np.array([reduce(np.kron, [_PAULIS[letter] for letter in name]) for name in names])


def resample_corrected(counts: Array, calibration: Array) -> Array:
    """Each row's probabilities with readout errors undone: as measured, then redrawn many times.

    `calibration` has a row per prepared bit string. Both tables have a column per outcome, with the
    first qubit as the highest bit. The axes of the result are: sample, row, outcome.
    """
    size = len(calibration)
    table = np.vstack([counts, calibration])
    shots = table.sum(axis=1)
    if not np.isfinite(table).all() or table.min() < 0 or shots.min() < 1:
        raise NoEstimate("a basis or a prepared state has no valid counts")
    shares = table / shots[:, None]
    weakest = np.linalg.svd(shares[-size:], compute_uv=False)[-1]
    if weakest < max(0.1, 4 / np.sqrt(shots[-size:].min())):
        raise NoEstimate("the readout does not tell the prepared states apart; run classify")
    resampled = np.random.default_rng(0).multinomial(
        shots.astype(int), shares, size=(_RESAMPLES, len(table))
    )
    samples = np.concatenate([shares[None], resampled / shots[:, None]])
    return np.asarray(samples[:, :-size] @ np.linalg.pinv(samples[:, -size:]))


def from_samples(samples: Array, unit: str = "") -> Estimate:
    """A quantity that was computed for each sample of `resample_corrected`."""
    return Estimate(float(samples[0]), float(samples[1:].std(ddof=1)), unit)


def pauli_expectations(counts: Array, calibration: Array, *, qubits: int, states: int) -> Array:
    """The expectations of `pauli_matrices`, by sample, state and operator.

    `counts` has a row for each of the `bases` of the first state, then of the next, and so on.
    """
    size = 2**qubits
    if counts.shape != (states * 3**qubits, size) or calibration.shape != (size, size):
        raise NoEstimate("the counts do not cover every basis and every prepared state")
    corrected = resample_corrected(counts, calibration).reshape(-1, states, 3**qubits, size)
    readers = np.array([_reader(name) for name in ["I" * qubits, *observables(qubits)]])
    return np.asarray(np.tensordot(corrected, readers, axes=([2, 3], [1, 2])))


def reconstruct(counts: Array, calibration: Array, wanted: Complex) -> Tomogram:
    """Reconstruct a state and compare it with the state vector `wanted`.

    `counts` has a row per basis and `calibration` a row per prepared bit string.
    """
    size = len(wanted)
    qubits = size.bit_length() - 1
    expectations = pauli_expectations(counts, calibration, qubits=qubits, states=1)[:, 0]
    linear = np.einsum("sp,pij->sij", expectations, pauli_matrices(qubits)) / size
    physical = _nearest_physical(linear)
    # The fidelity comes from the linear estimate: forcing a physical state biases it low.
    values = {
        "fidelity": np.einsum("i,sij,j->s", wanted.conj(), linear, wanted).real,
        "purity": np.einsum("sij,sji->s", physical, physical).real,
    } | dict(zip(observables(qubits), expectations.T[1:], strict=True))
    return Tomogram(physical[0], {name: from_samples(each) for name, each in values.items()})


def _reader(pauli: Sequence[str]) -> Array:
    """Weights on (basis, outcome) that average every basis in which `pauli` can be read."""
    signs = reduce(np.kron, [np.array([1.0, 1.0 if letter == "I" else -1.0]) for letter in pauli])
    usable = [
        all(letter in ("I", measured) for letter, measured in zip(pauli, basis, strict=True))
        for basis in bases(len(pauli))
    ]
    return np.outer(usable, signs) / sum(usable)


def _nearest_physical(matrices: Complex) -> Complex:
    """Lower all eigenvalues alike and cut them at zero, so that they sum to one."""
    values, vectors = np.linalg.eigh(matrices)
    excess = (np.cumsum(values[:, ::-1], axis=1) - 1) / np.arange(1, values.shape[1] + 1)
    kept = np.maximum(values - excess.max(axis=1, keepdims=True), 0)
    return np.asarray((vectors * kept[:, None]) @ vectors.conj().swapaxes(1, 2), dtype=complex)
