"""Random chips with the flaws of real ones, for tests and benchmarks."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
from qibolab import Drag, Pulse
from scipy.optimize import brentq

from tuneloop.errors import BadInput, unknown
from tuneloop.twin.builders.folder import write_platform
from tuneloop.twin.builders.inverse import Probe, with_resonator
from tuneloop.twin.builders.layout import (
    ACQUISITION_DELAY,
    chip_calibration,
    chip_parameters,
    qubit_configs,
    qubit_natives,
)
from tuneloop.twin.chips import REL_SIGMA, add_readout, draw_transmon, make_drive_natives
from tuneloop.twin.gate_errors.pulse import rotation_per_hertz, wave_of
from tuneloop.twin.gate_errors.qubit_circuits import QubitGates, best_in_circuits
from tuneloop.twin.model import Model, Transmon
from tuneloop.twin.physics.bias import Bias
from tuneloop.twin.signals.chain import Compression, Echo


class Family(NamedTuple):
    """A kind of chip. Each range is drawn from evenly."""

    duration: float
    """Of a drive pulse, in ns."""
    t1: tuple[float, float]
    """In ns."""
    readout_error: tuple[float, float]
    distorted: bool
    """Whether the drive lines compress and echo."""
    noisy: bool = True
    """Whether the qubits are warm and wander, and their flux lines have tails."""


FAMILIES = {
    "ordinary": Family(40, (12e3, 30e3), (0.05, 0.12), distorted=True),
    "good": Family(24, (50e3, 100e3), (0.01, 0.05), distorted=True),
    "fast": Family(10, (50e3, 100e3), (0.01, 0.05), distorted=False),
    "flawless": Family(24, (30e3, 60e3), (0.02, 0.08), distorted=False, noisy=False),
}
STARTS = {"rough": 1.0, "drift": 0.3, "tuned": 0.0}
"""How much of a rough calibration's errors each start has."""


def flawed_chip(
    folder: Path,
    seed: int,
    *,
    family: str = "ordinary",
    start: str = "rough",
    qubits: int = 1,
    natives: Literal["RX", "RX90", "both"] = "RX",
    readout_error: float | None = None,
) -> Path:
    """Write a twin platform. A seed gives the same physics for every start.

    Args:
        folder: Where to write it.
        seed: Decides everything that is random.
        family: `ordinary`, `good`, `fast` or `flawless`; see `FAMILIES`.
        start: `rough` has the amplitude 2-5% off and beta 0. `drift` has 30% of both errors, and
            `tuned` none: its gates are the best in random circuits.
        qubits: How many. They are not coupled.
        natives: Which drive pulses are stored.
        readout_error: The mean assignment error before thermal population, if not the family's.

    Returns:
        The folder.

    Raises:
        BadInput: The family or the start is unknown, or there are no qubits.

    Examples:
        >>> chip = flawed_chip(Path("chip"), seed=1, family="good", start="drift")
    """
    check_choices(family, start)
    if qubits < 1:
        raise BadInput(f"A chip cannot have {qubits} qubits. Ask for one or more.")
    chip = draw_chip(
        seed,
        family=family,
        start=start,
        qubits=qubits,
        natives=natives,
        readout_error=readout_error,
    )
    return chip.write(folder)


def check_choices(family: str, start: str) -> None:
    """Raise `BadInput` for a family or a start that does not exist."""
    for what, name, choices in (("family", family, FAMILIES), ("start", start, STARTS)):
        if name not in choices:
            raise unknown(f"chip {what}", name, choices)


class DrawnChip(NamedTuple):
    """A chip with its single-qubit natives, before it is written."""

    bias: Bias
    probes: dict[str, Probe]
    half_pulses: dict[str, Pulse]
    parameters: dict[str, Any]

    def write(self, folder: Path) -> Path:
        configs = self.parameters["configs"]
        calibration = chip_calibration(self.bias, self.probes, configs, measured=True)
        return write_platform(folder, self.bias.model, self.parameters, calibration)


def draw_chip(
    seed: int,
    *,
    family: str,
    start: str,
    qubits: int,
    natives: str = "RX",
    readout_error: float | None = None,
    connect: Callable[[Model], Model] = lambda model: model,
) -> DrawnChip:
    """The work of `flawed_chip`. `connect` may move and couple the qubits before they are tuned."""
    kind = FAMILIES[family]
    streams = {str(number): np.random.default_rng([seed, number, 1]) for number in range(qubits)}
    shape = Pulse(
        duration=kind.duration, amplitude=1.0, envelope=Drag(rel_sigma=REL_SIGMA, beta=0.0)
    )
    transmons: dict[str, Transmon] = {}
    for name, rng in streams.items():
        transmon = draw_transmon(rng, rng.uniform(4.6e9, 5.6e9), rng.uniform(*kind.t1), shape)
        transmons[name] = _add_flaws(rng, transmon, kind, shape)
    model = connect(Model(seed=seed, qubits=transmons))
    probes: dict[str, Probe] = {}
    for number, (name, rng) in enumerate(streams.items()):
        drawn = rng.uniform(*kind.readout_error)
        error = readout_error or drawn
        transmon, probes[name] = add_readout(rng, model.qubits[name], number, error)
        transmons[name] = with_resonator(transmon, time_of_flight=ACQUISITION_DELAY)
    bias = Bias(model.model_copy(update={"qubits": transmons}), {})
    chip = DrawnChip(bias, probes, {}, chip_parameters({}))
    for name, rng in streams.items():
        chip.parameters["configs"] |= qubit_configs(bias, name, probes[name], detuning=0.0)
        chip.half_pulses[name] = _half_pulse(rng, bias, name, shape, share=STARTS[start])
        pulses = make_drive_natives(chip.half_pulses[name], natives, transmons[name])
        stored = qubit_natives(name, pulses, probes[name])
        chip.parameters["native_gates"]["single_qubit"][name] = stored
    return chip


def _add_flaws(
    rng: np.random.Generator, transmon: Transmon, family: Family, shape: Pulse
) -> Transmon:
    flaws: dict[str, Any] = {}
    if family.noisy:
        flaws["thermal_population"] = round(rng.uniform(0.01, 0.04), 4)
        flaws["wander"] = round(rng.uniform(10e3, 30e3), -1)
    if family.distorted:
        amplifier = compression_for(transmon, shape, shortfall=rng.uniform(0.01, 0.03))
        cable = Echo(
            amplitude=round(rng.uniform(0.02, 0.06), 4),
            phase=round(rng.uniform(-math.pi, math.pi), 3),
            delay=float(rng.integers(6, 20, endpoint=True)),
        )
        flaws["drive_chain"] = (amplifier, cable)
    return transmon.model_copy(update=flaws)


def compression_for(transmon: Transmon, shape: Pulse, shortfall: float) -> Compression:
    """The amplifier under which a pi pulse falls this fraction short of twice the pi/2 pulse."""
    scale = math.pi / 2 / rotation_per_hertz(shape, 1) / transmon.rabi_frequency
    half = scale * wave_of(shape, 1).samples.real

    def excess(saturation: float) -> float:
        amplifier = Compression(saturation=saturation)
        single, double = (amplifier.apply(size * half, 1).sum() for size in (1, 2))
        return float(1 - double / (2 * single) - shortfall)

    return Compression(saturation=round(brentq(excess, 0.01, 100), 4))


def _half_pulse(
    rng: np.random.Generator, bias: Bias, name: str, shape: Pulse, *, share: float
) -> Pulse:
    """The best pi/2 pulse in circuits, with a share of a rough calibration's errors."""
    gates = QubitGates(shape, math.pi, bias.resting[name].frequency)
    best = best_in_circuits(bias, name, gates)[0].pulse
    error = rng.uniform(0.02, 0.05) * rng.choice([-1, 1])
    beta = round((1 - share) * best.envelope.beta, 5) + 0.0
    return best.model_copy(
        update={
            "amplitude": round(float(best.amplitude / 2 * (1 + share * error)), 6),
            "envelope": Drag(rel_sigma=REL_SIGMA, beta=beta),
        }
    )
