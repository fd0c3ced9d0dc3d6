"""Designs a qubit's pi/2 pulse: the best DRAG, and then a correction to it."""

import math
from typing import Any

import numpy as np
from qibolab import Drag, Pulse

from tuneloop.device.calibration import Calibration
from tuneloop.device.envelopes import split_amplitude, stored_form
from tuneloop.device.gates import Gates
from tuneloop.errors import BadInput
from tuneloop.modeling.chip import configs_of
from tuneloop.modeling.design.controls import DriveCost
from tuneloop.modeling.design.shaping import NEGLIGIBLE, Cost, ShapeBasis, correction_basis
from tuneloop.modeling.design.task import Design, DesignTask
from tuneloop.twin.gate_errors.pulse import bias_at, pulse_errors, wave_of
from tuneloop.twin.physics.arrays import Array
from tuneloop.twin.physics.hamiltonian import RAD_PER_NS

_REL_SIGMA = 0.2
"""For a pulse that is no Gaussian now."""
_SAME_FREQUENCY = 100.0
"""In Hz. A smaller change of the drive's frequency is not proposed."""
_NEVER_DOUBLED = 0.7
"""The least amplitude to store a shaped pulse with; its envelope is scaled down to match.

Above 0.5, Qibolab plays pi as two RX90 pulses. Below, it doubles one, which undoes the shaping.
"""
_STEP = 0.1
"""A sizeable change, as a part of the pulse's peak."""


def design_drive(task: DesignTask) -> Design:
    """The pulse that all of +-X/2 and +-Y/2 play, at the qubit's frequency on the model."""
    calibration, spec, (qubit,) = task.calibration, task.spec, task.target
    configs, rate = configs_of(calibration), calibration.sampling_rate
    natives = _pulse_positions(calibration, qubit)
    played = Gates(calibration, task.target).rotation(math.pi / 2).elements
    channel, present = next((c, element) for c, element in played if element.kind == "pulse")
    length, bias = task.length(present.duration, 3), bias_at(task.model, configs)
    carrier, frequency = configs[channel].frequency, bias.resting[qubit].frequency
    frequency = carrier if abs(frequency - carrier) < _SAME_FREQUENCY else float(round(frequency))
    biases = [bias_at(model, configs) for model in task.variants]
    cost = DriveCost(biases, qubit, frequency, length, spec.leakage, task.goal)

    limit = min(spec.max_amplitude or math.inf, calibration.limits.max_amplitude)
    turn = RAD_PER_NS * bias.transmons[qubit].rabi_frequency / rate
    if not turn:
        raise BadInput(f"No drive reaches qubit {qubit} in the model. Give it a `rabi_frequency`.")
    doubled = spec.shape == "drag" and "RX" in natives
    unit = Drag(rel_sigma=getattr(present.envelope, "rel_sigma", _REL_SIGMA), beta=1.0)
    drag = _best_drag(task, cost, unit, length, turn, limit / 2 if doubled else limit)
    pulse = drag = drag.model_copy(update={"duration": length / rate})
    if spec.shape != "drag":
        real = _STEP * drag.amplitude * correction_basis(spec.shape, length, rate, spec.bandwidth)
        base = wave_of(drag, rate).samples
        shape = ShapeBasis(base, np.concatenate([[_STEP * base], real, 1j * real]), limit)
        amplitude, envelope = split_amplitude(
            shape.clipped(task.descend(cost, shape)), _NEVER_DOUBLED
        )
        pulse = Pulse(duration=drag.duration, amplitude=amplitude, envelope=envelope)

    before, best_drag, after = pulse_errors(
        bias, qubit, [(present, carrier), (drag, frequency), (pulse, frequency)]
    ).tolist()
    also = {} if pulse is drag else {"best_drag_error": best_drag}
    if len(biases) > 1:
        errors = [pulse_errors(each, qubit, [(pulse, frequency)])[0] for each in biases]
        also["mean_error"] = float(np.mean(errors))
    samples, old = wave_of(pulse, rate).samples, wave_of(present, rate).samples
    if task.goal:
        also["goal"] = cost(samples)[0]
    return Design(
        _installed(calibration, qubit, natives, pulse)
        | {f"configs.{channel}.frequency": frequency},
        before,
        after,
        {"I": samples.real, "Q": samples.imag, "I before": old.real, "Q before": old.imag},
        also,
    )


def _best_drag(
    task: DesignTask, cost: Cost, unit: Any, length: int, turn: float, limit: float
) -> Pulse:
    """DRAG is linear in its amplitude and in amplitude times beta. `turn` is rad per sample."""
    gaussian, slope = unit.i(length), unit.q(length)
    amplitude = math.pi / 2 / turn / gaussian.sum()
    steps: Array = _STEP * amplitude * np.array([1, 1 / np.abs(slope).max()])
    shape = ShapeBasis(amplitude * gaussian, steps[:, None] * [gaussian, 1j * slope], limit)
    coefficients = task.descend(cost, shape, NEGLIGIBLE / 100)
    more, weighted_beta = (coefficients * steps).tolist()
    envelope = Drag(rel_sigma=unit.rel_sigma, beta=round(weighted_beta / (amplitude + more), 7))
    excess = max(1.0, float(np.abs(shape.samples(coefficients)).max()) / limit)
    return Pulse(duration=0, amplitude=round((amplitude + more) / excess, 9), envelope=envelope)


def _pulse_positions(calibration: Calibration, qubit: str) -> dict[str, int]:
    """Where the one pulse stands in each of the qubit's RX and RX90."""
    found = {}
    for gate in ("RX", "RX90"):
        if path := calibration.native_path((qubit,), gate):
            pulses = [n for n, (_, e) in enumerate(calibration.get(path)) if e["kind"] == "pulse"]
            if len(pulses) == 1:
                found[gate] = pulses[0]
    plays = "RX90" if calibration.native_path((qubit,), "RX90") else "RX"
    if plays not in found:
        raise BadInput(
            f"Qubit {qubit} needs an RX or RX90 native of one pulse for a design to replace. "
            "Add one to parameters.json."
        )
    return found


def _installed(
    calibration: Calibration, qubit: str, natives: dict[str, int], pulse: Pulse
) -> dict[str, Any]:
    """DRAG goes into RX and RX90 alike. A shaped pulse does not scale to pi: it is RX90 alone."""
    root = f"native_gates.single_qubit.{qubit}"
    fields = {"duration": pulse.duration, "amplitude": pulse.amplitude}
    fields["envelope"] = stored_form(pulse.envelope)
    if pulse.envelope.kind == "custom":
        if "RX90" not in natives:
            copied = [list(entry) for entry in calibration.get(f"{root}.RX")]
            copied[natives["RX"]][1] = copied[natives["RX"]][1] | fields
            return {f"{root}.RX90": copied}
        natives = {"RX90": natives["RX90"]}
    changes: dict[str, Any] = {}
    for gate, position in natives.items():
        scaled = fields | {"amplitude": pulse.amplitude * (2 if gate == "RX" else 1)}
        changes |= {f"{root}.{gate}.{position}.1.{key}": new for key, new in scaled.items()}
    return changes
