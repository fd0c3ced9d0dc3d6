from functools import reduce

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm

from tuneloop.twin.physics.arrays import MatrixCache, distinct, exponentials, ordered_products


def test_exponentials_match_scipy_at_any_norm():
    rng = np.random.default_rng(0)
    matrices = rng.normal(size=(6, 9, 9)) + 1j * rng.normal(size=(6, 9, 9))
    matrices = (matrices - matrices.conj().transpose(0, 2, 1)) * np.logspace(-3, 3, 6)[
        :, None, None
    ]
    assert exponentials(matrices) == pytest.approx(expm(matrices), abs=1e-9)


@given(st.lists(st.lists(st.integers(0, 3), min_size=1, max_size=20), min_size=1, max_size=5))
def test_ordered_products_put_later_factors_on_the_left(runs):
    table = np.random.default_rng(0).normal(size=(4, 3, 3))
    starts = np.array([n == 0 for run in runs for n in range(len(run))])
    expected = [reduce(lambda so_far, factor: factor @ so_far, table[run]) for run in runs]
    assert ordered_products(table, np.concatenate(runs), starts) == pytest.approx(
        np.array(expected)
    )


def test_distinct_tells_every_row_of_a_grid_apart():
    columns = np.indices((40, 40, 40)).reshape(3, -1) - 20
    example, kind = distinct(*np.tile(columns, 2))
    assert len(example) == 40**3
    assert (kind[: 40**3] == kind[40**3 :]).all()


def test_the_cache_computes_once_and_stays_within_its_size():
    cache, computed = MatrixCache(max_bytes=3 * 8), []

    def fetch(*keys):
        def compute(missing):
            computed.extend(keys[n] for n in missing)
            return [np.array([float(keys[n])]) for n in missing]

        assert [matrix[0] for matrix in cache.fetch(keys, compute)] == list(keys)

    for keys in [(1, 2, 3, 4), (2, 5), (2, 3, 1)]:
        fetch(*keys)
    assert computed == [1, 2, 3, 4, 5, 3, 1]
