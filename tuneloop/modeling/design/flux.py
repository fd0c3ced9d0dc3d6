"""Designs the flux pulses of a pair's CZ, and the virtual Zs that go with them."""

from typing import Any

import numpy as np
from qibolab import PulseSequence
from scipy.linalg import block_diag

from tuneloop.device.envelopes import split_amplitude, stored_form
from tuneloop.device.targets import label
from tuneloop.errors import BadInput
from tuneloop.modeling.chip import configs_of, coupling_of
from tuneloop.modeling.design.controls import CzCost, Slot
from tuneloop.modeling.design.shaping import ShapeBasis, correction_basis
from tuneloop.modeling.design.task import Design, DesignTask
from tuneloop.twin.gate_errors.pair import Native, PairGate, stretch_native
from tuneloop.twin.gate_errors.pulse import bias_at, wave_of
from tuneloop.twin.model import Model
from tuneloop.twin.physics.arrays import Array

_STEP = 3e6
"""A sizeable change of a flux pulse moves its transmon by this many Hz."""


def design_cz(task: DesignTask) -> Design:
    """A correction to each flux pulse that the CZ sends to the pair or its coupler."""
    calibration, spec, model = task.calibration, task.spec, task.model
    configs, rate = configs_of(calibration), calibration.sampling_rate
    if spec.shape == "drag":
        raise BadInput("A flux pulse has no DRAG. Use --set shape=piecewise or shape=fourier.")
    if (path := calibration.native_path(task.target, "CZ")) is None:
        raise BadInput(f"The pair {label(task.target)} has no CZ to start from. Add a rough one.")
    (first, second), stored = task.target, list(PulseSequence.load(calibration.get(path)))
    gate = PairGate(model, configs, (first, second), "CZ")
    moving = gate.flux_pulses(stored)
    _require_shapeable(gate, stored, moving, path)
    longest = max(stored[n][1].duration for n in moving)
    native = list(stretch_native(stored, task.length(longest, 4) / rate - longest))

    slots = _slots(model, native, moving)
    bases = [
        _resampled(wave_of(stored[n][1], rate).samples.real, s.length) for n, s in slots.items()
    ]
    blocks = []
    for n, base in zip(moving, bases, strict=True):
        peak, (channel, pulse) = np.abs(base).max(), stored[n]
        step = _STEP * gate.amplitude_per_hertz(channel, pulse) * peak / pulse.amplitude
        free = correction_basis(spec.shape, len(base), rate, spec.bandwidth)
        blocks.append(step * np.concatenate([[base / peak], free]))
    offsets = [np.full(s.length, configs[native[n][0]].offset) for n, s in slots.items()]
    limit = min(spec.max_amplitude or np.inf, calibration.limits.max_flux)
    shape = ShapeBasis(np.concatenate(bases), block_diag(*blocks), limit, np.concatenate(offsets))
    length = int(np.ceil(PulseSequence(_heard(model, native)).duration * rate))
    biases = [bias_at(each, configs) for each in task.variants]
    pair = coupling_of(model, task.target)
    cost = CzCost(biases, pair, list(slots.values()), length, spec.leakage, task.goal)
    best = shape.clipped(task.descend(cost, shape))
    shaped = np.split(best, np.cumsum([*map(len, bases)])[:-1])

    waveforms: dict[str, Array] = {}
    for n, samples in zip(moving, shaped, strict=True):
        (channel, pulse), (amplitude, envelope) = native[n], split_amplitude(samples)
        native[n] = channel, pulse.model_copy(update={"amplitude": amplitude, "envelope": envelope})
        name = channel if channel not in waveforms else f"{channel}, pulse {n}"
        waveforms |= {name: samples, f"{name} before": wave_of(stored[n][1], rate).samples.real}
    phases = gate.errors_at_best_phases([_heard(model, native)])[1][0]
    native = list(gate.with_phases(native, phases))
    also = {"goal": cost(best)[0]} if task.goal else {}
    if len(task.variants) > 1:
        others = (PairGate(each, configs, (first, second), "CZ") for each in task.variants)
        errors = [other.errors_at_best_phases([_heard(model, native)])[0][0] for other in others]
        also["mean_error"] = float(np.mean(errors))
    before, after = (gate.error(_heard(model, each)) for each in (stored, native))
    return Design(_changes(path, stored, native), before, after, waveforms, also)


def _heard(model: Model, native: Native) -> Native:
    """The native without what it plays on spectators, which are no part of the pair's model."""
    return [
        (channel, each) for channel, each in native if model.line(channel)[0] in model.transmons
    ]


def _require_shapeable(gate: PairGate, native: Native, moving: list[int], path: str) -> None:
    lines = [(*gate.model.line(channel), each.kind) for channel, each in native]
    if not moving or any((qubit, "drive", "pulse") in lines for qubit in gate.qubits):
        raise BadInput(f"{path} is not made of flux pulses alone, so it cannot be designed.")
    for qubit in gate.qubits:
        if (qubit, "drive", "virtualz") not in lines:
            raise BadInput(f"{path} has no virtual Z on qubit {qubit}. Add one, with a phase of 0.")


def _slots(model: Model, native: Native, moving: list[int]) -> dict[int, Slot]:
    timed, rate, slots = PulseSequence(native).align_to_delays(), model.sampling_rate, {}
    for n in moving:
        channel, pulse = native[n]
        line = list(timed.channel(channel))
        earlier = line[: [each.id for each in line].index(pulse.id)]
        start = round(sum(each.duration for each in earlier) * rate)
        slots[n] = Slot(model.line(channel)[0], start, int(pulse.duration * rate))
    return slots


def _resampled(samples: Array, length: int) -> Array:
    """The same shape, steps included, on another number of samples."""
    return np.asarray(samples[((np.arange(length) + 0.5) * len(samples) / length).astype(int)])


def _changes(path: str, old: Native, new: Native) -> dict[str, Any]:
    changes = {}
    for n, ((_, was), (_, now)) in enumerate(zip(old, new, strict=True)):
        for key in ("duration", "amplitude", "phase", "envelope"):
            if (value := vars(now).get(key)) is not vars(was).get(key):
                changes[f"{path}.{n}.1.{key}"] = stored_form(value) if key == "envelope" else value
    return changes
