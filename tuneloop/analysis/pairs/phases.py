"""The phase errors of a two-qubit gate, fitted to the outcomes of short random circuits.

The model is the ideal circuit with `RZ(phase0) RZ(phase1) RZZ(conditional / 2)` after each gate.
All else, such as ZZ while the pulses play, is left out on purpose. As far as it acts like these
three in random circuits it is counted among them, and so gets tuned away. The rest is scatter.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares

from tuneloop.analysis.estimate import Estimate

Array = NDArray[np.float64]
Matrices = NDArray[np.complex128]

PARITIES = np.array([[1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]])
"""Z on the first qubit, Z on the second, and their product, in each basis state."""
SHALLOW = 3
"""Circuits of up to this many gates tell any phase from all others."""

_GENERATORS = PARITIES * np.array([[1 / 2], [1 / 2], [1 / 4]])
_SCATTER_PER_GATE = 4e-4
"""The variance that other errors add to a parity, as on the twin. It only weights the depths."""
_STARTS = 3
_UNKNOWN_PHASE = np.pi / np.sqrt(3)


@dataclass(frozen=True)
class PhaseFit:
    """Per gate: `phase0`, `phase1` and `conditional`, in rad, and the part of the signal `kept`."""

    phase0: Estimate
    phase1: Estimate
    conditional: Estimate
    kept: float


def predict_parities(layers: Sequence[Matrices], gate: Matrices, phases: Array) -> Array:
    """The three parities at each circuit's end, by row of `phases` and circuit.

    Each circuit is a stack of 4 x 4 layers, with a gate between each two.
    """
    errors = np.exp(-1j * np.atleast_2d(phases) @ _GENERATORS)[:, None]
    depths = np.array([len(circuit) - 1 for circuit in layers])
    states = np.tile([circuit[0][:, 0] for circuit in layers], (len(errors), 1, 1))
    for depth in range(1, depths.max() + 1):
        going = depths >= depth
        turns = np.array([circuit[depth] for circuit in layers if len(circuit) > depth])
        after_gate = errors * (states[:, going] @ gate.T)
        states[:, going] = (turns @ after_gate[..., None])[..., 0]
    return np.asarray(np.abs(states) ** 2 @ PARITIES.T)


def sensitivities(layers: Sequence[Matrices], gate: Matrices) -> Array:
    """How much each circuit's parities say about small phases, each weighted by what it costs."""
    nudge = 1e-5
    parities = predict_parities(layers, gate, np.vstack([np.zeros(3), nudge * np.diag([1, 1, 2])]))
    return np.asarray(np.sum(((parities[1:] - parities[0]) / nudge) ** 2, axis=(0, 2)))


def fit_phases(layers: Sequence[Matrices], gate: Matrices, chances: Array, shots: int) -> PhaseFit:
    """Fit phases of any size. Their errors come from the scatter between circuits.

    Args:
        layers: As for `predict_parities`. Some circuits must be `SHALLOW`.
        gate: The ideal gate's matrix.
        chances: Of each basis state in each circuit, with readout errors undone.
        shots: Per circuit.
    """
    seen = chances @ PARITIES.T
    depths = np.array([len(circuit) - 1 for circuit in layers])
    noise = np.sqrt(1 / shots + _SCATTER_PER_GATE * depths)

    def misfits(guess: Array, rows: NDArray[np.int_]) -> Array:
        ideal = predict_parities([layers[row] for row in rows], gate, guess[:3])[0]
        fading = guess[3] ** depths[rows, None]
        return np.asarray(((fading * ideal - seen[rows]) / noise[rows, None]).ravel())

    shallow, every = np.flatnonzero(depths <= SHALLOW), np.arange(len(layers))
    bounds = ([-np.inf] * 3 + [0.3], [np.inf] * 3 + [1.02])
    fits = []
    for start in _best_on_a_grid([layers[int(row)] for row in shallow], gate, seen[shallow]):
        rough = least_squares(misfits, [*start, 0.97], bounds=bounds, args=(shallow,), ftol=1e-3)
        fits.append(least_squares(misfits, rough.x, bounds=bounds, args=(every,), ftol=1e-6))
    best = min(fits, key=lambda fit: fit.cost)

    # A circuit's three parities share its other errors, so circuits are the independent units.
    jacobian = np.asarray(best.jac)
    pulls = (jacobian * best.fun[:, None]).reshape(len(layers), 3, -1).sum(axis=1)
    influences = pulls @ np.linalg.pinv(jacobian.T @ jacobian)
    variances = np.sum(influences**2, axis=0) * len(layers) / max(len(layers) - 4, 1)
    stderrs = np.minimum(np.sqrt(variances[:3]), _UNKNOWN_PHASE)
    # A whole turn of the conditional phase is half a turn of both others.
    turns = round(best.x[2] / (2 * np.pi))
    phases = np.angle(np.exp(1j * (best.x[:3] + turns * np.array([np.pi, np.pi, 0.0]))))
    first, second, conditional = (
        Estimate(float(phase), float(stderr), "rad")
        for phase, stderr in zip(phases, stderrs, strict=True)
    )
    return PhaseFit(first, second, conditional, kept=float(best.x[3]))


def _best_on_a_grid(layers: Sequence[Matrices], gate: Matrices, seen: Array) -> Array:
    around = np.linspace(-np.pi, np.pi, 12, endpoint=False)
    grid = np.stack(np.meshgrid(around, around, around[::2]), axis=-1).reshape(-1, 3)
    misfit = np.sum((predict_parities(layers, gate, grid) - seen) ** 2, axis=(1, 2))
    return np.asarray(grid[np.argsort(misfit)[:_STARTS]])


def phase_infidelity(phases: Sequence[float]) -> float:
    """The average infidelity of (phase0, phase1, conditional) in rad, however large they are."""
    overlap = np.exp(-1j * np.asarray(phases) @ _GENERATORS).mean()
    return float(4 / 5 * (1 - abs(overlap) ** 2))
