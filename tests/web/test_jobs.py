import os
import re
import signal
import sys

import pytest
from support.server import Client, wait_until

import tuneloop
from tuneloop.overview.catalog import list_names
from tuneloop.web.jobs.queue import JobRecord, Queue

# It says that it has begun, and ends when it is told to.
HELD = 'echo $$ $PPID > "$0.begun"; until [ -e "$0.end" ]; do sleep 0.02; done'
PLUGIN = '"""Leaves a trace."""\nopen("imported", "w").close()\n'


@pytest.fixture
def hold(lab):
    """Queues a job that runs until the file NAME.end appears."""
    names = []

    def submit(name, platform="a", queue="jobs"):
        (lab / platform).mkdir(exist_ok=True)
        names.append(name)
        where = str(lab / platform)
        record = JobRecord(title=name, command_line="", run=name, platform=where, created=0)
        return Queue(lab / queue).submit(record, ["sh", "-c", HELD, str(lab / name)], os.environ)

    yield submit
    for name in names:
        (lab / f"{name}.end").touch()


def test_jobs_take_turns_on_each_platform(hold, lab):
    first, dropped, last, elsewhere = hold("1"), hold("2"), hold("3"), hold("4", platform="b")
    wait_until(lambda: first.state == elsewhere.state == "running")
    assert (dropped.state, last.state) == ("queued", "queued")
    assert [job.number for job in last.list_ahead()] == [2, 1]
    with pytest.raises(tuneloop.BadInput, match="Job 1 is at work"):
        hold("1")
    dropped.stop()
    wait_until(lambda: dropped.state == "stopped")
    assert last.state == "queued"
    (lab / "1.end").touch()
    wait_until(lambda: last.state == "running")
    assert first.state == "finished"
    assert not (lab / "2.begun").exists()
    foreign = hold("5", queue="other-jobs")
    elsewhere.stop()
    wait_until(lambda: elsewhere.state == "stopped")
    assert foreign.state == "queued"
    last.stop()
    wait_until(lambda: foreign.state == "running")


def test_a_job_whose_processes_were_killed_does_not_block_the_queue(hold, lab):
    killed, behind = hold("1"), hold("2")
    wait_until(lambda: (lab / "1.begun").exists() and (lab / "1.begun").read_text())
    command, runner = map(int, (lab / "1.begun").read_text().split())
    os.kill(runner, signal.SIGKILL)
    assert killed.state == "running"
    os.kill(command, signal.SIGKILL)
    wait_until(lambda: behind.state == "running")
    assert killed.state == "lost"


def test_a_job_is_the_command_line_behind_the_prefix(chip, lab):
    spy = ["sh", "-c", 'printf "%s\\n" "$@" > words; exit 3', "srun"]
    with tuneloop.serve(platform=chip, port=0, prefix=spy) as server:
        owner = Client(server, server.tokens.control)
        form = {"target": ["0", "1"], "set:max_delay": "50 µs", "set:shots": "", "mode": "propose"}
        owner.press("/start/protocol/t1/job", form)
        wait_until(lambda: "failed" in owner.page("/jobs").text)
    *words, _ = (lab / "words").read_text().splitlines()
    assert words == [
        *(sys.executable, "-P", "-m", "tuneloop", "run", "t1", "--qubit", "0", "--qubit", "1"),
        *("--platform", str(chip), "--set", "max_delay=50 µs", "--no-commit", "--name"),
    ]


def test_only_what_is_listed_by_name_starts(server, owner, lab):
    (lab / "evil.py").write_text(PLUGIN)
    for address in ("protocol/evil.py", "protocol/evil:x", "objective/evil.py:x", "other/t1"):
        assert owner.get(f"/start/{address}").code == 404
        for ending in ("", "/job"):
            assert owner.post(f"/start/{address}{ending}", {"target": "0"}).code == 404
    for address, field, value in (
        ("objective/protocol", "set:name", "evil.py"),
        ("objective/protocol", "set:name", "evil:x"),
        ("objective/protocol", "set:name", "../evil"),
        ("study/drag", "set:objective", "evil"),
        ("study/drag", "set:optimizer", "optuna:evil"),
        ("protocol/t1", "set:shots", "1; touch imported"),
        ("protocol/t1", "set:shots", "$(touch imported)"),
        ("protocol/t1", "target", "--platform=elsewhere"),
        ("protocol/t1", "groups", "0,--help"),
        ("protocol/t1", "mode", "force"),
    ):
        for ending in ("", "/job"):
            answer = owner.post(f"/start/{address}{ending}", {"target": "0", field: value})
            assert answer.code == 400, (field, value)
    assert server.workspace.queue.list_jobs() == []
    assert not (lab / "imported").exists()


def test_a_running_graph_shows_its_latest_data(server, owner, chip, hold, lab):
    tuneloop.run(["t1", "t2-echo"], 0, platform=chip, name="night", seed=1)
    job = hold("night", queue=server.workspace.queue.folder)
    page = owner.page(f"/jobs/{job.number}")
    assert "Latest data: t2-echo" in page.text
    stamp = re.search(r'data-stamp="([^"]*)"', page.body)[1]
    assert owner.get(f"/jobs/{job.number}", Tuneloop_Stamp="older").code == 200
    (lab / "night.end").touch()
    wait_until(lambda: not job.is_active)
    assert 'data-stamp=""' in owner.get(f"/jobs/{job.number}", Tuneloop_Stamp=stamp).body
    stamp = re.search(r'data-stamp="([^"]*)"', owner.page("/jobs").body)[1]
    assert owner.get("/jobs", Tuneloop_Stamp=stamp).code == 204


@pytest.mark.slow
def test_everything_that_is_listed_has_a_form(owner):
    catalog = owner.page("/start").body
    for kind, names in list_names().items():
        for name in names:
            assert f'"/start/{kind}/{name}"' in catalog
            assert "Quote the lab time" in owner.page(f"/start/{kind}/{name}").text
