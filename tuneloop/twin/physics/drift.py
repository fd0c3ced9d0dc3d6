"""Slow drift: a smooth, repeatable function of the model's seed and the time."""

import math

import numpy as np

from tuneloop.twin.model import Model

_TONES = 24


def apply_drift(model: Model, seconds: float) -> Model:
    """The chip as it is `seconds` after the time that `model` describes."""
    drift = model.drift
    if drift is None or not seconds:
        return model
    qubits = {}
    for number, (name, qubit) in enumerate(model.qubits.items()):
        rng = np.random.default_rng([model.seed, number])
        # Tones over two decades, the slow ones strongest, as in a random walk that stays bounded.
        speeds = 10 ** rng.uniform(-0.7, 1.3, (4, _TONES))
        phases = rng.uniform(0, 2 * np.pi, speeds.shape)
        weights = np.sqrt(speeds / (1 + speeds**2))
        weights /= np.linalg.norm(weights, axis=1, keepdims=True)
        tones = np.sin(speeds * (seconds * 1e9 / drift.time) + phases) - np.sin(phases)
        frequency, amplitude, lifetime, phase = (weights * tones).sum(axis=1).tolist()
        longer = math.exp(drift.lifetime * lifetime)
        changes: dict[str, object] = {
            "frequency": qubit.frequency + drift.frequency * frequency,
            "rabi_frequency": qubit.rabi_frequency * math.exp(drift.amplitude * amplitude),
        }
        for time in ("t1", "t1_12", "t2"):
            if value := getattr(qubit, time):
                changes[time] = value * longer
        if qubit.resonator:
            turned = qubit.resonator.phase + drift.phase * phase
            changes["resonator"] = qubit.resonator.model_copy(update={"phase": turned})
        qubits[name] = qubit.model_copy(update=changes)
    return model.model_copy(update={"qubits": qubits})
