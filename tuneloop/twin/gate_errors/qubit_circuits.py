"""The exact mean error of a qubit's gates in random circuits.

A circuit is 80% pi/2 and 20% pi rotations, at random quarter-turn phases and back to back. The
mean over all circuits is linear in the gates, so it is advanced one gate at a time, with one term
for each history of gates whose echo can still be heard. The error is its decay per gate:

    error = (1 - p) / 2 + leakage / 2

where `p` is the part of the Bloch vector that follows the ideal gate. As in randomized
benchmarking, a turn that all gates share, such as the phase of a cable, is no error.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from qibolab import Drag, Pulse
from scipy.spatial.transform import Rotation

from tuneloop.twin.gate_errors.minimize import minimize_by_newton
from tuneloop.twin.gate_errors.pulse import best_pulse, wave_of
from tuneloop.twin.physics.arrays import Array
from tuneloop.twin.physics.bias import Bias
from tuneloop.twin.physics.hamiltonian import coherence_orders
from tuneloop.twin.physics.propagators import Drive, Spill, drive_propagators
from tuneloop.twin.playback.waves import Wave
from tuneloop.twin.signals.chain import Echo, distorts_phase, has_stage, spread

QUARTER_TURNS = np.arange(4) * math.pi / 2
GATES = tuple(itertools.product((math.pi / 2, math.pi), QUARTER_TURNS.tolist()))
"""The angle and the phase of each gate."""
SHARES = np.repeat([0.8 / 4, 0.2 / 4], 4)

# After this many gates the ideal circuits are spread evenly, to 1e-4 of the error.
_SETTLING_GATES, _COUNTED_GATES = 24, 8
# An echo that outlasts three gates is left out of the fourth; each more costs eight times as much.
_LONGEST_HISTORY = 3
PAULIS = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


@dataclass(frozen=True)
class QubitGates:
    """The stored pulses that a qubit's circuits are made of."""

    pulse: Pulse
    angle: float
    """What `pulse` is meant to turn by: pi/2 for an RX90, and pi for an RX."""
    carrier: float
    """In Hz."""
    pi: Pulse | None = None
    """A pulse of its own for pi rotations, if they are not made from `pulse`."""

    def pulses(self, angle: float) -> list[Pulse]:
        """The pulses of a rotation, by the rule of Qibolab's `natives.R`."""
        if angle == math.pi and self.pi is not None:
            return [self.pi]
        amplitude = self.pulse.amplitude * angle / self.angle
        count = 2 if self.angle < math.pi and amplitude > 1 else 1
        return count * [self.pulse.model_copy(update={"amplitude": amplitude / count})]


def _gate_maps(bias: Bias, qubit: str, gates: QubitGates) -> Array:
    """The superoperator of each gate (second axis) after each history of gates (first axis)."""
    transmon, rate = bias.transmons[qubit], bias.model.sampling_rate
    waves = {a: [wave_of(p, rate) for p in gates.pulses(a)] for a in (math.pi / 2, math.pi)}
    played = [[(wave, phase) for wave in waves[angle]] for angle, phase in GATES]
    echoing, mixed = has_stage(transmon.drive_chain, Echo), distorts_phase(transmon.drive_chain)
    reach = spread(transmon.drive_chain, rate) if echoing else 0
    shortest = min(sum(wave.length for wave in each) for each in waves.values())
    depth = min(math.ceil(reach / max(shortest, 1)), _LONGEST_HISTORY)

    def drive_after(earlier: list[tuple[Wave, float]], wave: Wave, phase: float) -> Drive:
        spills, lead = [], 0
        for source, its_phase in reversed(earlier):
            if lead < reach:
                lead += source.length
                turn = 0.0 if mixed else round((its_phase - phase) % (2 * math.pi), 9)
                spills.append(Spill(source, lead, its_phase * mixed, turn))
        room = 0 if echoing else None
        return Drive(bias, wave, gates.carrier, phase * mixed, None, tuple(spills), room)

    numbers: dict[Drive, int] = {}
    plans = []
    for *history, gate in itertools.product(played, repeat=depth + 1):
        earlier, plan = list(itertools.chain(*history)), []
        for wave, phase in gate:
            plan.append(numbers.setdefault(drive_after(earlier, wave, phase), len(numbers)))
            earlier.append((wave, phase))
        plans.append((plan, 0.0 if mixed else gate[0][1]))
    propagators, maps = drive_propagators(qubit, list(numbers)), []
    for plan, phase in plans:
        product = propagators[plan[0]]
        for number in plan[1:]:
            product = propagators[number] @ product
        turn = np.exp(-1j * phase * coherence_orders(transmon.levels))
        maps.append(turn[:, None] * product * turn.conj())
    return np.reshape(maps, (-1, len(GATES), *maps[0].shape))


def _advance(maps: Array, terms: Array, ideal: Array) -> Array:
    """The mean after one more gate. `terms` has an entry for each history, oldest gate first."""
    moved = SHARES[:, None, None] * (maps @ terms[:, None] @ ideal)
    return np.asarray(moved.reshape(len(GATES), *terms.shape).sum(axis=0))


def error_in_circuits(bias: Bias, qubit: str, gates: QubitGates) -> float:
    """The mean error per gate, with leakage and decoherence."""
    maps, levels = _gate_maps(bias, qubit, gates), bias.transmons[qubit].levels
    # The drive is exp(-i phase), and a negative amplitude turns every axis alike.
    axes = [(angle * math.cos(phase), -angle * math.sin(phase), 0) for angle, phase in GATES]
    ideal = np.zeros((len(GATES), 4, 4))
    ideal[:, 0, 0], ideal[:, 1:, 1:] = 1, Rotation.from_rotvec(axes).inv().as_matrix()
    operators = np.zeros((4, levels, levels), complex)
    operators[:, :2, :2] = [np.eye(2) / 2, *PAULIS]
    terms = np.tile(operators.reshape(4, -1).T, (len(maps), 1, 1)) / len(maps)
    sizes = []
    for count in (_SETTLING_GATES, _COUNTED_GATES):
        for _ in range(count):
            terms = _advance(maps, terms, ideal)
        mean = terms.sum(axis=0)
        sizes.append([abs(mean[[0, levels + 1], 0].sum()), np.linalg.norm(mean[:, 1:])])
    kept, following = np.divide(sizes[1], np.maximum(sizes[0], 1e-300)) ** (1 / _COUNTED_GATES)
    return float((1 - following) / 2 + (1 - kept) / 2)


def best_in_circuits(
    bias: Bias, qubit: str, gates: QubitGates, *, frequency: bool = False
) -> tuple[QubitGates, float]:
    """The gates with the least error over amplitude and beta, and that error.

    A separate pi pulse has its own amplitude and beta. A Gaussian becomes DRAG; other envelopes
    have only their amplitude to offer.
    """
    start: dict[str, tuple[float, float]] = {}
    stored = {"pulse": (gates.pulse, gates.angle)}
    if gates.pi is not None:
        stored["pi"] = (gates.pi, math.pi)
    for field, (pulse, angle) in stored.items():
        half = best_pulse(bias, qubit, pulse, gates.carrier, frequency=frequency)[0]
        amplitude = math.copysign(half.amplitude * angle / (math.pi / 2), pulse.amplitude)
        start[f"{field}.amplitude"] = (amplitude, 0.002 * abs(amplitude))
        if isinstance(half.envelope, Drag):
            start[f"{field}.beta"] = (half.envelope.beta, 0.03 * bias.model.sampling_rate)
    if frequency:
        start["carrier"] = (bias.resting[qubit].frequency, 1e5)

    def candidate(point: Array) -> QubitGates:
        values, pulses = dict(zip(start, point.tolist(), strict=True)), {}
        for field, (pulse, _) in stored.items():
            update: dict[str, Any] = {"amplitude": min(max(values[f"{field}.amplitude"], -1), 1)}
            if (beta := values.get(f"{field}.beta")) is not None:
                update["envelope"] = Drag(rel_sigma=vars(pulse.envelope)["rel_sigma"], beta=beta)
            pulses[field] = pulse.model_copy(update=update)
        carrier = values.get("carrier", gates.carrier)
        return QubitGates(pulses["pulse"], gates.angle, carrier, pulses.get("pi"))

    def errors(points: Sequence[Array] | Array) -> Array:
        return np.array([error_in_circuits(bias, qubit, candidate(each)) for each in points])

    point, error = minimize_by_newton(errors, *np.array(list(start.values())).T)
    return candidate(point), error
