import itertools
import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from support.costs import BETA, BOWL, SPACE, parameters
from support.processes import cli, cli_json, kill_at_write, start, wait_for

import tuneloop
from tuneloop import signals
from tuneloop.device import paths
from tuneloop.runs.folder import Run
from tuneloop.runs.storage import read_studies
from tuneloop.tuning.verification import Verifier
from tuneloop.twin import Twin


def points(result):
    return [trial.params for trial in read_studies(result.folder)[0].trials]


@pytest.mark.parametrize("optimizer", ["surface", "nelder-mead", "cma-es", "tpe", "nevergrad:DE"])
def test_killed_study_proposes_the_same_points(chip, optimizer):
    if optimizer.startswith("nevergrad"):
        pytest.importorskip("nevergrad")

    def run(name):
        settings = {"optimizer": optimizer, "trials": 24, "seed": 3, "commit": False}
        return tuneloop.optimize(BOWL, 0, platform=chip, name=name, **settings)

    whole = run("whole")
    assert kill_at_write(25, lambda: run("cut"))
    assert kill_at_write(4, lambda: run("cut"))
    assert 0 < len(points(tuneloop.load("cut"))) < len(points(whole))
    resumed = tuneloop.resume()
    assert points(resumed) == points(whole)
    assert resumed[0].changes == whole[0].changes != {}


@pytest.mark.parametrize("stride", [7, pytest.param(1, marks=pytest.mark.slow)])
def test_kill_at_any_write_ends_as_if_nothing_had_happened(chip, lab, stride):
    def run(name):
        return tuneloop.optimize(BOWL, 0, platform=lab / name, name=name, trials=10, seed=3)

    shutil.copytree(chip, lab / "whole")
    assert run("whole")[0].outcome == "committed"
    for moment in itertools.count(1, stride):
        name = f"cut{moment}"
        shutil.copytree(chip, lab / name)
        if not kill_at_write(moment, lambda name=name: run(name)):
            break
        assert parameters(lab / name) in (parameters(chip), parameters(lab / "whole"))
        assert run(name)[0].outcome == "committed"
        assert parameters(lab / name) == parameters(lab / "whole")
        assert len(tuneloop.history(lab / name)) == 1
    assert moment > 40


def test_kill_during_verification_loses_one_batch_at_most(chip):
    def run(name):
        return tuneloop.optimize("drag", 0, platform=chip, name=name, seed=3, commit=False)

    def doomed():
        enter = Verifier._record_looks

        def dying(self, target, state, results):
            if results[0][0].role != "pilot":
                signal.raise_signal(signal.SIGKILL)
            enter(self, target, state, results)

        Verifier._record_looks = dying
        run("cut")

    whole = run("whole")
    assert kill_at_write(0, doomed)
    resumed = tuneloop.resume()
    assert (resumed[0].after, resumed[0].changes) == (whole[0].after, whole[0].changes)
    assert resumed.cost.calls == whole.cost.calls + 1


@pytest.fixture
def interrupted(chip, lab):
    """A run named `cut` of the lab's own study, objective and space, killed midway."""
    (lab / "cost.py").write_text(
        "def cost(t):\n    return (t['beta'] - 0.4) ** 2 + t['phase'] ** 2, 1e-3"
    )
    (lab / "space.yaml").write_text(json.dumps(SPACE))
    (lab / "mine.yaml").write_text("objective: cost.py:cost\nspace: space.yaml\noptimizer: cma-es")
    command = f"optimize mine.yaml --qubit 0 --platform {chip} --trials 30 --name cut"
    assert kill_at_write(30, lambda: cli(command))
    return command


def test_torn_lines_and_stale_locks_do_not_matter(interrupted, lab):
    folder = lab / "tuneloop-data/runs/cut"
    before = points(tuneloop.load("cut"))
    with (folder / "studies.journal").open("a") as journal:
        journal.write('{"op_code": 4, "worker')
    (folder / "steps/001/ledger.jsonl").write_text('{"version": 1, "co')
    (folder / "studies.journal.lock").symlink_to(folder / "studies.journal")
    assert cli_json(interrupted)["targets"][0]["outcome"] == "committed"
    after = points(tuneloop.load("cut"))
    assert (len(after), after[: len(before)]) == (30, before)


def test_resumes_from_another_directory(interrupted, lab, monkeypatch):
    monkeypatch.setenv("TUNELOOP_HOME", str(lab / "tuneloop-data"))
    monkeypatch.chdir(lab / "chip")
    assert tuneloop.resume().ok


def test_repeating_a_finished_command_plays_nothing(interrupted, chip):
    assert cli_json(interrupted) == cli_json(interrupted)
    assert len(tuneloop.history(chip)) == 1
    assert "with trials 30 instead of 31" in cli(interrupted.replace("s 30", "s 31"), 2).stderr


@pytest.mark.parametrize(
    ("file", "old", "new", "named"),
    [
        ("space.yaml", "1.5", "1.25", "the search space.beta.around"),
        ("cost.py", "0.4", "0.5", "the code of the objective cost"),
        ("mine.yaml", "cma-es", "tpe", "the optimizer"),
        (
            "chip/parameters.json",
            '"rel_sigma": 0.2',
            '"rel_sigma": 0.3',
            "0.RX.0.1.envelope.rel_sigma was 0.2",
        ),
    ],
)
def test_a_change_under_a_run_is_named_and_refused(interrupted, lab, file, old, new, named):
    original = (lab / file).read_text()
    (lab / file).write_text(original.replace(old, new))
    assert named in cli("resume", 2).stderr
    (lab / file).write_text(original)
    cli("resume")


def test_a_commit_to_another_qubit_is_no_obstacle(interrupted, chip):
    assert tuneloop.optimize(BOWL, 1, platform=chip)[1].outcome == "committed"
    assert tuneloop.resume()[0].outcome == "committed"


def test_extension_goes_on_as_one_longer_study(chip):
    settings = {"platform": chip, "optimizer": "cma-es", "seed": 2}
    whole = tuneloop.optimize(BOWL, 0, trials=90, commit=False, **settings)
    short = tuneloop.optimize(BOWL, 0, trials=16, **settings)
    assert short[0].outcome == "committed"
    assert "give --trials 36" in cli("resume --trials 10", 2).stderr
    longer = tuneloop.resume(trials=90)
    assert points(longer) == points(whole)
    assert longer[0].changes[BETA].old == short[0].changes[BETA].new
    assert paths.lookup(parameters(chip), BETA) == whole[0].changes[BETA].new


STALLING = """
import pathlib, time

def cost(trial):
    if len(trial.history) > 3 and not pathlib.Path("stalled").exists():
        pathlib.Path("stalled").touch()
        time.sleep(100)
    return (trial["beta"] - 0.4) ** 2, 1e-3
"""


@pytest.fixture
def hangups_arrive():
    """Tests may themselves run under nohup, which a child would inherit."""
    earlier = signal.signal(signal.SIGHUP, signal.SIG_DFL)
    yield
    signal.signal(signal.SIGHUP, earlier)


def test_nohup_still_outlasts_the_terminal(hangups_arrive):
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    with signals.handling(signals.interrupt):
        assert signal.getsignal(signal.SIGHUP) is signal.SIG_IGN


WATCHED = """
from tuneloop.twin import Twin
Twin.disconnect = lambda self: open("disconnected", "w").close()
"""


@pytest.mark.parametrize(
    ("number", "code"), [(signal.SIGINT, 130), (signal.SIGTERM, 143), (signal.SIGHUP, 129)]
)
@pytest.mark.slow
def test_signals_disconnect_and_keep_the_run(chip, lab, hangups_arrive, number, code):
    (lab / "cost.py").write_text(STALLING)
    (lab / "mine.yaml").write_text(json.dumps({"objective": "cost.py:cost", "space": SPACE}))
    script, before = (chip / "platform.py").read_text(), parameters(chip)
    (chip / "platform.py").write_text(script + WATCHED)
    process = start(f"optimize mine.yaml --qubit 0 --platform {chip} --name job --json")
    wait_for(lab / "stalled")
    (chip / "platform.py").write_text(script)
    assert "Another process is driving" in cli("resume job", 2).stderr
    process.send_signal(number)
    stdout, stderr = process.communicate(timeout=60)
    assert process.returncode == code
    assert "tuneloop resume job" in stderr
    assert "Traceback" not in stderr
    assert json.loads(stdout)["run"] == "job"
    assert tuneloop.load("job").to_json()["status"] == "unfinished"
    assert (lab / "disconnected").exists()
    assert parameters(chip) == before
    assert len(points(tuneloop.load("job"))) > 3
    assert tuneloop.resume().ok


@pytest.mark.slow
def test_requeued_slurm_script_resumes(chip, lab):
    script = Path(__file__).parents[2] / "examples/tune.sbatch"
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"PATH": path, "SLURM_JOB_ID": "7", "TUNELOOP_PLATFORM": str(chip)}
    first = subprocess.Popen(["bash", script], env=environment)
    wait_for(lab / "tuneloop-data/runs/slurm-7/steps/001/ledger.jsonl")
    first.kill()
    assert first.wait() == -signal.SIGKILL
    second = subprocess.run(["bash", script], env=environment, capture_output=True, text=True)
    assert "Resuming the run slurm-7" in second.stderr
    assert [target.outcome for target in tuneloop.load().targets] == ["committed"] * 2


def test_resume_plays_with_todays_surroundings_and_limits(chip, monkeypatch):
    assert kill_at_write(22, lambda: tuneloop.optimize("drag", 0, platform=chip, seed=3))
    stored = parameters(chip)
    stored["configs"]["1/flux"]["offset"] = 0.2
    (chip / "parameters.json").write_text(json.dumps(stored))
    (chip / "tuneloop-limits.yaml").write_text("max_pulses_per_sequence: 150")
    seen, play = [], Twin.play

    def watched(self, configs, sequences, *rest):
        seen.append((configs["1/flux"].offset, max(map(len, sequences))))
        return play(self, configs, sequences, *rest)

    monkeypatch.setattr(Twin, "play", watched)
    tuneloop.resume()
    assert {offset for offset, _ in seen} == {0.2}
    assert max(length for _, length in seen) < 155


def test_an_extension_without_gain_leaves_the_proposal_standing(chip):
    first = tuneloop.optimize(BOWL, 0, platform=chip, commit=False)
    step = Run(first.folder).steps()[0]
    step.save_results([first[0].model_copy(update={"outcome": "kept", "changes": {}})], 1)
    assert tuneloop.commit(first.run)[0].changes == first[0].changes
