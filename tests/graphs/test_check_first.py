import pytest
from support import toy_steps
from support.toy_steps import knob, outcomes, played, step

import tuneloop


@pytest.fixture(autouse=True)
def nudge(lab, monkeypatch):
    toy_steps.install(monkeypatch)


def checked(name, settings, **keys):
    check = {"protocol": "nudge", "set": settings, "spec": "abs(miss) < 0.1"}
    return step(name, settings, check=check, **keys)


def walk(graph, chip, targets=0):
    return tuneloop.run(graph, targets, platform=chip, orchestrator="check-first")


def test_only_what_is_out_of_spec_is_calibrated(chip):
    tuneloop.run([step("a")], 0, platform=chip)
    result = walk([checked("a", {}), step("follower", {"knob": "b"})], chip, "all")
    assert outcomes(result, "0") == {"a": "in spec", "follower": "skipped"}
    assert outcomes(result, "1") == {"a": "committed", "follower": "committed"}
    assert (result[0].outcome, result[0].changes) == ("kept", {})


def test_steps_share_an_equal_check(chip):
    tuneloop.run([step("a")], 0, platform=chip)
    assert played(walk([checked("a", {}), checked("again", {})], chip)) == ["0"]


def test_a_pass_stays_fresh_until_its_time_is_up_or_the_target_is_changed(chip):
    graph = [checked("a", {}, fresh="1h")]
    walk(graph, chip)
    again = walk(graph, chip)
    assert (outcomes(again), played(again), again[0].outcome) == ({"a": "fresh"}, [], "kept")
    tuneloop.rollback(platform=chip)
    assert outcomes(walk(graph, chip)) == {"a": "committed"}
    with tuneloop.connect(chip) as lab:
        lab.wait("61m")
        assert outcomes(lab.run(graph, 0, orchestrator="check-first")) == {"a": "in spec"}


def test_a_change_ends_the_freshness_of_what_depends_on_it(chip):
    later = checked("b", {"knob": "b"}, fresh="1h")
    walk([checked("a", {}), later], chip)
    assert outcomes(walk([checked("a", {}), later], chip))["b"] == "fresh"
    assert outcomes(walk([checked("a", {"goal": 2}), later], chip))["b"] == "in spec"


@pytest.mark.parametrize("with_check", [True, False])
def test_bad_data_sends_it_back_to_a_dependency_that_seemed_fresh(chip, with_check):
    # The first step's pass is on record, but it has since come to want another value.
    first = step("a", fresh="1h", check={"protocol": "nudge", "spec": "abs(miss) < 0.1"})
    half = first | {"set": {"gain": 0.5}}
    walk([half], chip)
    needy = {"knob": "b", "wants_a": (1 + knob(chip, 0)) / 2}
    second = checked("b", needy) if with_check else step("b", needy, fresh="1h")
    result = walk([half, second], chip)
    assert outcomes(result) == {"a": "committed", "b": "committed"}
    assert result.ok and knob(chip, 0, "b") == 1


def test_bad_data_that_nothing_explains_fails_after_one_attempt(chip):
    tuneloop.run([step("a")], 0, platform=chip)
    result = walk([checked("a", {}), checked("b", {"fails": ["0"]})], chip)
    assert outcomes(result) == {"a": "in spec", "b": "failed"}
    assert len(played(result)) == 3 and not result.ok
