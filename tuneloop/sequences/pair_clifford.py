"""The two-qubit Clifford group, built on any native gate.

An element is one of 20 entangling words, then a single-qubit Clifford on each qubit. The words
hold 0 to 3 native gates, 1.5 on average, which is the fewest possible.
"""

import itertools
from collections.abc import Iterable
from functools import cache

import numpy as np
from numpy.typing import NDArray

from tuneloop.sequences import clifford
from tuneloop.sequences.entanglers import IDEAL_GATES, as_op, matrix_of
from tuneloop.sequences.program import Entangler, Op, rotate, virtual_z

ORDER = 11_520

Word = tuple[tuple[int, int] | None, ...]
"""Steps in time order: a single-qubit Clifford for each qubit, or None for the native gate."""

_SINGLE = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
_PAULIS: NDArray[np.complex128] = np.array(
    [np.kron(first, second) for first in _SINGLE for second in _SINGLE]
)
_GENERATORS = (1, 3, 4, 12)
"""IX, IZ, XI and ZI: where a Clifford takes these tells which one it is."""
_TURNS = [clifford.ELEMENTS.index(turn) for turn in ((0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 0, 1))]
"""Nothing, and a quarter turn about x, y and z. On each qubit, one turn commutes with the gate."""
_PULSES = [
    [
        [rotate(angle * clifford.QUARTER, k * clifford.QUARTER, q) for k in range(4)]
        for angle in range(3)
    ]
    for q in range(2)
]
"""By qubit, then the angle and then the axis, both in quarter turns."""


def _action(unitaries: NDArray[np.complex128]) -> NDArray[np.uint8]:
    """Where each unitary takes the 32 signed Paulis; 16 to 31 are the negative ones."""
    turned = unitaries[:, None] @ _PAULIS @ unitaries.conj().swapaxes(1, 2)[:, None]
    weights = (turned.reshape(-1, 16, 16) @ _PAULIS.conj().reshape(16, 16).T).real
    images = np.concatenate([weights, -weights], axis=2).argmax(axis=2)
    return np.concatenate([images, images ^ 16], axis=1).astype(np.uint8)


def _key(action: NDArray[np.uint8]) -> bytes:
    return action.take(_GENERATORS).tobytes()


class PairGroup:
    """The group's elements are the numbers below `ORDER`."""

    def __init__(self, gate: Op) -> None:
        self._gate = gate
        passes = IDEAL_GATES[gate.gate].z_moves_to
        self._z_moves_to = {
            qubit: None if place is None else gate.qubits[place]
            for qubit, place in zip(gate.qubits, passes, strict=True)
        }
        self._layers = list(itertools.product(range(len(clifford.ELEMENTS)), repeat=2))
        singles = [clifford.unitary(element) for element in range(len(clifford.ELEMENTS))]
        local = _action(np.array([np.kron(singles[a], singles[b]) for a, b in self._layers]))
        native = _action(matrix_of(gate)[None])[0]
        self._words: list[Word] = []
        self._numbers: dict[bytes, int] = {}
        cosets: list[NDArray[np.uint8]] = []
        # Breadth first, so that each word has the fewest gates.
        queue: list[tuple[Word, NDArray[np.uint8]]] = [((), np.arange(32, dtype=np.uint8))]
        for word, action in queue:
            if _key(action) in self._numbers:
                continue
            self._words.append(word)
            cosets.append(local[:, action])
            keys = map(bytes, cosets[-1][:, _GENERATORS])
            self._numbers.update(zip(keys, itertools.count(len(self._numbers))))
            for layer in itertools.product(_TURNS, _TURNS):
                turned = local[self._layers.index(layer)][action]
                queue.append(((*word, layer, None), native[turned]))
        self._actions = np.concatenate(cosets)
        self.native = self._numbers[_key(native)]
        """The element that is the native gate alone."""

    def find(self, unitary: NDArray[np.complex128]) -> int | None:
        """The element that has this matrix up to a global phase, if it is a Clifford."""
        action = _action(unitary[None])[0, :16]
        turned = unitary @ _PAULIS @ unitary.conj().T
        exact = np.allclose(turned, np.concatenate([_PAULIS, -_PAULIS])[action], atol=1e-9, rtol=0)
        return self._numbers[_key(action)] if exact else None

    def recovery(self, elements: Iterable[int], outcome: int = 0) -> int:
        """The element that undoes `elements`, then flips the qubits that are 1 in `outcome`."""
        total = np.arange(32, dtype=np.uint8)
        for element in elements:
            total = self._actions[element].take(total)
        first, second = (clifford.FLIP if bit else clifford.IDENTITY for bit in divmod(outcome, 2))
        flips = self._actions[self._layers.index((first, second))]
        return self._numbers[_key(flips[total.argsort()])]

    def program(self, elements: Iterable[int]) -> tuple[list[Op], list[float]]:
        """The elements' pulses and native gates, and the Z angle (rad) left over on each qubit."""
        ops: list[Op] = []
        frames = [0, 0]
        for element in elements:
            word, last = divmod(element, len(self._layers))
            for layer in (*self._words[word], self._layers[last]):
                if layer is None:
                    frames = self._add_gate(ops, frames)
                    continue
                for qubit, single in enumerate(layer):
                    angle, axis, z = clifford.ELEMENTS[single]
                    if angle:
                        ops.append(_PULSES[qubit][angle][(axis - frames[qubit]) % 4])
                    frames[qubit] += z
        return ops, [frame % 4 * clifford.QUARTER for frame in frames]

    def _add_gate(self, ops: list[Op], frames: list[int]) -> list[int]:
        """Append the native gate, and return each qubit's Z rotation after it, in quarter turns."""
        after = [0, 0]
        for qubit, place in self._z_moves_to.items():
            if place is not None:
                after[place] = frames[qubit]
            elif frames[qubit] % 4:
                ops.append(virtual_z(frames[qubit] % 4 * clifford.QUARTER, qubit))
        ops.append(self._gate)
        return after


_built_once = cache(PairGroup)


def pair_group(gate: Entangler | Op) -> PairGroup:
    """The group on this native gate."""
    return _built_once(as_op(gate))


def random_pair_program(
    rng: np.random.Generator,
    depth: int,
    outcome: int,
    gate: Entangler | Op,
    interleaved: bool = False,
) -> list[Op]:
    """`depth` random Cliffords, and one more that makes the ideal result `outcome`."""
    group = pair_group(gate)
    chosen: list[int] = rng.integers(ORDER, size=depth).tolist()
    if interleaved:
        chosen = [element for drawn in chosen for element in (drawn, group.native)]
    return group.program([*chosen, group.recovery(chosen, outcome)])[0]
