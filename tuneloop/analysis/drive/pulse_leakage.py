"""How a DRAG pulse's leakage depends on its beta, by a three-level model of the transmon.

Counts of 0 and 1 hardly show leakage. On a short pulse it still matters: the beta that cancels the
phase error is half the one that cancels the leakage (Motzoi et al., PRL 103, 110501), so the best
beta lies a little beyond the first.
"""

import math
from functools import reduce

import numpy as np
from numpy.typing import NDArray

_LOWERING = np.diag([1.0, math.sqrt(2)], k=1)
_BETA_STEP = 0.01
"""For a central difference. Leakage is nearly a parabola in beta, so its size hardly matters."""


def leakage(samples: NDArray[np.complex128], angle: float, anharmonicity: float) -> float:
    """The population that a rotation leaves in the second excited state, averaged over inputs.

    Args:
        samples: The envelope, as I + iQ. It is scaled to rotate by `angle` (rad).
        angle: The rotation, in rad.
        anharmonicity: In rad per sample. A transmon's is negative.
    """
    rates = samples * angle / samples.real.sum()
    drive = rates[:, None, None] * _LOWERING.T / 2
    hamiltonians = drive + drive.conj().swapaxes(1, 2) + np.diag([0.0, 0.0, anharmonicity])
    energies, states = np.linalg.eigh(hamiltonians)
    steps = states * np.exp(-1j * energies)[:, None, :] @ states.conj().swapaxes(1, 2)
    whole = reduce(np.matmul, steps[::-1])
    return float(np.mean(np.abs(whole[2, :2]) ** 2))


def leakage_slope(
    shape: NDArray[np.complex128], beta: float, angle: float, anharmonicity: float
) -> float:
    """The change of `leakage` with beta. `shape` is the envelope at a beta of 1.

    Which sign of beta lowers the leakage depends on the wiring. Here it is the positive one.
    """
    below, above = (
        leakage(shape.real + 1j * (beta + step) * shape.imag, angle, anharmonicity)
        for step in (-_BETA_STEP, _BETA_STEP)
    )
    return (above - below) / (2 * _BETA_STEP)
