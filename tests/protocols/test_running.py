"""Protocols as runs: verdicts per target, raw data, refits, limits, plugins and objectives."""

import json
import shutil
from pathlib import Path

import pytest
from support.processes import cli, cli_json, kill_at_write

import tuneloop
from tuneloop import plugins
from tuneloop.device.platform_folder import open_device
from tuneloop.errors import PluginError
from tuneloop.protocols import protocol_results
from tuneloop.protocols.lookup import load_protocol
from tuneloop.protocols.step import check_protocol
from tuneloop.twin.chips import random_chip

AMPLITUDE = "native_gates.single_qubit.0.RX.0.1.amplitude"
OWN = '''"""Count ones after a pi pulse."""
from tuneloop import Estimate, Experiment
from tuneloop.protocols import Fit, Protocol, Settings, Sweep, lines
from tuneloop.sequences import rotate

def acquire(gates, settings):
    counts = yield Experiment([[], [rotate(3.14159)]], settings.shots)
    return Sweep.on_grid(counts[:, 1] / settings.shots, flips=[0, 1])

def fit(sweep, settings):
    return Fit({"contrast": Estimate(sweep.signal[1] - sweep.signal[0], 0.02)})

ones = Protocol(
    settings=Settings, axes={"flips": ""}, acquire=acquire, fit=fit, figures=lines("flips")
)
'''


def files(chip):
    return {path.name: path.read_bytes() for path in chip.glob("*.json")}


def write_own(source=OWN):
    Path("protocols").mkdir(exist_ok=True)
    Path("protocols/ones.py").write_text(source)


def test_all_qubits_share_one_call_and_a_dead_one_fails_alone(lab):
    random_chip(lab / "chip", seed=2, qubits=3, amplitude_error=0.2, dead=[1])
    answer = cli_json("run rabi --qubit all --platform chip --seed 0", code=1)
    assert [t["outcome"] for t in answer["targets"]] == ["committed", "failed", "committed"]
    assert answer["targets"][1]["reason"] == "No oscillation stands out from the noise."
    assert answer["targets"][1]["changes"] == {}
    assert answer["calls"] == 2  # The sweep, and the check of both changes.


@pytest.mark.parametrize("protocol", ["ramsey", "t1", "flipping", "classify", "qubit-flux", "rb"])
def test_the_noise_of_qibolabs_dummy_changes_nothing(protocol):
    (result,) = tuneloop.run(protocol, 0, platform="dummy", settings={"shots": 30}).targets
    assert (result.outcome, result.changes) == ("failed", {})
    assert "shape" not in result.reason


def test_an_implausible_jump_is_refused(chip):
    before = files(chip)
    result = tuneloop.run("rabi", 0, platform=chip, settings={"max_factor": 1.01}, seed=0)[0]
    assert result.outcome == "failed"
    assert "implausible" in result.reason
    assert files(chip) == before


def test_acquire_now_fit_offline_commit_and_roll_back(chip, lab):
    before = files(chip)
    acquired = cli_json("run flipping --qubit 0 --platform chip --no-fit --name later --seed 0")
    assert (acquired["targets"][0]["outcome"], acquired["targets"][0]["results"]) == (
        "measured",
        {},
    )
    chip.rename(lab / "away")
    (fitted,) = cli_json("fit later")["targets"]
    (lab / "away").rename(chip)
    change = fitted["changes"][AMPLITUDE]
    assert fitted["outcome"] == "proposed"
    assert change["new"] == pytest.approx(change["old"] / 1.05, rel=0.003)
    assert files(chip) == before
    cli("commit later")
    assert repr(change["new"]) in (chip / "parameters.json").read_text()
    cli("rollback --platform chip")
    assert files(chip) == before


def test_refitting_a_committed_run_keeps_its_record(chip):
    first = tuneloop.run("resonator-spectroscopy", 0, platform=chip, seed=0, verify=False)
    again = tuneloop.fit(first.run, settings={"model": "notch"})
    assert again.run != first.run
    assert (again[0].outcome, again[0].changes, again.shots) == ("measured", {}, 0)
    assert "internal_q" in again[0].results
    assert tuneloop.load(first.run).targets == first.targets
    assert first[0].outcome == "committed"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("rabbi --qubit 0", "Did you mean 'rabi'"),
        ("rabi --qubit 0 --set shot=5", "Did you mean 'shots'"),
        ("t1 --qubit 0 --set max_delay=5MHz", "not a unit"),
        ("t1 --qubit 0 --set points=100000", "less than or equal to 2001"),
        ("cpmg --qubit 0 --set pattern=xy4 --set pulses=6", "multiple of 4"),
        ("chevron --qubit 0", "Use --pair"),
        ("chevron --pair 0,1", "has no CZ native"),
        ("state-tomography --qubit 0 --set state=bell", "needs two qubits"),
        ("rabi --qubit 0 --set max_amplitude=0.9", "over max_amplitude"),
        ("punchout --qubit 0 --set max_amplitude=0.9", "over max_amplitude"),
    ],
)
def test_bad_input_plays_and_writes_nothing(chip, lab, arguments, message):
    (chip / "tuneloop-limits.yaml").write_text("max_amplitude: 0.5\nmax_flux: 0.3\n")
    assert message in cli(f"run {arguments} --platform chip", code=2).stderr
    assert not (lab / "tuneloop-data").exists()


def test_default_sweeps_keep_to_a_labs_limits(chip):
    (chip / "tuneloop-limits.yaml").write_text(
        "max_amplitude: 0.3\nduration_grid: 4\nmin_delay: 16\n"
    )
    calibration = open_device(chip).calibration
    for name in plugins.available(plugins.PROTOCOLS):
        if 1 in (chosen := load_protocol(name)).protocol.qubits:
            check_protocol(chosen, calibration, [("0",)])
    assert tuneloop.run("rabi", 0, platform=chip, seed=0)[0].outcome == "committed"


@pytest.mark.parametrize("platform", ["qw5q_platinum", "tuna5"])
def test_rehearsal_on_a_real_platform(shared_data, platform):
    folder = shared_data / "platforms" / platform
    stored = json.loads((folder / "calibration.json").read_text())["single_qubits"]["0"]["t1"][0]
    result = tuneloop.run("t1", 0, platform=folder, simulate=True, seed=0, settings={"shots": 3000})
    assert result[0].results["t1"].value == pytest.approx(stored, rel=0.1)


def test_a_fit_that_crashes_loses_no_data(chip):
    write_own(OWN.replace("sweep.signal[1]", "sweep.signal[7]"))
    with pytest.raises(PluginError, match=r"ones\.py, line 11: IndexError"):
        tuneloop.run("ones", "all", platform=chip, name="mine", seed=0)
    write_own()
    result = tuneloop.resume("mine")
    assert result.cost.calls == 1
    assert all(target.results["contrast"].value > 0.85 for target in result.targets)
    assert "Count ones after a pi pulse." in cli("list").stdout


@pytest.mark.slow
def test_a_kill_at_any_write_resumes_to_one_commit(chip, lab):
    pristine, kills = shutil.copytree(chip, lab / "pristine"), 0

    def run():
        return tuneloop.run("flipping", "all", platform=chip, name="killed", seed=0)

    while kill_at_write(kills + 1, run):
        kills += 2
        result = run()
        assert [target.outcome for target in result.targets] == ["committed"] * 2
        change = result[0].changes[AMPLITUDE]
        assert open_device(chip).calibration.get(AMPLITUDE) == pytest.approx(
            change.old / 1.05, rel=0.003
        )
        for folder in (chip, lab / "tuneloop-data"):
            shutil.rmtree(folder)
        shutil.copytree(pristine, chip)
    assert kills > 10


def test_a_protocols_result_is_an_objective(chip):
    @tuneloop.objective(unit="ns", maximize=True)
    def lifetime(trial):
        return (yield from protocol_results(trial, "t1", shots=2000))["t1"]

    true = open_device(chip).twin.model.qubits["0"].t1
    measured = tuneloop.measure(lifetime, 0, platform=chip, seed=0)
    assert measured[0].results["lifetime"].value == pytest.approx(true, rel=0.1)
    assert measured.shots == 2000 * 30


@pytest.mark.slow
def test_a_study_file_minimizes_a_protocols_result(lab):
    chip = random_chip(lab / "chip", seed=3, detuning=4e5)
    study = {
        "objective": "protocol",
        "options": {"name": "ramsey", "result": "detuning", "goal": 0},
        "space": {
            "knobs": {"f": {"parameter": "drive.frequency", "around": "1 MHz", "unit": "Hz"}}
        },
        "optimizer": "nelder-mead",
        "trials": 12,
    }
    result = tuneloop.optimize(study, 0, platform=chip, seed=0)[0]
    assert result.outcome == "committed"
    assert result.knobs["f"].new == pytest.approx(result.knobs["f"].old - 4e5, abs=1e5)


def test_a_result_that_was_not_declared_is_named(chip):
    write_own(OWN.replace("fit=fit,", 'fit=fit, results=("swing",),'))
    assert "'contrast'" in cli("run ones --qubit 0 --platform chip", 1).stderr
