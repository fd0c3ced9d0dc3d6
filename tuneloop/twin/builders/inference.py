"""Guesses a model from what a lab's files say about its chip, and says what it assumed."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
from qibolab import Parameters

from tuneloop.errors import BadInput
from tuneloop.twin.builders.couplings import Couplings
from tuneloop.twin.builders.inverse import (
    Probe,
    classifier,
    matched_resonator,
    noise_for,
    slow_noise_for,
    with_resonator,
)
from tuneloop.twin.builders.wiring import find_wiring, first_element
from tuneloop.twin.gate_errors.pulse import rotation_per_hertz, wave_of
from tuneloop.twin.model import Model, Transmon
from tuneloop.waveforms import waveform_fault

_DEFAULTS = {
    "drive frequency": (5e9, "5 GHz"),
    "anharmonicity": (-220e6, "-220 MHz"),
    "T1": (30e3, "30 us"),
    "T2": (30e3, "30 us"),
    "readout fidelity": (0.9, "5% assignment error"),
}


def _number(data: Any, *path: str | int) -> float | None:
    """A finite, non-zero number at a path in a calibration, or None."""
    for step in path:
        try:
            data = data[step]
        except (LookupError, TypeError):
            return None
    return float(data) if isinstance(data, int | float) and math.isfinite(data) and data else None


class Inference:
    """A model under which the platform's single-qubit gates and readout work as calibrated."""

    def __init__(self, parameters: Parameters, calibration: Mapping[str, Any]) -> None:
        self._parameters, self._calibration = parameters, calibration
        self._configs: Mapping[str, Any] = parameters.configs
        self._wiring = find_wiring(parameters)
        self._missing: dict[str, list[str]] = {}
        self._rate = self._sampling_rate()
        self.assumptions = [
            "Each qubit is at its drive frequency and its sweet spot, and its pulse amplitude is "
            "right for a two-level qubit.",
            f"The electronics sample at {self._rate:g} GS/s and do not distort.",
            "Each resonator is 1.5 MHz wide and matched to its probe and the stored fidelity.",
        ]
        natives = parameters.native_gates.single_qubit
        self._qubits = {str(name): self._transmon(str(name), own) for name, own in natives.items()}
        if not self._qubits:
            raise BadInput(
                "parameters.json has no qubit under native_gates.single_qubit, so there is "
                "nothing to simulate. Add one."
            )
        self.resting = {name: transmon.frequency for name, transmon in self._qubits.items()}
        """The frequency at which each qubit should rest, in Hz."""
        for what, names in self._missing.items():
            self.assumptions.append(
                f"No {what} is stored for qubit {', '.join(names)}: took {_DEFAULTS[what][1]}."
            )
        self.model = self._with_couplings(
            Model(
                sampling_rate=self._rate,
                zz_floor=1e8,
                qubits=self._qubits,
                couplers=self._couplers(),
                channels={own: usual for own, usual in self._wiring.items() if own != usual},
            )
        )

    def _config(self, name: str, role: str) -> Any:
        channels = (own for own, usual in self._wiring.items() if usual == f"{name}/{role}")
        return self._configs.get(next(channels, ""))

    def _setting(self, name: str, role: str, field: str) -> float:
        """A channel's frequency or offset; 0 where there is none to use."""
        value = getattr(self._config(name, role), field, 0.0)
        return float(value) if math.isfinite(value) else 0.0

    def _playable(self, native: Any, *kinds: str) -> Any:
        """The first element of these kinds, unless the native has none or is damaged."""
        found = first_element(native, *kinds)
        if found is None or any(waveform_fault(each, self._rate) for _, each in native):
            return None
        return found[1]

    def _sampling_rate(self) -> float:
        """Only sampled envelopes give the rate away. A damaged one is outvoted."""
        gates, votes = self._parameters.native_gates, Counter[float]()
        for natives in (*gates.single_qubit.values(), *gates.two_qubit.values()):
            for _, each in (element for _, native in natives for element in native or ()):
                if each.kind == "pulse" and each.envelope.kind == "custom" and each.duration > 0:
                    rate = round(float(np.size(each.envelope.i_) / each.duration), 1)
                    votes[rate] += 1 <= rate <= 100 and not waveform_fault(each, rate)
        return max(+votes, key=lambda rate: (votes[rate], rate == 1), default=1.0)

    def _known(self, name: str, what: str, value: float | None, low: float, high: float) -> float:
        if value is not None and low <= value <= high:
            return value
        self._missing.setdefault(what, []).append(name)
        return _DEFAULTS[what][0]

    def _transmon(self, name: str, natives: Any) -> Transmon:
        stored = self._calibration.get(name)
        pulse = self._playable(natives.RX90 or natives.RX, "pulse")
        frequency = self._known(
            name, "drive frequency", self._setting(name, "drive", "frequency"), 1, 1e12
        )
        turn = rotation_per_hertz(pulse, self._rate) * (2 if natives.RX90 else 1) if pulse else 0
        lower, upper = (_number(stored, "qubit", f"frequency_{k}") for k in ("01", "12"))
        apart = upper - lower if upper and lower else None
        t1 = self._known(name, "T1", _number(stored, "t1", 0), 10, 1e9)
        echo, star = _number(stored, "t2_spin_echo", 0), _number(stored, "t2", 0)
        t2 = min(self._known(name, "T2", echo or star, 10, 1e9), 2 * t1)
        transmon = Transmon(
            frequency=frequency,
            anharmonicity=self._known(name, "anharmonicity", apart, -5e8, -5e7),
            rabi_frequency=math.pi / turn if turn else 200e6,
            q_sign=-1 if pulse and getattr(pulse.envelope, "beta", 0) < 0 else 1,
            t1=t1,
            t2=t2,
            slow_noise=slow_noise_for(t2, star) if star and star > 0 else 0.0,
            noise_time=1e8,
            sweetspot=self._setting(name, "flux", "offset"),
            flux_per_volt=0.5,
        )
        return self._with_readout(name, transmon, natives.MZ, stored)

    def _with_readout(self, name: str, transmon: Transmon, native: Any, stored: Any) -> Transmon:
        fidelity = self._known(
            name, "readout fidelity", _number(stored, "readout", "fidelity"), 0, 1
        )
        error, found = (1 - fidelity) / 2, self._playable(native, "readout", "pulse")
        carrier = self._setting(name, "probe", "frequency")
        tone = getattr(found, "probe", found)
        samples = wave_of(tone, self._rate).samples.real if tone else np.zeros(0)
        is_apart = carrier > 0 and abs(carrier - transmon.frequency) > 1e8
        if not (tone and samples.sum() and is_apart):
            self.assumptions.append(f"Qubit {name} has no usable probe, so it has no resonator.")
            return transmon.model_copy(update={"error_0": error, "error_1": error})
        probe = Probe(float(samples.mean()), carrier, tone.duration)
        resonator = matched_resonator(transmon, probe, 1.5e6)
        delay = getattr(self._config(name, "acquisition"), "delay", 0.0)
        resonator = resonator.model_copy(update={"time_of_flight": delay if delay > 0 else None})
        transmon = transmon.model_copy(update={"resonator": resonator})
        # Put the blobs on either side of the platform's own threshold, as far apart as measured.
        ground, excited = (
            complex(*(_number(stored, "readout", state, k) or 0 for k in (0, 1)))
            for state in ("ground_state", "excited_state")
        )
        config, response = self._config(name, "acquisition"), probe.response(transmon)
        angle, threshold = (getattr(config, key, 0) or 0 for key in ("iq_angle", "threshold"))
        apart = float(abs(np.diff(response.centres[0, :2])[0]))
        transmon = with_resonator(
            transmon,
            gain=resonator.gain * (abs(excited - ground) or apart) / apart,
            phase=classifier(response)[0] - angle,
        )
        offset = complex(
            (threshold - classifier(probe.response(transmon))[1]) * np.exp(-1j * angle)
        )
        transmon = with_resonator(transmon, offset=(offset.real, offset.imag))
        return with_resonator(transmon, noise=noise_for(transmon, probe, error))

    def _couplers(self) -> dict[str, Transmon]:
        owners = (usual.removesuffix("/flux") for usual in self._wiring.values())
        return {
            name: Transmon(frequency=8e9, sweetspot=self._setting(name, "flux", "offset"))
            for name in owners
            if name not in self._qubits and self._config(name, "flux") is not None
        }

    def _flux_gates(self) -> dict[tuple[str, str], str]:
        """The kind of each pair's flux gate: its CZ, or else its iSWAP, unless they are damaged."""
        found: dict[tuple[str, str], str] = {}
        for (first, second), natives in self._parameters.native_gates.two_qubit.items():
            pair = (str(first), str(second))
            kinds = [k for k in ("CZ", "iSWAP") if self._playable(getattr(natives, k), "pulse")]
            if kinds and len(self._qubits.keys() & set(pair)) == 2 and pair[::-1] not in found:
                found[pair] = kinds[0]
        return found

    def _with_couplings(self, model: Model) -> Model:
        couplings = Couplings(model, self._configs, self._wiring)
        stored = {
            (str(a), str(b)): n for (a, b), n in self._parameters.native_gates.two_qubit.items()
        }
        for pair, kind in self._flux_gates().items():
            couplings.add_gate(pair, kind, getattr(stored[pair], kind))
        self.assumptions += couplings.notes
        if couplings.couplings:
            self.assumptions.append(
                "Couplings follow from the two-qubit gates' lengths, and flux sensitivities from "
                "their amplitudes. There is no crosstalk, and ZZ only where a gate plays."
            )
        used = [coupling.coupler for coupling in couplings.couplings.values() if coupling.coupler]
        if used:
            self.assumptions.append(
                f"{', '.join(used)}: 2 GHz above the pair and off at the stored offset, and turned "
                "on by the gate's pulse."
            )
        if idle := [name for name in model.couplers if name not in used]:
            self.assumptions.append(
                f"{', '.join(idle)}: no gate tells which pair is coupled, so there is no effect."
            )
        parts = {name: getattr(couplings, name) for name in ("qubits", "couplers", "couplings")}
        return Model.model_validate(dict(model) | parts)
