import json
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from support.processes import cli, cli_json, start

import tuneloop
from tuneloop.device.platform_folder import find_platform, run_platform_file
from tuneloop.twin import install_demo, truth


def test_main_job_takes_the_demo_qubit_near_its_best(lab):
    untouched = run_platform_file(install_demo("demo", lab / "untouched"))
    best = truth.best_circuit_error(untouched, 0)
    assert truth.circuit_error(untouched, 0) > 3 * best
    result = cli("optimize drag --qubit 0 --seed 1")
    assert "demo chip" in result.stderr
    for expected in (
        "committed",
        "amplitude",
        "beta",
        "±",
        "shots",
        "device time",
        "Next: tuneloop",
    ):
        assert expected in result.stdout
    assert (
        truth.circuit_error(run_platform_file(lab / "tuneloop-data/platforms/demo"), 0)
        < 1.05 * best
    )
    assert cli_json("optimize drag --qubit 0 --seed 2")["targets"][0]["outcome"] == "kept"
    assert "Verified" in cli("history").stdout
    cli("rollback")
    restored = lab / "tuneloop-data/platforms/demo/parameters.json"
    assert restored.read_bytes() == (lab / "untouched/parameters.json").read_bytes()


def test_json_follows_the_contract(chip):
    output = cli_json(f"optimize drag --qubit 1 --platform {chip} --seed 1 --no-commit")
    (target,) = output["targets"]
    assert output["run"].startswith("drag-20")
    assert output["shots"] > 0
    assert (target["target"], target["outcome"], target["results"]) == ("1", "proposed", {})
    assert target["after"]["value"] + target["after"]["stderr"] < target["before"]["value"]
    change = target["changes"]["native_gates.single_qubit.1.RX.0.1.amplitude"]
    assert change["new"] / change["old"] == pytest.approx(1 / 0.95, abs=0.005)


def test_json_tells_a_rehearsal_from_a_commit(chip):
    flags = ("", "--simulate")
    marks = [cli_json(f"run t1 --qubit 0 --platform chip {flag}")["rehearsal"] for flag in flags]
    assert marks == [False, True]


@pytest.mark.slow
def test_what_a_drivers_subprocess_prints_stays_out_of_the_json(chip):
    with (chip / "platform.py").open("a") as script:
        script.write("\nimport os\nos.system('echo banner')\n")
    stdout, stderr = start("run t1 --qubit 0 --platform chip --json").communicate(timeout=120)
    assert json.loads(stdout)["shots"] > 0
    assert "banner" in stderr


@pytest.mark.parametrize("ending", ["2>&1 | true", ">&- 2>&-"])
@pytest.mark.slow
def test_a_run_finishes_when_nobody_reads_its_output(chip, ending):
    command = f"'{sys.executable}' -m tuneloop run t1 --qubit 0 --platform chip --name a {ending}"
    subprocess.run(["bash", "-o", "pipefail", "-c", command], check=True)
    assert cli_json("show a")["status"] == "finished"


def test_a_path_never_means_the_labs_platform_of_that_name(chip, lab, monkeypatch):
    shared = shutil.copytree(chip, lab / "platforms" / "chip")
    monkeypatch.setenv("QIBOLAB_PLATFORMS", str(shared.parent))
    assert find_platform("./chip").path == find_platform(Path("./chip")).path == chip
    assert find_platform("chip").path == shared
    assert "write ./chip" in cli("history --platform chip").stderr
    monkeypatch.chdir(chip)
    monkeypatch.setenv("QIBOLAB_PLATFORMS", str(shared))
    assert find_platform(".").path == chip


def test_platform_by_name_and_from_the_environment(chip, lab, monkeypatch):
    monkeypatch.setenv("TUNELOOP_HOME", str(lab / "home"))
    monkeypatch.setenv("QIBOLAB_PLATFORMS", str(lab))
    monkeypatch.setenv("TUNELOOP_PLATFORM", "chip")
    (lab / "elsewhere").mkdir()
    monkeypatch.chdir(lab / "elsewhere")
    targets = cli_json("measure flipping --qubit all")["targets"]
    assert [(t["target"], "flipping" in t["results"]) for t in targets] == [
        ("0", True),
        ("1", True),
    ]
    assert (lab / "home/runs").is_dir()


@pytest.mark.parametrize(
    ("arguments", "choice"),
    [
        ("drag --qubit 9", "0, 1, 2, 3, 4"),
        ("drga --qubit 0", "'drag'"),
        ("drag --qubit 0 --optimizer simplex", "nelder-mead"),
        ("drag --qubit 0 --objective nothing", "orbit"),
        ("drag --qubit 0 --platform nowhere", "demo"),
        ("drag", "--qubit all"),
        ("drag --qubit 0,1", "--pair"),
        ("drag --pair 0,1", "--qubit"),
        ("drag --pair 0,0", "twice"),
        ("drag --qubit 0 --trials 0", "greater than"),
        ("drag --qubit 0 --timeout soon", "not a number"),
        ("drag --qubit 0 --seed -1", "0 or more"),
        ("drag --qubit 0 --set shots", "KEY=VALUE"),
    ],
)
def test_bad_input_is_one_line_and_writes_nothing(lab, arguments, choice):
    result = cli(f"optimize {arguments}", 2)
    assert result.stdout == ""
    assert result.stderr.splitlines()[-1].startswith("Error: ")
    assert choice in result.stderr.splitlines()[-1]
    assert not list(lab.iterdir())


@pytest.mark.parametrize(
    ("flags", "cause"), [("--qubti 0", "--qubti"), ("--qubit 0 --max-shots 1.5", "whole number")]
)
def test_a_wrong_command_line_still_prints_json(lab, flags, cause):
    output = cli_json(f"optimize drag {flags}", 2)
    assert cause in output["error"]
    assert output["run"] is None
    assert not list(lab.iterdir())


def test_shots_may_be_written_with_an_exponent(chip):
    output = cli_json(f"optimize drag --qubit 0 --platform {chip} --seed 1 --max-shots 3e3")
    assert 1000 < output["shots"] <= 3000


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "tuneloop", "optimize", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "--max-shots" in result.stdout
    assert "typer" in imported
    assert not imported & {"numpy", "scipy", "optuna", "qibolab", "qibo", "pandas", "plotly"}


def test_the_twin_runs_in_a_thread_as_on_a_dask_worker(chip):
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(tuneloop.optimize, "drag", 0, platform=chip, seed=1).result().ok
