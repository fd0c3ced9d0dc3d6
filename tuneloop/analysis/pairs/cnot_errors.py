"""The stray rotations of a CNOT, from trains of it in which each one adds up.

The model is the ideal gate and then a small rotation about each of `STRAYS`: all that leave the
control's state alone. The control is the first qubit here, and the higher bit of an outcome.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.special import softmax

from tuneloop.analysis.curves.least_squares import Array
from tuneloop.analysis.estimate import Estimate
from tuneloop.analysis.readout.iq_plane import Complex
from tuneloop.analysis.tomography import observables, pauli_matrices, resample_corrected
from tuneloop.errors import NoEstimate

STRAYS = ("ZX", "ZY", "ZZ", "IX", "IY", "IZ", "ZI")

_PAULIS = dict(zip(["II", *observables(2)], pauli_matrices(2), strict=True))
_GENERATORS = np.array([_PAULIS[name] for name in STRAYS])
_CNOT = np.eye(4)[[0, 1, 3, 2]]
_EIGENSTATES = {
    "X": np.array([[1, 1], [1, -1]]) / np.sqrt(2),
    "Y": np.array([[1, 1j], [1, -1j]]) / np.sqrt(2),
    "Z": np.eye(2),
}
_LEAST_CONTRAST = 0.5
_MOST_MISFIT = 0.1
"""In probability, as a root mean square beyond the shot noise."""
_WANDERING = [STRAYS.index(name) for name in ("ZY", "ZZ", "IY", "IZ", "ZI")]
"""A detuning turns a qubit about z, and the gate turns part of the target's z into y."""
_WANDER_LEVELS = np.sinh(np.linspace(0, 6, 40))
"""In units of the wander that equals the shot noise: evenly spaced below it, geometric above."""


class Train(NamedTuple):
    """The control starts along +X, so that its two states are measured in the same shots."""

    start: str
    """The axis along which the target starts."""
    between: str
    """The axis of a pi rotation of the target after each gate, or I for none."""
    gates: int
    basis: str
    """The axes along which the control and the target are measured."""


def trains_of(lengths: Sequence[int]) -> list[Train]:
    """Seven trains of each even length.

    With the control in 0, every rotation of the target adds up. With it in 1, the gate echoes those
    about y and z, and a pi rotation between the gates lets one of them add up. Only one train needs
    real pulses for that, whose own errors would pass for the gate's.
    """
    kinds = (
        ("Z", "I", "XZ"),  # the contrast
        ("Z", "I", "ZY"),  # x, for both states
        ("Z", "I", "YX"),  # the control's phase
        ("X", "I", "ZY"),  # z with the control in 0
        ("Z", "I", "ZX"),  # y with the control in 0
        ("Z", "Z", "ZX"),  # y with the control in 1
        ("X", "Y", "ZY"),  # z with the control in 1
    )
    return [Train(start, between, n, basis) for n in lengths for start, between, basis in kinds]


def _predictor(trains: Sequence[Train]) -> Callable[[Array], Array]:
    plus = _EIGENSTATES["X"][0]
    starts = np.array([np.kron(plus, _EIGENSTATES[train.start][0]) for train in trains], complex)
    betweens = np.array([_PAULIS[f"I{train.between}"] for train in trains])
    readers = np.array([np.kron(*(_EIGENSTATES[axis] for axis in t.basis)) for t in trains]).conj()
    lengths = np.array([train.gates for train in trains])

    def predict(parameters: Array) -> Array:
        *angles, contrast, decay = parameters
        energies, vectors = np.linalg.eigh(np.tensordot(angles, _GENERATORS, 1))
        steps = betweens @ (vectors * np.exp(-0.5j * energies)) @ vectors.conj().T @ _CNOT
        states: Complex = starts[:, :, None].copy()
        for played in range(lengths.max()):
            going = lengths > played
            states[going] = steps[going] @ states[going]
        pure = np.abs(readers @ states)[:, :, 0] ** 2
        return np.asarray(0.25 + (pure - 0.25) * contrast * np.exp(-decay * lengths)[:, None])

    return predict


def fit_strays(
    trains: Sequence[Train], counts: Array, prepared: Array, *, wander: bool = False
) -> dict[str, Estimate]:
    """The angle in rad about each of `STRAYS`, from a row of counts for each train.

    `prepared` has a row for each basis state. Angles are told apart up to about pi/4 over the
    shortest length. Their errors grow with the misfit, which is enough to steer a search. With
    `wander` they also cover frequencies that change between trains, as a verification needs.
    """
    samples = resample_corrected(counts, prepared)
    # A row's four probabilities add up to 1, so they scatter as three would.
    noise = np.sqrt(4 / 3 * samples[1:].var(axis=0).mean(axis=1, keepdims=True))
    noise = np.maximum(noise, 0.3 / np.sqrt(counts.sum(axis=1, keepdims=True)))
    lengths = np.array([train.gates for train in trains])
    found = np.array([0.0] * len(STRAYS) + [0.95, 0.005])
    lower, upper = np.array([(-np.pi, np.pi)] * len(STRAYS) + [(0.0, 1.2), (0.0, 0.5)]).T
    bounds = lower, upper
    # The short trains tell how many turns the long ones made.
    for longest in np.unique(lengths):
        rows = np.flatnonzero(lengths <= longest)
        data = _predictor([trains[int(row)] for row in rows]), samples[0, rows], noise[rows]
        solution = least_squares(_misfits, found, bounds=bounds, args=data, xtol=1e-4, ftol=1e-4)
        found = solution.x
    scatter = 2 * solution.cost / (3 * len(trains) - len(found))
    unexplained = np.sqrt(max(scatter - 1, 0.0) * np.mean(noise**2))
    contrast, decay = found[len(STRAYS) :]
    if contrast * np.exp(-decay * lengths.min()) < _LEAST_CONTRAST or unexplained > _MOST_MISFIT:
        raise NoEstimate(
            "The gate is too far from a CNOT for its errors to be measured. "
            "Start from a better one: tuneloop run hamiltonian-tomography"
        )
    jacobian = np.asarray(solution.jac)
    if wander:
        correction, variances = _allow_for_wander(jacobian, solution.fun)
        found = found + correction
    else:
        variances = np.diag(np.linalg.pinv(jacobian.T @ jacobian)) * max(scatter, 1.0)
    return {
        name: Estimate(float(angle), float(np.sqrt(variance)), "rad")
        for name, angle, variance in zip(STRAYS, found, variances, strict=False)
    }


def _allow_for_wander(jacobian: Array, misfits: Array) -> tuple[Array, Array]:
    """The change of each fitted parameter, and its variance, if each train has its own detunings.

    A long train feels a detuning as strongly as a stray rotation, so a plain fit absorbs most of
    it and its misfit stays small. Here the fit is repeated, linearized, for each level of wander,
    and the levels are weighted by their restricted likelihood. Both arguments are in units of the
    shot noise, with four rows for each train.
    """
    rows, parameters = jacobian.shape
    train = np.arange(rows) // 4
    response = jacobian[:, _WANDERING]
    strengths, directions = np.linalg.eigh(response @ response.T * (train[:, None] == train))
    # Along these directions, the data are independent at every level of wander.
    design, data = directions.T @ jacobian, -directions.T @ misfits
    freedom = 3 * rows // 4 - parameters
    corrections, variances, log_likelihoods = [], [], []
    for level in _WANDER_LEVELS:
        noise = 1 + level**2 * strengths / strengths.max()
        information = design.T @ (design / noise[:, None])
        covariance = np.linalg.pinv(information, hermitian=True)
        correction = covariance @ design.T @ (data / noise)
        chi_square = np.sum((data - design @ correction) ** 2 / noise)
        volume = np.log(noise).sum() + np.linalg.slogdet(information)[1]
        corrections.append(correction)
        variances.append(np.diag(covariance) * max(chi_square / freedom, 1.0))
        log_likelihoods.append(-(chi_square + volume) / 2)
    weights = softmax(log_likelihoods)
    mean = weights @ np.array(corrections)
    return mean, weights @ (np.array(variances) + (np.array(corrections) - mean) ** 2)


def _misfits(
    parameters: Array, predict: Callable[[Array], Array], measured: Array, noise: Array
) -> Array:
    return np.ravel((predict(parameters) - measured) / noise)
