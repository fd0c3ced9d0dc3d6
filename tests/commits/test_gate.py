"""What the gate checks under the lock, whichever command brings a proposal to it."""

import errno
import os
import shutil
from pathlib import Path

import pytest
from support.pairs import CZ, calibration_of, edit, line, shift
from support.processes import cli, cli_json
from support.proposing import AMPLITUDE, files, raising

import tuneloop
from tuneloop.commits.gate import Proposal, commit_proposals
from tuneloop.commits.platform_files import PlatformFiles
from tuneloop.runs.session import Session
from tuneloop.twin import install_demo

T1 = "calibration.single_qubits.0.t1"
FLUX_PULSE = f"{CZ}.0.1.amplitude"


def offer(chip, changes, *, target="0", grounds="verified"):
    now = calibration_of(chip)
    return Proposal(target, now.propose(changes), "Why.", grounds=grounds, measured_on=now)


def verdicts(chip, *proposals, **how):
    found = commit_proposals(chip, proposals, run="a-run", origin="one/1", **how)
    return [each if isinstance(each, int) else str(each) for each in found.values()]


@pytest.fixture
def three(lab):
    """Three qubits in a line, with a CZ between neighbours."""
    return line(lab, qubits=3)


def test_a_pairs_proposal_is_stale_once_a_flux_offset_has_moved(three):
    tuneloop.optimize(raising(FLUX_PULSE), (0, 1), platform=three, commit=False, name="later")
    offset = calibration_of(three).get("configs.0/flux.offset")
    edit(three, {"configs.0/flux.offset": offset + 0.005})
    before = files(three)
    (refused,) = cli_json("commit later", code=1)["targets"]
    assert refused["outcome"] == "proposed"
    assert "configs.0/flux.offset has since been changed" in refused["reason"]
    assert "has since" in cli("commit later --no-verify", code=1).stdout
    assert files(three) == before
    edit(three, {"configs.0/flux.offset": offset})
    assert tuneloop.commit("later")[0, 1].outcome == "committed"


@pytest.mark.parametrize(
    ("moved", "is_stale"),
    [
        (AMPLITUDE, True),
        ("native_gates.single_qubit.0.RX.0.1.envelope.beta", True),
        ("configs.0/drive.frequency", True),
        ("configs.0/flux.offset", True),
        ("configs.1/flux.offset", True),
        ("configs.2/flux.offset", False),
        ("configs.1/drive.frequency", False),
        ("configs.0/acquisition.threshold", False),
    ],
)
def test_evidence_rests_on_own_natives_and_configs_and_on_neighbours_biases(three, moved, is_stale):
    proposal = offer(three, {AMPLITUDE: 0.2})
    shift(three, moved, 0.01)
    (verdict,) = verdicts(three, proposal)
    assert (f"{moved} has since been changed" in str(verdict)) == is_stale
    assert (PlatformFiles(three).get(AMPLITUDE) == 0.2) != is_stale


@pytest.mark.parametrize("paired", [True, False])
def test_evidence_rests_on_a_couplers_bias(lab, paired):
    chip = install_demo("demo-coupler", lab / "coupled")
    if not paired:
        edit(chip, {"native_gates.two_qubit": {}})
    proposal, (coupler,) = offer(chip, {AMPLITUDE: 0.2}), calibration_of(chip).couplers.values()
    shift(chip, f"configs.{coupler.flux}.offset", 0.005)
    assert f"{coupler.flux}.offset has since been changed" in verdicts(chip, proposal)[0]


def test_a_new_probe_rests_on_the_classifier_and_a_record_on_nothing(chip):
    probe, record = offer(chip, {"configs.0/probe.frequency": 7e9}), offer(chip, {T1: [1.0, 2.0]})
    shift(chip, "configs.0/acquisition.threshold", 0.01)
    assert "threshold has since been changed" in verdicts(chip, probe)[0]
    assert verdicts(chip, record) == [1]


def test_limits_that_were_tightened_before_a_resume_hold(chip, monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Session, "_pass_gate", interrupt)
        tuneloop.optimize(raising(AMPLITUDE), 0, platform=chip, name="cut")
    before, present = files(chip), PlatformFiles(chip).get(AMPLITUDE)
    (chip / "tuneloop-limits.yaml").write_text(f"max_amplitude: {1.001 * present}")
    result = tuneloop.resume("cut")
    assert not result.ok and "over max_amplitude" in result[0].reason
    assert files(chip) == before
    (chip / "tuneloop-limits.yaml").unlink()
    assert tuneloop.commit("cut")[0].outcome == "committed"


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("path", ["configs.0/flux.offset", FLUX_PULSE])
@pytest.mark.parametrize(("peak", "passes"), [(0.49, True), (0.51, False)])
def test_flux_of_either_sign_is_held_to_the_limit_with_its_bias(three, sign, path, peak, passes):
    edit(three, {"configs.0/flux.offset": sign * 0.2, FLUX_PULSE: sign * 0.2})
    proposal = offer(three, {path: sign * (peak - 0.2)}, grounds="set")
    (three / "tuneloop-limits.yaml").write_text("max_flux: 0.5")
    (verdict,) = verdicts(three, proposal)
    assert verdict == 1 if passes else "over max_flux" in verdict


@pytest.mark.parametrize(
    ("grounds", "objection"),
    [("unchecked", "not been played"), ("worse", "is worse"), ("modelled", "only a model")],
)
def test_weak_evidence_is_refused_and_only_a_model_cannot_be_overruled(chip, grounds, objection):
    proposal = offer(chip, {AMPLITUDE: 0.2}, grounds=grounds)
    assert objection in verdicts(chip, proposal)[0]
    verdicts(chip, proposal, verify=False)
    said = [entry.targets[0].evidence for entry in tuneloop.history(chip)]
    assert said == ([] if grounds == "modelled" else ["Why. Committed with --no-verify."])


@pytest.mark.parametrize(
    ("guard", "outcome", "words"),
    [
        ("steady", "committed", "which rules out a loss above"),
        ("blunt", "kept", "not proven harmless"),
        ("silent", "failed", "the readout shows nothing"),
    ],
)
def test_a_guard_passes_only_on_data_that_rules_out_a_loss(chip, guard, outcome, words):
    study = raising(AMPLITUDE) | {"guard": f"support.proposing:{guard}"}
    (result,) = tuneloop.optimize(study, 0, platform=chip).targets
    assert result.outcome == outcome and words in result.reason.lower()
    assert len(tuneloop.history(chip)) == (outcome == "committed")


def test_a_proposal_is_committed_once(chip):
    proposal = offer(chip, {AMPLITUDE: 0.2})
    assert verdicts(chip, proposal) == verdicts(chip, proposal) == [1]
    assert len(tuneloop.history(chip)) == 1


def test_what_was_measured_on_a_refused_change_is_refused_too(three):
    bias = offer(three, {"configs.0/flux.offset": 0.01}, grounds="worse")
    moved = calibration_of(three).with_changes({"configs.0/flux.offset": 0.01})
    pair = Proposal("0,1", moved.propose({FLUX_PULSE: 0.1}), "Why.", "verified", measured_on=moved)
    assert "0/flux.offset has since been changed" in verdicts(three, bias, pair)[1]
    assert verdicts(three, bias, pair, verify=False) == [1, 1]


def failing_renames(monkeypatch, *, first, lasting):
    """The disk fails at the rename onto the file named `first`, and maybe from then on."""
    rename, failed = os.replace, []

    def replace(source, destination):
        if (lasting and failed) or (Path(destination).name == first and not failed):
            failed.append(destination)
            raise OSError(errno.EIO, "Input/output error")
        rename(source, destination)

    monkeypatch.setattr(os, "replace", replace)


@pytest.mark.parametrize("file", ["parameters.json", "calibration.json", "000001.json"])
def test_not_committed_means_that_no_file_has_changed(chip, monkeypatch, file):
    before = files(chip)
    failing_renames(monkeypatch, first=file, lasting=False)
    (verdict,) = verdicts(chip, offer(chip, {AMPLITUDE: 0.2, T1: [1.0, 2.0]}))
    assert "Input/output error" in verdict
    assert files(chip) == before
    assert tuneloop.history(chip) == []


def test_opening_a_platform_finishes_a_half_made_commit(chip, monkeypatch, caplog):
    with monkeypatch.context() as patch:
        failing_renames(patch, first="calibration.json", lasting=True)
        assert verdicts(chip, offer(chip, {AMPLITUDE: 0.2, T1: [1.0, 2.0]})) == [1]
    assert "is in effect, but not all of it could be written" in caplog.text
    half_made = files(chip)
    with tuneloop.connect(chip, simulate=True):
        assert "is half made" in caplog.text and files(chip) == half_made
    with tuneloop.connect(chip) as lab:
        assert (lab.get(AMPLITUDE), lab.get(T1)) == (0.2, [1.0, 2.0])
    assert len(tuneloop.history(chip)) == 1


def test_finishing_a_half_made_commit_spares_what_was_edited_since(chip, monkeypatch):
    with monkeypatch.context() as patch:
        failing_renames(patch, first="calibration.json", lasting=True)
        verdicts(chip, offer(chip, {AMPLITUDE: 0.2, "settings.nshots": 77, T1: [1.0, 2.0]}))
    edit(chip, {AMPLITUDE: 0.21})
    assert len(tuneloop.history(chip)) == 1
    assert [PlatformFiles(chip).get(path) for path in (AMPLITUDE, T1)] == [0.21, [1.0, 2.0]]


@pytest.fixture
def project(chip, lab, monkeypatch):
    """A folder with a platform and a waiting proposal."""
    (folder := lab / "project").mkdir()
    chip.rename(folder / "chip")
    monkeypatch.chdir(folder)
    tuneloop.optimize(raising(AMPLITUDE), 0, platform="./chip", commit=False, name="later")
    return folder


def test_a_copied_project_never_commits_to_the_originals_chip(project, lab, monkeypatch):
    before = files(project / "chip")
    monkeypatch.chdir(shutil.copytree(project, lab / "copy"))
    assert "Say which one is meant" in " ".join(cli("commit later", code=2).stderr.split())
    assert files(lab / "copy/chip") == before
    cli("commit later --platform ./chip")
    assert files(project / "chip") == before != files(lab / "copy/chip")


def test_a_moved_project_finds_its_chip(project, lab, monkeypatch):
    monkeypatch.chdir(project.rename(lab / "moved"))
    cli("commit later")
    assert len(tuneloop.history(lab / "moved/chip")) == 1


def test_a_run_cannot_be_committed_to_another_chip(project, lab):
    shutil.copytree(project / "chip", lab / "other")
    assert "belongs to" in cli(f"commit later --platform {lab / 'other'}", code=2).stderr


def test_people_read_what_happened_to_the_chip_and_scripts_keep_their_words(chip):
    for name, values in (("pulse", {AMPLITUDE: 0.2}), ("record", {T1: [1.0, 2.0]})):
        with tuneloop.connect(chip, name=name) as lab:
            lab.set(0, values)
    tuneloop.run("rabi", 1, platform=chip, seed=1, verify=False)
    tuneloop.run("rabi", 1, platform=chip, seed=2, name="again")
    for run, words, value in (
        ("pulse", "changed the chip's settings", "committed"),
        ("record", "recorded a measurement", "committed"),
        ("again", "unchanged", "kept"),
    ):
        assert words in cli(f"show {run}").stdout
        assert words in repr(tuneloop.load(run))
        assert cli_json(f"show {run}")["targets"][0]["outcome"] == value
    assert "kept" not in cli("runs").stdout
    assert "0: recorded a measurement" in cli("history --platform chip").stdout
