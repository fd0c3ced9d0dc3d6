import itertools

import numpy as np
import pytest
from qibolab import Platform
from support.processes import cli, cli_json

import tuneloop
from tuneloop.device import device
from tuneloop.runs.storage import read_studies
from tuneloop.twin import Twin
from tuneloop.twin.chips import random_chip


@pytest.fixture
def sabotage(monkeypatch):
    """Pass the results of each call, numbered from 1, through a function."""
    monkeypatch.setattr(device, "RETRY_WAITS_S", (0, 0))
    execute = Platform.execute

    def install(spoil):
        calls = itertools.count(1)
        monkeypatch.setattr(
            Platform, "execute", lambda *a, **k: spoil(next(calls), execute(*a, **k))
        )

    return install


@pytest.fixture
def connections(monkeypatch):
    events = []
    for name in ("connect", "disconnect"):
        monkeypatch.setattr(Twin, name, lambda self, name=name: events.append(name))
    return events


def failing(calls):
    def spoil(call, results):
        if call in calls:
            raise ConnectionError("link down")
        return results

    return spoil


def test_a_glitch_is_retried(chip, sabotage, connections):
    sabotage(failing({2, 3}))
    assert tuneloop.optimize("drag", 0, platform=chip, seed=1)[0].outcome == "committed"
    assert connections == ["connect", "disconnect"]


def test_a_dead_instrument_ends_the_run_resumable(chip, sabotage, connections):
    sabotage(failing({2, 3, 4}))
    stopped = cli(f"optimize drag --qubit 0 --platform {chip} --seed 1 --name night", 1)
    assert "link down" in stopped.stderr
    assert "tuneloop resume night" in stopped.stderr
    assert connections == ["connect", "disconnect"]
    assert cli_json("resume")["targets"][0]["outcome"] == "committed"


def test_no_connection_is_an_instrument_failure(chip, monkeypatch):
    monkeypatch.setattr(Twin, "connect", lambda self: 1 / 0)
    assert "Cannot establish connection" in cli(f"measure rb --qubit 0 --platform {chip}", 1).stderr


@pytest.mark.parametrize(
    ("garble", "reason"),
    [
        (lambda shots: shots * np.nan, "NaN"),
        (lambda shots: np.append(shots, [0.0, 0.0]), "shape"),
        (lambda _: None, "no data"),
    ],
)
def test_garbled_data_fails_that_trial_alone(chip, sabotage, garble, reason):
    def spoil(call, results):
        first = next(iter(results))
        return results | {first: garble(results[first])} if call == 2 else results

    sabotage(spoil)
    result = tuneloop.optimize(
        "drag", 0, platform=chip, objective="orbit", options={"depth": 50}, trials=6, seed=1
    )
    trials = read_studies(result.folder)[0].trials
    assert [trial.value is None for trial in trials] == [False, True, False, False, False, False]
    assert reason in trials[1].user_attrs["failure"]


def test_a_dead_qubit_fails_alone(lab):
    folder = random_chip(lab / "p", 3, qubits=2, dead=[0], amplitude_error=0.05)
    dead, alive = cli_json(f"optimize drag --qubit all --platform {folder} --seed 1", 1)["targets"]
    assert (dead["outcome"], alive["outcome"]) == ("failed", "committed")
    assert "readout does not follow" in dead["reason"]


@pytest.mark.parametrize("study", ["drag", "amplitude"])
def test_qibolabs_dummy_is_never_committed_to(study):
    """Its averages lie anywhere from 0 to 1, so a quarter of them look like a good contrast."""
    for seed in range(6):
        failed = cli_json(f"optimize {study} --qubit 0 --platform dummy --seed {seed}", 1)
        assert "readout does not follow" in failed["targets"][0]["reason"]
    assert tuneloop.history("dummy") == []
