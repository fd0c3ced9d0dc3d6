"""Random fixed-frequency chips, whose pairs have a cross-resonance CNOT."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from qibolab import Parameters

from tuneloop.errors import BadInput, unknown
from tuneloop.sequences.echoed_gate import RAMP, EchoedGate, flat_top
from tuneloop.twin.builders.flawed import DrawnChip, check_choices, draw_chip
from tuneloop.twin.gate_errors.cnot import CrossResonanceGate
from tuneloop.twin.model import Coupling, CrossDrive, Model

STARTS = ("cold", "rough", "drift", "tuned")

_TOP_FREQUENCY = 5.2e9
"""In Hz."""
_ROUGH_DRIVE = 0.45
"""A rough gate's Rabi frequency on the control, over its detuning from the target."""


def fixed_frequency_chip(
    folder: Path, seed: int, *, family: str = "good", start: str = "rough", qubits: int = 2
) -> Path:
    """Write a twin platform with no flux lines, whose single-qubit gates are tuned.

    The qubits lie in a line. Each is 80-125 MHz above the next, whose control it is, and is coupled
    to it by 2.5-3.5 MHz. Beside the family's flaws, a control's line has any phase at its target's
    frequency, and 1-5% of the tone reaches the target directly.

    Args:
        folder: Where to write it.
        seed: Decides everything that is random. It gives the same physics for every start.
        family: As for `flawed_chip`.
        start: `cold` has no CNOT. `rough` has a slow one, whose amplitude is about 5% off and
            its phase 0.1 rad. `drift` is the best gate with 30% of those errors, and `tuned` the
            best gate.
        qubits: How many.

    Returns:
        The folder.

    Raises:
        BadInput: The family or the start is unknown, or there are fewer than two qubits.

    Examples:
        >>> chip = fixed_frequency_chip(Path("chip"), seed=1, start="cold")
    """
    check_choices(family, "tuned")
    if start not in STARTS:
        raise unknown("chip start", start, STARTS)
    if qubits < 2:
        raise BadInput(f"{qubits} qubits hold no pair. Ask for two or more.")
    rng = np.random.default_rng([seed, 0, 3])
    chip = draw_chip(
        seed, family=family, start="tuned", qubits=qubits, connect=lambda m: _connect(rng, m)
    )
    configs = chip.parameters["configs"]
    for name in chip.bias.model.qubits:
        del configs[f"{name}/flux"]
    for pair in chip.bias.model.couplings:
        control, target = pair.split("-")
        configs[f"{control}/drive_to_{target}"] = dict(configs[f"{target}/drive"])
        native = None if start == "cold" else _draw_gate(rng, chip, (control, target), start)
        stored = {"CZ": None, "CNOT": native, "iSWAP": None}
        chip.parameters["native_gates"]["two_qubit"][pair] = stored
    return chip.write(folder)


def _connect(rng: np.random.Generator, model: Model) -> Model:
    qubits, couplings = {}, {}
    frequency = _TOP_FREQUENCY + rng.uniform(-1e8, 1e8)
    names = list(model.qubits)
    for name, following in zip(names, [*names[1:], None], strict=True):
        fields: dict[str, Any] = {
            "frequency": round(frequency, -4),
            "anharmonicity": round(rng.uniform(-340e6, -310e6), -5),
            **dict.fromkeys(("flux_per_volt", "flux_noise", "sweetspot", "asymmetry"), 0.0),
        }
        if following is not None:
            phase, crosstalk_phase = rng.uniform(-math.pi, math.pi, 2).round(3).tolist()
            crosstalk = round(rng.uniform(0.01, 0.05), 4)
            line = CrossDrive(phase=phase, crosstalk=crosstalk, crosstalk_phase=crosstalk_phase)
            fields["cross_drive"] = {following: line}
            strength = round(rng.uniform(2.5e6, 3.5e6), -4)
            couplings[f"{name}-{following}"] = Coupling(strength=strength)
        qubits[name] = model.qubits[name].model_copy(update=fields)
        frequency -= rng.uniform(80e6, 125e6)
    return Model(seed=model.seed, qubits=qubits, couplings=couplings, zz_floor=0)


def _draw_gate(
    rng: np.random.Generator, chip: DrawnChip, pair: tuple[str, str], start: str
) -> list[list[Any]]:
    model, half = chip.bias.model, chip.half_pulses[pair[1]]
    configs = Parameters.model_validate(chip.parameters).configs
    tuner = CrossResonanceGate(model, configs, pair, "CNOT", half)
    gate = tuner.aimed(_first_guess(chip, pair))
    gate = tuner.settle(gate)[0] if start == "rough" else tuner.best_gate(gate)[0]
    share = {"rough": 1.0, "drift": 0.3, "tuned": 0.0}[start]
    off = share * rng.uniform(0.75, 1.25, 2) * rng.choice([-1, 1], 2)
    gate = replace(gate, amplitude=gate.amplitude * (1 + 0.05 * off[0]))
    gate = replace(gate, phase=gate.phase + 0.1 * off[1])
    if start == "rough":
        # Hamiltonian tomography leaves the corrections around the two halves as they are in theory.
        gate = replace(
            gate,
            turn_amplitude=half.amplitude,
            turn_phase=math.pi,
            control_z=math.pi / 2,
            target_z=0.0,
        )
    return gate.native(tuner.lines)


def _first_guess(chip: DrawnChip, pair: tuple[str, str]) -> EchoedGate:
    """The amplitude and duration of a gate by perturbation theory."""
    bias, (control, target) = chip.bias, pair
    transmon, apart = bias.transmons[control], bias.bare[control] - bias.bare[target]
    strength = bias.model.couplings[f"{control}-{target}"].strength
    zx = strength * _ROUGH_DRIVE * transmon.anharmonicity / (transmon.anharmonicity + apart)
    flip, turn = (chip.half_pulses[q].model_dump(mode="json", exclude_none=True) for q in pair)
    return EchoedGate(
        amplitude=_ROUGH_DRIVE * apart / transmon.rabi_frequency,
        phase=0.0,
        # At this drive, ZX is already a sixth below its first order.
        duration=float(round(1.2e9 / (8 * zx) + RAMP)),
        envelope=flat_top(bias.model.sampling_rate),
        echo=(flip | {"amplitude": 2 * flip["amplitude"]},),
        turn=turn,
        turn_amplitude=turn["amplitude"],
    )
