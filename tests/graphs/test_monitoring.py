import json
import re
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
import sqlalchemy as sql
from support import toy_steps
from support.processes import cli, cli_json

import tuneloop
from benchmarks.chip_runs import excess_error
from tuneloop.device import device
from tuneloop.graphs.monitoring import schedule as monitoring
from tuneloop.graphs.monitoring.metrics import TABLE, MetricRow, Metrics
from tuneloop.runs.folder import Run
from tuneloop.runs.records.series import load_series
from tuneloop.runs.storage import database_url
from tuneloop.twin import Twin
from tuneloop.twin.chips import random_chip

ROOT = Path(__file__).parents[2]
QUICK = {"rb.max_depth": 243, "rb.sequences": 8}


@pytest.fixture
def healthy(lab):
    return random_chip(lab / "healthy", 2, tuned=True, t1=10e3, readout_error=0.04)


def watch(chip, **keys):
    return tuneloop.monitor(0, platform=chip, seed=1, settings=QUICK, **keys)


def column(metric, name="value"):
    with closing(sqlite3.connect("tuneloop-data/metrics.db")) as database:
        query = f"SELECT {name} FROM tuneloop_metrics WHERE metric = ? ORDER BY time"
        return [value for (value,) in database.execute(query, [metric])]


def test_rounds_measure_the_truth_on_schedule_and_change_nothing(healthy):
    result = watch(healthy, every="30m", count=2)
    assert column("t1") == pytest.approx([10e3] * 2, rel=0.15) and len(set(column("t1"))) == 2
    assert column("readout_fidelity") == pytest.approx([0.96] * 2, abs=0.012)
    first, second = column("rb_error", "time")
    assert second - first == pytest.approx(1800)
    assert (result[0].outcome, tuneloop.history(healthy)) == ("measured", [])
    assert result[0].results["t2_star"].value == column("t2_star")[-1]


@pytest.mark.slow
def test_only_a_qubit_out_of_spec_is_recalibrated_and_cron_runs_share_a_series(lab):
    chip = random_chip(lab / "chip", 2, qubits=2, tuned=True, t1=10e3, detuning=[0, 1e6])
    command = f"monitor --platform {chip} --count 1 --seed 1 --set rb.max_depth=243"
    first = cli_json(f"{command} --qubit all")
    assert [target["outcome"] for target in first["targets"]] == ["measured", "committed"]
    assert excess_error(chip, 1, frequency=True) < 0.05
    commits = column("commit")
    series = load_series(Run(tuneloop.load(cli_json(f"{command} --qubit 1")["run"]).folder))
    detuning = next(curve for curve in series.curves if curve.metric == "detuning")
    assert detuning.value == pytest.approx([-1e6, 0], abs=5e4)
    assert sorted(mark.id for mark in series.commits) == sorted(commits) != []
    assert all(detuning.time[0] <= mark.time <= detuning.time[1] for mark in series.commits)
    cli("report --output page.html")
    assert "Coherent error per pulse" in Path("page.html").read_text()


def test_it_frees_the_instruments_survives_a_failed_round_and_resumes(healthy, monkeypatch):
    events, play = [], Twin.play

    def flaky(*arguments):
        if "sleep" not in events:
            raise ConnectionError("the cable is out")
        return play(*arguments)

    def sleep(seconds):
        assert 590 < seconds < 600
        events.append("sleep")
        if events.count("sleep") == 2:
            raise KeyboardInterrupt

    monkeypatch.setattr(Twin, "play", flaky)
    monkeypatch.setattr(Twin, "connect", lambda twin: events.append("connect"))
    monkeypatch.setattr(Twin, "disconnect", lambda twin: events.append("free"))
    monkeypatch.setattr(device, "RETRY_WAITS_S", ())
    monkeypatch.setattr(monitoring, "sleep", sleep)
    with pytest.raises(KeyboardInterrupt):
        watch(healthy, every="10m", name="night")
    assert events == ["connect", "free", "sleep"] * 2
    assert "the cable is out" in column("failed", "note")[0] and len(column("t1")) == 1

    events[:] = ["sleep"]
    with pytest.raises(KeyboardInterrupt):
        tuneloop.resume()
    assert "Rounds: 3, 1 of them failed" in tuneloop.load("night")[0].reason


@pytest.mark.slow
def test_a_monitors_commits_of_all_rounds_roll_back_by_its_name(healthy, monkeypatch):
    toy_steps.install(monkeypatch)
    Path("repair.yaml").write_text("- {protocol: nudge, set: {gain: 0.001}}")
    before = (healthy / "parameters.json").read_bytes()
    watch(healthy, count=4, spec="t1 > 1 ms", recalibrate="repair.yaml", name="night")
    assert len(tuneloop.rollback("night", platform=healthy).undoes) > 1
    assert (healthy / "parameters.json").read_bytes() == before


@pytest.mark.slow
def test_it_backs_off_from_what_recalibration_cannot_mend(healthy, monkeypatch):
    toy_steps.install(monkeypatch)
    Path("repair.yaml").write_text("- {protocol: nudge, propose: false}")
    result = watch(healthy, count=4, spec="t1 > 1 ms", recalibrate="repair.yaml")
    rounds = sorted(result.folder.glob("rounds/*"))
    assert [len(list(each.glob("graphs/*"))) - 1 for each in rounds] == [1, 0, 1, 0]


def test_values_wait_for_a_database_that_is_away(healthy, monkeypatch):
    add, calls = Metrics.add, []

    def flaky(metrics, rows):
        calls.append(rows)
        if len(calls) == 1:
            raise tuneloop.TuneloopError("The database is away.")
        add(metrics, rows)

    monkeypatch.setattr(Metrics, "add", flaky)
    assert watch(healthy, count=2, recalibrate=None).ok
    assert len(column("t1")) == 2


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--every 0", "every"),
        ("--every soon", "every"),
        ("--count 0", "count"),
        ("--spec 'rb_eror < 1'", "Did you mean 'rb_error'"),
        ("--spec 't1 > 3 MHz'", "not a unit"),
        ("--pair 0,1", "watches qubits"),
        ("--recalibrate t1", "is a protocol"),
        ("--set t1.shots=0", "shots"),
        ("--metrics mysql://host/db", "postgresql://"),
        ("--metrics sqlite:///no/such/folder.db", "unable to open"),
    ],
)
def test_a_bad_request_is_refused_with_nothing_written(chip, flags, message):
    assert message in cli(f"monitor --qubit 0 --platform {chip} {flags}", code=2).output
    assert not Path("tuneloop-data").exists()


def dashboard_answers(url, platform):
    """The number of rows of each of the dashboard's queries, filled in as Grafana does it."""
    dashboard = json.loads((ROOT / "examples/grafana/dashboard.json").read_text())
    queries = {panel["title"]: panel["targets"][0]["rawSql"] for panel in dashboard["panels"]}
    queries |= {v["name"]: v["query"] for v in dashboard["templating"]["list"][1:]}
    queries["commits"] = dashboard["annotations"]["list"][0]["target"]["rawSql"]
    values = {
        "platform:sqlstring": "'" + platform.replace("'", "''") + "'",
        "target:sqlstring": "'0','1'",
        "__from": "1000000000000",
        "__to": "9000000000000",
    }
    with sql.create_engine(database_url(url), poolclass=sql.NullPool).connect() as connection:
        filled = {k: re.sub(r"\$\{(.+?)}", lambda m: values[m[1]], q) for k, q in queries.items()}
        return {k: len(connection.exec_driver_sql(query).all()) for k, query in filled.items()}


@pytest.mark.parametrize("backend", ["sqlite", pytest.param("postgresql", marks=pytest.mark.slow)])
def test_every_query_of_the_dashboard_finds_its_rows(healthy, backend, request, caplog):
    url = "sqlite:///m.db" if backend == "sqlite" else request.getfixturevalue("postgres_url")
    chip = healthy.rename("it's; DROP TABLE x")
    watch(chip, count=1, metrics=url)
    common = {"time": 2e9, "target": "0", "value": 1, "run": "r", "simulated": True}
    Metrics(url).add(
        [MetricRow(platform=chip.name, metric=m, **common) for m in ("commit", "failed")]
    )
    answers = dashboard_answers(url, chip.name)
    assert len(answers) == 11 and set(answers.values()) == {1}
    if password := database_url(url).password:
        stored = [path.read_bytes() for path in Path().rglob("*") if path.is_file()]
        assert not any(password.encode() in each for each in [*stored, caplog.text.encode()])


def test_the_manual_lists_every_column():
    manual = (ROOT / "docs/reference/metrics.md").read_text()
    assert [c.name for c in TABLE.columns if f"| `{c.name}` |" not in manual] == []
