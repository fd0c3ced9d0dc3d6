"""Guesses couplings, couplers and flux sensitivities under which a lab's flux gates would work."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.optimize import brentq

from tuneloop.twin.builders.inverse import volts_for
from tuneloop.twin.gate_errors.pulse import wave_of
from tuneloop.twin.model import Coupling, Model, Transmon
from tuneloop.twin.physics.arrays import Array
from tuneloop.twin.physics.bias import Bias
from tuneloop.twin.physics.hamiltonian import RAD_PER_NS, frequency_at

# Typical of published tunable couplers, and as on the demo chip. All are in Hz.
_COUPLER_HEADROOM = 2e9
"""How far above the upper qubit a coupler rests."""
_TO_COUPLER = 80e6
"""In Hz: the assumed coupling of each qubit to a coupler."""
_COUPLER_ANHARMONICITY = -180e6
"""In Hz, assumed."""
_CLOSEST = 120e6
"""How near to the upper qubit a pulse may bring a coupler."""
_RISE_HEADROOM = 100e6
"""How far below its sweet spot a qubit stays when a gate pulses it upwards."""


class Couplings:
    """Takes in one flux gate after another, and adjusts the transmons that it pulses."""

    def __init__(self, model: Model, configs: Mapping[str, Any], wiring: Mapping[str, str]) -> None:
        self._model, self._configs, self._wiring = model, configs, wiring
        self.qubits = dict(model.qubits)
        self.couplers = dict(model.couplers)
        self.couplings: dict[str, Coupling] = {}
        self.notes: list[str] = []
        self._scaled: set[str] = set()

    def add_gate(self, pair: tuple[str, str], kind: str, native: Any) -> None:
        """Couple the pair so that its CZ or iSWAP is about right as it is stored."""
        label, waves = "-".join(pair), self._flux_waves(native)
        low, high = sorted(pair, key=lambda name: self._model.qubits[name].frequency)
        used = {coupling.coupler for coupling in self.couplings.values()}
        coupler = next((name for name in waves if name in self.couplers.keys() - used), None)
        name = next((name for name in (high, low) if name in waves), None)
        if name is None and coupler is None:
            self.notes.append(f"The {kind} of {label} pulses no flux, so the two are not coupled.")
        elif name is None and coupler is not None:
            self._fit_coupler_alone(label, coupler, high, waves[coupler])
        if name is None:
            return
        other = low if name == high else high
        meeting = meeting_frequency(self._model.qubits[name], self._model.qubits[other], kind)
        distance = abs(self._model.qubits[name].frequency - meeting)
        samples = np.abs(waves[name])
        plateau = (samples >= 0.98 * samples.max()).sum() / self._model.sampling_rate
        strength = 1e9 / float(plateau) / (2 * math.sqrt(2) if kind == "CZ" else 4)
        self._scale_qubit(name, waves[name], meeting)
        if coupler is None:
            # A pair that is this close must have had a coupler to keep it apart at rest.
            self.couplings[label] = Coupling(strength=min(strength, distance / 11))
        else:
            self._add_coupler(label, coupler, high)
            self._fit_coupler_beside(coupler, waves[coupler], meeting, other, strength)

    def _flux_waves(self, native: Any) -> dict[str, Array]:
        """All the samples that a native plays on each flux line that it moves, by transmon."""
        waves: dict[str, Array] = {}
        for channel, each in native:
            name, _, role = self._wiring.get(channel, "").rpartition("/")
            if each.kind == "pulse" and role == "flux" and channel in self._configs:
                samples = wave_of(each, self._model.sampling_rate).samples.real
                waves[name] = np.concatenate([waves.get(name, []), samples])
        return {name: samples for name, samples in waves.items() if samples.any()}

    def _scale_qubit(self, name: str, samples: Array, meeting: float) -> None:
        """Set the flux sensitivity so that the pulse's peak reaches `meeting`, once a qubit."""
        if name in self._scaled:
            return
        transmon, peak = self.qubits[name], float(samples[np.abs(samples).argmax()])
        resting = transmon.frequency
        if meeting < resting:
            scaled = _reaching(transmon, peak, meeting)
        else:
            self.notes.append(f"Qubit {name} rests off its sweet spot, since a gate raises it.")
            top = transmon.model_copy(update={"frequency": meeting + _RISE_HEADROOM})
            away, near = (volts_for(top, top.frequency - f) or 0.0 for f in (resting, meeting))
            if not away > near > 0:
                return
            per_peak = abs(peak) / (away - near)
            update = {"flux_per_volt": top.flux_per_volt / per_peak}
            update["sweetspot"] = top.sweetspot + math.copysign(away * per_peak, peak)
            scaled = top.model_copy(update=update)
        self._scaled.add(name)
        self.qubits[name] = scaled

    def _add_coupler(
        self, label: str, coupler: str, high: str, strength: float = _TO_COUPLER
    ) -> None:
        """At rest the path over the coupler cancels the direct coupling."""
        resting = self._model.qubits[high].frequency + _COUPLER_HEADROOM
        self.couplers[coupler] = self.couplers[coupler].model_copy(
            update={"frequency": resting, "anharmonicity": _COUPLER_ANHARMONICITY}
        )
        frequencies = [self._model.qubits[name].frequency for name in label.split("-")]
        self.couplings[label] = Coupling(
            strength=_over_coupler(strength, resting, *frequencies),
            coupler=coupler,
            to_first=strength,
            to_second=strength,
        )

    def _fit_coupler_beside(
        self, coupler: str, samples: Array, meeting: float, other: str, strength: float
    ) -> None:
        """The coupler's pulse turns on the coupling that the gate's length asks for."""
        transmon, partner = self.couplers[coupler], self._model.qubits[other].frequency
        direct = next(c.strength for c in self.couplings.values() if c.coupler == coupler)
        lowest = transmon.frequency - _COUPLER_HEADROOM + _CLOSEST

        def excess(frequency: float) -> float:
            # The exchange is with the level that is resonant with the lower of the two.
            shared = min(meeting, partner)
            return _over_coupler(_TO_COUPLER, frequency, shared, shared) - direct - strength

        if excess(transmon.frequency) < 0:
            reached = brentq(excess, lowest, transmon.frequency) if excess(lowest) > 0 else lowest
            self.couplers[coupler] = _reaching(transmon, np.abs(samples).max(), reached)

    def _fit_coupler_alone(self, label: str, coupler: str, high: str, samples: Array) -> None:
        """The pulse brings the coupler so near that the ZZ on its way adds up to pi.

        A short gate needs a coupler that is coupled more strongly than the typical one.
        """
        peak = np.abs(samples).max()
        members = {name: self._model.qubits[name] for name in label.split("-")}
        for strength in _TO_COUPLER * 1.2 ** np.arange(7):
            self._add_coupler(label, coupler, high, float(strength))
            transmon, coupling = self.couplers[coupler], self.couplings[label]
            alone = Model(qubits=members, couplers={coupler: transmon}, couplings={label: coupling})
            # Any nearer than twice its coupling, the coupler would take the qubit's state along.
            drops = np.linspace(0, 1, 25) ** 0.5 * (_COUPLER_HEADROOM - 2 * strength)
            volts = [volts_for(transmon, drop) or 0.0 for drop in drops]
            zz = [Bias(alone, {coupler: transmon.sweetspot + v}).links[label].zz for v in volts]
            sums = [abs(np.interp(np.abs(samples) / peak * v, volts, zz).sum()) for v in volts]
            phases = np.maximum.accumulate(sums) * RAD_PER_NS / self._model.sampling_rate
            if phases[-1] > math.pi:
                break
        reached = float(frequency_at(transmon, float(np.interp(math.pi, phases, volts))))
        self.couplers[coupler] = _reaching(transmon, peak, reached)


def meeting_frequency(pulsed: Transmon, partner: Transmon, kind: str) -> float:
    """Where a pulsed qubit makes this gate: at the first crossing below it, or else above."""
    crossings = [partner.frequency]
    if kind == "CZ":
        crossings = [
            partner.frequency - pulsed.anharmonicity,
            partner.frequency + partner.anharmonicity,
        ]
    below = [crossing for crossing in crossings if crossing < pulsed.frequency]
    return max(below) if below else min(crossings)


def _over_coupler(strength: float, coupler: float, first: float, second: float) -> float:
    """The size of the exchange that a coupler above two qubits gives them. All are in Hz."""
    return strength**2 / 2 * (1 / (coupler - first) + 1 / (coupler - second))


def _reaching(transmon: Transmon, volts: float, frequency: float) -> Transmon:
    """The transmon with the flux sensitivity at which `volts` take it down to `frequency`."""
    needed = volts_for(transmon, transmon.frequency - frequency)
    if not needed:
        return transmon
    per_volt = float(transmon.flux_per_volt * needed / abs(volts))
    return transmon.model_copy(update={"flux_per_volt": per_volt})
