"""Gate-level programs: what an objective asks to be played, whatever the platform.

A qubit here is a position in the target: 0 for a single qubit, 0 and 1 for a pair.
"""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

Entangler = Literal["CZ", "iSWAP", "CNOT"]
"""A native two-qubit gate."""


class Op(NamedTuple):
    """One gate. `amount` is an angle in rad or, for a wait, a time in ns.

    For `pulses` it is the number of a sequence among the `own_pulses` of the target's gates.
    """

    gate: Literal["rotate", "RX", "z", "wait", "measure", "pulses", Entangler]
    qubits: tuple[int, ...]
    amount: float = 0.0
    axis: float = 0.0
    """A rotation's axis in the equator, in rad from x."""


Program = Sequence[Op]
"""Gates applied to the ground state. Every qubit of the target is measured at the end."""


def rotate(angle: float, axis: float = 0.0, qubit: int = 0) -> Op:
    """A drive pulse that rotates by `angle` (rad) about an axis `axis` rad from x."""
    angle = math.remainder(angle, math.tau)
    if angle < 0:
        angle, axis = -angle, axis + math.pi
    return Op("rotate", (qubit,), angle, axis % math.tau)


def stored_flip(axis: float = 0.0, qubit: int = 0) -> Op:
    """The RX native as it is stored, `axis` rad from x. Beside an RX90, `rotate` never plays it."""
    return Op("RX", (qubit,), math.pi, axis % math.tau)


def virtual_z(angle: float, qubit: int = 0) -> Op:
    """Qibo's RZ(`angle`), played as a shift of the later pulses' phases."""
    return Op("z", (qubit,), angle)


def wait(duration: float, qubit: int = 0) -> Op:
    """Idle for `duration` (ns), rounded up to the platform's grid."""
    return Op("wait", (qubit,), duration)


def disturb(qubit: int = 0) -> Op:
    """Measure a qubit in mid-program and discard the result, to see what the probe does to it."""
    return Op("measure", (qubit,))


def cz(first: int = 0, second: int = 1) -> Op:
    """The platform's native CZ."""
    return Op("CZ", (first, second))


def iswap(first: int = 0, second: int = 1) -> Op:
    """The platform's native iSWAP."""
    return Op("iSWAP", (first, second))


def cnot(control: int = 0, target: int = 1) -> Op:
    """The platform's native CNOT, which exists only in the direction in which it is stored."""
    return Op("CNOT", (control, target))
