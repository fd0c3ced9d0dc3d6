"""Qibolab's `parameters.json` and Qibocal's `calibration.json` for a chip that we make up."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from qibolab import Acquisition, Delay, Pulse, Readout, Rectangular, VirtualZ

from tuneloop.twin.builders.inverse import Probe, classifier
from tuneloop.twin.gate_errors.pair import Native
from tuneloop.twin.physics.bias import Bias
from tuneloop.twin.physics.hamiltonian import frequency_at
from tuneloop.twin.physics.readout import resonator_shifts

ACQUISITION_DELAY = 200.0
"""In ns, from the start of a probe to that of its acquisition."""


def native_as_json(native: Native | None) -> list[Any] | None:
    """A native as Qibolab stores it, without the keys that older versions do not know."""
    if native is None:
        return None
    return [[channel, each.model_dump(mode="json", exclude_none=True)] for channel, each in native]


def qubit_natives(name: str, pulses: Mapping[str, Pulse], probe: Probe) -> dict[str, Any]:
    """The single-qubit natives, given some of RX, RX90 and RX12."""
    tone = Pulse(duration=probe.time, amplitude=probe.amplitude, envelope=Rectangular())
    readout = Readout(acquisition=Acquisition(duration=probe.time), probe=tone)
    natives: dict[str, Any] = dict.fromkeys(("RX", "RX90", "RX12", "MZ", "CP"))
    for gate, pulse in pulses.items():
        channel = f"{name}/drive12" if gate == "RX12" else f"{name}/drive"
        natives[gate] = native_as_json([(channel, pulse)])
    return natives | {"MZ": native_as_json([(f"{name}/acquisition", readout)])}


def pair_native(qubits: tuple[str, str], pulses: Mapping[str, Pulse]) -> Native:
    """Flux pulses, then a delay and a virtual Z on each drive, as on real platforms."""
    duration = max(pulse.duration for pulse in pulses.values())
    return [
        *((f"{name}/flux", pulse) for name, pulse in pulses.items()),
        *((f"{name}/drive", Delay(duration=duration)) for name in qubits),
        *((f"{name}/drive", VirtualZ(phase=0.0)) for name in qubits),
    ]


def qubit_configs(bias: Bias, name: str, probe: Probe, detuning: float) -> dict[str, Any]:
    """A qubit's channels, calibrated but for a drive that is `detuning` Hz above the qubit."""
    transmon, resting = bias.transmons[name], bias.resting[name]
    angle, threshold, _ = classifier(probe.response(transmon))
    drive = float(round(resting.frequency + detuning))
    return {
        f"{name}/drive": {"kind": "iq", "frequency": drive},
        f"{name}/drive12": {"kind": "iq", "frequency": drive + round(resting.anharmonicity)},
        f"{name}/flux": {"kind": "dc", "offset": transmon.sweetspot},
        f"{name}/probe": {"kind": "iq", "frequency": probe.carrier},
        f"{name}/acquisition": {
            "kind": "acquisition",
            "delay": ACQUISITION_DELAY,
            "smearing": 0.0,
            "threshold": threshold,
            "iq_angle": angle,
            "kernel": None,
        },
    }


def chip_parameters(configs: dict[str, Any]) -> dict[str, Any]:
    """The contents of `parameters.json`, with no natives yet."""
    return {
        "settings": {"nshots": 1000, "relaxation_time": 200_000},
        "configs": configs,
        "native_gates": {"single_qubit": {}, "coupler": {}, "two_qubit": {}},
    }


def chip_calibration(
    bias: Bias, probes: Mapping[str, Probe], configs: Mapping[str, Any], *, measured: bool
) -> dict[str, Any]:
    """The contents of `calibration.json`."""
    unmeasured = ("rb_fidelity", "cz_fidelity", "coupling")
    return {
        "single_qubits": {
            name: qubit_calibration(bias, name, probe, configs, measured)
            for name, probe in probes.items()
        },
        "two_qubits": {pair: dict.fromkeys(unmeasured) for pair in bias.model.couplings},
        "readout_mitigation_matrix": None,
        "flux_crosstalk_matrix": None,
    }


def qubit_calibration(
    bias: Bias, name: str, probe: Probe, configs: Mapping[str, Any], measured: bool
) -> dict[str, Any]:
    """What a lab would know: rounded measurements, or nothing beyond the configs."""
    transmon, drive = bias.transmons[name], configs[f"{name}/drive"]["frequency"]
    entry: dict[str, Any] = {
        "resonator": {
            "bare_frequency": None,
            "dressed_frequency": configs[f"{name}/probe"]["frequency"],
            "depletion_time": None,
            "bare_frequency_amplitude": None,
        },
        "qubit": {
            "frequency_01": drive,
            "frequency_12": configs[f"{name}/drive12"]["frequency"],
            "maximum_frequency": drive,
            "asymmetry": None,
            "sweetspot": configs.get(f"{name}/flux", {}).get("offset", 0.0),
            "flux_coefficients": None,
        },
        "readout": {
            "fidelity": None,
            "coupling": None,
            "effective_temperature": None,
            "ground_state": [],
            "excited_state": [],
            "qudits_frequency": {},
        },
    } | dict.fromkeys(("t1", "t2", "t2_spin_echo", "rb_fidelity"))
    if not measured:
        return entry
    volts = np.linspace(-0.3, 0.3, 13)
    parabola = np.polyfit(volts, (frequency_at(transmon, volts) - transmon.frequency) / 1e9, 2)
    entry["qubit"]["flux_coefficients"] = (parabola.round(3) + 0.0).tolist()
    response = probe.response(transmon)
    entry["readout"]["fidelity"] = round(1 - 2 * classifier(response)[2], 3)
    for state, centre in zip(("ground", "excited"), response.centres[0].tolist(), strict=False):
        entry["readout"][f"{state}_state"] = [centre.real, centre.imag]
    if resonator := transmon.resonator:
        pull = resonator_shifts(transmon, resonator, np.array([drive]))[0, 0]
        entry["resonator"]["bare_frequency"] = resonator.frequency
        entry["resonator"]["dressed_frequency"] = float(round(resonator.frequency + pull, -3))
    if transmon.t1 and transmon.t2:
        half_rate, noise = 0.5 / transmon.t2, 2e-9 * np.pi * transmon.slow_noise
        star = 1 / (half_rate + np.sqrt(half_rate**2 + noise**2 / 2))
        for key, time in (("t1", transmon.t1), ("t2", star), ("t2_spin_echo", 0.9 * transmon.t2)):
            entry[key] = [float(f"{time:.2g}"), float(f"{time / 20:.1g}")]
    return entry
