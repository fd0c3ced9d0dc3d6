"""Random chips with planted errors, written as platform folders, for tests and benchmarks."""

import itertools
import math
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
from qibolab import Drag, Gaussian, Parameters, Pulse, Rectangular, Snz

from tuneloop.errors import BadInput
from tuneloop.twin.builders.folder import write_platform
from tuneloop.twin.builders.inverse import (
    Probe,
    matched_resonator,
    noise_for,
    slow_noise_for,
    volts_for,
    with_resonator,
)
from tuneloop.twin.builders.layout import (
    chip_calibration,
    chip_parameters,
    native_as_json,
    pair_native,
    qubit_configs,
    qubit_natives,
)
from tuneloop.twin.gate_errors.pair import Native, PairGate, stretch_native
from tuneloop.twin.gate_errors.pulse import best_pulse, rotation_per_hertz
from tuneloop.twin.model import Coupling, Drift, Model, Transmon
from tuneloop.twin.physics.bias import Bias

PerQubit = float | Sequence[float] | None
"""One value for all qubits, one for each, or None for a random one."""

DAILY_DRIFT = Drift(frequency=4e5, amplitude=0.02, lifetime=0.15, phase=0.1)

# Along a line, no flux pulse towards one neighbour comes to rest near the other.
_FIRST_FREQUENCIES, _LATER_FREQUENCIES = (6.3e9, 5.4e9), (4.5e9, 5.4e9, 6.3e9)
REL_SIGMA = 0.2


def random_chip(
    folder: Path,
    seed: int,
    *,
    qubits: int | Sequence[int | str] = 1,
    natives: Literal["RX", "RX90", "both"] | Sequence[str] = "RX",
    envelope: Literal["drag", "gaussian"] = "drag",
    duration: float = 24,
    amplitude_error: PerQubit = None,
    detuning: PerQubit = 0.0,
    readout_error: PerQubit = None,
    t1: PerQubit = None,
    tuned: bool = False,
    dead: Collection[int | str] = (),
    cz: Literal["rectangular", "snz"] | None = None,
    cz_tuned: bool = False,
    bringup: bool = False,
    drift: bool | Drift = False,
    truth: Mapping[str, Any] | None = None,
) -> Path:
    """Write a twin platform. The same seed gives the same physics whatever the planted errors.

    - `qubits`: a count or names. `natives`: for all qubits, or for each.
    - `amplitude_error`: relative; 2-5% either way if random. Beta starts at 0, and the best
      one has either sign. `tuned` starts amplitude and beta at their best instead.
    - `detuning`: drive minus qubit, in Hz; up to 1 MHz either way if random.
    - `readout_error`: mean assignment error; 2-8% if random. `t1`: in ns; 30-60 us if random.
    - `dead`: qubits that no drive reaches.
    - `cz`: a CZ between neighbours in a line, about 2 MHz and 2 ns off with phases at 0, or at
      its best with `cz_tuned`.
    - `bringup`: design values only. Frequencies are 10-40 MHz off (resonators 5-15 MHz), flux
      offsets are 0, amplitudes are placeholders, and there is no classifier.
    - `truth`: model parameters to replace after the calibration was made.
    """
    names = [str(name) for name in (range(qubits) if isinstance(qubits, int) else qubits)]
    streams = [np.random.default_rng([seed, n]) for n in range(len(names))]

    def each(given: PerQubit, low: float, high: float, signed: bool = False) -> list[float]:
        drawn = [rng.uniform(low, high) * rng.choice([-1, 1] if signed else [1]) for rng in streams]
        return [float(v) for v in np.broadcast_to(drawn if given is None else given, len(names))]

    amplitude_errors = each(amplitude_error, 0.02, 0.05, signed=True)
    detunings, lifetimes = each(detuning, 0, 1e6, signed=True), each(t1, 30e3, 60e3)
    readout_errors = each(readout_error, 0.02, 0.08)
    shape = Pulse(duration=duration, amplitude=1.0, envelope=Gaussian(rel_sigma=REL_SIGMA))
    line = itertools.chain(_FIRST_FREQUENCIES, itertools.cycle(_LATER_FREQUENCIES))
    transmons, probes = {}, {}
    for n, (name, rng) in enumerate(zip(names, streams, strict=True)):
        frequency = (next(line) + rng.uniform(-3e7, 3e7)) if cz else rng.uniform(4.6e9, 5.6e9)
        transmon = draw_transmon(rng, frequency, lifetimes[n], shape)
        neighbours = names[max(n - 1, 0) : n] + names[n + 1 : n + 2] if cz else []
        crosstalk = {other: round(rng.uniform(-0.02, 0.02), 4) for other in neighbours}
        transmon = transmon.model_copy(update={"crosstalk": crosstalk})
        transmons[name], probes[name] = add_readout(rng, transmon, n, readout_errors[n])
    couplings = {
        f"{first}-{second}": Coupling(strength=round(rng.uniform(7.5e6, 9.5e6), -4))
        for (first, second), rng in zip(
            itertools.pairwise(names if cz else ()), streams, strict=False
        )
    }
    wander = DAILY_DRIFT if drift is True else drift or None
    model = Model(seed=seed, qubits=transmons, couplings=couplings, drift=wander)
    bias = Bias(model, {})

    configs: dict[str, Any] = {}
    parameters = chip_parameters(configs)
    gates = parameters["native_gates"]
    for n, name in enumerate(names):
        configs |= qubit_configs(bias, name, probes[name], detunings[n])
        half = best_pulse(bias, name, shape, bias.resting[name].frequency)[0]
        if bringup or not tuned:
            amplitude = 0.05 if bringup else half.amplitude * (1 + amplitude_errors[n])
            drag = Drag(rel_sigma=REL_SIGMA, beta=0.0)
            half = half.model_copy(update={"amplitude": round(amplitude, 6), "envelope": drag})
        if envelope == "gaussian":
            half = half.model_copy(update={"envelope": shape.envelope})
        kinds = natives if isinstance(natives, str) else natives[n]
        pulses = make_drive_natives(half, kinds, None if bringup else transmons[name])
        gates["single_qubit"][name] = qubit_natives(name, pulses, probes[name])
    for pair, rng in zip(couplings, streams, strict=False):
        gate, native = _best_cz(bias, Parameters.model_validate(parameters), pair, cz == "snz")
        if bringup or not cz_tuned:
            native = _spoil(gate, native, rng, rng.uniform(1e7, 4e7) if bringup else 2e6)
        stored = {"CZ": native_as_json(native), "CNOT": None, "iSWAP": None}
        gates["two_qubit"][pair] = stored
    for name, rng in zip(names if bringup else (), streams, strict=False):
        _forget(configs, name, rng)
    calibration = chip_calibration(bias, probes, configs, measured=not bringup)
    changes = {f"qubits.{name}.rabi_frequency": 0.0 for name in dead} | dict(truth or {})
    return write_platform(folder, model.replace(changes), parameters, calibration)


def draw_transmon(rng: np.random.Generator, frequency: float, t1: float, shape: Pulse) -> Transmon:
    """A qubit with random properties around a frequency in Hz and a T1 in ns."""
    t2 = t1 * rng.uniform(0.9, 1.4)
    # A pi pulse must fit within amplitude 1 however short it is.
    weakest = math.pi / rotation_per_hertz(shape, 1) / 0.6
    return Transmon(
        frequency=round(frequency, -4),
        anharmonicity=round(rng.uniform(-240e6, -200e6), -5),
        rabi_frequency=round(max(rng.uniform(150e6, 280e6), weakest), -5),
        q_sign=1 if rng.random() < 0.5 else -1,
        t1=float(f"{t1:.3g}"),
        t2=float(f"{t2:.3g}"),
        slow_noise=round(slow_noise_for(t2, t2 * rng.uniform(0.3, 0.5)), -1),
        flux_noise=2e-5,
        sweetspot=round(rng.uniform(-0.06, 0.06), 4),
        flux_per_volt=round(rng.uniform(0.65, 0.8), 3),
        asymmetry=round(rng.uniform(0.1, 0.3), 2),
    )


def add_readout(
    rng: np.random.Generator, transmon: Transmon, position: int, error: float
) -> tuple[Transmon, Probe]:
    """The qubit with a resonator, and the probe that reads it with this mean error."""
    carrier = round(7.3e9 + 1.2e8 * (position % 6) + rng.uniform(-2e7, 2e7), -4)
    # Short enough that decay during the pulse makes only a part of the error.
    time = float(np.clip(4 * round((transmon.t1 or 0) * error * 2 / 4), 40, 1000))
    probe = Probe(round(rng.uniform(0.08, 0.12), 3), carrier, time)
    resonator = matched_resonator(transmon, probe, round(rng.uniform(1.2e6, 2e6), -4))
    transmon = transmon.model_copy(update={"resonator": resonator, "error_0": round(error / 10, 4)})
    transmon = with_resonator(transmon, phase=round(rng.uniform(-math.pi, math.pi), 3))
    return with_resonator(transmon, noise=noise_for(transmon, probe, error)), probe


def make_drive_natives(half: Pulse, natives: str, transmon: Transmon | None) -> dict[str, Pulse]:
    """The natives made from a pi/2 pulse. Without the transmon, RX12 is a placeholder."""
    if natives not in ("RX", "RX90", "both"):
        raise BadInput(f"natives is {natives!r}; give 'RX', 'RX90' or 'both'.")
    pulses = {"RX": half.model_copy(update={"amplitude": 2 * half.amplitude}), "RX90": half}
    upper = Pulse(duration=40, amplitude=0.1, envelope=Gaussian(rel_sigma=REL_SIGMA))
    if transmon:
        turn = math.sqrt(2) * rotation_per_hertz(upper, 1) * transmon.rabi_frequency
        upper = upper.model_copy(update={"amplitude": round(0.1 * math.pi / turn, 5)})
    return {gate: p for gate, p in pulses.items() if natives in (gate, "both")} | {"RX12": upper}


def first_cz(bias: Bias, pair: str, snz: bool) -> dict[str, Pulse]:
    """The upper qubit's flux pulse that takes 11 to 20 and back, by a first calculation."""
    low, high = sorted(pair.split("-"), key=bias.bare.__getitem__)
    transmon = bias.transmons[high]
    amplitude = volts_for(transmon, transmon.frequency + transmon.anharmonicity - bias.bare[low])
    length = 1e9 / (2 * math.sqrt(2) * bias.model.couplings[pair].strength)
    pulse = Pulse(duration=round(length), amplitude=amplitude, envelope=Rectangular())
    if snz:
        envelope = Snz(t_idling=2, b_amplitude=0.5)
        pulse = pulse.model_copy(
            update={"duration": 2.0 * round(length / 2) + 4, "envelope": envelope}
        )
    return {high: pulse}


def _best_cz(bias: Bias, parameters: Parameters, pair: str, snz: bool) -> tuple[PairGate, Native]:
    low, high = sorted(pair.split("-"), key=bias.bare.__getitem__)
    gate = PairGate(bias.model, parameters.configs, (high, low), "CZ")
    return gate, gate.best(pair_native((high, low), first_cz(bias, pair, snz)))[0]


def _spoil(gate: PairGate, native: Native, rng: np.random.Generator, detuning: float) -> Native:
    """The gate as a chevron leaves it: off in amplitude and duration, with no phases."""
    (channel, pulse), *rest = stretch_native(
        gate.with_phases(native, (0, 0)), rng.choice([-2.0, 2.0])
    )
    shift = detuning * rng.uniform(0.75, 1.25) * rng.choice([-1, 1])
    amplitude = pulse.amplitude + shift * gate.amplitude_per_hertz(channel, pulse)
    return [(channel, pulse.model_copy(update={"amplitude": round(float(amplitude), 6)})), *rest]


def _forget(configs: dict[str, Any], name: str, rng: np.random.Generator) -> None:
    """Replace a qubit's calibrated configs by design values."""
    for line, low, high in (("drive", 1e7, 4e7), ("probe", 5e6, 1.5e7)):
        config = configs[f"{name}/{line}"]
        miss = rng.uniform(low, high) * rng.choice([-1, 1])
        config["frequency"] = float(round(config["frequency"] + miss, -6))
    configs[f"{name}/drive12"]["frequency"] = configs[f"{name}/drive"]["frequency"] - 220e6
    configs[f"{name}/flux"]["offset"] = 0.0
    configs[f"{name}/acquisition"] |= {"threshold": None, "iq_angle": None}
