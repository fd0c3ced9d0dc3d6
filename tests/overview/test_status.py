import json
import os
import shutil
from datetime import date, timedelta

import pytest
from support.pages import stored_run
from support.processes import cli, cli_json

import tuneloop
from tuneloop.device.platform_folder import data_home
from tuneloop.errors import BadInput
from tuneloop.runs.records.results import TargetResult


def measured(name, chip, target="0", *, days_ago=0, simulate=False, **values):
    """A stored run that found these values on the chip."""
    results = {key: {"value": value, "stderr": value / 100} for key, value in values.items()}
    found = TargetResult(target=target, outcome="measured", reason="", results=results)
    run = stored_run(name, [(next(iter(values)), [found], {})])
    created = f"{date.today() - timedelta(days=days_ago)}T00:00:01"
    request = run.record.request.model_copy(update={"platform": str(chip), "simulate": simulate})
    run.update(request=request, created=created)
    return run


def test_status_has_the_latest_value_with_its_age(chip):
    measured("new", chip, t1=30e3, days_ago=2)
    measured("old", chip, t1=20e3, days_ago=5)
    measured("rehearsed", chip, t1=99e3, simulate=True)
    measured("elsewhere", chip.parent / "other", t1=98e3)
    t1 = tuneloop.status(platform=chip)[0]["t1"]
    assert (t1.value, t1.run, t1.age // 86_400) == (30e3, "new", 2)
    first = cli_json(f"status --platform {chip}")["targets"][0]
    assert (first["target"], first["t1"]["value"]) == ("0", 30e3)
    assert "(2 d)" in cli(f"status --platform {chip}").stdout


def test_status_plays_nothing_and_runs_no_platform_code(chip):
    (chip / "platform.py").write_text("raise SystemExit('The platform was opened.')")
    configs = json.loads((chip / "parameters.json").read_text())["configs"]
    frequency = tuneloop.status(platform=chip)[1]["frequency"]
    assert (frequency.value, frequency.age) == (configs["1/drive"]["frequency"], None)
    assert not data_home().exists()


def test_a_proposal_that_a_later_commit_overtook_is_not_offered(chip):
    tuneloop.run("classify", 0, platform=chip, name="blobs", commit=False, seed=1)
    assert "tuneloop commit blobs" in repr(tuneloop.status(platform=chip))
    with tuneloop.connect(chip) as lab:
        lab.set(0, {"configs.0/acquisition.threshold": 0.123})
    assert "blobs is out of date" in repr(tuneloop.status(platform=chip))


def test_status_follows_a_proposal_through_commit_and_rollback(chip):
    def readout_error():
        return tuneloop.status(platform=chip)[0]["readout_error"]

    tuneloop.run("classify", 0, platform=chip, name="blobs", commit=False, seed=1)
    waiting = tuneloop.status(platform=chip).proposals
    assert [(entry.name, entry.waiting) for entry in waiting] == [("blobs", ["0"])]
    tuneloop.commit("blobs")
    assert tuneloop.status(platform=chip).proposals == []
    assert readout_error().run == "blobs"
    assert readout_error().value == pytest.approx(0.03, abs=0.02)
    tuneloop.rollback(platform=chip)
    assert readout_error() is None or readout_error().run is None


def test_a_gate_error_from_before_a_tuning_is_marked(chip):
    def marked():
        found = tuneloop.status(platform=chip)
        return [found[qubit]["gate_error"].outdated for qubit in (0, 1)]

    for qubit in "01":
        measured(f"rb{qubit}", chip, qubit, error_per_clifford=3e-3, days_ago=1)
    tuneloop.run("rabi", 0, platform=chip, seed=1, verify=False)
    assert marked() == [True, False]
    assert "0.3% (1 d*)" in str(tuneloop.status(platform=chip))
    tuneloop.rollback(platform=chip)
    assert marked() == [False, False]


@pytest.mark.parametrize("damage", [{"created": "0001-01-01T00:00:00"}, {"fault": "\ud800"}])
def test_a_run_that_cannot_be_indexed_hides_no_other(chip, damage):
    measured("odd", chip, t1=1e4).update(**damage)
    measured("good", chip, "1", t1=2e4)
    assert tuneloop.status(platform=chip)[1]["t1"].run == "good"


def test_status_lists_unfinished_runs_and_survives_damage(chip):
    measured("cut", chip, t1=1e4).update(status="unfinished", fault="Interrupted.")
    (measured("broken", chip, t1=1e4).folder / "run.json").write_text("{")
    assert "tuneloop resume cut" in cli(f"status --platform {chip}").stdout
    (cache,) = (data_home() / "cache").iterdir()
    cache.write_bytes(os.urandom(5000))
    assert [entry.name for entry in tuneloop.status(platform=chip).unfinished] == ["cut"]
    shutil.rmtree(data_home() / "runs" / "cut")
    assert tuneloop.status(platform=chip).unfinished == []


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("", "abc"),
        ("--qubit 0", "a"),
        ("--pair 1,0", "c"),
        ("--qubit all", "ab"),
        ("--kind t1", "ab"),
        ("--kind protocol", "abc"),
        ("--kind study", ""),
        ("--since 3d", "bc"),
        ("--until yesterday", "ab"),
        ("--kind t1 --since yesterday", "b"),
    ],
)
def test_runs_are_filtered(chip, flags, expected):
    measured("a", chip, "0", t1=1e4, days_ago=9)
    measured("b", chip, "1", t1=1e4, days_ago=1)
    measured("c", chip, "0,1", rb=0.01)
    assert "".join(sorted(run["run"] for run in cli_json(f"runs {flags}")["runs"])) == expected


def test_a_bad_date_or_target_is_explained(chip):
    assert "is no date" in cli("runs --since soon", 2).stderr
    with pytest.raises(BadInput, match="Unknown qubit '7'"):
        tuneloop.status(7, platform=chip)


def test_history_is_filtered_and_short(chip):
    tuneloop.run("t1", "all", platform=chip, seed=1, name="both")
    for _ in range(10):
        tuneloop.rollback(tuneloop.history(chip)[-1].id, 1, platform=chip)

    def numbers(flags):
        return [entry["id"] for entry in cli_json(f"history --platform {chip} {flags}")["commits"]]

    assert numbers("") == numbers("--qubit 1") == numbers("--since 1h") == list(range(1, 12))
    assert numbers("--qubit 0") == numbers("--kind t1") == numbers("--kind protocol") == [1]
    assert numbers("--kind rollback") == list(range(2, 12))
    assert numbers("--until yesterday") == numbers("--pair all") == []
    assert "And 1 older" in cli(f"history --platform {chip}").stdout
    assert "run both" in cli(f"history --platform {chip} --all").stdout
    assert "  1:" not in cli(f"history --platform {chip} --qubit 0").stdout
