import math
import subprocess
import sys

import numpy as np
import optuna
import pytest
from support.pages import Page

from tuneloop import AskTell, BadInput, load

KNOBS = {
    "amplitude": {"bounds": (0.1, 0.3), "start": 0.18},
    "detuning": {"bounds": ("-2 MHz", "2 MHz"), "unit": "Hz"},
}


def bowl(values, amplitude=0.21, detuning=4e5):
    return (
        50 * (values["amplitude"] - amplitude) ** 2 + ((values["detuning"] - detuning) / 4e6) ** 2
    )


@pytest.mark.parametrize(("amplitude", "detuning"), [(0.21, 4e5), (0.15, -7e5)])
@pytest.mark.parametrize(("maximize", "stderr"), [(False, 0.002), (True, 0.002), (False, 0.0)])
def test_it_finds_a_planted_optimum_with_or_without_error_bars(
    amplitude, detuning, maximize, stderr
):
    rng, search = np.random.default_rng(1), AskTell(KNOBS, maximize=maximize, seed=1, trials=40)
    for values in search:
        cost = bowl(values, amplitude, detuning) + rng.normal(0, 0.002)
        search.tell(values, 1 - cost if maximize else cost, stderr)
    best = search.recommend()
    assert best["amplitude"] == pytest.approx(amplitude, abs=0.004)
    assert best["detuning"] == pytest.approx(detuning, abs=1.5e5)


@pytest.mark.parametrize("optimizer", ["surface", "cma-es", optuna.samplers.TPESampler])
def test_a_resumed_study_is_the_same_as_an_unbroken_one(optimizer):
    def drive(name, *totals):
        for total in totals:
            search = AskTell(KNOBS, optimizer=optimizer, name=name, trials=total, seed=3)
            while not search.done:
                for values in search.ask_batch():
                    search.tell(values, bowl(values), 0.01, shots=10)
            result = search.finish()
        return result.dataframe().to_dict("list"), result[("search",)], result.shots

    assert drive("whole", 14) == drive("broken", 3, 9, 14)


def test_it_leaves_a_run_with_a_report(monkeypatch):
    monkeypatch.delenv("TUNELOOP_REPORTS")
    search = AskTell({"time": {"bounds": (16, 64), "grid": 4, "unit": "ns"}}, trials=12, seed=1)
    for number, values in enumerate(search):
        assert values["time"] % 4 == 0
        search.tell(values, math.nan if number == 2 else (values["time"] - 28) ** 2, 1.0, shots=5)
    result = search.finish()
    assert result.ok
    assert result.to_json()["targets"][0]["results"]["time"]["value"] == 28
    assert load().shots == 5 * len(result.study().trials)
    page = Page(result.folder / "report.html")
    assert "1 trial failed" in page.text
    assert page.traces("Landscape")["recommended"]["x"] == [28, 28]


def test_a_study_whose_trials_all_fail_ends_as_failed():
    search = AskTell(KNOBS, trials=1000, seed=1)
    for values in search:
        search.tell(values, None)
    result = search.finish()
    assert (result.ok, len(result.dataframe())) == (False, 20)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"knobs": {}}, "at least 1"),
        ({"knobs": {"x": (1, 0)}}, "lower one first"),
        ({"knobs": {"x": {"bounds": (0, 1), "strat": 0}}}, "Did you mean 'start'"),
        ({"knobs": {"x": ("1 MHz", "2 MHz")}}, "not a unit"),
        ({"optimizer": "surfase"}, "Did you mean 'surface'"),
        ({"name": "../out"}, "cannot name a run"),
    ],
)
def test_bad_arguments_leave_nothing(lab, arguments, message):
    with pytest.raises(BadInput, match=message):
        AskTell(**{"knobs": KNOBS} | arguments)
    assert not list(lab.iterdir())


def test_slips_while_driving_are_refused_and_store_nothing():
    search, twin = AskTell(KNOBS, name="shared"), AskTell(KNOBS, name="shared")
    values = search.ask()
    for arguments, message in [
        ((values | {"amplitude": 0.2}, 1.0), "next values"),
        ((values, (1.0, 0.1)), "Give a number"),
        ((values, 1.0, -0.1), "0 or more"),
    ]:
        with pytest.raises(BadInput, match=message):
            search.tell(*arguments)
    with pytest.raises(BadInput, match="no value yet"):
        list(search)
    search.tell(values, 1.0)
    with pytest.raises(BadInput, match="Another AskTell"):
        twin.tell(values, 2.0)
    with pytest.raises(BadInput, match="maximize False instead of True"):
        AskTell(KNOBS, name="shared", maximize=True)
    assert load("shared").dataframe()["value"].tolist() == [1.0]


@pytest.mark.slow
def test_it_works_where_qibolab_cannot_be_imported(monkeypatch):
    monkeypatch.delenv("TUNELOOP_REPORTS")
    script = """
import sys
sys.modules["qibolab"] = sys.modules["qibo"] = None
import tuneloop
search = tuneloop.AskTell({"x": (0, 1)}, trials=5)
for values in search:
    search.tell(values, values["x"] ** 2)
search.finish()
"""
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (ended.returncode, ended.stderr) == (0, "")
    assert (load().folder / "report.html").exists()
