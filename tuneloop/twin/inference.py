"""Guesses a model from what a lab's files say about its chip, and says what it assumed."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from qibolab import Parameters

from tuneloop.errors import BadInput
from tuneloop.twin.fitting import (
    Probe,
    classifier,
    matched_resonator,
    noise_for,
    slow_noise_for,
    volts_for,
    with_resonator,
)
from tuneloop.twin.gates import rotation_per_hertz, wave_of
from tuneloop.twin.model import Coupling, Model, Transmon

_DEFAULTS = {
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


def _first(native: Any, *kinds: str) -> tuple[str, Any] | None:
    return next(((channel, each) for channel, each in native or () if each.kind in kinds), None)


def channel_aliases(parameters: Parameters) -> dict[str, str]:
    """The usual name of each channel that natives use under another."""
    aliases = {}
    for name, natives in parameters.native_gates.single_qubit.items():
        drive = _first(natives.RX90 or natives.RX, "pulse")
        read = _first(natives.MZ, "readout", "acquisition")
        used = {"drive": drive, "drive12": _first(natives.RX12, "pulse"), "acquisition": read}
        channels = {role: found[0] for role, found in used.items() if found}
        for role, sibling in (("flux", "drive"), ("probe", "acquisition")):
            if sibling in channels.get(sibling, ""):
                channels[role] = channels[sibling].replace(sibling, role)
        for role, channel in channels.items():
            if not channel.startswith(f"{name}/{role.removesuffix('12')}"):
                aliases[channel] = f"{name}/{role}"
    return aliases


class Inference:
    """A model under which the platform's single-qubit gates and readout work as calibrated."""

    def __init__(self, parameters: Parameters, calibration: Mapping[str, Any]) -> None:
        self._parameters, self._calibration = parameters, calibration
        self._configs: Mapping[str, Any] = parameters.configs
        self._aliases = channel_aliases(parameters)
        self._missing: dict[str, list[str]] = {}
        self._rate = self._sampling_rate()
        self.assumptions = [
            "Each qubit is at its drive frequency and its sweet spot, and its pulse amplitude is "
            "right for a two-level qubit.",
            f"The electronics sample at {self._rate:g} GS/s and do not distort.",
            "Each resonator is 1.5 MHz wide and matched to its probe and the stored fidelity.",
        ]
        self._qubits = {
            str(name): self._transmon(str(name), natives)
            for name, natives in parameters.native_gates.single_qubit.items()
            if _first(natives.RX90 or natives.RX, "pulse")
        }
        if not self._qubits:
            raise BadInput("No qubit has an RX or RX90 native, so there is nothing to simulate.")
        for what, names in self._missing.items():
            self.assumptions.append(
                f"No {what} is stored for qubit {', '.join(names)}: took {_DEFAULTS[what][1]}."
            )
        self._scaled: set[str] = set()
        couplings = dict(filter(None, map(self._coupling, parameters.native_gates.two_qubit)))
        self.model = Model(
            sampling_rate=self._rate,
            zz_floor=1e8,
            qubits=self._qubits,
            couplers=self._couplers(),
            couplings=couplings,
            channels=self._aliases,
        )
        if couplings:
            self.assumptions.append(
                "Couplings follow from the two-qubit gates' lengths, and flux sensitivities from "
                "their amplitudes. There is no crosstalk, and ZZ only where a gate plays."
            )

    def _config(self, name: str, role: str) -> Any:
        usual = f"{name}/{role}"
        channel = next((given for given, alias in self._aliases.items() if alias == usual), usual)
        return self._configs.get(channel)

    def _sampling_rate(self) -> float:
        """Only a sampled envelope gives the rate away."""
        gates = self._parameters.native_gates
        for natives in (*gates.single_qubit.values(), *gates.two_qubit.values()):
            for _, native in natives:
                for _, each in native or ():
                    if each.kind == "pulse" and each.envelope.kind == "custom" and each.duration:
                        return round(float(len(each.envelope.i_) / each.duration), 1) or 1.0
        return 1.0

    def _known(self, name: str, what: str, value: float | None, low: float, high: float) -> float:
        if value is not None and low <= value <= high:
            return value
        self._missing.setdefault(what, []).append(name)
        return _DEFAULTS[what][0]

    def _transmon(self, name: str, natives: Any) -> Transmon:
        stored = self._calibration.get(name)
        channel, pulse = next((c, p) for c, p in natives.RX90 or natives.RX if p.kind == "pulse")
        frequency = getattr(self._configs.get(channel), "frequency", 0.0)
        if not frequency > 0:
            raise BadInput(f"Channel {channel} has no frequency. Give it at least a design value.")
        turn = rotation_per_hertz(pulse, self._rate) * (2 if natives.RX90 else 1)
        lower, upper = (_number(stored, "qubit", f"frequency_{k}") for k in ("01", "12"))
        apart = upper - lower if upper and lower else None
        t1 = self._known(name, "T1", _number(stored, "t1", 0), 10, 1e9)
        echo, star = _number(stored, "t2_spin_echo", 0), _number(stored, "t2", 0)
        t2 = min(self._known(name, "T2", echo or star, 10, 1e9), 2 * t1)
        transmon = Transmon(
            frequency=frequency,
            anharmonicity=self._known(name, "anharmonicity", apart, -5e8, -5e7),
            rabi_frequency=math.pi / turn if turn else 200e6,
            q_sign=-1 if getattr(pulse.envelope, "beta", 0) < 0 else 1,
            t1=t1,
            t2=t2,
            slow_noise=slow_noise_for(t2, star) if star and star > 0 else 0.0,
            noise_time=1e8,
            sweetspot=getattr(self._config(name, "flux"), "offset", 0.0),
            flux_per_volt=0.5,
        )
        return self._with_readout(name, transmon, natives.MZ, stored)

    def _with_readout(self, name: str, transmon: Transmon, native: Any, stored: Any) -> Transmon:
        fidelity = self._known(
            name, "readout fidelity", _number(stored, "readout", "fidelity"), 0, 1
        )
        error, found = (1 - fidelity) / 2, _first(native, "readout", "pulse")
        carrier = getattr(self._config(name, "probe"), "frequency", 0.0)
        tone = getattr(found[1], "probe", found[1]) if found else None
        samples = wave_of(tone, self._rate).samples.real if tone else np.zeros(0)
        if not (tone and samples.any() and abs(carrier - transmon.frequency) > 1e8):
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
        couplers = {
            channel.removesuffix("/flux"): Transmon(frequency=8e9, sweetspot=config.offset)
            for channel, config in self._configs.items()
            if channel.startswith("coupler_") and channel.endswith("/flux")
        }
        if couplers:
            self.assumptions.append("Nothing is stored about the couplers, so they have no effect.")
        return couplers

    def _coupling(self, pair: tuple[Any, Any]) -> tuple[str, Coupling] | None:
        natives = self._parameters.native_gates.two_qubit[pair]
        label, native = f"{pair[0]}-{pair[1]}", natives.CZ or natives.iSWAP
        names = [str(name) for name in pair]
        if native and set(names) <= self._qubits.keys():
            low, high = sorted(names, key=lambda name: self._qubits[name].frequency)
            transmon = self._qubits[high]
            drop = transmon.frequency - self._qubits[low].frequency
            drop += transmon.anharmonicity if natives.CZ else 0
            line = [(c, p) for c, p in native if self._aliases.get(c, c) == f"{high}/flux"]
            found, volts = _first(line, "pulse"), volts_for(transmon, drop)
            samples = np.abs(wave_of(found[1], self._rate).samples) if found else np.zeros(0)
            if volts and samples.any():
                if high not in self._scaled:
                    self._scaled.add(high)
                    scale = float(transmon.flux_per_volt * volts / samples.max())
                    self._qubits[high] = transmon.model_copy(update={"flux_per_volt": scale})
                plateau = (samples > 0.98 * samples.max()).sum() / self._rate
                strength = 1e9 / plateau / (2 * math.sqrt(2) if natives.CZ else 4)
                # A pair that is this close must have had a coupler to keep it apart at rest.
                return label, Coupling(strength=float(min(strength, drop / 11)))
        if native:
            self.assumptions.append(
                f"The gate on {label} does not pulse the upper qubit towards the lower, so the two "
                "are not coupled."
            )
        return None
