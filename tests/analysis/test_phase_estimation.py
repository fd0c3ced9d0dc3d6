import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tuneloop.analysis.drive.phase_estimation import (
    angle_per_step,
    contrast_of,
    phasors,
    require_signal,
)
from tuneloop.errors import NoEstimate

LENGTHS = np.array([4, 12, 36, 108, 324])


def drawn(angle, shots, rng, contrast=0.85):
    turns = np.add.outer(angle * LENGTHS, np.arange(4) * np.pi / 2).ravel()
    excited = rng.binomial(shots, 0.48 - contrast * np.cos(turns) / 2)
    return phasors(np.stack([shots - excited, excited], axis=1))


@given(st.floats(-0.7, 0.7))
def test_short_trains_count_the_turns_of_long_ones(angle):
    found = drawn(angle, 50, np.random.default_rng(0))
    assert angle_per_step(LENGTHS, found, 50, 0.85).value == pytest.approx(angle, abs=0.0015)


@pytest.mark.parametrize(("shots", "contrast"), [(6, 0.85), (40, 0.5)])
def test_error_bars_hold_with_few_shots(shots, contrast):
    rng, pulls, sizes = np.random.default_rng(0), [], []
    for angle in rng.uniform(-0.1, 0.1, 300):
        found = drawn(angle, shots, rng, contrast)
        estimate = angle_per_step(LENGTHS, found, shots, contrast)
        pulls.append(abs(estimate.value - angle) / estimate.stderr)
        sizes.append(contrast_of(found, shots))
    assert 0.6 < np.mean(np.less(pulls, 1)) < 0.8
    assert np.mean(np.less(pulls, 3)) > 0.98
    assert np.mean(sizes) == pytest.approx(contrast, abs=0.03)


def test_coin_flips_are_refused():
    rng = np.random.default_rng(0)
    require_signal(drawn(0.1, 12, rng), 12)
    with pytest.raises(NoEstimate, match="does not follow"):
        require_signal(drawn(0.1, 12, rng, contrast=0.0), 12)
