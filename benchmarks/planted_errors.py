"""Twins with a planted error for each protocol of drive, readout and flux, and the right answers.

Each function takes a `Chip` and a `side` (1 or -1), plants its error, and returns the true results.
"""

import json
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from qibolab import PulseSequence
from scipy.optimize import brentq
from scipy.signal import lfilter

from tuneloop.device import paths
from tuneloop.device.gates import Gates
from tuneloop.device.platform_folder import open_device
from tuneloop.protocols import then_measure
from tuneloop.sequences import random_cliffords
from tuneloop.twin import Simulation, install_demo, load_platform, read_model, write_model
from tuneloop.twin.chips import random_chip
from tuneloop.twin.physics.bias import Bias

RX = "native_gates.single_qubit.0.RX.0.1"
RX12 = "native_gates.single_qubit.0.RX12"
CZ = "native_gates.two_qubit.0-1.CZ"
MZ = "native_gates.single_qubit.0.MZ.0.1"


@dataclass(frozen=True)
class Chip:
    """A twin's folder, with its parameters and its true physics open to change."""

    folder: Path

    def get(self, path):
        return paths.lookup(self._document(), path)

    def set(self, path, value):
        document = self._document()
        document = paths.replaced(document, paths.split(document, path), value)
        for name, content in (
            ("calibration", document.pop("calibration")),
            ("parameters", document),
        ):
            (self.folder / f"{name}.json").write_text(json.dumps(content))

    def _document(self):
        parameters, calibration = (
            json.loads((self.folder / f"{name}.json").read_text())
            for name in ("parameters", "calibration")
        )
        return parameters | {"calibration": calibration}

    @property
    def model(self):
        return read_model(self.folder / "model.yaml")

    def change_truth(self, values):
        write_model(self.model.replace(values), self.folder / "model.yaml")

    def at_rest(self, **moved):
        """The true chip at the platform's flux offsets, but for those given."""
        offsets = {name: self.get(f"configs.{name}/flux.offset") for name in self.model.transmons}
        return Bias(self.model, offsets | moved)


def write_chip(kind, folder, seed=11):
    """A tuned `qubit`, a tuned `pair` with a CZ, or the demo with a `coupler`."""
    if kind == "coupler":
        return Chip(install_demo("demo-coupler", folder))
    pair = {"qubits": 2, "cz": "rectangular", "cz_tuned": True} if kind == "pair" else {}
    return Chip(random_chip(folder, seed, tuned=True, readout_error=0.03, t1=40e3, **pair))


def allxy(chip, side):
    chip.set(f"{RX}.amplitude", (1 + 0.06 * side) * chip.get(f"{RX}.amplitude"))
    return {"pi_over_rotation": 0.06 * side}


def rabi_frequency(chip, side):
    qubit = chip.get("configs.0/drive.frequency")
    chip.set("configs.0/drive.frequency", qubit + 8e6 * side)
    chip.set(f"{RX}.amplitude", (1 + 0.2 * side) * chip.get(f"{RX}.amplitude"))
    return {"frequency": qubit, "rabi_frequency": chip.model.qubits["0"].rabi_frequency}


def rabi_12(chip, side):
    right = chip.get(f"{RX12}.0.1.amplitude")
    chip.set(f"{RX12}.0.1.amplitude", (1 + 0.25 * side) * right)
    return {"pi_amplitude": right}


def qutrit_classify(chip, side):
    """With next to no noise, only the planted flips are left of level 0's error."""
    flips = 0.06 + 0.04 * side
    chip.change_truth({"qubits.0.error_0": flips, "qubits.0.resonator.noise": 1e-5})
    return {"error_0": flips + scrambled_share(chip) / 2}


def thermal_population(chip, side):
    chip.change_truth({"qubits.0.thermal_population": 0.04 + 0.025 * side})
    return {"thermal_population": 0.04 + 0.025 * side}


def leakage_rb(chip, side):
    """A shorter pulse leaks. The truth is the twin's own level 2, after sequences of 11 gates."""
    pulse, duration = chip.get(RX), 8.5 - 0.5 * side
    scaled = pulse["amplitude"] * pulse["duration"] / duration
    chip.set(RX, pulse | {"duration": duration, "amplitude": scaled})
    gates = Gates(open_device(chip.folder).calibration, ("0",))
    sequences = [
        PulseSequence(then_measure(gates, gates.schedule(program).elements))
        for program in random_cliffords(np.random.default_rng(0), 10, 600)
    ]
    exact = Simulation(chip.model, load_platform(chip.folder).parameters.configs, sequences)
    return {"leakage_per_clifford": np.mean([*exact.populations().values()], axis=0)[2] / 11}


def confusion_matrix(chip, side):
    """Without resonators, the planted flips are the whole readout error."""
    errors = np.array([[0.02, 0.08], [0.05, 0.12]])[::side]
    for qubit, (error_0, error_1) in enumerate(errors.tolist()):
        planted = {"resonator": None, "error_0": error_0, "error_1": error_1}
        chip.change_truth({f"qubits.{qubit}.{key}": value for key, value in planted.items()})
    right = 1 - errors
    return {"group_fidelity": right.mean(axis=1).prod(), "worst_fidelity": right[:, 1].prod()}


def scrambled_share(chip):
    """The twin scrambles a tenth of the shots at the critical amplitude, by its fourth power."""
    critical = chip.model.qubits["0"].resonator.critical_amplitude
    return -math.expm1(-0.1 * (chip.get(f"{MZ}.probe.amplitude") / critical) ** 4)


def readout_disturbance(chip, side):
    critical = chip.model.qubits["0"].resonator.critical_amplitude
    chip.set(f"{MZ}.probe.amplitude", (0.85 + 0.1 * side) * critical)
    return {"disturbance": scrambled_share(chip) / 2}


def time_of_flight(chip, side):
    chip.change_truth({"qubits.0.resonator.time_of_flight": 200 + 120 * side})
    return {"time_of_flight": 200 + 120 * side}


def readout_weights(chip, side):
    """The probe misses a part of the window, so the best weights are 0 there and 1 elsewhere."""
    window = chip.get(f"{MZ}.acquisition.duration")
    chip.set("configs.0/acquisition.delay", 400)
    chip.change_truth({"qubits.0.resonator.time_of_flight": 400 + side * 0.375 * window})
    return {"snr_gain": 1 / math.sqrt(1 - 0.375)}


def resonator_flux(chip, side):
    chip.change_truth({"qubits.0.sweetspot": 0.2 * side})
    return {"sweetspot": 0.2 * side}


def qubit_flux(chip, side):
    transmon = chip.model.qubits["0"]
    chip.set("configs.0/flux.offset", transmon.sweetspot + 0.03 * side)
    return {"flux_per_volt": transmon.flux_per_volt * math.sqrt(1 - transmon.asymmetry**2)}


def flux_crosstalk(chip, side):
    felt = {"qubits.0.crosstalk.1": 0.05 * side, "qubits.1.crosstalk.0": -0.03 * side}
    chip.change_truth(felt)
    chip.set("configs.1/flux.offset", chip.get("configs.1/flux.offset") + 0.015 * side)
    return {"crosstalk_0_from_1": 0.05 * side, "crosstalk_1_from_0": -0.03 * side}


def cryoscope(chip, side, time=None):
    time = time or 90 + 50 * side
    tail = {"kind": "tail", "amplitude": 0.02 * side, "time": time}
    chip.change_truth({"qubits.0.flux_chain": [tail]})
    # The CZ was tuned on this line, so its pulse has the right height on average.
    pulse = chip.get(f"{CZ}.0.1")
    excess = tail["amplitude"] * -math.expm1(-pulse["duration"] / time) * time / pulse["duration"]
    chip.set(f"{CZ}.0.1.amplitude", pulse["amplitude"] / (1 + excess))
    return {"tail_1_amplitude": 0.02 * side, "tail_1_time": time}


def played_step(chip):
    """A step as the qubit gets it: through Qibolab's own filter taps, and then the line."""
    step = np.ones(1000)
    for stage in load_platform(chip.folder).config("0/flux").filters:
        step = lfilter(stage.feedforward, stage.feedback, step)
    (tail,) = chip.model.qubits["0"].flux_chain
    return tail.apply(step, 1.0)


def zz(chip, side):
    chip.change_truth({"phase_sign": side, "couplings.0-1.strength": 14e6 + 5e6 * side})
    return {"zz": chip.at_rest().links["0-1"].zz}


def coupler_off(chip, side):
    """ZZ has a zero only for qubits that are closer than their anharmonicity."""
    chip.change_truth(
        {
            "couplings.0-1.strength": 6e6,
            "qubits.1.frequency": 5.05e9,
            "qubits.1.resonator.frequency": chip.model.qubits["1"].resonator.frequency - 7e5,
        }
    )
    chip.set("native_gates.two_qubit.0-1.iSWAP", None)  # It was made for the other frequency.
    zero = brentq(lambda bias: chip.at_rest(coupler_0=bias).links["0-1"].zz, 0.25, 0.37)
    chip.set("configs.coupler_0/flux.offset", zero + (0.04 if side > 0 else -0.12))
    for qubit in "01":
        chip.set(f"configs.{qubit}/drive.frequency", round(chip.at_rest().resting[qubit].frequency))
    return {"bias": zero}


@dataclass(frozen=True)
class Planted:
    plant: Callable
    chip: str
    target: object
    tolerance: float
    """Relative, for every result."""
    settings: dict = field(default_factory=dict)
    most_calls: int = 3
    """With the commit gate's."""


PLANTED = {
    "allxy": Planted(allxy, "qubit", 0, 0.25),
    "rabi-frequency": Planted(rabi_frequency, "qubit", 0, 0.02),
    "rabi-12": Planted(rabi_12, "qubit", 0, 0.02),
    "qutrit-classify": Planted(qutrit_classify, "qubit", 0, 0.3),
    "thermal-population": Planted(thermal_population, "qubit", 0, 0.3),
    "leakage-rb": Planted(leakage_rb, "qubit", 0, 0.35, {"sequences": 100, "depth": 60}),
    "confusion-matrix": Planted(confusion_matrix, "pair", (0, 1), 0.04),
    "readout-disturbance": Planted(readout_disturbance, "qubit", 0, 0.3),
    "time-of-flight": Planted(time_of_flight, "qubit", 0, 0.04),
    "readout-weights": Planted(readout_weights, "qubit", 0, 0.05),
    "resonator-flux": Planted(resonator_flux, "qubit", 0, 0.02),
    "qubit-flux": Planted(qubit_flux, "qubit", 0, 0.03),
    "flux-crosstalk": Planted(flux_crosstalk, "pair", (0, 1), 0.05, most_calls=8),
    "cryoscope": Planted(cryoscope, "pair", 0, 0.1, most_calls=7),
    "zz": Planted(zz, "pair", (0, 1), 0.03),
    "coupler-off": Planted(coupler_off, "coupler", (0, 1), 0.02, {"coupler": 0}, most_calls=11),
}
