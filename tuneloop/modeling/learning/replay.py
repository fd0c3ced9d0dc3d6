"""Plays stored programs again on a model, and says how likely their counts are."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from types import SimpleNamespace
from typing import Any

import numpy as np
from qibolab import PulseSequence

from tuneloop.analysis.estimate import Estimate
from tuneloop.device.playback.joint_sequence import merge
from tuneloop.modeling.learning.observations import ObservedProgram
from tuneloop.twin.model import Model
from tuneloop.twin.physics.arrays import Array
from tuneloop.twin.physics.readout import LEVELS
from tuneloop.twin.playback.simulation import Simulation

# No count is impossible, so one stray shot cannot veto a model.
_STRAY = 1e-5


@dataclass
class _Batch:
    """The programs that were played at one set of flux offsets."""

    configs: dict[str, Any] = field(default_factory=dict)
    rows: list[int] = field(default_factory=list)
    sequences: list[PulseSequence] = field(default_factory=list)
    acquisitions: list[list[Any]] = field(default_factory=list)
    simulations: dict[int, Simulation] = field(default_factory=dict)
    """By phase sign, which is built into a simulation's schedule."""

    def add(self, row: int, observation: ObservedProgram, model: Model) -> None:
        gates = observation.gates
        sequence, (ids,) = merge([(gates, observation.schedule)])
        stored, renamed = gates.calibration.document["configs"], {}
        for channel in sequence.channels:
            name, role = model.line(channel)
            if name not in model.transmons:
                continue
            renamed[channel] = channel
            if role == "drive":
                # A channel for each carrier lets all candidates share one simulation.
                carrier = stored[channel]["frequency"]
                renamed[channel] = f"{name}/drive at {carrier!r}"
                self.configs[renamed[channel]] = SimpleNamespace(frequency=carrier)
        self.rows.append(row)
        self.sequences.append(PulseSequence([(renamed[c], e) for c, e in sequence if c in renamed]))
        self.acquisitions.append([ids[gates.target.index(qubit)] for qubit in model.qubits])

    def levels(self, model: Model) -> Array:
        """The joint distribution of the qubits' levels after each program."""
        if model.phase_sign in self.simulations:
            simulation = self.simulations[model.phase_sign].on(model)
        else:
            simulation = Simulation(model, self.configs, self.sequences)
            self.simulations[model.phase_sign] = simulation
        if len(model.qubits) > 1:
            return np.array([simulation.joint(ids, levels=True) for ids in self.acquisitions])
        populations = simulation.populations()
        return np.array([populations[only] for (only,) in self.acquisitions])


class Replay:
    """Observations of one target, ready for any model like `model`, which has no resonators."""

    def __init__(self, observations: Sequence[ObservedProgram], model: Model) -> None:
        self.observations = observations
        self.counts = np.array([_ordered_counts(o, list(model.qubits)) for o in observations])
        self.shots = self.counts.sum(axis=1, keepdims=True)
        batches: dict[tuple[tuple[str, float], ...], _Batch] = defaultdict(_Batch)
        offsets: dict[int, tuple[tuple[str, float], ...]] = {}
        for row, observation in enumerate(observations):
            if (key := id(observation.gates)) not in offsets:
                configs = observation.gates.calibration.document["configs"]
                offsets[key] = tuple(
                    (channel, config["offset"])
                    for channel, config in configs.items()
                    if "offset" in config and model.line(channel)[0] in model.transmons
                )
            batches[offsets[key]].add(row, observation, model)
        for biases, batch in batches.items():
            batch.configs |= {channel: SimpleNamespace(offset=volts) for channel, volts in biases}
        self._batches = list(batches.values())
        # Readout errors act on the levels afterwards, so trying others needs no new simulation.
        self._levels = lru_cache(maxsize=32)(self._simulate)

    def _simulate(self, described: str) -> Array:
        model = Model.model_validate_json(described)
        levels = np.concatenate([batch.levels(model) for batch in self._batches])
        return levels[np.argsort([row for batch in self._batches for row in batch.rows])]

    def predict(self, model: Model) -> Array:
        """The probability of each basis state (columns) for each program."""
        flawless = {
            name: qubit.model_copy(update={"error_0": 0.0, "error_1": 0.0})
            for name, qubit in model.qubits.items()
        }
        predicted = self._levels(model.model_copy(update={"qubits": flawless}).model_dump_json())
        for qubit in model.qubits.values():
            # A classifier of two states misreads a leaked qubit about as often as an excited one.
            ones = np.array([qubit.error_0] + [1 - qubit.error_1] * (LEVELS - 1))
            predicted = np.tensordot(predicted, np.stack([1 - ones, ones], axis=1), (1, 0))
        predicted = predicted.reshape(self.counts.shape).clip(0)
        return np.asarray(predicted * (1 - _STRAY) + _STRAY / predicted.shape[1])

    def deviance(self, predicted: Array) -> float:
        """Minus twice the multinomial log-likelihood, but for a constant."""
        return float(-2 * (self.counts * np.log(predicted)).sum())

    def chi_squared(self, predicted: Array, penalty: float = 0.0) -> Estimate:
        """Pearson's statistic per degree of freedom: 1 if only shot noise is left, at any count."""
        expected, free = self.shots * predicted, predicted.shape[1] - 1
        statistic = penalty + ((self.counts - expected) ** 2 / expected).sum()
        rare = (1 / predicted).sum(axis=1, keepdims=True) - (free + 1) ** 2 - 2 * free
        variance = (2 * free + rare / self.shots).sum()
        freedom = free * len(predicted)
        return Estimate(float(statistic / freedom), float(np.sqrt(variance) / freedom))


def _ordered_counts(observation: ObservedProgram, qubits: list[str]) -> Array:
    axes = [observation.gates.target.index(qubit) for qubit in qubits]
    return np.asarray(observation.counts.reshape((2,) * len(axes)).transpose(axes).ravel())
