import io
import itertools
import json
import shutil
from pathlib import Path

import pytest
from rich.console import Console
from support import toy_steps
from support.processes import cli_json, kill_at_write
from support.toy_steps import knob, outcomes, played, step

import tuneloop
from tuneloop.cli.progress import Board
from tuneloop.runs.progress import current_listener


@pytest.fixture(autouse=True)
def nudge(lab, monkeypatch):
    toy_steps.install(monkeypatch)


def test_targets_run_together_and_each_step_sees_what_earlier_ones_committed(chip):
    graph = [step("first"), step("second", {"goal": 3, "gain": 0.5})]
    result = tuneloop.run(graph, "all", platform=chip)
    assert played(result) == ["0 1", "0 1"]
    assert knob(chip, 0) == knob(chip, 1) == 2
    assert result[0].outcome == "committed" and len(tuneloop.history(chip)) == 2


def test_without_commits_the_steps_end_in_one_proposal(chip):
    before = knob(chip, 0)
    graph = [step("first"), step("second", {"goal": 3, "gain": 0.5})]
    result = tuneloop.run(graph, 0, platform=chip, commit=False)
    (change,) = result[0].changes.values()
    assert (result[0].outcome, change.old, change.new) == ("proposed", before, 2)
    assert knob(chip, 0) == before
    assert tuneloop.commit(result.run)[0].outcome == "committed"
    assert knob(chip, 0) == 2 and len(tuneloop.history(chip)) == 1


def test_a_failed_qubit_costs_its_dependent_steps_and_its_pairs():
    graph = [
        step("first", {"fails": ["0"]}, targets="qubits"),
        step("pair", targets="pairs"),
        step("aside", {"knob": "b"}, targets="qubits", needs=[]),
    ]
    result = tuneloop.run(graph, [0, 1, 2], platform="demo")
    assert played(result) == ["0 1 2", "1,2", "0 1 2"]
    assert [target.target for target in result.targets if target.outcome == "failed"] == [
        "0",
        "0,1",
    ]
    assert result[0].reason == "first: Told to fail."
    assert "0 failed at first" in result[0, 1].reason


@pytest.mark.parametrize(
    ("keys", "outcome"), [({"skip_failed": False}, "failed"), ({"optional": True}, "committed")]
)
def test_a_graph_can_carry_on_with_a_failed_target(chip, keys, outcome):
    result = tuneloop.run([step("first", {"fails": ["0"]}, **keys), step("last")], 0, platform=chip)
    assert outcomes(result) == {"first": "failed", "last": "committed"}
    assert result[0].outcome == outcome


def test_only_failed_targets_are_retried_and_success_replaces_the_failure(chip):
    retries = [{"goal": 5}, {"goal": 7, "fails": []}, {"goal": 9}]
    result = tuneloop.run([step("x", {"fails": ["1"]}, retry=retries)], "all", platform=chip)
    assert played(result) == ["0 1", "1", "1"]
    assert (result.ok, knob(chip, 0), knob(chip, 1)) == (True, 1, 7)


@pytest.mark.parametrize(
    ("until", "at_most", "steps", "outcome"),
    [
        ("abs(miss) < 0.3", 5, 3, "committed"),
        ("abs(miss) < 0.3", 2, 2, "failed"),
        ({"protocol": "nudge", "spec": "abs(miss) < 0.3"}, 5, 4, "committed"),
        ("mis < 0.3", 5, 1, "failed"),
    ],
)
def test_a_step_repeats_until_its_threshold_holds(chip, until, at_most, steps, outcome):
    graph = [step("x", {"gain": 0.5}, until=until, at_most=at_most)]
    result = tuneloop.run(graph, 0, platform=chip)
    assert (len(played(result)), result[0].outcome) == (steps, outcome)


def test_a_refused_commit_stops_the_steps_that_would_build_on_it(chip):
    (chip / "parameters.json").chmod(0o444)
    result = tuneloop.run([step("first"), step("second")], 0, platform=chip)
    assert outcomes(result) == {"first": "failed", "second": "skipped"}
    assert result[0].reason.count("read-only") == 1


def test_a_step_that_the_platform_still_cannot_play_fails_its_target_alone(chip):
    (chip / "tuneloop-limits.yaml").write_text("max_amplitude: 0.8")
    steps = [step("first"), {"protocol": "rabi", "set": {"max_amplitude": 0.9}}]
    result = tuneloop.run({"from_scratch": True, "steps": steps}, 0, platform=chip)
    assert outcomes(result) == {"first": "committed", "rabi": "failed"}


@pytest.mark.parametrize("stride", [pytest.param(3, marks=pytest.mark.slow), 23])
@pytest.mark.slow
def test_a_graph_that_is_killed_at_any_write_resumes_to_the_same_end(chip, stride):
    check = {"protocol": "nudge", "spec": "abs(miss) < 0.01"}
    graph = [
        step("first", {"gain": 0.5}, until="abs(miss) < 0.6", check=check, fresh="1h"),
        step("second", {"knob": "b", "fails": ["1"]}, retry={"fails": []}),
    ]
    Path("g.yaml").write_text(json.dumps({"orchestrator": "check-first", "steps": graph}))

    def ending(name):
        result = tuneloop.run("g.yaml", "all", platform=name, name=name, seed=1)
        commits = len(tuneloop.history(name))
        return result.to_json()["targets"], played(result), outcomes(result), commits

    expected = ending(shutil.copytree(chip, Path("whole")).name)
    for write in itertools.count(5, stride):
        name = shutil.copytree(chip, Path(f"at{write}")).name
        if not kill_at_write(write, lambda name=name: ending(name)):
            break
        tuneloop.resume(name)
        assert ending(name) == expected
    assert write > 40


def test_a_graph_that_was_edited_does_not_resume(chip):
    def interrupted(walk):
        walk.calibrate(walk.steps[0], walk.ready(walk.steps[0]))
        raise KeyboardInterrupt

    Path("g.yaml").write_text("[nudge, t1]")
    with pytest.raises(KeyboardInterrupt):
        tuneloop.run("g.yaml", 0, platform=chip, name="cut", orchestrator=interrupted)
    Path("g.yaml").write_text("[nudge, rabi]")
    with pytest.raises(tuneloop.BadInput, match="have changed since it began"):
        tuneloop.run("g.yaml", 0, platform=chip, name="cut", orchestrator=interrupted)


def test_a_lab_brings_its_own_orchestrator(chip):
    Path("orchestrators").mkdir()
    Path("orchestrators/one_by_one.py").write_text(
        "def orchestrate(walk):\n"
        "    for step in walk.steps:\n"
        "        for target in walk.ready(step):\n"
        "            walk.calibrate(step, [target])\n"
    )
    Path("orchestrators/broken.py").write_text("def orchestrate(walk):\n    walk.nothing\n")
    Path("g.yaml").write_text("- nudge")
    command = f"run g.yaml --qubit all --platform {chip} --orchestrator"
    assert played(tuneloop.load(cli_json(f"{command} one-by-one")["run"])) == ["0", "1"]
    assert "broken.py, line 2" in cli_json(f"{command} broken", code=1)["error"]


@pytest.mark.parametrize(
    ("width", "rows"),
    [
        (80, ["0 1", "first committed failed", "second committed skipped"]),
        (20, ["0 1", "first + x", "second + -"]),
    ],
)
def test_the_terminal_shows_steps_by_targets(chip, width, rows):
    board, screen = Board(), io.StringIO()
    token = current_listener.set(board.update)
    tuneloop.run(
        [step("first", {"fails": ["1"]}), step("second", {"goal": 2})], "all", platform=chip
    )
    current_listener.reset(token)
    Console(file=screen, width=width).print(board)
    assert [" ".join(line.split()) for line in screen.getvalue().splitlines()] == rows


def test_a_refused_commit_of_a_graph_says_why(chip):
    held = tuneloop.run([step("x"), "t1"], 0, platform=chip, commit=False)
    tuneloop.run([step("x", {"goal": 0.3})], 0, platform=chip)
    assert "has since been changed" in tuneloop.commit(held)[0].reason
