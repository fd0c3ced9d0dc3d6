"""Trains of a pair's native gate, and the Ramsey experiments around them."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tuneloop.analysis.drive.phase_estimation import phasors
from tuneloop.device.gates import round_delay
from tuneloop.device.natives.flux_native import PairNative, drive_frequencies
from tuneloop.sequences import Entangler, Op, Program, rotate, wait
from tuneloop.sequences.clifford import QUARTER
from tuneloop.sequences.entanglers import IDEAL_GATES
from tuneloop.sequences.trains import train_lengths
from tuneloop.tuning.trial import Trial

_FEW_GAPS = 8
_MANY_GAPS = range(16, 33)


class PairTrains:
    """Builds trains for one trial. Gaps keep flux pulses from running into each other."""

    def __init__(self, trial: Trial, gate: Entangler | None) -> None:
        calibration = trial.gates.calibration
        self.native = PairNative.of_flux_gate(calibration, trial.target, gate)
        self.swaps = self.native.gate == "iSWAP"
        first, second = drive_frequencies(calibration, trial.target)
        self.lower = int(second < first)
        """The position of the qubit with the lower frequency."""
        self.turns_per_ns = abs(first - second) * 1e-9
        self.most = (trial.max_pulses - 6) // max(1, sum(bool(p.shape) for p in self.native.parts))
        """The longest train within the platform's limits."""
        self._rng, self._gate = trial.rng, Op(self.native.gate, (0, 1))
        shortest = round_delay(calibration, calibration.grid)
        self.gaps = [wait(shortest + n * calibration.grid) for n in range(_MANY_GAPS[-1])]
        turned = np.exp(1j * math.tau * self.turns_per_ns * np.array([g.amount for g in self.gaps]))
        self._even_gaps = min(_MANY_GAPS, key=lambda count: abs(turned[:count].mean()))

    def train(self, gates: int, *, scrambled: bool = False) -> list[Op]:
        """Gates with random gaps: short ones, or `scrambled` ones that randomize every phase."""
        drawn = self._rng.integers(self._even_gaps if scrambled else _FEW_GAPS, size=gates).tolist()
        return [op for gap in drawn for op in (self.gaps[gap], self._gate)][1:]

    def ramsey(self, gates: int, qubit: int) -> list[Program]:
        """Eight programs on one train: `qubit` on the equator, its partner in 0 and then in 1."""
        train, ending = self.train(gates), self._final_position(gates, qubit)
        return [
            [*partner, rotate(QUARTER, 0, qubit), *train, rotate(-QUARTER, -k * QUARTER, ending)]
            for partner in ([], [rotate(math.pi, qubit=1 - qubit)])
            for k in range(4)
        ]

    def excess(
        self, counts: NDArray[Any], lengths: Sequence[int], qubit: int
    ) -> NDArray[np.complex128]:
        """Contrast x exp(i phase beyond the ideal gate's), by `ramsey` length and partner state."""
        found = []
        for gates, part in zip(lengths, np.split(counts, len(lengths)), strict=True):
            own = part.reshape(-1, 2, 2).sum(axis=2 - self._final_position(gates, qubit))
            # Each basis state goes to a single one, with this factor.
            factors = np.linalg.matrix_power(IDEAL_GATES[self.native.gate].matrix, gates).sum(
                axis=0
            )
            ground, excited = np.moveaxis(factors.reshape(2, 2), qubit, 0)
            found.append(phasors(own) * ground / excited)
        return np.array(found)

    def lengths(self, longest: int) -> list[int]:
        """Lengths after which each state is back on its qubit, each thrice the last."""
        return train_lengths(2 if self.swaps else 1, min(longest, self.most))

    def _final_position(self, gates: int, qubit: int) -> int:
        """Where the state that began on `qubit` is after so many gates."""
        return 1 - qubit if self.swaps and gates % 2 else qubit
