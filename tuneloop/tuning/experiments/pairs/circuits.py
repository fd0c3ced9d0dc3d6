"""Short random circuits around a pair's gate, which show its phases as circuits feel them."""

import functools
import itertools
import math
from collections import Counter

import numpy as np

from tuneloop.analysis.pairs.phases import SHALLOW, Matrices, PhaseFit, fit_phases, sensitivities
from tuneloop.sequences import Op, Program, rotate
from tuneloop.sequences.clifford import QUARTER
from tuneloop.sequences.entanglers import matrix_of
from tuneloop.tuning.experiments.pairs.probes import Counts
from tuneloop.tuning.experiments.pairs.readout import PairReadout
from tuneloop.tuning.experiments.pairs.spacing import PULSES_BETWEEN, SpacedTrains

_FLIP_SHARE = 0.2
"""Of the pulses in random circuits, as among the single-qubit Cliffords."""
_SHALLOW_CIRCUITS = 4
"""They tell how many turns a phase has made in the deep ones."""
_LAYERS = 768
_DRAWN_FOR_EACH = 8
"""Most random circuits show little of any phase, so only the most telling are played."""


class RandomCircuits:
    """Gates with one to three random pulses on each qubit between them."""

    def __init__(self, trains: SpacedTrains, depth: int, count: int) -> None:
        self._gate, self._rng = trains.gate, trains.rng
        depth = max(1, min(depth, trains.most // (1 + 4 * max(PULSES_BETWEEN))))
        shallow = [min(SHALLOW, depth)] * _SHALLOW_CIRCUITS
        layers = [self._draw_layer() for _ in range(_LAYERS)]
        pool = np.array([_matrix_of(layer) for layer in layers])
        self.programs: list[Program] = []
        self._layers: list[Matrices] = []
        # Ramsey experiments on one gate tell each phase from all others.
        opening = [rotate(QUARTER, 0, qubit) for qubit in range(2)]
        for qubit, axis in itertools.product(range(2), (0.0, QUARTER)):
            ending = rotate(QUARTER, axis, qubit)
            self.programs.append([*trains.warm_up(), *opening, self._gate, ending])
            self._layers.append(np.array([_matrix_of(opening), _matrix_of([ending])]))
        deep = [depth] * max(count - len(shallow) - len(self.programs), 2)
        for gates, wanted in Counter(shallow + deep).items():
            drawn = self._rng.integers(_LAYERS, size=(_DRAWN_FOR_EACH * wanted, gates + 1))
            scores = sensitivities(list(pool[drawn]), matrix_of(self._gate))
            for chosen in drawn[np.argsort(-scores.round(2), kind="stable")[:wanted]]:
                body = [op for layer in chosen for op in (self._gate, *layers[layer])][1:]
                self.programs.append([*trains.warm_up(), *body])
                self._layers.append(pool[chosen])

    def _draw_layer(self) -> list[Op]:
        shape = (2, PULSES_BETWEEN[self._rng.integers(len(PULSES_BETWEEN))])
        angles = np.where(self._rng.random(shape) < _FLIP_SHARE, math.pi, QUARTER).tolist()
        axes = (self._rng.integers(4, size=shape) * QUARTER).tolist()
        return [
            rotate(angle, axis, qubit)
            for qubit in range(2)
            for angle, axis in zip(angles[qubit], axes[qubit], strict=True)
        ]

    def fit(self, counts: Counts, readout: PairReadout) -> PhaseFit:
        """The gate's phases, from the counts of `programs`."""
        chances = readout.chances(counts)
        return fit_phases(self._layers, matrix_of(self._gate), chances, counts[0].sum())


def _matrix_of(pulses: list[Op]) -> Matrices:
    matrix = np.eye(4, dtype=complex)
    for pulse in pulses:
        matrix = _pulse_matrix(pulse) @ matrix
    return matrix


@functools.cache
def _pulse_matrix(op: Op) -> Matrices:
    cos, sin, axis = math.cos(op.amount / 2), math.sin(op.amount / 2), np.exp(1j * op.axis)
    own = np.array([[cos, -1j * sin / axis], [-1j * sin * axis, cos]])
    return np.asarray(np.kron(np.eye(2), own) if op.qubits[0] else np.kron(own, np.eye(2)), complex)
