"""The true error of a cross-resonance CNOT, and the best that an echoed one can do.

Where the tone excites the control, it does so at a phase that depends on when the gate plays. So
the error is the mean over the phase of the control's drive, as in circuits.
"""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from qibolab import Pulse, PulseSequence, VirtualZ
from scipy.optimize import minimize_scalar

from tuneloop.analysis.pairs.process_tomography import stray_angles
from tuneloop.analysis.tomography import observables, pauli_matrices
from tuneloop.errors import BadInput
from tuneloop.sequences.echoed_gate import EchoedGate, Lines
from tuneloop.twin.gate_errors.pair import EXCITED, Native, PairGate
from tuneloop.twin.gate_errors.pulse import wave_of
from tuneloop.twin.physics.arrays import Array
from tuneloop.twin.physics.hamiltonian import drive_signal
from tuneloop.twin.physics.propagators import Drive, drive_propagators

# Three phases cancel the first and the second harmonic, and there is no other to first order.
_CONTROL_PHASES = (0.0, math.tau / 3, 2 * math.tau / 3)
_STRAYS = [observables(2).index(name) for name in ("ZI", "IX", "IY", "IZ", "ZX", "ZY", "ZZ")]
_KNOBS = ("amplitude", "phase", "cancel_y", "turn_amplitude", "turn_phase", "control_z", "target_z")
"""Each stray rotation that leaves the control's state alone has a knob that removes it."""
_SETTLED = 3e-3
"""In rad. Seven such angles add 1e-5 to the error."""
_NEWTON_STEPS = 12


@dataclass
class CrossResonanceGate(PairGate):
    """A CNOT, with the control as the first qubit."""

    half: Pulse
    """The target's pi/2 pulse, whose axis is the x that the gate flips about."""

    @property
    def lines(self) -> Lines:
        control, target = self.qubits
        aliases = {usual: channel for channel, usual in self.model.channels.items()}
        cross = f"{control}/drive_to_{target}"
        return Lines(self.drives[0], self.drives[1], aliases.get(cross, cross))

    def turn_by(self, name: str, pulse: Pulse) -> complex:
        """The angle (rad) by which a resonant pulse turns a qubit, with its axis as the phase."""
        rate, transmon = self.model.sampling_rate, self.model.qubits[name]
        return complex(drive_signal(transmon, wave_of(pulse, rate).samples, rate).sum()) / rate

    @property
    def target(self) -> Array:
        # Phases that advance the carrier turn against Qibo's sense, which makes X into -X.
        axis = -self.model.phase_sign * self.turn_by(self.qubits[1], self.half)
        ideal = np.eye(4, dtype=complex)
        ideal[2:, 2:] = np.array([[0, axis.conjugate()], [axis, 0]]) / abs(axis)
        return ideal

    def _mean_processes(self, natives: Sequence[Native]) -> Array:
        turned = [
            [(self.drives[0], VirtualZ(phase=phase)), *native]
            for native in natives
            for phase in _CONTROL_PHASES
        ]
        each = self.processes(turned)
        return np.asarray(each.reshape(len(natives), -1, *each.shape[1:]).mean(axis=1))

    def error(self, native: Native) -> float:
        overlaps = self._overlaps(self._mean_processes([native]))
        return float(self._errors(*overlaps, np.array([self.phases(native)]))[0])

    def as_native(self, gate: EchoedGate) -> Native:
        return list(PulseSequence.load(gate.native(self.lines)))

    def _strays(self, gates: Sequence[EchoedGate]) -> Array:
        natives = [self.as_native(gate) for gate in gates]
        phases = np.array([self.phases(native) for native in natives])
        turn = np.exp(1j * self.model.phase_sign * phases @ EXCITED)[:, None, None]
        processes = self.processes(natives) * turn[..., None] * turn[..., None, :].conj()
        paulis = pauli_matrices(2).reshape(16, 16)
        transfers = (paulis.conj() @ processes.reshape(-1, 16, 16).swapaxes(1, 2) @ paulis.T).real
        return stray_angles(transfers / 4, self.target)[:, _STRAYS]

    def _slopes(self, gate: EchoedGate) -> Array:
        steps = [1e-2 * gate.amplitude, 1e-2, 1e-3 * gate.turn_amplitude]
        steps += [1e-2 * gate.turn_amplitude, 1e-2, 1e-2, 1e-2]
        moved = [_moved(gate, step) for step in np.diag(steps)]
        here, *around = self._strays([gate, *moved])
        return np.asarray((np.array(around) - here).T / steps)

    def settle(self, gate: EchoedGate, slopes: Array | None = None) -> tuple[EchoedGate, Array]:
        """The gate of this duration without stray rotations, and their slopes with the knobs.

        Raises `BadInput` if there is none near `gate`.
        """
        for step in range(_NEWTON_STEPS):
            if slopes is None or step % 3 == 2:
                slopes = self._slopes(gate)
            (strays,) = self._strays([gate])
            if np.abs(strays).max() < _SETTLED:
                return gate, slopes
            move = np.linalg.lstsq(slopes, -strays)[0]
            gate = _moved(gate, move / max(1.0, 4 * abs(move[0] / gate.amplitude)))
            if max(abs(gate.amplitude), abs(gate.turn_amplitude), abs(gate.cancel_y)) > 0.97:
                break
        raise BadInput(
            f"No amplitude makes a CNOT on {self._pair} with halves of {gate.duration:g} ns. "
            "Start from a better gate: tuneloop run hamiltonian-tomography"
        )

    def with_full_echo(self, gate: EchoedGate) -> EchoedGate:
        """The gate whose echo flips the control as far as it can."""
        control, rate = self.qubits[0], self.model.sampling_rate
        carrier, levels = self.configs[self.drives[0]].frequency, self.model.qubits[control].levels

        def unflipped(amplitude: float) -> float:
            pulses = [Pulse.model_validate(p | {"amplitude": amplitude}) for p in gate.echo]
            drives = [Drive(self._bias, wave_of(pulse, rate), carrier) for pulse in pulses]
            state = np.eye(levels**2)[0]
            for propagator in drive_propagators(control, drives):
                state = propagator @ state
            return float(state[0].real)

        low, high = sorted(np.clip(np.array([0.85, 1.15]) * gate.echo_amplitude, -1, 1))
        best = minimize_scalar(unflipped, bounds=(low, high))
        return gate.with_setting("echo_amplitude", float(best.x))

    def best_gate(self, start: EchoedGate, *, duration: bool = True) -> tuple[EchoedGate, float]:
        """The gate with the least error over all the knobs of the `cnot` study, and that error."""
        first, first_slopes = self.settle(self.with_full_echo(start))
        found = {first.duration: (first, self.error(self.as_native(first)))}
        sample = 1 / self.model.sampling_rate
        for direction in (-sample, sample) if duration else ():
            gate, slopes = first, first_slopes
            while gate.duration + direction >= gate.fewest_samples * sample:
                try:
                    gate, slopes = self.settle(_stretched(gate, direction), slopes)
                except BadInput:
                    break
                found[gate.duration] = gate, self.error(self.as_native(gate))
                # The error ripples with the duration, so look well past a minimum.
                best, least = min(found.values(), key=lambda each: each[1])
                is_far = abs(gate.duration - best.duration) > best.duration / 4
                if is_far and found[gate.duration][1] > least:
                    break
        return min(found.values(), key=lambda each: each[1])

    def best(self, native: Native, *, duration: bool = True) -> tuple[Native, float]:
        stored = [[channel, each.model_dump(mode="json")] for channel, each in native]
        if (start := EchoedGate.read(stored, self.lines)) is None:
            raise BadInput(f"The CNOT on {self._pair} is no echoed gate, so it has no knobs.")
        gate, error = self.best_gate(start, duration=duration)
        return self.as_native(gate), error

    def aimed(self, gate: EchoedGate) -> EchoedGate:
        """The gate with the phase and the cancellation tone that perturbation theory gives."""
        control, target = self.qubits
        own, other = self._bias.resting[control], self._bias.resting[target]
        apart, strength = own.frequency - other.frequency, self.model.couplings[self._pair].strength
        from_ground = -strength / apart
        from_excited = strength / apart - 2 * strength / (apart + own.anharmonicity)
        half = Pulse.model_validate(gate.half)
        line = self.model.qubits[control].cross_drive.get(target)
        stray = cmath.rect(line.crosstalk, line.crosstalk_phase) if line else 0j
        axis = self.turn_by(target, self.half)
        drive = self.turn_by(control, half) * cmath.exp(1j * line.phase if line else 0)
        drive *= abs(axis) / axis
        phase = cmath.phase(drive * (from_ground - from_excited))
        unwanted = drive * cmath.exp(-1j * phase) * ((from_ground + from_excited) / 2 + stray)
        faint = half.model_copy(update={"amplitude": math.copysign(0.01, self.half.amplitude)})
        cancel = -unwanted * faint.amplitude / abs(self.turn_by(target, faint))
        sign = self.model.phase_sign
        return replace(gate, phase=sign * phase, cancel_x=cancel.real, cancel_y=-sign * cancel.imag)


def _moved(gate: EchoedGate, move: Array) -> EchoedGate:
    for name, step in zip(_KNOBS, move.tolist(), strict=True):
        if name == "amplitude":
            gate = gate.scaled(1 + step / gate.amplitude)
        else:
            gate = gate.with_setting(name, getattr(gate, name) + step)
    return gate


def _stretched(gate: EchoedGate, longer: float) -> EchoedGate:
    """A first guess at the gate whose halves are `longer` (ns)."""
    duration = round(gate.duration + longer, 9)
    return replace(gate.scaled((gate.duration / duration) ** 2), duration=duration)
