"""Runs that the first release left unfinished, or with a proposal, in a project since moved.

`study` is a `drag` that was interrupted in its search, and `graph` a `recalibrate` that was
interrupted after two commits. Both built-ins have been redesigned since.
"""

import shutil
from pathlib import Path

import pytest

import tuneloop
from tuneloop import editions
from tuneloop.runs.folder import find_run
from tuneloop.twin import load_platform
from tuneloop.twin.truth import best_gate_error, gate_error


@pytest.fixture(autouse=True)
def project(lab):
    stored = Path(__file__).parent / "v1-unfinished"
    shutil.copytree(stored / "chip", lab / "chip")
    shutil.copytree(stored / "data", lab / "tuneloop-data")


def excess_error(qubit):
    platform = load_platform(Path("chip"))
    return gate_error(platform, qubit) / best_gate_error(platform, qubit) - 1


@pytest.mark.parametrize(
    ("run", "qubit"), [("study", 0), pytest.param("graph", 1, marks=pytest.mark.slow)]
)
def test_a_run_resumes_with_the_built_ins_that_it_began_with(run, qubit):
    assert excess_error(qubit) > 1
    assert tuneloop.resume(run)[qubit].outcome == "committed"
    assert excess_error(qubit) < 0.3
    assert find_run(run).record.edition == 1


def test_a_proposal_still_commits():
    before = excess_error(2)
    assert tuneloop.commit("proposal")[2].outcome == "committed"
    assert excess_error(2) < before


def test_a_new_run_has_the_current_edition():
    with tuneloop.connect("./chip", name="new"):
        assert editions.earlier_folder() is None
    assert find_run("new").record.edition == editions.CURRENT


def test_a_users_own_change_is_still_refused():
    Path("objectives").mkdir()
    Path("objectives/amplify.py").write_text(
        "from tuneloop import objective\n\n@objective()\ndef amplify(trial):\n    return 1.0\n"
    )
    with pytest.raises(tuneloop.BadInput, match="has changed since step 1 began"):
        tuneloop.resume("study")
