import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from qibo import Circuit, gates
from scipy.stats import unitary_group
from support.matrices import BACKEND

from tuneloop.analysis.pairs.phases import fit_phases, phase_infidelity

RNG = np.random.default_rng(0)
CIRCUITS = [
    np.array([np.kron(*unitary_group.rvs(2, 2, RNG)) for _ in range(depth + 1)])
    for depth in [1] * 6 + [3] * 4 + [10] * 14
]
PHASE = st.floats(-3.0, 3.0)


def qibos_error(first, second, conditional):
    circuit = Circuit(2)
    circuit.add([gates.RZ(0, first), gates.RZ(1, second), gates.RZZ(0, 1, conditional / 2)])
    return circuit.unitary(BACKEND)


@settings(max_examples=12, derandomize=True, deadline=None)
@given(PHASE, PHASE, st.floats(-2.5, 2.5), st.sampled_from([gates.CZ, gates.iSWAP]))
def test_phases_of_any_size_are_recovered_in_qibos_sense(first, second, conditional, kind):
    ideal, error = kind(0, 1).matrix(BACKEND), qibos_error(first, second, conditional)
    rng, chances = np.random.default_rng(1), []
    for opening, *layers in CIRCUITS:
        state = opening[:, 0]
        for layer in layers:
            state = layer @ error @ ideal @ state
        chances.append(rng.multinomial(500, np.abs(state) ** 2 * (1 - 1e-12)) / 500)
    fit = fit_phases(CIRCUITS, ideal, np.array(chances), 500)
    for found, planted in zip(
        (fit.phase0, fit.phase1, fit.conditional), (first, second, conditional), strict=True
    ):
        assert abs(found.value - planted) < 4.5 * found.stderr < 0.1
    infidelity = 1 - (abs(np.trace(error)) ** 2 + 4) / 20
    assert abs(phase_infidelity([first, second, conditional]) - infidelity) < 1e-9
