"""What the fits of drive, readout and flux must hold for any input, and where they must refuse."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tuneloop.analysis.estimate import Estimate
from tuneloop.analysis.flux.step_response import fit_step_response, step_response, unwrap_phases
from tuneloop.analysis.flux.zz import bracket_zero
from tuneloop.analysis.readout.disturbance import BothStates, fit_disturbance
from tuneloop.analysis.readout.iq_plane import rotate_shots
from tuneloop.analysis.readout.traces import fit_arrival, remove_carrier
from tuneloop.errors import NoEstimate
from tuneloop.protocols.parts.flux_line import apply_filters, exponential_filter

LENGTHS = np.unique([6, 7, *np.rint(np.geomspace(6, 1000, 26))[2:]])


def noise(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


@given(
    first=st.floats(-0.05, 0.05),
    second=st.floats(-0.05, 0.05),
    slow=st.floats(100, 600),
    fast=st.floats(20, 100),
)
def test_qibolabs_filters_undo_a_line_with_the_same_two_tails(first, second, slow, fast):
    tails = [(first, slow), (second, fast)]
    step = step_response(np.arange(2000) + 0.5, tails)
    step = apply_filters([exponential_filter(*tail, rate=1.0) for tail in tails], step)
    assert np.abs(step - 1).max() < 2e-4


def test_two_tails_are_told_apart():
    time, tails = np.arange(1000) + 0.5, [(0.015, 300.0), (-0.03, 30.0)]
    phase = 2 * np.pi * 0.25 * np.cumsum(step_response(time, tails) ** 2)[LENGTHS.astype(int) - 1]
    seen = np.angle(np.exp(1j * (phase + np.random.default_rng(0).normal(0, 0.03, len(phase)))))
    found = fit_step_response(LENGTHS, unwrap_phases(LENGTHS, seen), exponent=2)
    assert len(found.tails) == 2
    assert np.abs(found.at(time) - step_response(time, tails))[10:].max() < 1e-3


@given(carrier=st.floats(3e6, 400e6), sign=st.sampled_from([1, -1]), flight=st.integers(100, 500))
def test_the_arrival_is_found_on_any_carrier(carrier, sign, flight):
    time = np.arange(1000.0)
    trace = (time >= flight) * np.exp(2j * np.pi * sign * carrier * 1e-9 * time)
    trace += 0.3 + 0.2 * noise(np.random.default_rng(flight), 1000)
    (bare,) = remove_carrier(time, trace[None], [carrier, 1.2 * carrier + 30e6])
    assert fit_arrival(time, bare)["time_of_flight"].value == pytest.approx(flight, abs=3)


@given(carrier=st.floats(2e6, 30e6))
def test_an_unknown_carrier_gives_the_arrival_or_nothing(carrier):
    time = np.arange(1000.0)
    trace = (time >= 300) * np.exp(2j * np.pi * carrier * 1e-9 * time)
    try:
        found = fit_arrival(time, trace + 0.5 * noise(np.random.default_rng(0), 1000))
    except NoEstimate:
        return
    assert found["time_of_flight"].value == pytest.approx(300, abs=10)


def test_a_pole_of_zz_is_not_taken_for_its_zero():
    bias = np.linspace(0, 1, 15)
    zz = 1e4 / (bias - 0.25) - 2e4
    low, high = bracket_zero({b: Estimate(z, 100.0) for b, z in zip(bias, zz, strict=True)}, 0.2)
    assert low < 0.75 < high


def test_a_readout_that_leaves_nothing_of_the_state_is_refused():
    rng = np.random.default_rng(0)
    direct, idle = (BothStates(*(np.array([[0], [1]]) + 0.2 * noise(rng, 2, 2000))) for _ in "ab")
    scrambled = BothStates(*(rng.integers(2, size=(2, 2000)) + 0.2 * noise(rng, 2, 2000)))
    with pytest.raises(NoEstimate, match="weaker probe"):
        fit_disturbance(direct, idle, scrambled, readouts=4)


@pytest.mark.parametrize("ring", [False, True])
def test_a_curved_classifier_is_reported_and_only_a_line_is_given(ring):
    pytest.importorskip("sklearn")
    from tuneloop.analysis.readout.learned_classifiers import compare_classifiers

    rng = np.random.default_rng(0)
    ground, excited = 0.15 * noise(rng, 2, 400)
    excited += np.exp(1j * rng.uniform(-2.2, 2.2, 400)) if ring else 0.5
    found = compare_classifiers(ground, excited)
    lead = found["held_out_neighbours"].value - found["held_out_linear"].value
    assert (lead > 0.08, "can only set a line" in " ".join(found.notes)) == (ring, ring)
    angle, threshold = found["angle"].value, found["threshold"].value
    right = [rotate_shots(ground, angle) <= threshold, rotate_shots(excited, angle) > threshold]
    assert found["assignment_fidelity"].value == pytest.approx(np.mean(right))
