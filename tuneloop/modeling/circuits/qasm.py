"""OpenQASM 2 and 3 files as Qibo circuits."""

import math
import operator
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from qibo import Circuit, gates

from tuneloop.errors import BadInput, unknown
from tuneloop.modeling.circuits import qasm_syntax as syntax
from tuneloop.modeling.circuits.qasm_library import QIBO_NAMES, library_definitions
from tuneloop.units import scale_of
from tuneloop.userfiles import read_text

MAX_BYTES = 1_000_000
MAX_GATES = 20_000
MAX_QUBITS = 1000
MAX_DELAY = 1e8
"""In ns, as for a protocol's delays."""
PHYSICAL = "$"
"""Begins a physical qubit's name, in a file and among the `wire_names` of its circuit."""

_CONSTANTS = {"pi": math.pi, "π": math.pi, "tau": math.tau, "τ": math.tau, "euler": math.e}
_OPERATORS: dict[str, Callable[..., float]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "**": math.pow,
    **{name: getattr(math, name) for name in ("sin", "cos", "tan", "exp", "sqrt", "log")},
    **{f"{a}{f}": getattr(math, f"a{f}") for a in ("a", "arc") for f in ("sin", "cos", "tan")},
    "ln": math.log,
    **{unit: partial(operator.mul, scale_of(unit, "ns")) for unit in syntax.TIME_UNITS},
}

Registers = Mapping[str, list[int]]


def read_qasm(path: Path, sampling_rate: float = 1.0) -> Circuit:
    """The file's circuit. Its measurements come last, in the order of their classical bits.

    A delay's `dt` is one sample at `sampling_rate`, which is in samples per ns.
    """
    parser, reader = syntax.Parser(read_text(path, MAX_BYTES)), _Reader(1 / sampling_rate)
    try:
        for statement in parser.statements():
            reader.read(statement)
    except RecursionError:
        problem = "a gate is defined by itself, or nested too deeply. Write it out"
        raise BadInput(f"{path}, line {parser.line}: {problem}.") from None
    except (ValueError, ArithmeticError) as error:
        raise BadInput(f"{path}, line {parser.line}: {str(error).rstrip('.')}.") from None
    if not reader.width:
        raise BadInput(f"{path} declares no qubits. Add a line such as `qreg q[2];`.")
    names = [f"{PHYSICAL}{n}" for n in range(reader.width)] if reader.is_physical else None
    circuit = Circuit(reader.width, wire_names=names)
    circuit.add(reader.gates)
    if read := [qubit for _, qubit in sorted(reader.bit_sources.items())] + reader.read_to_no_bit:
        circuit.add(gates.M(*dict.fromkeys(read)))
    return circuit


class _Reader:
    """Carries out statements, and collects the gates."""

    def __init__(self, sample_time: float) -> None:
        self.gates: list[Any] = []
        self.bit_sources: dict[int, int] = {}
        """The qubit that each classical bit reads."""
        self.read_to_no_bit: list[int] = []
        self.width = 0
        self.is_physical = False
        self._sample_time = sample_time
        self._operators = _OPERATORS | {"dt": partial(operator.mul, sample_time)}
        self._constants = dict(_CONSTANTS)
        self._qubits: dict[str, list[int]] = {}
        self._bits: dict[str, list[int]] = {}
        self._bit_count = 0
        self._defined = dict(library_definitions())
        self._driven: set[int] = set()
        self._measured: set[int] = set()
        self._calls = 0

    def read(self, statement: syntax.Statement) -> None:
        match statement:
            case syntax.GateCall():
                self._apply(statement, self._qubits, self._constants)
            case syntax.Register():
                self._declare(statement)
            case syntax.Constant(name, value):
                self._constants[name] = self._number(value, self._constants)
            case syntax.Alias():
                self._alias(statement)
            case syntax.Definition():
                self._defined[statement.name] = statement
            case syntax.MeasureStatement():
                self._measure(statement)

    def _declare(self, register: syntax.Register) -> None:
        name, size = register.name, int(self._number(register.size, self._constants))
        first = self.width if register.is_quantum else self._bit_count
        if name in self._qubits or name in self._bits or not 0 < size <= MAX_QUBITS - first:
            raise BadInput(
                f"Declare {name} once, with a size from 1 up. "
                f"All registers together may have {MAX_QUBITS:,} qubits, and as many bits"
            )
        if not register.is_quantum:
            self._bits[name] = list(range(first, first + size))
            self._bit_count += size
            return
        if self.is_physical:
            raise _mixed_qubits()
        self._qubits[name] = list(range(first, first + size))
        self.width += size

    def _alias(self, alias: syntax.Alias) -> None:
        registers = self._bits if alias.parts[0].name in self._bits else self._qubits
        members: list[int] = []
        for part in alias.parts:
            members += self._members(part, registers)
            if len(set(members)) < len(members):
                raise BadInput(f"{alias.name} takes a member twice. Take each once")
        registers[alias.name] = members

    def _measure(self, measurement: syntax.MeasureStatement) -> None:
        qubits = self._members(measurement.qubits, self._qubits)
        if measurement.bits is None:
            self.read_to_no_bit += [qubit for qubit in qubits if qubit not in self._measured]
        elif len(bits := self._members(measurement.bits, self._bits)) == len(qubits):
            self.bit_sources.update(zip(bits, qubits, strict=True))
        else:
            raise BadInput("Measure into as many bits as there are qubits")
        self._measured.update(qubits)

    def _apply(self, call: syntax.GateCall, scope: Registers, known: Mapping[str, float]) -> None:
        self._count_call()
        if call.name in ("barrier", "gphase"):
            return
        arguments = [self._number(argument, known) for argument in call.arguments]
        operands = [self._members(operand, scope) for operand in call.operands]
        if call.name in ("reset", "delay"):
            qubits = sorted(set().union(*operands) or range(self.width))
            return self._reset(qubits) if call.name == "reset" else self._delay(qubits, arguments)
        sizes = {len(members) for members in operands}
        if len(sizes - {1}) > 1:
            raise BadInput(f"{call.name} is given registers of different sizes. Make them equal")
        # A whole register as an operand applies the gate to each of its qubits.
        for n in range(max(sizes, default=1)):
            self._count_call()
            self._gate(call.name, [members[n % len(members)] for members in operands], arguments)

    def _count_call(self) -> None:
        # Definitions that call each other can multiply without ever giving a gate.
        self._calls += 1
        if len(self.gates) > MAX_GATES or self._calls > 10 * MAX_GATES:
            raise BadInput(f"The circuit has more than {MAX_GATES:,} gates. Shorten it")

    def _reset(self, qubits: list[int]) -> None:
        """Every shot begins in the ground state, so a leading reset has nothing to do."""
        if self._driven.intersection(qubits):
            raise BadInput("A reset follows a gate on its qubit. Reset only at the start")

    def _delay(self, qubits: list[int], arguments: list[float]) -> None:
        # Version 2 has no units: there Qiskit declares an opaque delay, and counts in samples.
        scale = self._sample_time if "delay" in self._defined else 1.0
        if len(arguments) != 1 or not 0 <= arguments[0] * scale <= MAX_DELAY:
            raise BadInput(f"Give a delay one duration, from 0 to {MAX_DELAY / 1e6:g} ms")
        duration = math.ceil(round(arguments[0] * scale, 6))
        self.gates += [gates.Align(q, duration) for q in qubits if q not in self._measured]

    def _gate(self, name: str, qubits: list[int], angles: list[float]) -> None:
        if self._measured.intersection(qubits):
            raise BadInput("A gate follows a measurement. Measure only at the end")
        self._driven.update(qubits)
        defined = self._defined.get(name)
        if defined is not None and defined.body is not None:
            _require_shape(name, qubits, angles, (len(defined.qubits), len(defined.parameters)))
            scope = {own: [qubit] for own, qubit in zip(defined.qubits, qubits, strict=True)}
            known = self._constants | dict(zip(defined.parameters, angles, strict=True))
            for call in defined.body:
                self._apply(call, scope, known)
        elif name in QIBO_NAMES:
            try:
                gate = getattr(gates, QIBO_NAMES[name])(*qubits, *angles)
                shape = (len(gate.qubits), len(gate.parameters))
            except (TypeError, ValueError):
                shape = None
            _require_shape(name, qubits, angles, shape)
            self.gates.append(gate)
        elif defined is not None:
            raise BadInput(f"{name} is opaque, so no pulses follow from it. Define it by gates")
        else:
            raise unknown("gate", name, [*self._defined, *QIBO_NAMES])

    def _members(self, operand: syntax.Operand, registers: Registers) -> list[int]:
        """A register's members, or those that are picked from it."""
        name = operand.name
        if name.startswith(PHYSICAL) and registers is self._qubits:
            return [self._physical_qubit(name)]
        if name not in registers:
            raise unknown("register", name, registers)
        members = registers[name]
        if operand.first is None or operand.last is None:
            return members
        ends = [self._number(end, self._constants) for end in (operand.first, operand.last)]
        if all(end.is_integer() and -len(members) <= end < len(members) for end in ends):
            first, last = (int(end) % len(members) for end in ends)
            if first <= last:
                return members[first : last + 1]
        raise BadInput(f"Index {name} with numbers from 0 to {len(members) - 1}")

    def _physical_qubit(self, name: str) -> int:
        if self._qubits and not self.is_physical:
            raise _mixed_qubits()
        if not (name[1:].isdecimal() and len(name) < 10 and int(name[1:]) < MAX_QUBITS):
            raise BadInput(f"Number a physical qubit from $0 to ${MAX_QUBITS - 1}")
        self.is_physical = True
        self.width = max(self.width, int(name[1:]) + 1)
        return int(name[1:])

    def _number(self, expression: syntax.Expression, known: Mapping[str, float]) -> float:
        if isinstance(expression, str):
            if expression not in known:
                raise BadInput(f"{expression} has no value. Bind the parameters before exporting")
            return known[expression]
        if isinstance(expression, syntax.Operation):
            if expression.name not in self._operators:
                raise unknown("function", expression.name, filter(str.isalpha, _OPERATORS))
            operands = [self._number(operand, known) for operand in expression.operands]
            try:
                expression = self._operators[expression.name](*operands)
            except (TypeError, ValueError, ArithmeticError):
                expression = math.nan
        if not math.isfinite(expression):
            raise BadInput("An expression has no finite value. Correct it")
        return expression


def _require_shape(
    name: str, qubits: list[int], angles: list[float], shape: tuple[int, int] | None
) -> None:
    """`shape` is how many different qubits the gate takes, and how many angles."""
    if shape != (len(qubits), len(angles)) or len(set(qubits)) < len(qubits) or not qubits:
        raise BadInput(f"{name} does not take these {len(angles)} angles and {len(qubits)} qubits")


def _mixed_qubits() -> BadInput:
    return BadInput("Physical qubits such as $0 are mixed with declared ones. Use one kind")
