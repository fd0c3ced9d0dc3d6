"""A probe that reads better is still turned down if it knocks the qubit out of its state."""

import pytest
from support.pairs import line
from support.proposing import files, scaling
from support.racks import needs, racked

import tuneloop
from tuneloop.twin import read_model
from tuneloop.twin.physics.readout import Response

PROBE = "native_gates.single_qubit.0.MZ.0.1.probe.amplitude"


def chip_that(lab, monkeypatch, *, disturbs):
    """With `disturbs`, a probe leaves 20 times as many shots scrambled as it misreads that way."""
    usual = Response.disturbance

    def disturbance(response, *arguments):
        return usual(response._replace(scrambled=20 * response.scrambled), *arguments)

    if disturbs:
        monkeypatch.setattr(Response, "disturbance", disturbance)
    return line(lab, cz=None, qubits=1)


@pytest.mark.parametrize(("disturbs", "scrambled"), [(False, 0.00256), (True, 0.0512)])
def test_a_second_reading_shows_what_the_first_did(lab, monkeypatch, disturbs, scrambled):
    chip = chip_that(lab, monkeypatch, disturbs=disturbs)
    with tuneloop.connect(chip) as connected:
        first = connected.measure("assignment", 0, shots=200_000)[0].results["assignment"]
        again = connected.measure("repeated-readout", 0, shots=200_000)[0].results
    decayed = 1500 / read_model(chip / "model.yaml").qubits["0"].t1
    added = again["repeated-readout"].value - (1 - first.value)
    assert added == pytest.approx((decayed + scrambled) * (first.value - 0.5), abs=0.002)


@pytest.mark.parametrize("disturbs", [pytest.param(False, marks=pytest.mark.slow), True])
def test_the_study_and_a_protocols_check_both_notice(lab, monkeypatch, disturbs):
    chip = chip_that(lab, monkeypatch, disturbs=disturbs)
    before = files(chip)
    (study,) = tuneloop.optimize("readout", 0, platform=chip, commit=False, seed=1).targets
    assert study.outcome == ("kept" if disturbs else "proposed")
    assert "second reading" in study.reason
    (protocol,) = tuneloop.run(scaling({PROBE: 1.5}), 0, platform=chip).targets
    assert protocol.held_back == disturbs == (files(chip) == before)
    assert "second reading" in protocol.reason


@pytest.mark.slow
@needs("qblox")
def test_a_real_driver_reads_twice_as_the_twin_does(lab):
    chip = line(lab, cz=None, qubits=1)
    bare, behind_rack = (
        tuneloop.measure("repeated-readout", 0, platform=each)[0].results["repeated-readout"]
        for each in (chip, racked(chip, "qblox"))
    )
    assert behind_rack.value == pytest.approx(bare.value, abs=5 * bare.stderr)
