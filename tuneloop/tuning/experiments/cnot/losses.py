"""What an echoed CNOT loses that no rotation can take back: decoherence, and flips of the control.

Probabilities end in the axes: program, control's bit, target's bit.
"""

import math

import numpy as np

from tuneloop.analysis.curves.least_squares import Array
from tuneloop.sequences import Op, Program, rotate, virtual_z, wait
from tuneloop.sequences.tomography import prepare_along, turn_onto_z

INFIDELITY = 4 / 5
"""Of two qubits, per chance of a Pauli error."""
CONTROL_TURN = 3 * math.pi / 4
"""In rad, between the gates of a train. No stray rotation feels it, but errors of the echo pulses
then do not add up. At a multiple of pi/2 some of them would."""
_FAINTEST = 0.05
"""A decay counts as no deeper than to this, so that noise cannot make its rate infinite."""


def control_polarization(probabilities: Array) -> Array:
    """The control's Z, for each program."""
    return np.asarray((probabilities[..., 0, :] - probabilities[..., 1, :]).sum(axis=-1))


def idle_programs(gate: Op, idle: float) -> list[Program]:
    """Both qubits' relaxation over `idle` ns, then each one's Hahn echo.

    The echoes play apart, since ZZ would spoil them together.
    """
    relax = [op for q in gate.qubits for op in (rotate(math.pi, qubit=q), wait(idle, q))]
    echoes = [
        [prepare_along("+X", q), pause, rotate(math.pi, qubit=q), pause, turn_onto_z("X", q)]
        for q in gate.qubits
        for pause in [wait(idle / 2, q)]
    ]
    return [relax, *echoes]


def decoherence_rate(probabilities: Array, idle: float) -> Array:
    """From `idle_programs`: the chance per ns of any Pauli error but a flip of the control."""
    control = control_polarization(probabilities)
    target = control_polarization(probabilities.swapaxes(-1, -2))
    excited = [(1 - control[..., 0]) / 2, (1 - target[..., 0]) / 2]
    coherent = [control[..., 1], target[..., 2]]
    relaxation, dephasing = -np.log(np.maximum([excited, coherent], _FAINTEST)) / idle
    # A qubit has a Pauli error at 1 / 4 T1 + 1 / 2 T2, of which 1 / 2 T1 flips it.
    return np.asarray((relaxation / 4 + dephasing / 2).sum(axis=0) - relaxation[0] / 2)


def flip_programs(gate: Op, length: int) -> list[Program]:
    """A train of `length` gates for each state of the control.

    Small flips and leaks are coherent, so in a plain train they either cancel or resonate. Here the
    tone's phase, which follows the target's, grows as a chirp. That takes each of them through its
    resonance, where it gains what it would on average in random circuits.
    """
    control, target = gate.qubits
    body = []
    for number in range(length):
        chirp = virtual_z(math.tau * number / length, target)
        body += [chirp, virtual_z(CONTROL_TURN, control), gate]
    # The flips of the two halves interfere. A quarter turn of the tone reverses that, provided that
    # both trains begin at the same time.
    half = math.pi / 2
    ground = [rotate(half, qubit=control), rotate(-half, qubit=control)]
    excited = [rotate(half, qubit=control), rotate(half, qubit=control), virtual_z(half, target)]
    return [[*ground, *body], [*excited, *body]]


def flip_chances(probabilities: Array, length: int) -> Array:
    """For each two `flip_programs`: the chance per gate that the control flips, relaxes or leaks.

    Level 2 reads as 0 or as 1, so only one of the two trains shows leakage: the worse one.
    """
    polarization = control_polarization(probabilities)
    left = np.minimum(polarization[..., ::2], -polarization[..., 1::2])
    return np.asarray((1 - np.maximum(left, _FAINTEST) ** (1 / length)) / 2)
