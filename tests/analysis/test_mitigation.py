import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tuneloop import NoEstimate
from tuneloop.analysis.readout.mitigation import mitigate_counts, score_counts

PARITY = np.array([1, -1, -1, 1])
ERROR = st.floats(0, 0.2)


def confusion(*errors):
    """From each qubit's chances of misreading 0 and 1."""
    return np.kron(*(np.array([[1 - up, up], [down, 1 - down]]) for up, down in errors))


def parity(table):
    return float(table[0] @ PARITY / table[0].sum())


@given(st.tuples(ERROR, ERROR), st.tuples(ERROR, ERROR))
def test_errors_that_differ_by_qubit_and_by_state_are_undone(first, second):
    matrix, ideal = confusion(first, second), np.array([[500, 30, 170, 300]])
    assert mitigate_counts(ideal @ matrix, 1000 * matrix) == pytest.approx(ideal)


def test_the_error_bar_matches_the_scatter_with_the_calibrations_noise_in_it():
    rng, matrix = np.random.default_rng(0), confusion((0.02, 0.15), (0.1, 0.04))
    ideal = np.array([[0.6, 0.05, 0.05, 0.3]])
    found = [
        score_counts(
            parity, rng.multinomial(4000, ideal @ matrix), rng, rng.multinomial(400, matrix)
        )
        for _ in range(40)
    ]
    pulls = [(estimate.value - 0.8) / estimate.stderr for estimate in found]
    assert abs(np.mean(pulls)) < 0.5
    assert 0.7 < np.std(pulls) < 1.3


def test_a_qubit_that_reads_at_random_is_refused():
    rng = np.random.default_rng(1)
    prepared = rng.multinomial(2000, confusion((0.02, 0.05), (0.5, 0.5)))
    with pytest.raises(NoEstimate, match="cannot tell"):
        score_counts(parity, prepared[:1], rng, prepared)
