"""The example of the whole round runs, and each step does what the manual says."""

import runpy
from pathlib import Path

import pytest

EXAMPLE = Path(__file__).parents[2] / "examples/design_calibrate_learn.py"


@pytest.mark.slow
@pytest.mark.exhaustive
def test_the_whole_round(lab, monkeypatch):
    pytest.importorskip("matplotlib")
    monkeypatch.setenv("MPLBACKEND", "Agg")
    ran = runpy.run_path(str(EXAMPLE))
    drag, guessed, calibrated, learned = ran["errors"].values()
    assert drag > guessed > calibrated
    assert learned < drag / 5
    assert abs(ran["miss"]) < 4 * ran["frequency"].stderr < 5e5
    assert ran["after"]["1"] < ran["before"]["1"] / 2
    assert (lab / "design_calibrate_learn.png").stat().st_size > 10_000
