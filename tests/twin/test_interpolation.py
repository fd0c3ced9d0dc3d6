"""Propagators under many charges of a flux line come from a few of them."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from tuneloop.twin.physics.interpolation import interpolate


@given(along=st.floats(0, 4), seed=st.integers(0, 100))
def test_a_thin_cloud_is_followed_from_far_fewer_points(along, seed):
    rng, asked = np.random.default_rng(seed), []
    points = rng.random((600, 1)) + 0.003 * rng.random((600, 2))

    def turning(rows):
        asked.extend(rows)
        return np.exp(1j * (along * rows[:, :1] + 40 * (rows[:, :1] - rows[:, 1:])))

    found = interpolate(turning, points, 1e-5)
    assert len(asked) < len(points) / 2
    assert np.abs(found - turning(points)).max() < 1e-4


def test_what_is_too_rough_is_left_to_the_caller():
    points = np.random.default_rng(0).random((200, 1))
    assert interpolate(lambda rows: np.sin(900 * rows), points, 1e-5) is None
