"""Qibo circuits as programs on a platform's natives."""

import cmath
import math
from collections.abc import Callable, Iterator
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from tuneloop.errors import BadInput
from tuneloop.sequences.cartan import Matrix, layers
from tuneloop.sequences.clifford import QUARTER
from tuneloop.sequences.entanglers import IDEAL_GATES, as_op
from tuneloop.sequences.pair_clifford import pair_group
from tuneloop.sequences.program import Entangler, Op, rotate, virtual_z, wait

if TYPE_CHECKING:
    from qibo import Circuit

_EXACT = 1e-9


NativeChoice = Callable[[int, int], Entangler | Op]
"""From two positions to their native: its name, or an `Op` on them, which has a direction."""


def from_circuit(circuit: "Circuit", native: Entangler | NativeChoice = "CZ") -> list[Op]:
    """Translate a Qibo circuit into pi/2 and pi pulses, virtual Zs and native two-qubit gates.

    Gates are neither merged nor routed. Final measurements are dropped, since every qubit of the
    target is measured after a program.

    Args:
        circuit: Its qubits are positions in the target.
        native: `CZ`, `iSWAP` or `CNOT`, or a function that chooses one for two positions.

    Returns:
        A program, for an `Experiment`.

    Raises:
        BadInput: The circuit holds a gate that cannot be translated.

    Examples:
        >>> from qibo import Circuit, gates
        >>> circuit = Circuit(2)
        >>> circuit.add([gates.H(0), gates.CNOT(0, 1)])
        >>> [op.gate for op in from_circuit(circuit)].count("CZ")
        1
    """
    native_of = native if callable(native) else lambda first, second: native
    return [op for gate in circuit.queue for op in _translated(gate, native_of)]


def _translated(gate: Any, native_of: NativeChoice) -> Iterator[Op]:
    from qibo import gates

    if isinstance(gate, gates.Channel | gates.CallbackGate) or getattr(gate, "collapse", False):
        raise BadInput(
            f"The circuit's {type(gate).__name__} on {gate.qubits} is no gate that a chip can "
            "play. Use unitary gates, and measure only at the end."
        )
    if isinstance(gate, gates.Align):
        yield wait(gate.parameters[0], gate.qubits[0])
    elif isinstance(gate, gates.M | gates.I):
        return
    elif len(gate.qubits) == 1:
        yield from _single(gate.matrix(_backend()), gate.qubits[0])
    elif len(gate.qubits) == 2:
        qubits = (*gate.control_qubits, *gate.target_qubits)
        native = native_of(*qubits)
        if isinstance(native, Op):
            native = native._replace(qubits=tuple(map(qubits.index, native.qubits)))
        for op in pair_program(_matrix(gate), as_op(native)):
            yield op._replace(qubits=tuple(qubits[position] for position in op.qubits))
    else:
        for part in _parts(gate):
            yield from _translated(part, native_of)


@cache
def _backend() -> Any:
    # Qibo's global backend may be the chip itself, and choosing one logs a line.
    from qibo.backends import NumpyBackend

    return NumpyBackend()


def _matrix(gate: Any) -> Matrix:
    """Controls first. Qibo leaves out a control that `controlled_by` added."""
    own = np.asarray(gate.matrix(_backend()))
    whole = np.eye(4, dtype=complex)
    whole[-len(own) :, -len(own) :] = own
    return whole


def _parts(gate: Any) -> list[Any]:
    try:
        parts = list(gate.decompose())
    except (NotImplementedError, ValueError):
        parts = [gate]
    if any(type(part) is type(gate) and len(part.qubits) >= len(gate.qubits) for part in parts):
        raise BadInput(
            f"Qibo cannot break the {type(gate).__name__} on {gate.qubits} into smaller gates. "
            "Write it with gates on one and two qubits."
        )
    return parts


def _single(matrix: Matrix, qubit: int) -> list[Op]:
    """Only the angles that get calibrated are played: any other takes two pi/2 pulses."""
    cos, sin = np.asarray(matrix)[:, 0] / cmath.sqrt(np.linalg.det(matrix))
    # The matrix is RZ(z) after a rotation by `angle` about `axis`.
    angle = 2 * math.atan2(abs(sin), abs(cos))
    z = -2 * cmath.phase(cos) if abs(cos) > _EXACT else 0.0
    axis = cmath.phase(sin) + QUARTER - z / 2
    turns = round(angle / QUARTER)
    if abs(angle - turns * QUARTER) < _EXACT:
        pulses = [rotate(turns * QUARTER, axis, qubit)] if turns else []
    else:
        across = axis + QUARTER
        pulses = [rotate(-QUARTER, across, qubit), rotate(QUARTER, across - angle, qubit)]
        z += angle
    z = math.remainder(z, math.tau)
    return [*pulses, virtual_z(z, qubit)] if abs(z) > _EXACT else pulses


def pair_program(matrix: Matrix, native: Op) -> list[Op]:
    """A unitary on qubits 0 and 1. A Clifford takes the fewest native gates that it can."""
    group = pair_group(native)
    if (element := group.find(matrix)) is not None:
        ops, leftover = group.program([element])
        return ops + [virtual_z(angle, qubit) for qubit, angle in enumerate(leftover) if angle]
    ops = []
    for number, (first, second) in enumerate(layers(matrix)):
        between = pair_program(IDEAL_GATES["CZ"].matrix, native) if number else []
        ops += [*between, *_single(first, 0), *_single(second, 1)]
    return ops
