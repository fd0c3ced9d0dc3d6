"""The coherent errors of one qubit's gates, and how circuits show them.

Each gate is its ideal rotation, with a small unwanted one in the middle and another at its start
that depends on the gate before it (an echo in the cable, or pulses that overlap). A circuit that
ideally ends on the equator leaves it in proportion to these errors, with their sign, while
decoherence only shrinks the signal.

A gate is coded as `4 * kind + axis`, with the axis in quarter turns from x.
"""

import math
from collections.abc import Sequence
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

Array = NDArray[np.float64]
Codes = NDArray[np.int_]
"""Circuits as rows of gate codes. Shorter ones begin with `NO_GATE`."""

HALF, FLIP, IDLE, STORED_FLIP = range(4)
"""The kinds of gate: pi/2, pi, a wait as long as a pulse, and an RX stored beside an RX90."""
NO_GATE = 16
FLIP_SHARE = 0.2
"""Of the pulses in random circuits, as among the single-qubit Cliffords."""

_ANGLES = np.append(np.repeat([math.pi / 2, math.pi, 0.0, math.pi], 4), 0.0)
_PHASES = np.append(np.tile(np.arange(4) * math.pi / 2, 4), 0.0)
_FRAMES = Rotation.from_rotvec(np.outer(_PHASES, [0, 0, 1])).as_matrix()
_HALFWAY = Rotation.from_rotvec(_FRAMES[:, :, 0] * _ANGLES[:, None] / 2).as_matrix()
_IDEAL = _HALFWAY @ _HALFWAY
_X, _Y, _Z = range(3)

_DOUBLED_TILT = 3.3
"""A wrong beta tilts a pulse of twice the amplitude this much more.

It is the ratio of the integrals of rate^2 x cos(angle - half the full angle), for a Gaussian.
"""
_REPEATED_TILT = math.sqrt(2)
"""The same for a pi rotation that is played as two pi/2 pulses."""
_SETTLING_GATES = 40


class ErrorModel:
    """The parameters of a qubit's errors, all in rad. Those that tuning can remove come first.

    Args:
        idle: Whether to include the phase of waiting.
        stored_flip: Whether to include an RX that is stored beside an RX90.
        split_flip: Whether pi is played as two pulses.
    """

    def __init__(self, *, idle: bool, stored_flip: bool, split_flip: bool) -> None:
        flip_tilt = _REPEATED_TILT if split_flip else _DOUBLED_TILT
        # By name: the size that a rough calibration may have, and the effect by kind and direction.
        own = {
            "over_rotation": (0.25, {(HALF, _X): 1.0, (FLIP, _X): 2.0}),
            "tilt": (0.2, {(HALF, _Z): 1.0, (FLIP, _Z): flip_tilt}),
        }
        self.kinds = [HALF, FLIP]
        if idle:
            own["idle_phase"] = (0.2, {(IDLE, _Z): 1.0})
            self.kinds.append(IDLE)
        if stored_flip:
            own["rx_over_rotation"] = (0.3, {(STORED_FLIP, _X): 1.0})
            own["rx_tilt"] = (0.3, {(STORED_FLIP, _Z): 1.0})
            self.kinds.append(STORED_FLIP)
        self.tunable = list(own)
        own["pi_over_rotation"] = (0.08, {(FLIP, _X): 1.0})
        own["pi_tilt"] = (0.2 if idle else 0.06, {(FLIP, _Z): 1.0})
        own["pi_axis"] = (0.04, {(FLIP, _Y): 1.0})
        if stored_flip:
            own["rx_axis"] = (0.1, {(STORED_FLIP, _Y): 1.0})
        self.names = [*own, "overlap_z_sin", "overlap_z_cos", "overlap_y_sin", "overlap_y_cos"]
        self.typical_sizes = np.array([*(size for size, _ in own.values()), 0.02, 0.02, 0.01, 0.01])
        self._inside = np.zeros((NO_GATE + 1, 3, len(self.names)))
        for number, (_, effects) in enumerate(own.values()):
            for (kind, direction), weight in effects.items():
                self._inside[4 * kind : 4 * kind + 4, direction, number] = weight
        self._inside = _FRAMES @ self._inside
        self._at_start = _FRAMES @ _overlaps(len(self.names))

    def heights(self, circuits: Codes, errors: Array) -> tuple[Array, Array]:
        """Each circuit's final <Z> from the ground state, and its slope against each parameter."""
        gates, generators = self._gates(errors)
        previous = np.column_stack([np.full(len(circuits), NO_GATE), circuits[:, :-1]])
        state = np.tile([[0.0], [0.0], [1.0]], (len(circuits), 1, 1))
        turn = np.zeros((len(circuits), 3, len(errors)))
        for before, gate in zip(previous.T, circuits.T, strict=True):
            state = gates[before, gate] @ state
            turn = gates[before, gate] @ turn + generators[before, gate]
        slopes = turn[:, _X] * state[:, _Y] - turn[:, _Y] * state[:, _X]
        return state[:, _Z, 0], slopes

    def _gates(self, errors: Array) -> tuple[Array, Array]:
        """By previous gate and this one: its rotation, and what each parameter adds after it."""
        inside = _rotations(self._inside @ errors)
        whole = _HALFWAY @ inside @ _HALFWAY
        # A change of a rotation vector acts halfway through that rotation.
        midway = _HALFWAY @ _rotations(self._inside @ errors / 2)
        generators = midway @ self._inside + whole @ self._at_start
        return whole @ _rotations(self._at_start @ errors), generators

    @cached_property
    def to_residuals(self) -> Array:
        """A matrix from parameters to numbers whose squares add up to the error per gate.

        It is triangular: the first number holds all that an over-rotation could cancel, the second
        all that a tilt could cancel of the rest, and so on.
        """
        return np.asarray(np.linalg.cholesky(self._error_per_gate()).T, dtype=float)

    def _error_per_gate(self) -> Array:
        """The mean infidelity per gate of long random circuits, as a quadratic form.

        The errors add up as a random walk of rotations, and a rotation by a small angle costs
        angle^2 / 6. Successive steps are correlated, so the mean walk is carried along.
        """
        shares = np.repeat([(1 - FLIP_SHARE) / 4, FLIP_SHARE / 4], 4)
        steps = self._gates(np.zeros(len(self.names)))[1][:8, :8]
        walk = np.zeros((8, 3, len(self.names)))  # Its mean, given the latest gate.
        for _ in range(_SETTLING_GATES):
            carried = _IDEAL[None, :8] @ walk[:, None]
            walk = np.einsum("p,pgij->gij", shares, carried + steps)
        crossed = np.einsum("p,g,pgij,pgik->jk", shares, shares, steps, carried + steps / 2)
        form = (crossed + crossed.T) / 6
        # These gates are no part of the random circuits, and count on their own.
        for number, name in enumerate(self.names):
            if name == "idle_phase" or name.startswith("rx_"):
                form[number, number] = (1.0 if name == "idle_phase" else FLIP_SHARE) / 6
        return np.asarray(form + 1e-9 * np.eye(len(form)))


@cache
def error_model(*, idle: bool, stored_flip: bool, split_flip: bool) -> ErrorModel:
    """A shared `ErrorModel`."""
    return ErrorModel(idle=idle, stored_flip=stored_flip, split_flip=split_flip)


def as_codes(circuits: Sequence[Sequence[int]]) -> Codes:
    """Circuits of any lengths as one array."""
    codes = np.full((len(circuits), max(1, *map(len, circuits))), NO_GATE)
    for row, circuit in zip(codes, circuits, strict=True):
        row[len(row) - len(circuit) :] = circuit
    return codes


def _overlaps(parameters: int) -> Array:
    """The last four parameters' rotations, by previous gate and this one, in this one's frame.

    The part of an echo that arrives while the next pulse plays is turned by that pulse: toward z
    to first order in its angle, and along y to second.
    """
    earlier, later = _ANGLES[:, None] / (math.pi / 2), _ANGLES[None, :] / (math.pi / 2)
    between = _PHASES[:, None] - _PHASES[None, :]
    rotations = np.zeros((NO_GATE + 1, NO_GATE + 1, 3, parameters))
    rotations[..., _Z, -4] = earlier * later * np.sin(between)
    rotations[..., _Z, -3] = earlier * later * np.cos(between)
    rotations[..., _Y, -2] = earlier * later**2 * np.sin(between) / 2
    rotations[..., _Y, -1] = earlier * later**2 * np.cos(between) / 2
    return rotations


def _rotations(vectors: Array) -> Array:
    matrices = Rotation.from_rotvec(vectors.reshape(-1, 3)).as_matrix()
    return np.asarray(matrices).reshape(*vectors.shape, 3)
