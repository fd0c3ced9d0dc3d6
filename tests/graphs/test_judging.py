"""A graph is judged as a whole, and is undone as a whole."""

import logging

import pytest
from support.pairs import line
from support.processes import cli
from support.proposing import AMPLITUDE, files, raising, scaling

import tuneloop
from tuneloop.twin import load_platform
from tuneloop.twin.chips import random_chip
from tuneloop.twin.truth import circuit_error

MEND = {"protocol": scaling({AMPLITUDE: 1 / 1.05}), "name": "mend"}
# Its objective is wrong about what is good, so its own verification passes the harm.
SPOIL = {"study": raising(AMPLITUDE.replace(".0.RX", ".{qubit}.RX")), "name": "spoil"}
FAIL = {"protocol": "rabi", "set": {"max_factor": 1.0000001}}


def test_before_and_after_are_the_graphs_own_and_not_a_rejected_candidates(chip):
    rejected = {"protocol": scaling({AMPLITUDE: 1.2}), "name": "rejected"}
    true_before = circuit_error(load_platform(chip), 0)
    (result,) = tuneloop.run([MEND, rejected], 0, platform=chip).targets
    true_ratio = circuit_error(load_platform(chip), 0) / true_before
    assert (result.outcome, result.metric) == ("committed", "error per Clifford")
    assert true_ratio / 2 < result.after.value / result.before.value < min(2 * true_ratio, 0.8)


@pytest.mark.slow
def test_a_bring_up_from_nothing_has_no_before(lab):
    cold = random_chip(lab / "cold", seed=1, bringup=True)
    (result,) = tuneloop.run("bringup", 0, platform=cold, seed=1).targets
    assert (result.outcome, result.before) == ("committed", None)
    assert result.after.value < 0.01 and "did not work at the start" in result.reason


@pytest.mark.parametrize("commit", [True, False])
def test_a_target_that_ends_worse_is_put_back(lab, commit):
    chip = line(lab, cz=None, qubits=1)
    before = files(chip)
    result = tuneloop.run([SPOIL], 0, platform=chip, commit=commit)
    assert (result[0].outcome, result[0].changes) == ("kept", {})
    assert "put back, since it ended worse" in result[0].reason
    assert files(chip) == before
    with pytest.raises(tuneloop.BadInput, match="no proposal waiting"):
        tuneloop.commit(result)


def test_no_verify_leaves_a_graph_unjudged(chip):
    result = tuneloop.run([SPOIL], 0, platform=chip, verify=False)
    assert (result[0].outcome, result.cost.calls) == ("committed", 0)


def test_a_working_target_that_fails_midway_is_put_back(chip):
    before = files(chip)
    (result,) = tuneloop.run([MEND, FAIL], 0, platform=chip).targets
    assert result.outcome == "failed" and "it worked at the start" in result.reason
    assert files(chip) == before
    assert [entry.undoes for entry in tuneloop.history(chip)] == [[], [1]]


@pytest.mark.slow
def test_a_pair_is_put_back_with_the_qubit_that_it_was_tuned_on(lab):
    chip = line(lab)
    before = files(chip)
    phases = {"protocol": "virtual-z", "targets": "pairs"}
    result = tuneloop.run([SPOIL | {"targets": "qubits"}, phases], [0, 1], platform=chip)
    assert "new values of qubit 0" in result[0, 1].reason
    assert files(chip) == before


def test_a_cold_target_that_fails_midway_keeps_what_was_found(lab):
    cold = random_chip(lab / "cold", seed=1, bringup=True)
    (result,) = tuneloop.run([MEND, FAIL], 0, platform=cold).targets
    assert result.outcome == "failed" and AMPLITUDE in result.changes
    assert len(tuneloop.history(cold)) == 1


def test_bare_rollback_names_and_undoes_all_of_a_graph(chip, caplog):
    caplog.set_level(logging.INFO)
    tuneloop.run("t1", 1, platform=chip)
    before = files(chip)
    tuneloop.run([MEND, "t1"], 0, platform=chip, name="night", verify=False)
    said = cli("rollback --platform chip").output + caplog.text
    assert files(chip) == before
    for words in ("tuneloop rollback night", "recorded a measurement", "changed the chip's"):
        assert words in " ".join(said.split())
