"""Signed gate errors from circuits that end on the equator, against Qibo's matrices."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qibo import gates
from qibolab import Drag

from tuneloop.analysis.drive.equator import REFERENCES, choose_circuits, fit_gate_errors
from tuneloop.analysis.drive.gate_errors import FLIP, HALF, as_codes, error_model
from tuneloop.analysis.drive.pulse_leakage import leakage, leakage_slope

MODEL = error_model(idle=False, stored_flip=False, split_flip=True)
LENGTHS = [(4, 6), (12, 8), (32, 16)]


def excited(circuit, over_rotation=0.0, tilt=0.0):
    """The chance of a 1, with each gate's tilt in its middle."""
    state = np.array([1, 0j])
    for kind, axis in (divmod(code, 4) for code in circuit):
        halves = 2 if kind == FLIP else 1
        turn = gates.PRX(0, halves * (math.pi / 2 + over_rotation) / 2, axis * math.pi / 2).matrix()
        state = turn @ gates.RZ(0, tilt * math.sqrt(halves)).matrix() @ turn @ state
    return abs(state[1]) ** 2


def fitted(seed, over_rotation, tilt, shots=200):
    rng = np.random.default_rng(seed)
    groups = choose_circuits(rng, MODEL, LENGTHS)
    circuits = [*REFERENCES, *(circuit for group in groups for circuit in group)]
    chances = [0.05 + 0.85 * excited(circuit, over_rotation, tilt) for circuit in circuits]
    return fit_gate_errors(MODEL, groups, rng.binomial(shots, chances) / shots, shots)


@given(st.integers(0, 1000))
def test_chosen_circuits_end_on_the_equator(seed):
    groups = choose_circuits(np.random.default_rng(seed), MODEL, LENGTHS[:2])
    assert [(len(group[0]), len(group)) for group in groups] == LENGTHS[:2]
    heights, _ = MODEL.heights(as_codes(groups[0] + groups[1]), np.zeros(len(MODEL.names)))
    assert heights == pytest.approx(0, abs=1e-9)
    assert excited(groups[1][0]) == pytest.approx(0.5)


@pytest.mark.parametrize("over_rotation", [-0.15, -0.01, 0.01, 0.15])
@pytest.mark.parametrize("tilt", [-0.08, 0.02])
def test_planted_errors_come_back_with_their_signs(over_rotation, tilt):
    angles = fitted(0, over_rotation, tilt, shots=2000).angles
    assert angles["over_rotation"].value == pytest.approx(over_rotation, abs=3e-3)
    assert angles["tilt"].value == pytest.approx(tilt, abs=3e-3)


def test_the_squares_add_up_to_the_error_in_random_circuits():
    rng, length, losses = np.random.default_rng(0), 60, []
    for _ in range(1500):
        kinds = np.where(rng.random(length) < 0.2, FLIP, HALF)
        circuit = as_codes([4 * kinds + rng.integers(4, size=length)])
        ideal, slopes = MODEL.heights(circuit, np.zeros(len(MODEL.names)))
        # A circuit on the equator shows one of the three components of its whole error.
        losses += [] if abs(ideal[0]) > 0.5 else [3 * (0.01 * slopes[0, 0]) ** 2 / 6 / length]
    residuals = fitted(0, 0.01, 0.0, shots=10**6).residuals.values()
    assert sum(r.value**2 for r in residuals) == pytest.approx(np.mean(losses), rel=0.15)


def test_error_bars_cover():
    found = [fitted(seed, 0.0, 0.0).residuals.values() for seed in range(25)]
    pulls = [residual.value / residual.stderr for residuals in found for residual in residuals]
    assert 0.7 < np.std(pulls) < 1.25


def test_leakage_is_least_where_beta_cancels_the_sideband():
    envelope, anharmonicity = Drag(rel_sigma=0.15, beta=1.0), -math.tau * 0.05
    shape = envelope.i(60) + 1j * envelope.q(60)
    best = -1 / anharmonicity  # Motzoi et al., PRL 103, 110501, for a weak drive.
    at = [leakage(shape.real + 1j * b * shape.imag, 0.3, anharmonicity) for b in (0, best)]
    assert at[1] < 0.02 * at[0]
    slopes = [leakage_slope(shape, share * best, 0.3, anharmonicity) for share in (0.5, 1.5)]
    assert slopes[0] < 0 < slopes[1]
