"""Every protocol's fit on synthetic sweeps. benchmarks/fit_verdicts.py has the large numbers."""

import numpy as np
import pytest

from benchmarks.fit_verdicts import CASES, verdicts
from benchmarks.synthetic_sweeps import Chance
from tuneloop import plugins
from tuneloop.errors import NoEstimate
from tuneloop.protocols import Sweep
from tuneloop.protocols.lookup import load_protocol
from tuneloop.protocols.verdicts import fit_sweep, judge_sweep

COUNTED = ("chsh-angles", "confusion-matrix", "process-tomography", "rb", "state-tomography")
RESONATORS = ("resonator-flux", "resonator-spectroscopy", "punchout", "dispersive-shift")


def iq_case(name):
    return next(case for seed in range(20) if "i" in (case := CASES[name](Chance(seed))).sweep)


def with_iq(sweep, points):
    return Sweep({**sweep.columns, "i": points.real, "q": points.imag})


def test_every_built_in_protocol_has_synthetic_sweeps():
    assert set(CASES) == set(plugins.available(plugins.PROTOCOLS))


@pytest.mark.parametrize("name", CASES)
@pytest.mark.slow
def test_good_sweeps_give_the_truth_and_noise_gives_nothing(name):
    found = verdicts(name, range(10))
    assert (found.good_accepted, found.noise_accepted) == (10, 0)
    assert found.sigmas.max() < 6
    assert 0.15 < np.median(found.sigmas) < 2


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
@pytest.mark.exhaustive
def test_rates_on_more_sweeps(name):
    found = verdicts(name, range(1000, 1050))
    assert found.noise_accepted == 0
    assert found.good_accepted >= 49
    assert np.mean(found.sigmas < 3) > 0.9


@pytest.mark.parametrize("name", [name for name in CASES if name not in COUNTED])
def test_rotated_mirrored_and_swapped_blobs_give_the_same_answer(name):
    case, protocol = iq_case(name), load_protocol(name)
    points, plain = case.sweep.iq, fit_sweep(protocol, case.sweep)
    # A resonator is read by its distance from the origin, so only a qubit's blobs can be moved.
    shift = 0 if name in RESONATORS else 3 * points.mean()
    for moved in (points * np.exp(1.1j), shift - points, 1e3j * points.conj()):
        found = fit_sweep(protocol, with_iq(case.sweep, moved))
        for result in case.truth:
            assert abs(found[result].value - plain[result].value) < 0.02 * plain[result].stderr


@pytest.mark.parametrize("name", [name for name in CASES if name not in COUNTED])
@pytest.mark.parametrize("level", [0, 0.3 - 0.1j])
def test_flat_data_fails_with_a_reason(name, level):
    sweep = iq_case(name).sweep
    flat = with_iq(sweep, np.full(len(sweep.iq), level, dtype=complex))
    result, figures = judge_sweep(load_protocol(name), "0", flat, None)
    assert result.outcome == "failed"
    assert "flat" in result.reason or "same signal" in result.reason
    assert not result.results
    assert figures


@pytest.mark.parametrize("name", CASES)
def test_a_few_rows_are_refused(name):
    sweep, protocol = CASES[name](Chance(0)).sweep, load_protocol(name)
    for rows in (
        slice(1),
        slice(3),
        slice(None, None, 1 + len(next(iter(sweep.columns.values()))) // 3),
    ):
        with pytest.raises(NoEstimate):
            fit_sweep(protocol, Sweep({key: column[rows] for key, column in sweep.columns.items()}))


@pytest.mark.parametrize("name", CASES)
def test_figures_hold_finite_numbers(name):
    result, figures = judge_sweep(load_protocol(name), "0", CASES[name](Chance(1)).sweep, None)
    assert result.outcome == "measured"
    series = [series for figure in figures for series in figure.series]
    assert series
    for trace in series:
        assert len(trace.x) == len(trace.y) > 0
        assert np.isfinite([trace.x, trace.y]).all()
