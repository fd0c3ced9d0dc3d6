"""Splits OpenQASM 2 and 3 text into statements: the part of the language that a chip can play.

The reference parser takes milliseconds a line and refuses parts of version 2. Qibo's reader is
built on it, drops the parentheses in angles and passes them to `eval`.
"""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

from tuneloop.errors import BadInput

TIME_UNITS = ("ns", "us", "\u00b5s", "\u03bcs", "ms", "s")
_TOKEN = re.compile(
    r"""
    (?P<skipped> \s+ | //[^\n]* | /\*.*?(?:\*/|\Z) | \#?pragma\b[^\n]* )
    | (?: \d[\d_]*\.?[\d_]* | \.\d+ ) (?: [eE][-+]?\d+ )?
    | \$\d+ | \w+ | "[^"\n]*" | '[^'\n]*' | -> | \*\* | .
    """,
    re.VERBOSE | re.DOTALL,
)
_SUPPORTED = "Only plain gates, delays, barriers, leading resets and final measurements are played"
_CONTROL_FLOW = "needs decisions or loops while the circuit plays"
_UNBOUND = "declares a value that is not in the file. Bind the parameters before exporting"
_REFUSED = {
    **dict.fromkeys(["if", "while", "for", "switch", "def", "extern", "box"], _CONTROL_FLOW),
    **dict.fromkeys(["ctrl", "negctrl", "inv", "pow"], "is a gate modifier. Decompose the gate"),
    **dict.fromkeys(["cal", "defcal", "defcalgrammar"], "defines pulses, as the platform does"),
    **dict.fromkeys(["input", "stretch"], _UNBOUND),
}
_NUMBER_TYPES = {"float", "angle", "int", "uint", "duration"}

ItemT = TypeVar("ItemT")


class Operation(NamedTuple):
    """An operator, a function or a unit of time, applied to its operands."""

    name: str
    operands: "tuple[Expression, ...]"


Expression = float | str | Operation
"""A number, a name, or an operation."""


class Operand(NamedTuple):
    """A register, or its members from `first` to `last`; or a physical qubit such as `$0`."""

    name: str
    first: Expression | None = None
    last: Expression | None = None


class Register(NamedTuple):
    name: str
    size: Expression
    is_quantum: bool


class Constant(NamedTuple):
    name: str
    value: Expression


class Alias(NamedTuple):
    name: str
    parts: list[Operand]


class GateCall(NamedTuple):
    """A gate, or `delay`, `reset`, `barrier` or `gphase`."""

    name: str
    arguments: list[Expression]
    operands: list[Operand]


class Definition(NamedTuple):
    """A gate of the file's own. An opaque one has no body."""

    name: str
    parameters: list[str]
    qubits: list[str]
    body: list[GateCall] | None


class MeasureStatement(NamedTuple):
    qubits: Operand
    bits: Operand | None


Statement = Register | Constant | Alias | GateCall | Definition | MeasureStatement


class Parser:
    """Reads statements one by one. After each, and after an error, `line` says where it is."""

    def __init__(self, text: str) -> None:
        self._text = text
        matches = [match for match in _TOKEN.finditer(text) if not match["skipped"]]
        self._tokens = [match[0] for match in matches] + ["", ""]
        self._offsets = [match.start() for match in matches]
        self._next = 0

    @property
    def line(self) -> int:
        last = min(max(self._next - 1, 0), len(self._offsets) - 1)
        return self._text.count("\n", 0, self._offsets[last]) + 1

    def statements(self) -> Iterator[Statement]:
        while self._peek():
            if self._accept("OPENQASM") or self._accept("include"):
                self._take()
                self._expect(";")
            elif self._peek() in ("gate", "opaque"):
                yield self._definition()
            elif not self._accept(";"):
                statements = self._simple_statement()
                self._expect(";")
                yield from statements

    def _peek(self) -> str:
        return self._tokens[self._next]

    def _take(self) -> str:
        if not (token := self._peek()):
            raise self._invalid("more")
        self._next += 1
        return token

    def _accept(self, token: str) -> bool:
        found = self._peek() == token
        self._next += found
        return found

    def _expect(self, token: str) -> None:
        if not self._accept(token):
            raise self._invalid(repr(token))

    def _invalid(self, wanted: str) -> BadInput:
        found = f"{self._peek()!r:.40}" if self._peek() else "the end of the file"
        return BadInput(
            f"not valid OpenQASM: expected {wanted} before {found}. Correct it, or export again"
        )

    def _name(self) -> str:
        if not self._peek().isidentifier():
            raise self._invalid("a name")
        return self._take()

    def _list(self, read: Callable[[], ItemT], *ends: str) -> list[ItemT]:
        items = []
        while self._peek() not in ends:
            items.append(read())
            if not self._accept(","):
                break
        return items

    def _in_parentheses(self, read: Callable[[], ItemT]) -> list[ItemT]:
        if not self._accept("("):
            return []
        items = self._list(read, ")")
        self._expect(")")
        return items

    def _in_brackets(self) -> Expression:
        """A register's size, which is 1 where none is given."""
        if not self._accept("["):
            return 1.0
        size = self._expression()
        self._expect("]")
        return size

    def _definition(self) -> Definition:
        is_opaque = self._take() == "opaque"
        name, parameters = self._name(), self._in_parentheses(self._name)
        qubits = self._list(self._name, "{", ";")
        self._expect(";" if is_opaque else "{")
        body = []
        while not (is_opaque or self._accept("}")):
            body.append(self._call())
            self._expect(";")
        return Definition(name, parameters, qubits, None if is_opaque else body)

    def _simple_statement(self) -> list[Statement]:
        if self._peek() in ("const", "output"):
            self._take()
        word = self._peek()
        if word in ("qreg", "creg"):
            self._take()
            return [Register(self._name(), self._in_brackets(), word == "qreg")]
        if word in ("qubit", "bit"):
            self._take()
            size = self._in_brackets()
            register = Register(self._name(), size, word == "qubit")
            if word == "bit" and self._accept("="):
                return [register, self._measurement(Operand(register.name))]
            return [register]
        if word in _NUMBER_TYPES:
            self._take()
            self._in_brackets()
            name = self._name()
            self._expect("=")
            return [Constant(name, self._expression())]
        if self._accept("let"):
            return [self._alias()]
        if word == "measure":
            return [self._measurement(None)]
        if word not in ("delay", *_REFUSED) and self._tokens[self._next + 1] in ("=", "["):
            bits = self._operand()
            self._expect("=")
            return [self._measurement(bits)]
        return [self._call()]

    def _alias(self) -> Alias:
        name = self._name()
        self._expect("=")
        parts = [self._operand()]
        while self._accept("+"):
            self._expect("+")
            parts.append(self._operand())
        return Alias(name, parts)

    def _measurement(self, bits: Operand | None) -> MeasureStatement:
        if not self._accept("measure"):
            raise BadInput(f"Only a measurement can set a bit. {_SUPPORTED}")
        qubits = self._operand()
        return MeasureStatement(qubits, self._operand() if self._accept("->") else bits)

    def _call(self) -> GateCall:
        name = self._name()
        if name in _REFUSED:
            raise BadInput(f"`{name}` {_REFUSED[name]}. {_SUPPORTED}")
        if name == "delay" and self._peek() == "[":
            arguments = [self._in_brackets()]
        else:
            arguments = self._in_parentheses(self._expression)
        return GateCall(name, arguments, self._list(self._operand, ";"))

    def _operand(self) -> Operand:
        if self._peek().startswith("$"):
            return Operand(self._take())
        name = self._name()
        if not self._accept("["):
            return Operand(name)
        first = self._expression()
        last = self._expression() if self._accept(":") else first
        self._expect("]")
        return Operand(name, first, last)

    def _expression(self) -> Expression:
        result = self._product()
        while self._peek() in ("+", "-"):
            result = Operation(self._take(), (result, self._product()))
        return result

    def _product(self) -> Expression:
        result = self._power()
        while self._peek() in ("*", "/"):
            result = Operation(self._take(), (result, self._power()))
        return result

    def _power(self) -> Expression:
        if self._peek() in ("+", "-"):
            return Operation(self._take(), (0.0, self._power()))
        base = self._atom()
        if self._accept("**") or self._accept("^"):  # Version 2 writes a power with ^.
            return Operation("**", (base, self._power()))
        return base

    def _atom(self) -> Expression:
        if self._accept("("):
            inner = self._expression()
            self._expect(")")
            return inner
        if self._peek().isidentifier():
            name = self._take()
            if self._peek() != "(":
                return name
            return Operation(name, tuple(self._in_parentheses(self._expression)))
        try:
            number = float(self._peek())
        except ValueError:
            raise self._invalid("a number") from None
        self._take()
        return Operation(self._take(), (number,)) if self._peek() in ("dt", *TIME_UNITS) else number
