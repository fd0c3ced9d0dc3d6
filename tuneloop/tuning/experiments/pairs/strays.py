"""Population that a gate moves astray: out of 11, between 01 and 10, and into a coupler."""

import math
from collections.abc import Mapping
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from tuneloop.analysis.estimate import Estimate
from tuneloop.analysis.pairs.mixing import chance_per_gate
from tuneloop.sequences import Program, rotate
from tuneloop.sequences.clifford import QUARTER
from tuneloop.tuning.experiments.pairs.probes import Counts, root_of
from tuneloop.tuning.experiments.pairs.readout import PairReadout
from tuneloop.tuning.experiments.pairs.spacing import SpacedTrains

EXCHANGE_WEIGHT = 2 / 5
_WEIGHTS = {"leakage": 1 / 4, "exchange": EXCHANGE_WEIGHT, "loss": 2 / 5}
"""The average infidelity for each unit of chance."""

_SHORT_TRAINS = 2
_SATURATED = 0.36
"""Past this strayed fraction, of at most a half, the short trains say more than the long."""
_TURNS = np.linspace(0, math.pi / 2, 2001)
"""The angles per gate, in rad, that a train of swaps may turn the state by."""


def chance_residuals(details: Mapping[str, Estimate]) -> dict[str, Estimate]:
    """A residual for each of `leakage`, `exchange` and `loss` that is among the details."""
    return {name: root_of(details[name], _WEIGHTS[name]) for name in _WEIGHTS if name in details}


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
        return self._per_gate(strayed, counts, readout, seen=seen, shared=shared)

    def loss(self, counts: Counts, readout: PairReadout) -> Estimate:
        """The chance per gate that 01 or 10 becomes 00, from the trains for exchange.

        A pulsed coupler takes the excitation when its edges are too steep. Relaxation counts too.
        """
        seen = counts[:, 0].sum() / counts.sum()
        shared = readout.stderr_of_11 / 2  # Half of the trains rest on each qubit's reading.
        lost = readout.chances(counts)[:, 0]
        return self._per_gate(lost, counts, readout, seen=seen, shared=shared)

    def _per_gate(
        self,
        strayed: NDArray[np.float64],
        counts: Counts,
        readout: PairReadout,
        *,
        seen: float,
        shared: float,
    ) -> Estimate:
        """From the part of each train that `strayed`.

        The share of shots that was `seen` in the counted state sets their noise, and the readout's
        calibration adds an error that is `shared` by all trains.
        """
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
    second gate turn with the gap, and cancel over a few gaps that balance each other.
    """

    def __init__(self, trains: SpacedTrains, longest: int) -> None:
        self._lengths = np.array(trains.lengths(longest))
        # The last opening gives the cosine of the turn, and the others its sine and its axis.
        openings = [[rotate(QUARTER, 0, 0), rotate(QUARTER, axis, 1)] for axis in (0, QUARTER)]
        openings.append([rotate(math.pi, qubit=1)])
        gaps, self._weights = zip(*trains.balanced_gaps(), strict=True)
        self.programs: list[Program] = [
            [*trains.warm_up(), *opening, *trains.train(length, gap)]
            for gap in gaps
            for length in self._lengths
            for opening in openings
        ]

    def miss(self, counts: Counts, readout: PairReadout) -> tuple[Estimate, Estimate]:
        """Its real and imaginary part, per gate. Their squares add up to the chance."""
        chances = readout.chances(counts)
        differences = (chances[:, 1] - chances[:, 2]).reshape(-1, len(self._lengths), 3)
        angles = np.outer(_TURNS, self._lengths)
        miss = 0j
        for weight, by_length in zip(self._weights, differences, strict=True):
            sines, cosines = 2 * by_length[:, :2] @ np.array([1, 1j]), by_length[:, 2]
            along = np.sin(angles) @ sines
            best = np.argmax(np.abs(along) + np.cos(angles) @ cosines)
            miss += weight * _TURNS[best] * np.exp(1j * np.angle(along[best]))
        noise = (
            math.sqrt(2 / counts[0].sum()) * math.hypot(*self._weights) / readout.contrasts.mean()
        )
        stderr = float(noise * math.hypot(1 / self._lengths[-1], abs(miss)))
        return Estimate(miss.real, stderr), Estimate(miss.imag, stderr)
