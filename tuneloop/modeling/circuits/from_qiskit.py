"""A Qiskit circuit on a platform's own qubits as a program, gates with a lab's pulses included."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from qibo import Circuit, gates
from qibolab import PulseSequence
from qiskit.circuit import Gate, QuantumCircuit
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Operator

from tuneloop.device.calibration import Calibration, Target
from tuneloop.device.natives import native_op
from tuneloop.errors import BadInput
from tuneloop.modeling.circuits.transpiler import MAX_QUBITS
from tuneloop.sequences import from_circuit
from tuneloop.sequences.program import Op, wait
from tuneloop.units import scale_of

OwnPulses = Mapping[tuple[str, tuple[int, ...]], Callable[..., PulseSequence]]
"""By a gate's name and qubits, a function from its parameters to its pulses."""
_TRANSPILE = "Compile the circuit first, with qiskit.transpile(circuit, backend)."
_LONGEST_DELAY = 1e8


@dataclass(frozen=True)
class TranslatedCircuit:
    """A circuit as a program. Its qubits are positions in `qubits`."""

    qubits: Target
    program: list[Op]
    bits: dict[int, int]
    """The position that is measured into each classical bit."""

    def register_value(self, state: Sequence[int]) -> int:
        """The classical bits as Qiskit counts them, given each position's outcome."""
        return sum(int(state[position]) << bit for bit, position in self.bits.items())


class Translator:
    """Translates circuits whose qubit n is the platform's `names[n]`."""

    def __init__(self, calibration: Calibration, names: Target, own: OwnPulses) -> None:
        self._calibration, self._names, self._own = calibration, names, own
        self.sequences: list[PulseSequence] = []
        """The lab's own pulses that the programs so far refer to."""
        self._known: dict[tuple[Any, ...], list[Op]] = {}

    def translate(self, circuit: QuantumCircuit) -> TranslatedCircuit:
        steps = self._steps(circuit)
        # Scheduling pads every idle qubit of the chip with a delay.
        used = sorted(
            {q for operation, qubits, _ in steps if operation.name != "delay" for q in qubits}
        )
        if len(used) > MAX_QUBITS or used[-1] >= len(self._names):
            raise BadInput(
                f"The circuit {circuit.name} uses the qubits {used}. It may use {MAX_QUBITS}, "
                f"out of 0 to {len(self._names) - 1}."
            )
        program: list[Op] = []
        bits: dict[int, int] = {}
        driven, measured = set[int](), set[int]()
        for operation, qubits, clbits in steps:
            is_idle = operation.name == "delay" and (qubits[0] in measured or qubits[0] not in used)
            if is_idle or (operation.name == "reset" and qubits[0] not in driven | measured):
                continue
            if operation.name == "measure":
                bits[clbits[0]] = used.index(qubits[0])
                measured.add(qubits[0])
                continue
            if measured.intersection(qubits):
                raise BadInput(
                    f"The circuit {circuit.name} has {operation.name} after a measurement of "
                    f"qubit {min(measured.intersection(qubits))}. Measure only at the end."
                )
            driven.update(qubits if operation.name != "delay" else ())
            ops = self._ops(operation, qubits)
            program += [op._replace(qubits=tuple(map(used.index, op.qubits))) for op in ops]
        return TranslatedCircuit(tuple(self._names[qubit] for qubit in used), program, bits)

    def _steps(self, circuit: QuantumCircuit) -> list[tuple[Any, tuple[int, ...], list[int]]]:
        if not isinstance(circuit, QuantumCircuit):
            raise BadInput(f"{circuit!r:.60} is no circuit. Give Qiskit's QuantumCircuit.")
        if circuit.parameters:
            raise BadInput(f"The circuit {circuit.name} has unbound parameters. Assign them first.")
        if "measure" not in circuit.count_ops():
            raise BadInput(f"The circuit {circuit.name} measures nothing. Add measure_all().")
        return [
            (
                step.operation,
                tuple(circuit.find_bit(qubit).index for qubit in step.qubits),
                [circuit.find_bit(clbit).index for clbit in step.clbits],
            )
            for step in circuit.data
            if step.operation.name != "barrier" and step.qubits
        ]

    def _ops(self, operation: Any, qubits: tuple[int, ...]) -> list[Op]:
        """On the backend's qubit numbers."""
        if operation.name == "delay":
            return [wait(self._nanoseconds(operation), qubits[0])]
        if (build := self._own.get((operation.name, qubits))) is not None:
            values = tuple(map(float, operation.params))
            key: tuple[Any, ...] = (operation.name, qubits, values)
            if key not in self._known:
                self._known[key] = [Op("pulses", qubits, amount=len(self.sequences))]
                self.sequences.append(build(*values))
            return self._known[key]
        matrix = _matrix(operation, qubits)
        key = (qubits, matrix.tobytes(), None)
        if key not in self._known:
            one = Circuit(len(self._names))
            # Qiskit's first qubit is the least significant, and Qibo's the most.
            one.add(gates.Unitary(matrix, *qubits[::-1]))
            self._known[key] = from_circuit(one, self._native)
        return self._known[key]

    def _native(self, first: int, second: int) -> Op:
        try:
            return native_op(self._calibration, self._names, None, (first, second))
        except BadInput:
            pair = f"{self._names[first]} and {self._names[second]}"
            raise BadInput(f"The qubits {pair} have no native gate. {_TRANSPILE}") from None

    def _nanoseconds(self, delay: Any) -> float:
        in_samples = delay.unit == "dt"
        scale = 1 / self._calibration.sampling_rate if in_samples else scale_of(delay.unit, "ns")
        if (duration := float(delay.params[0]) * scale) > _LONGEST_DELAY:
            raise BadInput(f"A delay lasts {duration / 1e6:g} ms. Keep it to 100 ms.")
        return round(duration, 6)


def _matrix(operation: Any, qubits: tuple[int, ...]) -> Any:
    if len(qubits) > 2:
        raise BadInput(f"The gate {operation.name} is on {len(qubits)} qubits. {_TRANSPILE}")
    try:
        return np.asarray(Operator(operation).data)
    except QiskitError:
        remedy = (
            "Give it pulses with backend.add_gate"
            if isinstance(operation, Gate)
            else "Use gates alone"
        )
        raise BadInput(
            f"The chip cannot play {operation.name} on {list(qubits)}. {remedy}."
        ) from None
