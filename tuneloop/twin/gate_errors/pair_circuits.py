"""The error that a two-qubit gate adds to random circuits.

Between two gates lies a layer of one to three random pulses on each qubit. The twin plays a fixed
sample of layers once. The mean over all circuits made of them is then linear in the gate, and is
advanced one gate at a time. With `p` the part of the state that follows the ideal circuit per gate,
and `s` the part that does not leak, both against the same layers around a perfect gate:

    error = 3 (1 - p) / 4 + (1 - s) / 4

Left out: wander, a tail's effect between gates, and any order in the phases of stray 01-10
exchange from one gate to the next.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from qibolab import PulseSequence
from scipy.stats.qmc import Sobol

from tuneloop.twin.gate_errors.pair import EXCITED, Native, PairGate
from tuneloop.twin.gate_errors.pulse import wave_of
from tuneloop.twin.gate_errors.qubit_circuits import GATES, PAULIS, SHARES, QubitGates
from tuneloop.twin.physics.arrays import Array
from tuneloop.twin.signals.tails import tails_of

PULSES_BETWEEN = (1, 2, 3)

# For each count of pulses, and each at all 16 pairs of quarter turns. They are drawn from a Sobol
# sequence: as many plainly random ones would put the best phases several mrad further off.
_LAYERS = 128
_SETTLING_GATES = 12
_PHASE_STEP = 0.02
_ONE_QUBIT = [np.eye(2), *PAULIS]
_BASIS = np.array([np.kron(a, b) for a in _ONE_QUBIT for b in _ONE_QUBIT]) / 2


def _transfers(processes: Array) -> Array:
    """The Pauli transfer matrices of maps as `PairGate.processes` gives them."""
    basis = _BASIS.reshape(16, 16)
    return np.asarray((basis.conj() @ processes.reshape(-1, 16, 16).swapaxes(1, 2) @ basis.T).real)


def _ideal(unitaries: Array) -> Array:
    return _transfers(np.einsum("nac,nbd->ncdab", unitaries, unitaries.conj()))


def _z_turns(phases: Array) -> Array:
    return _ideal(np.exp(1j * phases @ EXCITED)[:, None] * np.eye(4))


_QUARTER_TURNS = _z_turns(np.indices((4, 4)).reshape(2, -1).T * math.pi / 2)


@dataclass
class GateInCircuits(PairGate):
    """A `PairGate` whose errors are those in random circuits of the pulses `rotations`."""

    rotations: Sequence[QubitGates]

    def _layer(self, numbers: Array) -> tuple[Native, Array]:
        """The pulses and the ideal unitary, from each qubit's row of places in `GATES`."""
        played, unitaries = [], []
        for drive, gates, own in zip(self.drives, self.rotations, numbers, strict=True):
            unitary = np.eye(2, dtype=complex)
            for number in own:
                angle, phase = GATES[number]
                pulses = gates.pulses(angle)
                played += [(drive, p.model_copy(update={"relative_phase": phase})) for p in pulses]
                turn = self.model.phase_sign * phase
                axis = math.cos(turn) * PAULIS[0] - math.sin(turn) * PAULIS[1]
                angle = math.copysign(angle, pulses[0].amplitude)
                unitary = (
                    math.cos(angle / 2) * np.eye(2) - 1j * math.sin(angle / 2) * axis
                ) @ unitary
            unitaries.append(unitary)
        return played, np.kron(*unitaries)

    @functools.cached_property
    def _layers(self) -> tuple[Array, Array]:
        """The mean of a real layer beside its ideal one, and each layer's length in ns."""
        drawn = [
            np.searchsorted(np.cumsum(SHARES)[:-1], point).reshape(2, count)
            for count in PULSES_BETWEEN
            for point in Sobol(2 * count, seed=0).random(_LAYERS)
        ]
        played, unitaries = zip(*map(self._layer, drawn), strict=True)
        real, ideal = (
            (_QUARTER_TURNS[:, None] @ maps @ _QUARTER_TURNS[:, None].swapaxes(2, 3)).reshape(
                -1, 256
            )
            for maps in (_transfers(self.processes(played)), _ideal(np.array(unitaries)))
        )
        mean = (real.T @ ideal / len(real)).reshape(16, 16, 16, 16).transpose(0, 2, 1, 3)
        return mean.reshape(256, 256), np.array([PulseSequence(each).duration for each in played])

    def _usual_charges(self, native: Native, name: str) -> Array:
        """A line's tails as a gate begins: a standard deviation above and below their mean."""
        rate, tails = self.model.sampling_rate, tails_of(self._bias.transmons[name])
        samples = [
            wave_of(each, rate).samples.real
            if each.kind == "pulse"
            else np.zeros(round(each.duration * rate))
            for channel, each in native
            if self.model.line(channel) == (name, "flux")
        ]
        waveform, length = np.concatenate([[], *samples]), PulseSequence(native).duration
        times = np.array([tail.time for tail in tails])
        added = np.array([tail.charge(waveform, rate)[-1] for tail in tails])
        added *= np.exp((len(waveform) / rate - length) / times)
        # From one gate to the next, the charge goes to (charge * during + added) * between.
        during, between = np.exp(-length / times), np.exp(-self._layers[1][:, None] / times)
        kept, squared = between.mean(axis=0), (between**2).mean(axis=0)
        mean = added * kept / (1 - during * kept)
        spread = (mean * during + added) * np.sqrt(between.var(axis=0) / (1 - during**2 * squared))
        return np.array([mean + spread, mean - spread])

    def _usual_processes(self, natives: Sequence[Native]) -> Array:
        charges = {
            name: np.concatenate([self._usual_charges(native, name) for native in natives])
            for name, transmon in self._bias.transmons.items()
            if tails_of(transmon)
        }
        if not charges:
            return self.processes(natives)
        both = self.processes([native for native in natives for _ in range(2)], charges)
        return np.asarray((both[::2] + both[1::2]) / 2)

    def _decays(self, gates: Array) -> tuple[Array, Array]:
        """`p` and `s` for each transfer matrix of a gate, layers included."""
        ideal, layers = _ideal(self.target[None])[0], self._layers[0]
        # Stray exchange has another phase in every gate.
        turns = _QUARTER_TURNS[:4, None]
        gates = (ideal @ turns @ ideal.T @ gates @ turns.swapaxes(2, 3)).mean(axis=0)
        mean = np.tile(np.eye(16), (len(gates), 1, 1))
        for _ in range(_SETTLING_GATES):
            last = mean
            mean = ((gates @ mean @ ideal.T).reshape(-1, 256) @ layers.T).reshape(-1, 16, 16)
        now, before = (np.linalg.norm(each[:, :, 1:], axis=(1, 2)) for each in (mean, last))
        return now / np.maximum(before, 1e-300), mean[:, 0, 0] / np.maximum(last[:, 0, 0], 1e-300)

    def _errors_in_circuits(self, gates: Array, phases: Array) -> Array:
        turned = _z_turns(self.model.phase_sign * phases) @ gates
        following, kept = self._decays(np.concatenate([turned, _ideal(self.target[None])]))
        return np.asarray(1 - 3 / 4 * following[:-1] / following[-1] - kept[:-1] / kept[-1] / 4)

    def error(self, native: Native) -> float:
        gate = _transfers(self._usual_processes([native]))
        return float(self._errors_in_circuits(gate, np.array([self.phases(native)]))[0])

    def errors_at_best_phases(self, natives: Sequence[Native]) -> tuple[Array, Array]:
        processes = self._usual_processes(natives)
        gates, phases = _transfers(processes), self._at_best_phases(processes)[1]
        # The best phases lie near those of the gate alone, where the error is a parabola.
        for _ in range(2):
            for step in _PHASE_STEP * np.eye(2):
                below, here, above = (
                    self._errors_in_circuits(gates, phases + k * step) for k in (-1, 0, 1)
                )
                bend = np.maximum(above - 2 * here + below, _PHASE_STEP**2 / 10)
                phases = phases - step * np.clip((above - below) / 2 / bend, -10, 10)[:, None]
        return self._errors_in_circuits(gates, phases), phases % (2 * np.pi)
