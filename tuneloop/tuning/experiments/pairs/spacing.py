"""Trains of a pair's gate, spaced as in circuits.

A flux pulse leaves a tail that shifts the next ones, so a gate's phases depend on what came before.
Circuits have one to three pulses between two gates, and these trains have waits as long.
"""

import math

import numpy as np

from tuneloop.device.gates import round_delay
from tuneloop.device.natives import entangler
from tuneloop.device.natives.flux_native import PairNative, drive_frequencies
from tuneloop.sequences import Entangler, Op, rotate, wait
from tuneloop.sequences.clifford import QUARTER
from tuneloop.sequences.trains import train_lengths
from tuneloop.tuning.trial import Trial

PULSES_BETWEEN = (1, 2, 3)
FELT_IN_CIRCUITS = 0.43
"""The part of an idle phase that still acts like the gate's own when random pulses fill the gap.

It is the overlap of Z, or of ZZ, with itself across Gaussian pulses, of which a fifth are pi.
"""
_WARM_UP_GATES = 12
"""They last about 1 us, after which a tail of 400 ns has all but reached its usual level."""
_FEWEST_GAPS = 24
_NEARLY_OPPOSITE = -0.97
"""The cosine of an angle 14 degrees short of half a turn."""


class SpacedTrains:
    """Builds one trial's trains. They depend on its seed, and not on the candidate."""

    def __init__(self, trial: Trial, gate: Entangler | None) -> None:
        calibration, self.rng = trial.gates.calibration, trial.rng
        chosen = entangler(calibration, trial.target, gate)
        self.native = PairNative.of_flux_gate(calibration, trial.target, chosen)
        self.gate, self.swaps = Op(chosen, (0, 1)), chosen == "iSWAP"
        coupler_pulse = self.native.main_pulse(on_coupler=True)
        self.pulses_coupler = bool(coupler_pulse and coupler_pulse.amplitude)
        first, second = drive_frequencies(calibration, trial.target)
        self.lower = int(second < first)
        """The position of the qubit with the lower frequency."""
        pulses = max(1, sum(bool(part.shape) for part in self.native.parts))
        self._warm_up_gates = min(_WARM_UP_GATES, trial.max_pulses // (4 * pulses))
        self.most = (trial.max_pulses - 8) // pulses - self._warm_up_gates
        """The longest train within the platform's limits."""

        grid = calibration.grid
        pulse = trial.duration([rotate(QUARTER, qubit=qubit) for qubit in range(2)])
        widest = max(_FEWEST_GAPS, round(2 * pulse / grid))
        turned = np.exp(2j * math.pi * (first - second) * 1e-9 * grid * np.arange(widest))
        # Over these gaps the phase between 01 and 10 should average to nothing.
        count = min(range(2 * widest // 3, widest + 1), key=lambda n: abs(turned[:n].mean()))
        shortest = round_delay(calibration, max(2 * pulse - grid * count / 2, pulse / 2))
        self.gaps = [wait(shortest + number * grid) for number in range(count)]
        self.usual_gap = self.gaps[count // 2]
        self._cosines = turned[: (count + 1) // 2].real

    def balanced_gaps(self) -> list[tuple[Op, float]]:
        """Gaps with weights, over which the phase between 01 and 10 averages to nothing.

        Two will do if they lie half a turn apart. The sample grid may have no such pair, as at a
        detuning of a third of its rate. Then a third gap mirrors the second around the usual one.
        """
        middle, away = len(self.gaps) // 2, int(self._cosines.argmin())
        cosine = min(float(self._cosines[away]), 0.0)
        if cosine < _NEARLY_OPPOSITE:
            return [(self.usual_gap, 0.5), (self.gaps[middle + away], 0.5)]
        outer = 0.5 / (1 - cosine)
        mirrored = [(self.gaps[middle + side * away], outer) for side in (-1, 1)]
        return [(self.usual_gap, 1 - 2 * outer), *mirrored]

    def warm_up(self) -> list[Op]:
        """Gates on the ground state, which leave the flux lines as they are in a long circuit."""
        return [self.usual_gap, self.gate] * self._warm_up_gates

    def train(self, gates: int, gap: Op | None = None) -> list[Op]:
        """Without a fixed `gap`, random ones scramble the phase of whatever a gate moves astray."""
        drawn = self.rng.integers(len(self.gaps), size=gates).tolist()
        return [op for number in drawn for op in (gap or self.gaps[number], self.gate)][1:]

    def lengths(self, longest: int) -> list[int]:
        """Lengths after which each state is back on its qubit, each thrice the last."""
        return train_lengths(2 if self.swaps else 1, min(longest, self.most))
