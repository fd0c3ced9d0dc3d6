"""A pair's readout errors, from preparing 00 and 11, and counts with them undone."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from tuneloop.analysis.estimate import Estimate
from tuneloop.analysis.survival import require_contrast
from tuneloop.sequences import Program, rotate
from tuneloop.tuning.experiments.pairs.probes import Counts

MISREADINGS = [f"qubit{qubit}_misread_{state}" for qubit in range(2) for state in range(2)]


def readout_programs(count: int) -> list[Program]:
    """A quarter prepare 00, and the rest 11, which leakage is measured against."""
    excited = [rotate(math.pi, qubit=qubit) for qubit in range(2)]
    return [excited if number % 4 else [] for number in range(count)]


@dataclass(frozen=True)
class PairReadout:
    """The chance of each of `MISREADINGS`. A thermal excitation counts as one."""

    errors: Mapping[str, Estimate]

    @classmethod
    def of(cls, counts: Counts) -> Self:
        """From the counts of `readout_programs`. Raises `NoEstimate` if a qubit shows nothing."""
        is_excited = np.arange(len(counts)) % 4 > 0
        by_state = [counts[rows].sum(axis=0).reshape(2, 2) for rows in (~is_excited, is_excited)]
        errors = []
        for qubit in range(2):
            for state, joint in enumerate(by_state):
                wrong, total = joint.sum(axis=1 - qubit)[1 - state], joint.sum()
                smoothed = (wrong + 1) / (total + 2)
                errors.append(Estimate(wrong / total, math.sqrt(smoothed * (1 - smoothed) / total)))
            low, high = errors[-2:]
            require_contrast(
                Estimate(1 - low.value - high.value, math.hypot(low.stderr, high.stderr))
            )
        return cls(dict(zip(MISREADINGS, errors, strict=True)))

    @property
    def _values(self) -> NDArray[np.float64]:
        return np.array([self.errors[name].value for name in MISREADINGS]).reshape(2, 2)

    @property
    def contrasts(self) -> NDArray[np.float64]:
        """Each qubit's, from 0 to 1."""
        return np.asarray(1 - self._values.sum(axis=1))

    @property
    def stderr_of_11(self) -> float:
        """The relative error that these readings give every corrected population of 11."""
        stderrs = np.array([self.errors[name].stderr for name in MISREADINGS[1::2]])
        return float(np.linalg.norm(stderrs / self.contrasts))

    def chances(self, counts: Counts) -> NDArray[np.float64]:
        """The population of each basis state after each program."""
        first, second = (np.array([[1 - e0, e1], [e0, 1 - e1]]) for e0, e1 in self._values)
        shares = counts / counts.sum(axis=1, keepdims=True)
        return np.asarray(np.linalg.solve(np.kron(first, second), shares.T).T)
