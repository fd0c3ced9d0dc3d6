"""Gate-level programs: what an objective asks to be played, whatever the platform.

A qubit here is a position in the target: 0 for a single qubit, 0 and 1 for a pair.
"""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

Entangler = Literal["CZ", "iSWAP", "CNOT"]
"""A native two-qubit gate."""


class Op(NamedTuple):
    """One gate of a program. Make it with `rotate`, `virtual_z`, `wait`, `cz` and the like.

    Attributes:
        gate: The kind of gate.
        qubits: The positions in the target that it acts on: 0 is the target's first qubit.
        amount: An angle in rad or, for a wait, a time in ns. For `pulses` it is the number of a
            sequence among the `own_pulses` of the target's gates.

    Examples:
        >>> Op("wait", (0,), 40.0) == tuneloop.sequences.wait(40.0)
        True
    """

    gate: Literal["rotate", "RX", "z", "wait", "measure", "pulses", Entangler]
    qubits: tuple[int, ...]
    amount: float = 0.0
    axis: float = 0.0
    """A rotation's axis in the equator, in rad from x."""


Program = Sequence[Op]
"""Gates applied to the ground state. Every qubit of the target is measured at the end."""


def rotate(angle: float, axis: float = 0.0, qubit: int = 0) -> Op:
    """A drive pulse that rotates a qubit about an axis in the equator.

    Args:
        angle: In rad. A negative angle is played as a positive one about the opposite axis.
        axis: The axis' angle from x, in rad: pi/2 is y.
        qubit: The qubit's position in the target.

    Returns:
        One gate of a program.

    Examples:
        >>> y90 = rotate(np.pi / 2, axis=np.pi / 2)
        >>> rotate(-np.pi / 2) == rotate(np.pi / 2, axis=np.pi)
        True
    """
    angle = math.remainder(angle, math.tau)
    if angle < 0:
        angle, axis = -angle, axis + math.pi
    return Op("rotate", (qubit,), angle, axis % math.tau)


def stored_flip(axis: float = 0.0, qubit: int = 0) -> Op:
    """The RX native as it is stored, `axis` rad from x. Beside an RX90, `rotate` never plays it."""
    return Op("RX", (qubit,), math.pi, axis % math.tau)


def virtual_z(angle: float, qubit: int = 0) -> Op:
    """Qibo's RZ, played as a shift of the later pulses' phases. It takes no time.

    Args:
        angle: In rad.
        qubit: The qubit's position in the target.

    Returns:
        One gate of a program.

    Examples:
        >>> from tuneloop.sequences import rotate
        >>> back_to_zero = [rotate(np.pi / 2), virtual_z(np.pi), rotate(np.pi / 2)]
    """
    return Op("z", (qubit,), angle)


def wait(duration: float, qubit: int = 0) -> Op:
    """Let a qubit idle.

    Args:
        duration: In ns. It is rounded up to the platform's grid when it plays.
        qubit: The qubit's position in the target.

    Returns:
        One gate of a program.

    Examples:
        >>> from tuneloop.sequences import rotate
        >>> t1_programs = [[rotate(np.pi), wait(delay)] for delay in (0, 10_000, 20_000)]
    """
    return Op("wait", (qubit,), duration)


def disturb(qubit: int = 0) -> Op:
    """Measure a qubit in mid-program and discard the result, to see what the probe does to it.

    Args:
        qubit: The qubit's position in the target.

    Returns:
        One gate of a program.

    Examples:
        >>> from tuneloop.sequences import rotate
        >>> still_excited = [rotate(np.pi), disturb()]
    """
    return Op("measure", (qubit,))


def cz(first: int = 0, second: int = 1) -> Op:
    """The platform's native CZ.

    Args:
        first: One qubit's position in the target.
        second: The other's. Their order does not matter.

    Returns:
        One gate of a program.

    Examples:
        >>> from tuneloop.sequences import rotate
        >>> entangle = [rotate(np.pi / 2, qubit=0), rotate(np.pi / 2, qubit=1), cz()]
    """
    return Op("CZ", (first, second))


def iswap(first: int = 0, second: int = 1) -> Op:
    """The platform's native iSWAP.

    Args:
        first: One qubit's position in the target.
        second: The other's. Their order does not matter.

    Returns:
        One gate of a program.

    Examples:
        >>> from tuneloop.sequences import rotate
        >>> excite_the_second = [rotate(np.pi, qubit=0), iswap()]
    """
    return Op("iSWAP", (first, second))


def cnot(control: int = 0, target: int = 1) -> Op:
    """The platform's native CNOT, which exists only in the direction in which it is stored.

    Args:
        control: The control qubit's position in the target.
        target: The position of the qubit that it flips.

    Returns:
        One gate of a program.

    Examples:
        >>> from tuneloop.sequences import rotate
        >>> bell_pair = [rotate(np.pi / 2, qubit=0), cnot(control=0, target=1)]
    """
    return Op("CNOT", (control, target))
