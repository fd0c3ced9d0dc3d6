"""The one Hamiltonian, in rad/ns, with the rotating-wave approximation.

In a frame that turns with the drive, each transmon has

    H = detuning n + anharmonicity n (n - 1) / 2 + (drive a' + conj(drive) a) / 2

and each coupling adds `g (a' b + a b')`. A model may have terms of its own besides.
Density matrices are flattened row by row.
"""

import math
from collections.abc import Mapping, Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from tuneloop.twin.model import Model, Transmon
from tuneloop.twin.physics.arrays import Array
from tuneloop.twin.physics.terms import operator_matrix
from tuneloop.twin.signals.chain import transmit

RAD_PER_NS = 2e-9 * math.pi
"""One Hz as an angular frequency."""


class Mode(NamedTuple):
    """What a transmon's own evolution depends on, besides its detuning and its drive."""

    levels: int
    anharmonicity: float
    """In rad/ns."""
    decay: tuple[float, ...]
    """The rate out of level 1, level 2 and so on, in 1/ns."""
    dephasing: float
    """The rate of pure dephasing between levels 0 and 1, in 1/ns."""
    heating: float = 0.0
    """The rate from level 0 to level 1, in 1/ns."""
    terms: "DriveTerms" = ()


DriveTerms = tuple[tuple[str, str, float], ...]
"""For each extra term: its operator, what it grows with, and its weight for a drive in rad/ns."""


def drive_terms(transmon: Transmon) -> DriveTerms:
    full = RAD_PER_NS * transmon.rabi_frequency
    per_strength = {"drive": full, "power": full**2}
    return tuple(
        (term.operator, term.times, RAD_PER_NS * term.strength / per_strength[term.times])
        for term in transmon.terms
        if full
    )


def drive_operators(terms: DriveTerms, a: Array) -> tuple[Array, Array]:
    """The raising operator that a drive multiplies, and the operator that its power does."""
    operators = {"drive": a.T, "power": 0 * a}
    for operator, times, weight in terms:
        operators[times] = operators[times] + weight * operator_matrix(operator, [a])
    return operators["drive"], operators["power"]


def mode_of(transmon: Transmon, anharmonicity: float) -> Mode:
    """The transmon's mode, given its anharmonicity in Hz as its neighbours leave it."""
    first = 1 / transmon.t1 if transmon.t1 else 0.0
    second = 1 / transmon.t1_12 if transmon.t1_12 else 2 * first
    dephasing = max(1 / transmon.t2 - first / 2, 0.0) if transmon.t2 else 0.0
    heating = transmon.thermal_population * first
    decay = (first - heating, second, 1.5 * second)[: transmon.levels - 1]
    terms = drive_terms(transmon)
    return Mode(transmon.levels, anharmonicity * RAD_PER_NS, decay, dephasing, heating, terms)


def resting_populations(transmon: Transmon) -> Array:
    """The population of each level when a shot starts."""
    populations = np.zeros(transmon.levels)
    populations[:2] = 1 - transmon.thermal_population, transmon.thermal_population
    return populations


def frequency_at(transmon: Transmon, volts: Array | float) -> Array:
    """The uncoupled 0-1 frequency in Hz, `volts` away from the sweet spot."""
    squared = transmon.asymmetry**2
    junction = squared + (1 - squared) * np.cos(np.pi * transmon.flux_per_volt * volts) ** 2
    plasma = transmon.frequency - transmon.anharmonicity
    return np.asarray(plasma * junction**0.25 + transmon.anharmonicity)


def drive_signal(transmon: Transmon, samples: Array, rate: float, phase: float = 0.0) -> Array:
    """The drive in rad/ns that programmed samples (I + iQ) give at a carrier phase."""
    wired = (samples.real + 1j * transmon.q_sign * samples.imag) * np.exp(-1j * phase)
    return RAD_PER_NS * transmon.rabi_frequency * transmit(transmon.drive_chain, wired, rate)


@cache
def lowering_operator(levels: int) -> Array:
    """The operator `a`."""
    return np.diag(np.sqrt(np.arange(1.0, levels)), 1)


@cache
def coherence_orders(levels: int) -> Array:
    """Ket level minus bra level, for each entry of a flattened density matrix."""
    kets, bras = np.indices((levels, levels)).reshape(2, -1)
    return np.asarray(kets - bras)


@lru_cache(maxsize=256)
def lindblad_terms(mode: Mode) -> Array:
    """Superoperators to be weighted by 1, the detuning, Re(drive), Im(drive) and |drive|^2."""
    identity, a = np.eye(mode.levels), lowering_operator(mode.levels)
    n = np.diag(np.arange(float(mode.levels)))

    def commutator(operator: Array) -> Array:
        return np.asarray(-1j * (np.kron(operator, identity) - np.kron(identity, operator.T)))

    def dissipator(jump: Array) -> Array:
        loss = jump.T @ jump
        both_sides = np.kron(loss, identity) + np.kron(identity, loss)
        return np.asarray(np.kron(jump, jump) - both_sides / 2)

    idle = commutator(mode.anharmonicity * n @ (n - identity) / 2)
    idle += dissipator(np.diag(np.sqrt(mode.decay), 1)) + 2 * mode.dephasing * dissipator(n)
    idle += mode.heating * dissipator(np.outer(identity[1], identity[0]))
    up, stark = drive_operators(mode.terms, a)
    driven = (n, (up + up.T) / 2, 0.5j * (up - up.T), stark)
    return np.array([idle, *map(commutator, driven)])


@lru_cache(maxsize=32)
def joint_operators(levels: tuple[int, ...]) -> tuple[Array, Array]:
    """For transmons in a row: each one's level in each basis state, and each one's `a`."""
    numbers = np.indices(levels).reshape(len(levels), -1)
    lowerings = [
        np.kron(
            np.kron(np.eye(math.prod(levels[:k])), lowering_operator(d)),
            np.eye(math.prod(levels[k + 1 :])),
        )
        for k, d in enumerate(levels)
    ]
    return numbers, np.array(lowerings)


def ladder_energies(levels: tuple[int, ...], frequencies: Array, anharmonicities: Array) -> Array:
    """The energy of each basis state without coupling, in the unit of the arguments."""
    n = joint_operators(levels)[0]
    return np.asarray(frequencies @ n + anharmonicities @ (n * (n - 1) / 2))


def exchange(model: Model, names: Sequence[str], pairs: Sequence[str]) -> Array:
    """The coupling terms of `pairs` in rad/ns, on the joint levels of the transmons `names`."""
    transmons = model.transmons
    lowerings = joint_operators(tuple(transmons[name].levels for name in names))[1]
    a: Mapping[str, Array] = dict(zip(names, lowerings, strict=True))
    hops = np.zeros(lowerings.shape[1:])
    for pair in pairs:
        coupling, (first, second, *_) = model.couplings[pair], model.members(pair)
        hops += coupling.strength * a[first].T @ a[second]
        if coupling.coupler:
            bus = coupling.to_first * a[first] + coupling.to_second * a[second]
            hops += a[coupling.coupler].T @ bus
        for term in coupling.terms:
            hops += term.strength / 2 * term.matrix([a[name] for name in model.members(pair)])
    return np.asarray(RAD_PER_NS * (hops + hops.T))


def eigenstates(hamiltonian: Array) -> tuple[Array, Array]:
    """Energies and eigenvectors (columns), each in the place of the basis state it is most like."""
    from scipy.optimize import linear_sum_assignment

    energies, vectors = np.linalg.eigh(hamiltonian)
    order = linear_sum_assignment(-(vectors**2))[1]
    vectors = vectors[:, order]
    return energies[order], vectors * np.where(np.diag(vectors) < 0, -1, 1)
