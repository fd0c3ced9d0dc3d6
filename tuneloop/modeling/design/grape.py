"""A gate's infidelity under piecewise constant controls, with its exact gradient."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from tuneloop.modeling.goals import Goal
from tuneloop.modeling.line import numerical_slope
from tuneloop.twin.physics.arrays import Array

_PHASE_SWEEPS = 6


@dataclass(frozen=True)
class Ensemble:
    """Closed systems that are all to make the same gate. Energies are in rad/ns."""

    drifts: Array
    """Each member's Hamiltonian without controls."""
    operators: Array
    """The Hamiltonian that each control multiplies."""
    times: Array
    """How long each step lasts, in ns."""
    states: Array
    """Each member's computational states, as columns."""
    target: Array
    excited: Array | None = None
    """For a diagonal gate whose Z rotations come free: each qubit's level in each state."""
    leakage_weight: float = 0.0
    """Leakage is part of the infidelity already. This counts it so many times more."""
    goal: Goal | None = None
    """A lab's own cost, in place of the infidelity and the weight on leakage."""

    def cost(self, controls: Array, samples: Array) -> tuple[float, Array, Array]:
        """The mean average-gate infidelity, and its gradient, for (member, step, control).

        Last comes the gradient by the programmed `samples`, which only a lab's goal looks at.
        """
        times = self.times[:, None]
        energies, vectors = np.linalg.eigh(
            self.drifts[:, None] + np.tensordot(controls, self.operators, 1)
        )
        half = np.exp(-0.5j * times * energies)
        steps = (vectors * half[..., None, :] ** 2) @ _dagger(vectors)
        so_far = _running_products(steps)
        gates = _dagger(self.states) @ so_far[:, -1] @ self.states
        # The cost changes by 2 Re tr(pull' d gate). Unitarity gives the way back from each step.
        if self.goal is None:
            (costs, pull), direct = self._infidelities(gates), np.zeros_like(samples)
        else:
            costs, pull, direct = self._own_costs(self.goal, gates, samples)
        closing = self.states @ _dagger(self.states @ pull) @ so_far[:, -1]
        rotated = _dagger(vectors) @ so_far
        # In a step's eigenbasis, the exponential's derivative is an entrywise product.
        gaps = times[..., None] * (energies[..., :, None] - energies[..., None, :])
        kernel = 1j * times[..., None] * np.sinc(gaps / (2 * np.pi))
        kernel = -kernel * half.conj()[..., :, None] * half[..., None, :]
        weights = kernel * (rotated @ closing[:, None] @ _dagger(rotated))
        sensitivity = vectors @ weights @ _dagger(vectors)
        gradient = 2 * np.tensordot(sensitivity, self.operators, ((2, 3), (2, 1))).real
        return float(costs.mean()), gradient / len(costs), direct

    def _infidelities(self, gates: Array) -> tuple[Array, Array]:
        size, targets = len(self.target), self._targets(gates)
        overlap = (targets.conj() * gates).sum(axis=(1, 2), keepdims=True)
        kept = (np.abs(gates) ** 2).sum(axis=(1, 2))
        fidelity = (np.abs(overlap[:, 0, 0]) ** 2 + kept) / (size * (size + 1))
        costs = 1 - fidelity + self.leakage_weight * (1 - kept / size)
        pull = -(overlap * targets + gates) / (size * (size + 1))
        return costs, pull - self.leakage_weight * gates / size

    def _own_costs(self, goal: Goal, gates: Array, samples: Array) -> tuple[Array, Array, Array]:
        """Only the goal itself is differentiated numerically, which costs no simulation."""

        def cost(gate: Array, played: Array = samples) -> float:
            target = self._targets(gate[None]).reshape(gate.shape)
            return goal(gate=gate, target=target, samples=played)

        pull = np.array([numerical_slope(cost, gate) / 2 for gate in gates])
        direct = np.zeros_like(samples)
        if "samples" in goal.takes:
            direct = np.mean([numerical_slope(partial(cost, gate), samples) for gate in gates], 0)
        return np.array([cost(gate) for gate in gates]), pull, direct

    def _targets(self, gates: Array) -> Array:
        """The target, with each member's best Z rotations. Being best, they add no gradient."""
        if self.excited is None:
            return self.target
        left = np.diagonal(gates, axis1=1, axis2=2) * np.diag(self.target).conj()
        # From further away, the sweeps can settle on a false peak with both phases pi off.
        alone = [
            np.flatnonzero(level * (self.excited.sum(axis=0) == 1))[0] for level in self.excited
        ]
        turn = np.exp(1j * np.angle(left[:, alone] * left[:, :1].conj()) @ self.excited)
        for _ in range(_PHASE_SWEEPS):
            for level in self.excited:
                rest = left * turn.conj()
                turn *= np.exp(
                    1j * np.outer(np.angle(rest @ level * (rest @ (1 - level)).conj()), level)
                )
        return np.asarray(turn[:, :, None] * self.target)


def _dagger(matrices: Array) -> Array:
    return np.asarray(matrices.conj().swapaxes(-1, -2))


def _running_products(steps: Array) -> Array:
    """The evolution up to the end of each step, by doubling."""
    products, reach = steps.copy(), 1
    while reach < steps.shape[1]:
        products[:, reach:] = products[:, reach:] @ products[:, :-reach]
        reach *= 2
    return products
