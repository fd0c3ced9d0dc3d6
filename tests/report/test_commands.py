"""`runs`, `show`, `export` and `init`, and a result in Python."""

import csv
import io
import json
import sys

import optuna
import pytest
from support.pages import Page
from support.processes import cli, cli_json

import tuneloop
from tuneloop.device.platform_folder import run_platform_file
from tuneloop.twin import truth


@pytest.mark.slow
def test_runs_lists_all_and_links_those_with_reports(tuned):
    cli("report one")
    (tuned / "t1" / "run.json").write_text("{")
    listed = {run["run"]: run for run in cli_json("runs")["runs"]}
    assert listed["both"]["outcomes"] == {"0": "proposed", "1": "proposed"}
    assert listed["one"]["shots"] == tuneloop.load("one").shots
    assert listed["t1"]["status"] == "damaged"
    assert "2 proposed" in cli("runs").stdout
    index = Page(tuned / "index.html")
    assert [tag["href"] for name, tag in index.tags if name == "a"] == ["./one/report.html"]
    assert "both" in index.text


def test_without_runs_nothing_is_written(lab):
    assert "no runs yet" in cli("runs").stdout
    for command in ("show", "report", "export", "compare a b"):
        assert "run" in cli(command, code=2).stderr
    assert not list(lab.iterdir())


def test_show_repeats_the_result(tuned):
    assert cli_json("show one") == tuneloop.load("one").to_json()
    assert "qubit 1: proposed" in cli("show both").stdout
    assert "Did you mean 'both'" in cli("show boht", code=2).stderr


def test_export_gives_the_same_trials_in_every_form(tuned, lab):
    result = tuneloop.load("both")
    trials = [trial for qubit in (0, 1) for trial in result.study(qubit).trials]
    cli("export both --output trials.json")
    cli("export both --output tables/trials.csv")
    assert (lab / "tables/trials.csv").read_text() == cli("export both").stdout
    assert json.loads((lab / "trials.json").read_text()) == cli_json("export both")
    for rows in (
        list(csv.DictReader(io.StringIO(cli("export both").stdout))),
        cli_json("export both")["trials"],
        result.dataframe().to_dict("records"),
    ):
        assert [float(row["value"]) for row in rows] == [trial.value for trial in trials]
        assert [float(row["params_beta"]) for row in rows] == [t.params["beta"] for t in trials]


def test_an_exported_sweep_fits_again_to_the_same_value(tuned):
    cli("export t1 --output sweep.csv")
    refitted = cli_json("fit t1 sweep.csv")["targets"][0]["results"]["t1"]["value"]
    assert refitted == pytest.approx(tuneloop.load("t1")[0].results["t1"].value)


def test_a_spreadsheet_finds_no_formula_and_keeps_negative_numbers():
    search = tuneloop.AskTell({"x": (-3, -1)}, label='=CMD("x"),y')
    search.tell(search.ask(), -0.5)
    (row,) = csv.DictReader(io.StringIO(cli("export").stdout))
    assert (row["objective"], row["params_x"], row["value"]) == ('\'=CMD("x"),y', "-2.0", "-0.5")


@pytest.mark.parametrize("command", ["report one", "compare one both", "export one"])
def test_no_output_replaces_a_file_of_another_kind(tuned, lab, command):
    (lab / "parameters.json").write_text('{"settings": {}}')
    assert "parameters.json" in cli(f"{command} --output parameters.json", code=2).stderr
    assert (lab / "parameters.json").read_text() == '{"settings": {}}'
    suffix = "csv" if command.startswith("export") else "html"
    assert "Cannot write" in cli(f"{command} --output parameters.json/a.{suffix}", code=2).stderr
    for _ in range(2):
        assert cli_json(f"{command} --output a.{suffix}") == {"path": str(lab / f"a.{suffix}")}


def test_a_result_has_its_optuna_study_and_a_notebook_view(tuned):
    result = tuneloop.load("both")
    assert isinstance(result.study(1), optuna.Study)
    assert result.study(1).user_attrs["target"] == "1"
    with pytest.raises(tuneloop.BadInput, match="Name one"):
        result.study()
    with pytest.raises(tuneloop.BadInput, match="no study"):
        tuneloop.load("t1").study()
    view = result._repr_html_()
    assert view.count("<strong>proposed") == 2
    assert "<script" not in view


@pytest.mark.parametrize("qubit", [0, 1])
def test_the_starter_files_run_as_they_are(chip, qubit):
    before = truth.gate_error(run_platform_file(chip), qubit)
    assert "optimize starter --qubit 0" in cli("init").stdout
    result = cli_json(f"optimize starter --qubit {qubit} --platform chip --seed 1")
    assert result["targets"][0]["outcome"] == "committed"
    assert truth.gate_error(run_platform_file(chip), qubit) < before - 5e-4


def test_init_keeps_what_a_lab_has_changed(lab):
    cli("init new")
    (lab / "new/studies/starter.yaml").write_text("mine")
    (lab / "new/objectives/starter.py").unlink()
    assert cli_json("init new") == {"written": ["new/objectives/starter.py"]}
    assert (lab / "new/studies/starter.yaml").read_text() == "mine"


def test_a_missing_extra_is_named(chip, monkeypatch):
    for module in ("optuna_dashboard", "qibocal", "qibocal.protocols"):
        monkeypatch.setitem(sys.modules, module, None)
    assert "[dashboard]" in cli("dashboard", code=2).stderr
    command = "measure qibocal --qubit 0 --platform chip --set protocol=t1 --set result=t1"
    assert "[qibocal]" in cli(command, code=2).stderr
