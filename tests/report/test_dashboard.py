import json
import socket
from urllib.request import ProxyHandler, build_opener

import optuna
import pytest
from support.processes import cli

import tuneloop
from tuneloop.report.notes import note_on, with_note
from tuneloop.runs.storage import name_shared_copy
from tuneloop.web.dashboard import Dashboard, Mirror, annotate_database

dashboard = pytest.importorskip("optuna_dashboard")


def notes(storage):
    return {
        name: dashboard.get_note(optuna.load_study(study_name=name, storage=storage))
        for name in optuna.get_all_study_names(storage)
    }


def test_each_study_carries_its_verified_result(tuned):
    mirror = Mirror()
    mirror.refresh()
    found = notes(mirror.storage)
    assert sorted(found) == [
        "both: drag on qubit 0",
        "both: drag on qubit 1",
        "one: drag on qubit 0",
    ]
    (note,) = (note for name, note in found.items() if name.startswith("one"))
    assert "Result: committed" in note
    assert tuneloop.load("one")[0].reason in note
    assert "luckiest" in note


def test_a_running_study_is_followed_over_http():
    search = tuneloop.AskTell({"x": (0, 1)})
    with Dashboard(port=0) as server:
        assert server.url.startswith("http://127.0.0.1:")

        def served():
            server.refresh()
            address = server.url.replace("/dashboard", "/api/studies/0")
            return json.load(build_opener(ProxyHandler({})).open(address))

        assert "No verified result yet" in served()["note"]["body"]
        for _ in range(3):
            search.tell(search.ask(), 1.0, 0.1)
        search.finish()
        assert "not verified" in served()["note"]["body"]
        assert len(optuna.load_study(study_name=None, storage=server.storage).trials) == 3


def test_axes_are_named_with_their_units(chip):
    result = tuneloop.optimize("drag-frequency", 0, platform=chip, seed=1)
    with Dashboard(port=0) as server:
        address = server.url.replace("/dashboard", "/api/studies/0")
        served = json.load(build_opener(ProxyHandler({})).open(address))
        shown = optuna.load_study(study_name=None, storage=server.storage).trials[0]
    assert served["objective_names"] == [result.study().user_attrs["metric"]]
    assert shown.params["frequency (GHz)"] == result.study().trials[0].params["frequency"] / 1e9


def test_a_study_that_a_database_has_under_its_earlier_name_keeps_it():
    storage, name = optuna.storages.InMemoryStorage(), "cz 0,1 (3.2, 1e70ab45d5b0)"
    place = {"run": "night", "target": "0,1", "step": 3, "stage": 2}
    readable = "night: cz on pair 0,1, step 3, stage 2 (1e70ab45d5b0)"
    assert name_shared_copy(storage, name, place) == readable
    optuna.create_study(storage=storage, study_name=name)
    assert name_shared_copy(storage, name, place) == name


def test_a_database_has_the_results_without_the_run_folders(chip):
    url = "sqlite:///lab.db"
    result = tuneloop.optimize("amplitude", 0, platform=chip, storage=url, seed=1, trials=8)
    storage = optuna.storages.RDBStorage(url)
    optuna.create_study(storage=storage, study_name="other")
    annotate_database(storage)
    found = notes(storage)
    assert found.pop("other") == ""
    assert all(result[0].reason in note for note in found.values())
    assert found


def test_what_people_wrote_in_a_note_stays():
    edited = f"Above.\n\n{note_on(None)}\n\nBelow."
    result = {"target": "0", "outcome": "kept", "reason": "![a](b) <i>"}
    updated = with_note(edited, note_on(result))
    assert updated == f"Above.\n\n{note_on(result)}\n\nBelow."
    assert r"\!\[a\](b) \<i\>" in updated


def test_mistakes_get_a_message(lab):
    assert "no database file" in cli("dashboard --storage sqlite:///typo.db", code=2).stderr
    assert not (lab / "typo.db").exists()
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "another --port" in cli(f"dashboard --port {taken.getsockname()[1]}", code=2).stderr
