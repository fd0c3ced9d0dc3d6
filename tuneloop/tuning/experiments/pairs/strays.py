"""Population that a gate moves astray: out of 11, and between 01 and 10."""

import math
from typing import Literal

import numpy as np

from tuneloop.analysis.estimate import Estimate
from tuneloop.analysis.pairs.mixing import chance_per_gate
from tuneloop.sequences import Program, rotate
from tuneloop.sequences.clifford import QUARTER
from tuneloop.tuning.experiments.pairs.probes import Counts
from tuneloop.tuning.experiments.pairs.readout import PairReadout
from tuneloop.tuning.experiments.pairs.spacing import SpacedTrains

LEAKAGE_WEIGHT, EXCHANGE_WEIGHT = 1 / 4, 2 / 5
"""The average infidelity for each unit of chance."""

_SHORT_TRAINS = 2
_SATURATED = 0.36
"""Past this strayed fraction, of at most a half, the short trains say more than the long."""
_TURNS = np.linspace(0, math.pi / 2, 2001)
"""The angles per gate, in rad, that a train of swaps may turn the state by."""


class StrayTrains:
    """Trains with random gaps, in which the chances per gate add up."""

    def __init__(
        self, trains: SpacedTrains, fault: Literal["leakage", "exchange"], longest: int, count: int
    ) -> None:
        self._is_leakage = fault == "leakage"
        # Even, so that an iSWAP's train ends where it began.
        long = max(2, min(longest, trains.most) // 2 * 2)
        short = max(2, long // 12 * 2)
        self._lengths = [short] * _SHORT_TRAINS + [long] * max(count - _SHORT_TRAINS, 2)
        flips = [rotate(math.pi, qubit=qubit) for qubit in range(2)]
        self.programs: list[Program] = [
            [*(flips if self._is_leakage else [flips[number % 2]]), *trains.train(length)]
            for number, length in enumerate(self._lengths)
        ]

    @property
    def degrees_of_freedom(self) -> int:
        """Of the scatter that checks the error bar."""
        return len(self._lengths) - _SHORT_TRAINS - 1

    def chance(self, counts: Counts, readout: PairReadout) -> Estimate:
        """Per gate. Leakage includes relaxation out of 11."""
        chances, rows = readout.chances(counts), np.arange(len(counts))
        if self._is_leakage:
            # Whichever qubit takes both excitations, and however it reads, the other one reads 0.
            strayed, shared = 1 - chances[:, 3], readout.stderr_of_11
            seen = counts[:, 3].sum() / counts.sum()
        else:
            # Counting only states with one excitation takes relaxation out of it.
            strayed = chances[rows, 1 + rows % 2] / (chances[:, 1] + chances[:, 2]).clip(0.05)
            seen, shared = counts[rows, 1 + rows % 2].sum() / counts.sum(), 0.0
        shots = counts[0].sum()
        shot_noise = (seen * (1 - seen) + 1 / shots) / shots / readout.contrasts.prod() ** 2
        short, long = strayed[:_SHORT_TRAINS], strayed[_SHORT_TRAINS:]
        if long.mean() < _SATURATED:
            part, length, variance = long, self._lengths[-1], max(long.var(ddof=1), shot_noise)
        else:
            # Two trains cannot show their scatter, which is about as large as their mean.
            part, length = short, self._lengths[0]
            variance = shot_noise + short.mean() ** 2 / 4
        stderr = min(math.sqrt(variance / len(part) + shared**2), 0.45)
        found = chance_per_gate(Estimate(1 - 2 * float(part.mean()), 2 * stderr), length)
        if part is short:
            least = (1 - (1 - 2 * _SATURATED) ** (1 / self._lengths[-1])) / 2
            return Estimate(max(found.value, least), found.stderr)
        return found


class SwapTrains:
    """The amplitude that an iSWAP fails to swap, as a complex number that is linear in its knobs.

    Each swap undoes the phase that the last gap added, so with equal gaps the misses add up. From
    both qubits on the equator, they show as a difference between 01 and 10. The misses of every
    second gate turn with the gap, and cancel between two gaps that lie half a turn apart.
    """

    def __init__(self, trains: SpacedTrains, longest: int) -> None:
        self._lengths = np.array(trains.lengths(longest))
        # The last opening gives the cosine of the turn, and the others its sine and its axis.
        openings = [[rotate(QUARTER, 0, 0), rotate(QUARTER, k * QUARTER, 1)] for k in range(4)]
        openings.append([rotate(math.pi, qubit=1)])
        self.programs: list[Program] = [
            [*trains.warm_up(), *opening, *trains.train(length, gap)]
            for gap in (trains.usual_gap, trains.opposite_gap)
            for length in self._lengths
            for opening in openings
        ]

    def miss(self, counts: Counts, readout: PairReadout) -> tuple[Estimate, Estimate]:
        """Its real and imaginary part, per gate. Their squares add up to the chance."""
        chances = readout.chances(counts)
        differences = (chances[:, 1] - chances[:, 2]).reshape(2, len(self._lengths), 5)
        angles = np.outer(_TURNS, self._lengths)
        miss = 0j
        for by_length in differences:
            sines, cosines = by_length[:, :4] @ np.array([1, 1j, -1, -1j]), by_length[:, 4]
            along = np.sin(angles) @ sines
            best = np.argmax(np.abs(along) + np.cos(angles) @ cosines)
            miss += _TURNS[best] * np.exp(1j * np.angle(along[best])) / 2
        noise = 1 / math.sqrt(2 * counts[0].sum()) / readout.contrasts.mean()
        stderr = float(noise * math.hypot(1 / self._lengths[-1], abs(miss)))
        return Estimate(miss.real, stderr), Estimate(miss.imag, stderr)
