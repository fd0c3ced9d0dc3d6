"""The fits on measured sweeps, and on synthetic ones with the flaws of measured ones."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tuneloop
from benchmarks.awkward_sweeps import AWKWARD
from benchmarks.fit_verdicts import verdicts
from benchmarks.measured_sweeps import changed_forms, expectations, verdict
from benchmarks.synthetic_sweeps import GHZ, MHZ, US, Chance, lorentzian
from tuneloop.errors import NoEstimate
from tuneloop.protocols import Sweep, fit_lorentzian
from tuneloop.protocols.lookup import load_protocol
from tuneloop.protocols.verdicts import fit_sweep, judge_sweep

UNDER_ONE_PERIOD = "ramsey-19.csv"
PROBED = 7 * GHZ + np.linspace(-8, 8, 161) * MHZ


@pytest.mark.slow
def test_every_measured_sweep_gives_its_value(shared_data):
    found = {
        (each.path.name, each.quantity): verdict(each, each.sweep())
        for each in expectations(shared_data)
        if each.path.name != UNDER_ONE_PERIOD
    }
    assert len(found) > 90
    assert {key: said for key, said in found.items() if said != "right"} == {}


@pytest.mark.slow
def test_measured_sweeps_may_be_thinned_turned_and_noisier(shared_data):
    rng, tally = np.random.default_rng(0), Counter()
    for each in expectations(shared_data):
        for name, form in changed_forms(each, each.sweep(), rng).items():
            # Cropping can cut the answer itself away.
            if each.path.name != UNDER_ONE_PERIOD and not name.startswith(("cropped", "reversed")):
                tally[verdict(each, form)] += 1
    assert tally["wrong"] == 0
    assert tally["refused"] <= 0.02 * tally.total()


@pytest.mark.parametrize(
    ("file", "protocol", "model", "name", "value", "within"),
    [
        ("pycqed-152324_T1_QL-with-cal-points.csv", "t1", None, "t1", 35_079, 3500),
        ("curved.csv", "resonator-spectroscopy", None, "frequency", 7.207e9, 2e5),
        ("ripple.csv", "resonator-spectroscopy", None, "frequency", 7.207e9, 2e5),
        ("pycqed-174145_*.csv", "resonator-spectroscopy", "notch", "frequency", 7.1885e9, 1.5e6),
    ],
)
def test_sweeps_that_were_once_refused(shared_data, file, protocol, model, name, value, within):
    (path,) = shared_data.parent.glob(f"cases/*/{file}")
    (found,) = tuneloop.fit(protocol, path, settings={"model": model} if model else {}).targets
    assert found.results[name].value == pytest.approx(value, abs=within)


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_sweeps_give_the_truth_and_their_backgrounds_nothing(name):
    found = verdicts(name, range(3))
    assert (found.good_accepted >= 2, found.noise_accepted) == (True, 0)
    assert found.sigmas.max() < 5


@pytest.mark.slow
@pytest.mark.parametrize("name", ["resonator-spectroscopy", "qubit-spectroscopy"])
def test_the_error_bar_of_a_line_covers_its_truth(name):
    assert 0.88 < np.mean(verdicts(name, range(200, 260)).sigmas < 2) <= 1


def test_calibration_points_are_named_and_set_the_scale():
    delay = 2 * US * np.arange(44)
    population = np.append(0.9 * np.exp(-delay[:40] / (20 * US)), [0, 0, 1, 1])
    iq = (3 - 2 * population + 0.01 * Chance(0).noise(44)) * np.exp(0.4j)
    result, (figure,) = judge_sweep(load_protocol("t1"), "0", Sweep.on_grid(iq, delay=delay), None)
    assert "last 4 points" in result.reason
    assert result.results["t1"].value == pytest.approx(20 * US, rel=0.03)
    assert figure.series[0].y == pytest.approx(population[:40], abs=0.02)


def test_the_weaker_of_two_lines_is_named_and_equal_ones_are_refused():
    frequency, noise = 5 * GHZ + np.arange(-150, 50) * MHZ, 0.005 * Chance(0).noise(200).real
    upper = lorentzian(frequency, 5 * GHZ, 12 * MHZ) + noise
    found = fit_lorentzian(frequency, upper + 1.2 * lorentzian(frequency, 4.89 * GHZ, 3 * MHZ))
    assert found["frequency"].value == pytest.approx(5 * GHZ, abs=0.3 * MHZ)
    assert found.notes == ("A weaker line shows at 4.89 GHz.",)
    with pytest.raises(NoEstimate, match="about equally strong"):
        fit_lorentzian(frequency, upper + lorentzian(frequency, 4.89 * GHZ, 12 * MHZ))


def test_a_spike_alone_is_no_line():
    signal = 0.01 * Chance(0).noise(len(PROBED)).real
    signal[40] = 1
    with pytest.raises(NoEstimate, match="only one point"):
        fit_lorentzian(PROBED, signal)


def notch(mismatch, seed=0):
    """Loaded Q 5,000 and coupling Q 8,000, in the form of Khalil et al., behind 40 ns of cable."""
    dip = 5000 / 8000 / np.cos(mismatch) * np.exp(1j * mismatch)
    line = 1 - dip / (1 + 2j * 5000 * (PROBED / (7 * GHZ) - 1))
    cable = 0.3 * np.exp(-2j * np.pi * PROBED * 40e-9)
    return cable * (line + 0.003 * Chance(seed).noise(len(PROBED)))


def fit_as_notch(readings):
    protocol = load_protocol("resonator-spectroscopy", {"model": "notch"})
    return judge_sweep(protocol, "0", Sweep.on_grid(readings, frequency=PROBED), None)


@settings(max_examples=8)
@given(mismatch=st.floats(-0.7, 0.7), mirrored=st.booleans())
def test_a_notch_gives_its_mismatch_whichever_way_phases_turn(mismatch, mirrored):
    readings = notch(mismatch)
    found = fit_as_notch(readings.conj() if mirrored else readings)[0].results
    assert found["mismatch"].value == pytest.approx(mismatch, abs=0.02)
    assert found["frequency"].value == pytest.approx(7 * GHZ, abs=2e4)
    assert found["coupling_q"].value == pytest.approx(8000, rel=0.03)
    assert found["internal_q"].value == pytest.approx(1 / (1 / 5000 - 1 / 8000), rel=0.04)


def test_a_notch_draws_its_phase_and_its_circle():
    _, (magnitude, phase, circle) = fit_as_notch(notch(0.4))
    assert (magnitude.y_label, phase.y_label, circle.y_label) == ("Magnitude", "Phase", "Q")
    centre = 1 - 5000 / 8000 / np.cos(0.4) * np.exp(0.4j) / 2
    for series in circle.series:
        radii = np.abs(np.array(series.x) + 1j * np.array(series.y) - centre)
        assert radii == pytest.approx(abs(1 - centre), abs=0.02)


@pytest.mark.parametrize("phase", [np.zeros(len(PROBED)), Chance(1).between(0, 7, len(PROBED))])
def test_a_notch_without_a_true_phase_is_fitted_to_its_magnitude(phase):
    result, _ = fit_as_notch(np.abs(notch(-0.3)) * np.exp(1j * phase))
    assert "magnitude alone" in result.reason
    assert result.results["mismatch"].value == pytest.approx(-0.3, abs=0.03)


def test_a_dip_that_moves_from_the_lowest_power_on_is_not_called_dressed():
    amplitude = np.linspace(0.1, 0.5, 9)
    centre = 7 * GHZ + 4 * MHZ - 20 * MHZ * (amplitude[:, None] - 0.1)
    readings = Chance(0).feedline(PROBED, centre, MHZ) * amplitude[:, None]
    sweep = Sweep.on_grid(readings, amplitude=amplitude, frequency=PROBED)
    assert "amplitude" not in fit_sweep(load_protocol("punchout"), sweep).results
