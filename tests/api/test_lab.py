import inspect

import pytest
from support.toy_steps import knob

import tuneloop
from tuneloop.twin import Twin

THRESHOLD = "configs.0/acquisition.threshold"


def test_calls_share_one_connection_and_one_run(chip, monkeypatch):
    events = []
    monkeypatch.setattr(Twin, "connect", lambda twin: events.append("connect"))
    monkeypatch.setattr(Twin, "disconnect", lambda twin: events.append("free"))
    with tuneloop.connect(chip, seed=1) as lab:
        calls = [
            lab.protocols.t2_echo("all", points=20, max_delay="100 us"),
            lab.studies.polish(0, timeout="5m"),
            lab.measure("flipping", 0),
            lab.run(["classify"], 1),
        ]
    assert events == ["connect", "free"]
    assert [call.targets[0].outcome for call in calls] == ["committed"] * 2 + [
        "measured",
        "committed",
    ]
    assert abs(calls[2][0].results["over_rotation"].value) < 0.005
    assert lab.result.ok and lab.result.shots == sum(call.shots for call in calls)
    assert {entry.run for entry in tuneloop.history(chip)} == {lab.result.run}
    with pytest.raises(tuneloop.BadInput, match="block has ended"):
        lab.protocols.t1(0)


def test_calls_are_typed_and_a_refused_one_leaves_the_lab_usable(chip):
    with tuneloop.connect(chip, commit=False) as lab:
        assert inspect.signature(lab.protocols.ramsey).parameters["shots"].default == 80
        assert "qubit_flux" in dir(lab.protocols) and "recalibrate" in dir(lab.studies)
        with pytest.raises(AttributeError, match="Did you mean 'ramsey'"):
            lab.protocols.ramsy(0)
        with pytest.raises(tuneloop.BadInput, match="shots"):
            lab.protocols.ramsey(0, shots="many")
        for values in ({"configs.0/flux.offset": 2}, {"configs.9.x": 1}, {THRESHOLD: "high"}):
            with pytest.raises(tuneloop.BadInput):
                lab.set(0, values)
        lab.set(0, {THRESHOLD: 0.5})
        assert lab.get(THRESHOLD) == 0.5 != knob(chip, 0)
    assert lab.result[0].outcome == "proposed"


def test_a_script_that_broke_off_resumes_under_its_name(chip):
    def script(breaks):
        with tuneloop.connect(chip, name="mine", seed=1) as lab:
            lab.set(0, {THRESHOLD: lab.get(THRESHOLD) + 1})
            seen = lab.get(THRESHOLD)
            lab.protocols.t1(0)
            lab.set(0, {THRESHOLD: seen + 1})
            if breaks:
                raise FileNotFoundError("the script's own")
        return seen, lab.result

    start = knob(chip, 0)
    with pytest.raises(FileNotFoundError):
        script(breaks=True)
    shots = tuneloop.load("mine").shots
    with pytest.raises(tuneloop.BadInput, match="run its script again"):
        tuneloop.resume()
    seen, result = script(breaks=False)
    assert (seen, knob(chip, 0)) == pytest.approx((start + 1, start + 2))
    assert result.ok and result.shots == shots


def test_a_run_that_has_committed_is_kept_when_bad_input_ends_it(chip):
    with pytest.raises(tuneloop.BadInput), tuneloop.connect(chip, name="mine") as lab:
        lab.set(0, {THRESHOLD: 0.5})
        lab.protocols.t1(7)
    assert tuneloop.load("mine")[0].outcome == "committed"
