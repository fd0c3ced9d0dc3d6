import itertools
import re
import resource
import shutil
import signal

import pytest
from support.processes import cli, cli_json, fork, kill_at_write

import tuneloop
from tuneloop.commits.gate import Proposal, commit_proposals
from tuneloop.commits.platform_files import PlatformFiles
from tuneloop.commits.transaction import CommitRefused
from tuneloop.device.calibration import NO_PLATFORM, Change
from tuneloop.twin import install_demo


@pytest.fixture(params=["demo", "qw5q_platinum", "tuna5"])
def real(request, lab):
    """A platform of five qubits. The demo's needs no outside data, so no test goes unrun."""
    folder = lab / "real"
    if request.param == "demo":
        install_demo("demo", folder)
        return folder
    source = request.getfixturevalue("shared_data") / "platforms" / request.param
    shutil.copytree(source, folder, copy_function=shutil.copyfile)
    folder.chmod(0o755)
    return folder


def amplitude(qubit):
    return f"native_gates.single_qubit.{qubit}.RX.0.1.amplitude"


def proposal(folder, qubit, changes=None):
    files = PlatformFiles(folder)
    changes = changes or {amplitude(qubit): 0.123456}
    changes = {path: Change(old=files.get(path), new=new) for path, new in changes.items()}
    return Proposal(str(qubit), changes, "Why.", grounds="set", measured_on=NO_PLATFORM)


def apply(folder, *proposals):
    return commit_proposals(folder, proposals, run="a-run", origin=str(proposals))


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def test_changes_one_line_and_rolls_back_to_the_byte(real):
    before = contents(real)
    assert apply(real, proposal(real, 0)) == {"0": 1}
    lines = zip(*(c["parameters.json"].splitlines() for c in (before, contents(real))), strict=True)
    assert [new.strip() for old, new in lines if old != new] == [b'"amplitude": 0.123456,']
    (entry,) = tuneloop.history(real)
    assert (entry.run, entry.targets[0].evidence) == ("a-run", "Why.")
    assert entry.user and entry.time
    tuneloop.rollback(platform=real)
    assert contents(real) == before


def test_rolls_back_one_target_and_then_the_rest(real):
    before = contents(real)
    apply(real, proposal(real, 0), proposal(real, 1))
    tuneloop.rollback(1, 0, platform=real)
    assert [PlatformFiles(real).get(amplitude(q)) == 0.123456 for q in (0, 1)] == [False, True]
    tuneloop.rollback(platform=real)
    assert contents(real) == before
    with pytest.raises(tuneloop.BadInput, match="left to roll back"):
        tuneloop.rollback(1, platform=real)


def test_rollback_does_not_trample_a_later_commit(chip):
    apply(chip, proposal(chip, 0))
    apply(chip, proposal(chip, 0, {amplitude(0): 0.2}))
    with pytest.raises(CommitRefused, match="later commit"):
        tuneloop.rollback(1, platform=chip)


def set_amplitude(chip, qubit, name):
    with tuneloop.connect(chip, name=name) as lab:
        lab.set(qubit, {amplitude(qubit): 0.2})
    return lab.result


def test_a_name_means_ones_own_run_and_never_a_colleagues(chip, monkeypatch):
    for qubit, home in enumerate(["first", "second"]):
        monkeypatch.setenv("TUNELOOP_HOME", home)
        set_amplitude(chip, qubit, "night")
    monkeypatch.setenv("TUNELOOP_HOME", "third")
    assert "Several runs named night" in cli("rollback night --platform chip", 2).stderr
    monkeypatch.setenv("TUNELOOP_HOME", "first")
    assert cli_json("rollback night --platform chip")["undoes"] == [1]


def test_a_run_named_by_a_number_is_not_taken_for_a_commit(chip):
    set_amplitude(chip, 0, "48213")
    run = set_amplitude(chip, 1, "1")
    assert "both a commit and a run" in cli("rollback 1 --platform chip", 2).stderr
    assert f"rollback {run.folder}" in cli("show 1").stdout
    assert tuneloop.rollback(run, platform=chip).undoes == [2]
    assert cli_json("rollback 48213 --platform chip")["undoes"] == [1]
    assert "'01' has nothing left" in cli("rollback 01 --platform chip", 2).stderr


def test_a_rollback_writes_only_to_the_platform_that_it_is_given(chip, lab):
    set_amplitude(chip, 0, "tuned")
    copy, before = shutil.copytree(chip, lab / "copy"), contents(chip)
    assert "nothing to roll back" in cli("rollback tuned", 2).stderr
    cli("rollback tuned --platform copy")
    assert contents(chip) == before != contents(copy)


@pytest.mark.parametrize("nothing", [[], ()])
def test_an_empty_list_of_targets_undoes_nothing(chip, nothing):
    set_amplitude(chip, 0, "good")
    with pytest.raises(tuneloop.BadInput, match="No target"):
        tuneloop.rollback(targets=nothing, platform=chip)


def test_conflict_refuses_that_target_and_keeps_others_edits(real):
    ours = proposal(real, 0), proposal(real, 1)
    apply(real, proposal(real, 0, {amplitude(0): 0.5, "settings.nshots": 77}))
    verdicts = apply(real, *ours)
    assert "has since been changed" in str(verdicts["0"])
    kept = map(PlatformFiles(real).get, (amplitude(0), amplitude(1), "settings.nshots"))
    assert list(kept) == [0.5, 0.123456, 77]


def test_keeps_mode_and_symlink(chip, lab):
    target = (chip / "parameters.json").rename(lab / "elsewhere.json")
    (chip / "parameters.json").symlink_to(target)
    target.chmod(0o664)
    apply(chip, proposal(chip, 0))
    assert (chip / "parameters.json").is_symlink()
    assert "0.123456" in target.read_text()
    assert target.stat().st_mode & 0o777 == 0o664


@pytest.mark.parametrize("changes", [{amplitude(0): "big"}, {"configs.0/drive.frequenzy": 1.0}])
def test_result_must_load_in_qibolab(real, changes):
    before = contents(real)
    assert re.match(
        "Qibolab refuses|.*would not load", str(apply(real, proposal(real, 0, changes))["0"])
    )
    assert contents(real) == before


def test_a_new_calibration_file_comes_and_goes(chip):
    (chip / "calibration.json").unlink()
    apply(chip, proposal(chip, 0, {"calibration.single_qubits.0.t1": [2e4, 100.0]}))
    assert PlatformFiles(chip).get("calibration.single_qubits") == {"0": {"t1": [2e4, 100.0]}}
    tuneloop.rollback(platform=chip)
    assert not (chip / "calibration.json").exists()


def test_full_disk_changes_nothing(real):
    before = contents(real)

    def cramped():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))
        assert "Cannot write" in str(apply(real, proposal(real, 0))["0"])

    (process := fork(cramped)).join()
    assert process.exitcode == 0
    assert contents(real) == before
    assert tuneloop.history(real) == []


def test_simultaneous_commits_all_survive(real):
    proposals = [proposal(real, qubit) for qubit in range(5)]
    for process in [fork(lambda p=p: apply(real, p)) for p in proposals]:
        process.join()
    assert [PlatformFiles(real).get(amplitude(q)) for q in range(5)] == [0.123456] * 5
    assert [entry.id for entry in tuneloop.history(real)] == [1, 2, 3, 4, 5]


def test_kill_at_any_write_leaves_both_files_old_or_both_new(chip, lab):
    changes = {amplitude(0): 0.123456, "calibration.single_qubits.0.t1": [1.0, 2.0]}
    seen = set()
    for moment in itertools.count(1):
        folder = shutil.copytree(chip, lab / f"copy{moment}")
        if not kill_at_write(moment, lambda f=folder: apply(f, proposal(f, 0, changes))):
            break
        entries = len(tuneloop.history(folder))
        written = [PlatformFiles(folder).get(path) == new for path, new in changes.items()]
        assert written == [entries == 1] * 2
        seen.add(entries)
    assert seen == {0, 1}
