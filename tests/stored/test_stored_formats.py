"""Files as version 1 of each format wrote them. They must open, whole, in every later release."""

import shutil
from pathlib import Path

import pytest

import tuneloop
from tuneloop.commits.platform_files import PlatformFiles
from tuneloop.runs.folder import Run
from tuneloop.twin import read_model


@pytest.fixture
def stored(lab):
    return Path(shutil.copytree(Path(__file__).parent / "v1", lab / "v1"))


def test_a_study_opens_with_its_trials_counts_and_report(stored):
    result = tuneloop.load(stored / "runs/study")
    assert result[0].outcome == "committed"
    assert result[0].after.value < result[0].before.value
    assert len(result.dataframe()) == len(result.study().trials) > 5
    raw = Run(result.folder).steps()[0].raw()
    assert sum(record.data.sum() for record in raw) == result.shots
    assert "Verified" in result.report().read_text()


def test_a_protocols_sweep_fits_again(stored):
    before = tuneloop.load(stored / "runs/protocol")[0].results["t1"]
    again = tuneloop.fit(stored / "runs/protocol")[0].results["t1"]
    assert again.value == pytest.approx(before.value, abs=before.stderr)
    truth = read_model(stored / "chip/model.yaml").get("qubits.0.t1")
    assert again.value == pytest.approx(truth, abs=4 * again.stderr)


def test_a_history_reads_and_rolls_back(stored):
    assert [entry.run for entry in tuneloop.history(stored / "chip")] == ["study", "protocol"]
    tuneloop.rollback("study", platform=stored / "chip")
    for path, change in tuneloop.load(stored / "runs/study")[0].changes.items():
        assert PlatformFiles(stored / "chip").get(path) == change.old
