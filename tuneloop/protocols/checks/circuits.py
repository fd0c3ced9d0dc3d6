"""The circuits of a check, and what each one reads.

All are read as IQ shots, so no stored classifier is trusted. Random Clifford circuits that ideally
end on the equator show coherent errors: such an error tips the state by an angle that is linear
in it, while decoherence tips it nowhere. A few that ideally end on a pole show the whole error.
"""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from tuneloop.analysis.curves.least_squares import Array
from tuneloop.analysis.readout.iq_plane import Complex, fit_classifier, rotate_shots
from tuneloop.protocols.checks.subjects import Subject
from tuneloop.protocols.checks.trains import ANGLES, train_programs
from tuneloop.sequences import Program, disturb, random_cliffords, rotate, wait
from tuneloop.sequences.experiment import Experiment

Group = Literal[
    "ground", "excited", "ground again", "excited again", "short", "long", "pole", "pi/2", "pi"
]

CLIFFORDS: dict[int, dict[Group, int]] = {
    1: {"short": 12, "long": 80, "pole": 120},
    2: {"short": 2, "long": 8, "pole": 12},
}
"""Per circuit, by the number of qubits. The long ones resolve a tenth of a good gate's error, and
the short ones take over where a bad gate scrambles those."""
_CIRCUITS: dict[Group, int] = {"ground": 3, "excited": 3, "short": 6, "long": 16, "pole": 4}
"""32 in all, which is what one Qblox program holds."""
_SHOTS = 256
_READOUT_SHOTS = 16 * _SHOTS
"""Of each state. They resolve a change of 0.35% in an assignment fidelity of 95%."""
_WARM_UP_GATES, _BETWEEN_GATES = 40, 60.0
"""With 60 ns for the pulses between them, they load a flux line as 4 us of a circuit would. They
leave the ground state alone, so they cost no coherence."""
_RING_DOWN = 500.0
"""In ns, between two readings: about five lifetimes of a resonator that is 1.5 MHz wide."""


@dataclass(frozen=True)
class Look:
    """What both sides of a comparison play once."""

    experiment: Experiment
    groups: tuple[Group, ...]
    """For each program."""
    outcomes: tuple[int, ...]
    """The basis state that each program would end in, but for its turn to the equator."""


def draw_look(subject: Subject, rng: np.random.Generator, size: int) -> Look:
    """Fresh circuits, `size` times as many as a first look has."""
    qubits = range(len(subject.target))
    flip = [rotate(math.pi, qubit=qubit) for qubit in qubits]
    states: dict[Group, Program] = {"ground": [], "excited": flip}
    if subject.disturbance:
        first_reading = [disturb(), wait(_RING_DOWN)]
        states |= {"ground again": first_reading, "excited again": [*flip, *first_reading]}
    if not subject.gates:
        experiment = Experiment([*states.values()], size * _READOUT_SHOTS, iq=True)
        return Look(experiment, tuple(states), (0,) * len(states))
    programs: list[Program] = []
    groups: list[Group] = []
    outcomes: list[int] = []
    for group in dict.fromkeys([*states, *_CIRCUITS]):
        count = size * (
            _READOUT_SHOTS // _SHOTS if subject.readout and group in states else _CIRCUITS[group]
        )
        if group in states:
            drawn = [states[group]] * count
        else:
            # The recovery gate is one of the Cliffords.
            depth = CLIFFORDS[len(qubits)][group] - 1
            drawn = random_cliffords(rng, depth, count, subject.entangler)
        if group in ("short", "long"):
            axes = rng.integers(4, size=(count, len(qubits))) * math.pi / 2
            drawn = [
                [*program, *(rotate(math.pi / 2, float(own[q]), q) for q in qubits)]
                for program, own in zip(drawn, axes, strict=True)
            ]
        if subject.entangler and subject.slow_tails and group in ("long", "pole"):
            warm_up = [subject.entangler, wait(_BETWEEN_GATES)] * _WARM_UP_GATES
            drawn = [[*warm_up, *program] for program in drawn]
        programs += drawn
        groups += [group] * count
        outcomes += [number % 2 ** len(qubits) for number in range(count)]
    if subject.pulses:
        for pulse in ANGLES:
            trains = size * train_programs(pulse)
            programs += trains
            groups += [pulse] * len(trains)
            outcomes += [0] * len(trains)
    return Look(Experiment(programs, _SHOTS, iq=True), tuple(groups), tuple(outcomes))


@dataclass(frozen=True)
class Shots:
    """One side's IQ shots from all looks so far."""

    looks: tuple[Look, ...] = ()
    data: tuple[NDArray[Any], ...] = ()

    def with_look(self, look: Look, data: NDArray[Any]) -> "Shots":
        return Shots((*self.looks, look), (*self.data, data[..., 0] + 1j * data[..., 1]))

    def reference(self, group: Group, qubit: int) -> Complex:
        """All of a qubit's shots in a group that prepares the ground or the excited state."""
        return np.concatenate([part[:, :, qubit].ravel() for part in self._parts(group)])

    def circuits(self, group: Group) -> Complex:
        """A group's shots, shaped (circuit, shot, qubit)."""
        return np.concatenate(self._parts(group))

    def outcomes(self, group: Group) -> NDArray[np.int_]:
        chosen = (np.array(look.outcomes)[np.array(look.groups) == group] for look in self.looks)
        return np.concatenate(list(chosen))

    def _parts(self, group: Group) -> list[Complex]:
        return [
            data[np.array(look.groups) == group]
            for look, data in zip(self.looks, self.data, strict=True)
        ]


@dataclass(frozen=True)
class ZReader:
    """Reads a qubit's Z from IQ shots, so that its two references average to 1 and -1."""

    angle: float
    threshold: float
    ones_of_ground: float
    contrast: float

    @classmethod
    def fitted(cls, ground: Complex, excited: Complex) -> "ZReader":
        """Raises `NoEstimate` where the two states look alike."""
        found = fit_classifier(ground, excited)
        wrong_0, wrong_1 = found["error_0"].value, found["error_1"].value
        return cls(found["angle"].value, found["threshold"].value, wrong_0, 1 - wrong_0 - wrong_1)

    def read(self, shots: Complex) -> Array:
        ones = rotate_shots(shots, self.angle) > self.threshold
        return np.asarray(1 - 2 * (ones - self.ones_of_ground) / self.contrast, dtype=float)


def read_parities(shots: Complex, readers: list[ZReader]) -> Array:
    """Each shot's Z or, for a pair, its ZI, IZ and ZZ; shaped (circuit, shot, parity)."""
    each = [reader.read(shots[:, :, qubit]) for qubit, reader in enumerate(readers)]
    return np.stack(each if len(each) == 1 else [*each, each[0] * each[1]], axis=-1)


def ideal_parities(outcomes: NDArray[np.int_], qubits: int) -> Array:
    """What `read_parities` gives for these basis states; shaped (circuit, parity)."""
    each = [1.0 - 2 * (outcomes >> (qubits - 1 - qubit) & 1) for qubit in range(qubits)]
    return np.stack(each if qubits == 1 else [*each, each[0] * each[1]], axis=-1)
