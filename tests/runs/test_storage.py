import optuna
import pytest
from support.costs import BOWL
from support.postgres import PASSWORD
from support.processes import cli, fork, kill_at_write

import tuneloop
from tuneloop.runs.storage import database_url, read_studies, without_password


def stored_trials(url):
    address = database_url(url).render_as_string(hide_password=False)
    return [summary.n_trials for summary in optuna.get_all_study_summaries(address)]


def test_password_is_dropped_wherever_it_stands():
    pytest.importorskip("psycopg")
    address = without_password("postgresql://lab:p%40ss@db:5432/runs?password=x&sslmode=require")
    assert address == "postgresql://lab@db:5432/runs?sslmode=require"


@pytest.mark.slow
def test_database_catches_up_after_a_kill(chip, lab):
    url = f"sqlite:///{lab}/studies.db"
    settings = {"platform": chip, "optimizer": "cma-es", "trials": 20, "storage": url}
    assert kill_at_write(27, lambda: tuneloop.optimize(BOWL, 0, **settings))
    assert stored_trials(url) < [len(read_studies(tuneloop.load().folder)[0].trials) + 1]
    tuneloop.resume()
    assert stored_trials(url) == [20]


@pytest.mark.parametrize(
    "url", ["hunter2", "mysql://a:hunter2@127.0.0.1/x", "postgresql://a:hunter2@:x/"]
)
def test_bad_url_is_refused_without_quoting_it(url):
    assert "hunter2" not in cli(f"optimize drag --qubit 0 --storage {url}", 2).output


@pytest.mark.slow
def test_processes_share_a_new_postgresql_and_keep_its_password(
    chip, lab, postgres_url, monkeypatch
):
    monkeypatch.setenv("TUNELOOP_REPORTS", "1")
    settings = {"platform": chip, "optimizer": "cma-es", "trials": 20, "commit": False}
    processes = [
        fork(lambda: tuneloop.optimize(BOWL, "all", storage=postgres_url, **settings))
        for _ in range(4)
    ]
    for process in processes:
        process.join()
    assert [process.exitcode for process in processes] == [0] * 4
    assert stored_trials(postgres_url) == [20] * 8
    assert not [p for p in lab.rglob("*") if p.is_file() and PASSWORD.encode() in p.read_bytes()]
    assert "Check the server" in cli("resume --trials 25", 2).stderr
    extended = cli(f"resume --trials 25 --storage {postgres_url}")
    assert sorted(stored_trials(postgres_url))[-2:] == [25, 25]
    wrong = cli(f"optimize drag --qubit 0 --storage {postgres_url.replace(PASSWORD, 'hunter2')}", 2)
    assert "authentication failed" in wrong.stderr
    assert "hunter2" not in wrong.output
    assert PASSWORD not in extended.output
