"""All that a commit can harm on a twin: each qubit's pulses and readout, and each pair's gate."""

import math
from pathlib import Path

import numpy as np
from qibolab import Platform

from tuneloop.twin import load_platform
from tuneloop.twin.controller import twin_of
from tuneloop.twin.gate_errors.pulse import bias_at, wave_of
from tuneloop.twin.physics.propagators import Drive, drive_propagators
from tuneloop.twin.physics.readout import responses
from tuneloop.twin.playback.simulation import Simulation
from tuneloop.twin.truth import circuit_error, pair_circuit_error

_AXES = np.linspace(0, math.tau, 7200, endpoint=False)


def true_errors(chip: Path, *, pairs: bool = True) -> dict[str, float]:
    """By name, such as `pi/2 of 0`, `readout of 0` or `pair 0,1`."""
    platform, errors = load_platform(chip), {}
    for qubit in platform.qubits:
        errors[f"pi/2 of {qubit}"] = rotation_error(platform, qubit, math.pi / 2)
        errors[f"pi of {qubit}"] = rotation_error(platform, qubit, math.pi)
        errors[f"circuits of {qubit}"] = circuit_error(platform, qubit)
        errors[f"readout of {qubit}"] = readout_error(platform, qubit)
    for first, second in platform.natives.two_qubit if pairs else ():
        errors[f"pair {first},{second}"] = pair_circuit_error(platform, (first, second))
    return errors


def rotation_error(platform: Platform, qubit: int | str, angle: float) -> float:
    """The infidelity of `natives.R(angle)`, about whichever axis of the equator suits it best."""
    configs = platform.parameters.configs
    bias = bias_at(twin_of(platform).present, configs)
    drives = [
        Drive(bias, wave_of(pulse, bias.model.sampling_rate), configs[channel].frequency)
        for channel, pulse in platform.natives.single_qubit[qubit].R(angle)
    ]
    levels = bias.transmons[str(qubit)].levels
    process = np.eye(levels**2)
    for propagator in drive_propagators(str(qubit), drives):
        process = propagator @ process
    process = process.reshape(levels, levels, levels, levels)[:2, :2, :2, :2]
    ideal = np.full((len(_AXES), 2, 2), math.cos(angle / 2), complex)
    ideal[:, 0, 1], ideal[:, 1, 0] = -1j * math.sin(angle / 2) * np.exp([-1j * _AXES, 1j * _AXES])
    overlap = np.einsum("nac,nbd,abcd->n", ideal.conj(), ideal, process).real.max()
    return float(1 - (overlap + np.einsum("aacc", process).real) / 6)


def readout_error(platform: Platform, qubit: int | str) -> float:
    """How often the stored probe and classifier misread the ground or the excited state."""
    measurement = platform.natives.single_qubit[qubit].MZ()
    simulation = Simulation(twin_of(platform).present, platform.parameters.configs, [measurement])
    reads_one = responses(simulation.schedule)[1][0]
    return float(reads_one[0] + 1 - reads_one[1]) / 2
