"""The error of a drive pulse or a CZ on some models, as a function of the programmed samples."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tuneloop.modeling.design.grape import Ensemble
from tuneloop.modeling.goals import Goal
from tuneloop.modeling.line import DifferentiableChain, step_times
from tuneloop.sequences.entanglers import IDEAL_GATES
from tuneloop.twin.physics.arrays import Array
from tuneloop.twin.physics.bias import Bias
from tuneloop.twin.physics.flux import dressed_basis
from tuneloop.twin.physics.hamiltonian import (
    RAD_PER_NS,
    drive_terms,
    frequency_at,
    joint_operators,
    ladder_energies,
    lowering_operator,
)
from tuneloop.twin.physics.terms import operator_matrix
from tuneloop.twin.signals.chain import Own, distorts_phase, has_stage

_HALF_X = np.array([[1, -1j], [-1j, 1]]) / math.sqrt(2)
_COMPLEX_STEP = 1e-30
"""A complex-step derivative subtracts nothing, so its step can lie far below rounding."""


class DriveCost:
    """The infidelity of one pulse as the four gates +-X/2 and +-Y/2, averaged over `biases`."""

    def __init__(
        self,
        biases: Sequence[Bias],
        qubit: str,
        carrier: float,
        length: int,
        leakage: float = 0.0,
        goal: Goal | None = None,
    ) -> None:
        rate, nominal = biases[0].model.sampling_rate, biases[0].transmons[qubit]
        # A mixer tells the axes apart but treats opposite ones alike. An own stage may do anything.
        axes: tuple[complex, ...] = (1, 1j) if distorts_phase(nominal.drive_chain) else (1,)
        axes = (1, 1j, -1, -1j) if has_stage(nominal.drive_chain, Own) else axes
        self._q_sign = nominal.q_sign
        self._members: list[tuple[DifferentiableChain, complex, float]] = []
        drifts, weights = [], []
        for bias in biases:
            transmon, resting = bias.transmons[qubit], bias.resting[qubit]
            line = DifferentiableChain(transmon.drive_chain, length, rate)
            strength = RAD_PER_NS * transmon.rabi_frequency * resting.drive_scale
            own = np.array([[resting.frequency - carrier], [resting.anharmonicity]])
            for axis in axes:
                weights.append([1.0, *(weight for _, _, weight in drive_terms(transmon))])
                self._members.append((line, axis, strength))
                drifts.append(np.diag(RAD_PER_NS * ladder_energies((transmon.levels,), *own)))
        margin = max(line.margin for line, _, _ in self._members)
        # Each operator has two controls: I and Q, or for a term times the power, |drive|^2 and 0.
        terms = [("a'", "drive", 1.0), *drive_terms(nominal)]
        ups = [
            operator_matrix(operator, [lowering_operator(nominal.levels)])
            for operator, _, _ in terms
        ]
        self._weights = np.array(weights)[:, None]
        self._is_power = np.array([times == "power" for _, times, _ in terms])
        self._ensemble = Ensemble(
            drifts=np.array(drifts),
            operators=np.concatenate([[(up + up.T) / 2, 0.5j * (up - up.T)] for up in ups]),
            times=step_times(length, margin, rate),
            states=np.tile(np.eye(nominal.levels, 2), (len(drifts), 1, 1)),
            target=_HALF_X,
            leakage_weight=leakage,
            goal=goal,
        )

    def __call__(self, samples: Array) -> tuple[float, Array]:
        """The cost of samples (I + iQ), and its gradient in the same form."""
        samples = samples.astype(complex)
        wired = samples if self._q_sign > 0 else samples.conj()
        steps = len(self._ensemble.times)
        drives, ways_back = np.zeros((len(self._members), steps), complex), []
        for drive, (line, axis, strength) in zip(drives, self._members, strict=True):
            signal, pull_back = line.transmit(wired * axis)
            place = slice((steps - len(signal)) // 2, (steps + len(signal)) // 2)
            drive[place] = signal * (strength / axis)
            ways_back.append((place, pull_back))
        each = drives[..., None]
        controls = self._weights * np.where(self._is_power, np.abs(each) ** 2, each)
        cost, slopes, direct = self._ensemble.cost(controls.view(float), samples)
        slopes = self._weights * (slopes[..., ::2] + 1j * slopes[..., 1::2])
        slopes = np.where(self._is_power, 2 * each * slopes.real, slopes).sum(axis=-1)
        gradient = np.zeros(len(samples), complex)
        for slope, (_, axis, strength), (place, pull_back) in zip(
            slopes, self._members, ways_back, strict=True
        ):
            gradient += pull_back(slope[place] * (strength * axis)) / axis
        return cost, direct + (gradient if self._q_sign > 0 else gradient.conj())


class Slot(NamedTuple):
    """Where a flux pulse plays: its transmon, and its first sample and length within the gate."""

    name: str
    start: int
    length: int


class CzCost:
    """The infidelity of flux pulses as a CZ with the best virtual Zs, averaged over `biases`."""

    def __init__(
        self,
        biases: Sequence[Bias],
        pair: str,
        slots: Sequence[Slot],
        length: int,
        leakage: float = 0.0,
        goal: Goal | None = None,
    ) -> None:
        self._biases, self._slots = biases, slots
        self._names = names = biases[0].model.members(pair)
        rate, levels = biases[0].model.sampling_rate, biases[0].levels(names)
        self._lines = [
            [
                DifferentiableChain(bias.transmons[slot.name].flux_chain, slot.length, rate)
                for slot in slots
            ]
            for bias in biases
        ]
        margin = max(line.margin for lines in self._lines for line in lines)
        times = step_times(length, margin, rate)
        self._origin = (len(times) - length) // 2
        numbers = joint_operators(levels)[0]
        # Flux keeps the number of excitations, and a computational state has two at most.
        reached = np.flatnonzero(numbers.sum(axis=0) <= 2)
        computational = np.flatnonzero((numbers[:2] < 2).all(axis=0) & ~numbers[2:].any(axis=0))
        frame = np.diag(RAD_PER_NS * biases[0].bare[names[0]] * numbers.sum(axis=0))
        dressed = [dressed_basis(bias, names, (pair,)) for bias in biases]
        self._ensemble = Ensemble(
            drifts=np.array(
                [(at_rest - frame)[np.ix_(reached, reached)] for at_rest, *_ in dressed]
            ),
            operators=np.array([np.diag(n[reached].astype(float)) for n in numbers]),
            times=times,
            states=np.array([vectors[np.ix_(reached, computational)] for _, vectors, _ in dressed]),
            target=IDEAL_GATES["CZ"].matrix,
            excited=numbers[:2, computational],
            leakage_weight=leakage,
            goal=goal,
        )

    def __call__(self, samples: Array) -> tuple[float, Array]:
        """The cost of the slots' samples, one pulse after another, and its gradient."""
        pulses = np.split(samples.real, np.cumsum([slot.length for slot in self._slots])[:-1])
        shape = (len(self._biases), len(self._ensemble.times), len(self._names))
        shifts, ways_back = np.zeros(shape, complex), []
        for member, (bias, lines) in enumerate(zip(self._biases, self._lines, strict=True)):
            volts = np.zeros(shape[1:])
            for number, (slot, line) in enumerate(zip(self._slots, lines, strict=True)):
                signal, pull_back = line.transmit(pulses[number])
                begin = self._origin + slot.start - line.margin
                place, felt = slice(begin, begin + len(signal)), self._felt(bias, slot.name)
                volts[place] += np.outer(signal.real, felt)
                ways_back.append((member, number, place, felt, pull_back))
            for k, name in enumerate(self._names):
                # A tiny imaginary part carries the derivative along, exact to the last digit.
                at = bias.resting[name].volts + volts[:, k] + 1j * _COMPLEX_STEP
                shifts[member, :, k] = frequency_at(bias.transmons[name], at) - bias.bare[name]
        cost, slopes, direct = self._ensemble.cost(RAD_PER_NS * shifts.real, samples.real)
        slopes = slopes * RAD_PER_NS * shifts.imag / _COMPLEX_STEP
        gradients = [np.zeros(len(pulse)) for pulse in pulses]
        for member, number, place, felt, pull_back in ways_back:
            gradients[number] += pull_back(slopes[member, place] @ felt).real
        return cost, direct + np.concatenate(gradients)

    def _felt(self, bias: Bias, line: str) -> Array:
        """How much of a line's flux reaches each transmon."""
        crosstalk = (bias.transmons[name].crosstalk | {name: 1.0} for name in self._names)
        return np.array([parts.get(line, 0.0) for parts in crosstalk])
