"""The true error of a two-qubit gate, and the best that its shape can do."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from qibolab import Acquisition, Delay, PulseSequence

from tuneloop.errors import BadInput
from tuneloop.sequences.entanglers import IDEAL_GATES
from tuneloop.twin.gate_errors.minimize import minimize_by_newton
from tuneloop.twin.gate_errors.pulse import bias_at, wave_of
from tuneloop.twin.model import Model
from tuneloop.twin.physics.arrays import Array
from tuneloop.twin.physics.hamiltonian import RAD_PER_NS, frequency_at
from tuneloop.twin.playback.schedule import Schedule
from tuneloop.twin.playback.simulation import prepare

Native = Sequence[tuple[str, Any]]

EXCITED = np.array([[0, 0, 1, 1], [0, 1, 0, 1]])
"""Each qubit's level in each computational state."""


@dataclass
class PairGate:
    """A CZ or an iSWAP on two qubits of a model, played at the start of a sequence."""

    model: Model
    configs: Mapping[str, Any]
    qubits: tuple[str, str]
    gate: str

    def __post_init__(self) -> None:
        orders = ("-".join(self.qubits), "-".join(self.qubits[::-1]))
        found = [pair for pair in orders if pair in self.model.couplings]
        if not found:
            raise BadInput(f"The twin's model has no coupling {orders[0]}, so no gate acts there.")
        self._pair = found[0]
        self._bias = bias_at(self.model, self.configs)
        empty = Schedule(self.model, self.configs, [])
        self.drives = [empty.channel_of(name, "drive") or "" for name in self.qubits]

    @property
    def target(self) -> Array:
        """The ideal gate. Phases that advance the carrier turn against Qibo's sense."""
        matrix = IDEAL_GATES[self.gate].matrix
        return matrix.conj() if self.model.phase_sign > 0 else matrix

    def processes(
        self, natives: Sequence[Native], charges: Mapping[str, Array] | None = None
    ) -> Array:
        """Each native's map on the four computational states, in the frames of the two drives and
        without its virtual Zs. The axes are: native, ket in, bra in, ket out, bra out.

        `charges` is what the tails of some flux lines hold as each native begins.
        """
        rate, sequences = self.model.sampling_rate, []
        lengths = np.array([np.ceil(PulseSequence(n).duration * rate) / rate for n in natives])
        for native, length in zip(natives, lengths, strict=True):
            ending = [Delay(duration=length), Acquisition(duration=0)]
            reads = [(f"{name}/acquisition", each) for name in self.qubits for each in ending]
            sequences += 16 * [PulseSequence([*native, *reads])]
        unread = {f"qubits.{name}.resonator": None for name in self.qubits}
        schedule = Schedule(self.model.replace(unread), self.configs, sequences)
        schedule.charges = {name: held.repeat(16, axis=0) for name, held in (charges or {}).items()}
        processes = np.zeros((len(sequences), 4, 4), complex)
        for evolution in prepare(schedule, [self._pair])[1]:
            if self.qubits[0] not in evolution.names:
                continue
            axes = [evolution.names.index(name) for name in self.qubits]
            joint = np.arange(np.prod(evolution.levels)).reshape(evolution.levels)
            # For each computational state, its joint index at each level of the spectators.
            index = np.moveaxis(joint, axes, (0, 1))[:2, :2].reshape(4, -1)
            inputs = np.zeros((16, joint.size, joint.size))
            inputs[np.arange(16), index[:, 0].repeat(4), np.tile(index[:, 0], 4)] = 1
            initial = np.tile(evolution.from_matrices(inputs), (len(natives), 1))
            for rows, state in evolution.states(initial):
                matrices = evolution.to_matrices(state)
                processes[rows] = matrices[:, index[:, None], index[None]].sum(axis=-1)
        carriers = [RAD_PER_NS * self.configs[channel].frequency for channel in self.drives]
        frame = np.exp(1j * lengths[:, None] * (carriers @ EXCITED))[:, None, None]
        by_index = processes.reshape(-1, 4, 4, 4, 4)
        return np.asarray(by_index * frame[..., None] * frame[..., None, :].conj())

    def _overlaps(self, processes: Array) -> tuple[Array, Array]:
        """The gate's overlap with the ideal one, by output ket and bra, before any virtual Z;
        and the population that stays in the computational states."""
        overlaps = np.einsum("ac,bd,ncdab->nab", self.target.conj(), self.target, processes)
        return overlaps, np.einsum("nccaa->n", processes).real

    def _errors(self, overlaps: Array, kept: Array, phases: Array) -> Array:
        turn = np.exp(1j * self.model.phase_sign * phases @ EXCITED)
        overlap = np.einsum("na,nab,nb->n", turn, overlaps, turn.conj()).real
        return np.asarray(1 - (overlap + kept) / 20)

    def phases(self, native: Native) -> list[float]:
        """The total of the native's virtual Zs on each of the two drives, in rad."""
        return [
            sum(
                each.phase
                for channel, each in native
                if channel == drive and each.kind == "virtualz"
            )
            for drive in self.drives
        ]

    def error(self, native: Native) -> float:
        """The average infidelity, with leakage and decoherence, spectators in the ground state."""
        overlaps = self._overlaps(self.processes([native]))
        return float(self._errors(*overlaps, np.array([self.phases(native)]))[0])

    def errors_at_best_phases(self, natives: Sequence[Native]) -> tuple[Array, Array]:
        """Each native's error with the best two virtual Zs, and those."""
        return self._at_best_phases(self.processes(natives))

    def _at_best_phases(self, processes: Array) -> tuple[Array, Array]:
        overlaps, kept = self._overlaps(processes)
        # From further away, the sweeps can settle on a false peak with both phases pi off.
        phases = -np.angle(overlaps[:, [2, 1], 0])
        turn = np.exp(1j * phases @ EXCITED)
        for _ in range(6):
            for k, excited in enumerate(EXCITED):
                pull = np.einsum(
                    "na,nab,nb->n", turn * excited, overlaps, turn.conj() * (1 - excited)
                )
                phases[:, k] -= np.angle(pull)
                turn = np.exp(1j * phases @ EXCITED)
        phases = self.model.phase_sign * phases % (2 * np.pi)
        return self._errors(overlaps, kept, phases), phases

    def with_phases(self, native: Native, phases: Sequence[float]) -> Native:
        """The native with these totals in the virtual Zs that it has on the two drives."""
        wanted = dict(zip(self.drives, map(float, phases), strict=True))
        return [
            (channel, each.model_copy(update={"phase": wanted.pop(channel, 0.0)}))
            if each.kind == "virtualz" and channel in self.drives
            else (channel, each)
            for channel, each in native
        ]

    def flux_pulses(self, native: Native) -> list[int]:
        """The positions of the pulses on the flux lines of the pair and of its coupler."""
        lines = [(name, "flux") for name in self.model.members(self._pair)]
        return [
            n
            for n, (channel, each) in enumerate(native)
            if each.kind == "pulse" and each.amplitude and self.model.line(channel) in lines
        ]

    def amplitude_per_hertz(self, channel: str, pulse: Any) -> float:
        """The change of amplitude that moves a transmon 1 Hz further at a flux pulse's peak."""
        name = self.model.line(channel)[0]
        samples = wave_of(pulse, self.model.sampling_rate).samples.real
        volts = samples[np.abs(samples).argmax()] * np.array([1, 1.001])
        near, far = frequency_at(self._bias.transmons[name], self._bias.resting[name].volts + volts)
        return float(0.001 * pulse.amplitude / max(abs(far - near), 1e3))

    def best(self, native: Native, *, duration: bool = True) -> tuple[Native, float]:
        """The best gate near `native`, over its flux amplitudes, SNZ step, duration and phases."""
        moving = self.flux_pulses(native)
        if not moving:
            raise BadInput(f"The {self.gate} on {self._pair} plays no flux pulse to tune.")
        kinds = [native[n][1].envelope.kind for n in moving]
        stepped = [n for n, kind in zip(moving, kinds, strict=True) if kind == "snz"]
        start = np.array(
            [native[n][1].amplitude for n in moving]
            + [native[n][1].envelope.b_amplitude for n in stepped]
        )
        steps = [2e5 * self.amplitude_per_hertz(*native[n]) for n in moving]
        scales = np.array(steps + [2e-4] * len(stepped))
        peaks = [abs(wave_of(native[n][1], self.model.sampling_rate).samples).max() for n in moving]
        limits = np.append(np.abs(start[: len(moving)]) / peaks, np.ones(len(stepped)))

        def candidate(point: Array, samples: int) -> Native:
            changed = list(stretch_native(native, samples / self.model.sampling_rate))
            values = np.clip(point, -limits, limits).tolist()
            for k, (n, value) in enumerate(zip([*moving, *stepped], values, strict=True)):
                channel, pulse = changed[n]
                if k < len(moving):
                    update = {"amplitude": value}
                else:
                    update = {"envelope": pulse.envelope.model_copy(update={"b_amplitude": value})}
                changed[n] = channel, pulse.model_copy(update=update)
            return changed

        def tune(point: Array, samples: int, scan: bool) -> tuple[Array, float]:
            def costs(points: Array) -> Array:
                return self.errors_at_best_phases([candidate(p, samples) for p in points])[0]

            for k in range(len(point)):
                trials = np.tile(point, (21, 1))
                if k >= len(moving):
                    trials[:, k] = np.linspace(0, 1, 21)
                elif scan:
                    trials[:, k] += scales[k] * np.linspace(-100, 100, 21)
                else:
                    continue
                point = trials[costs(trials).argmin()]
            return minimize_by_newton(costs, point, scales)

        found = {0: tune(start, 0, scan=True)}
        step = 2 if stepped else 1
        shortest = min(native[n][1].duration for n in moving) * self.model.sampling_rate
        while duration and "custom" not in kinds:
            at = min(found, key=lambda samples: found[samples][1])
            # Exchange between 01 and 10 ripples with the duration, so look past the neighbours.
            nearby = [at + k * step for k in (-1, 1, -2, 2)]
            if not (untried := [n for n in nearby if n not in found and 2 * abs(n) < shortest]):
                break
            found[untried[0]] = tune(found[at][0], untried[0], scan=False)
        at = min(found, key=lambda samples: found[samples][1])
        tuned = candidate(found[at][0], at)
        errors, phases = self.errors_at_best_phases([tuned])
        return self.with_phases(tuned, phases[0]), float(errors[0])


def stretch_native(native: Native, extra: float) -> Native:
    """The native with every pulse and delay longer by `extra` ns."""
    return [
        (channel, each.model_copy(update={"duration": max(each.duration + extra, 0.0)}))
        if extra and each.kind in ("pulse", "delay")
        else (channel, each)
        for channel, each in native
    ]
