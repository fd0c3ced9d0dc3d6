"""`export` of a run with several steps."""

import csv
import io

import pytest
from support.processes import cli, cli_json

import tuneloop


def read(text):
    return list(csv.DictReader(io.StringIO(text)))


def test_a_graph_exports_trials_sweeps_and_results_with_each_knob_apart(lab, chip):
    def study(parameter):
        knobs = {"amplitude": {"parameter": parameter, "around": "5%"}}
        return {"objective": "assignment", "space": {"knobs": knobs}, "trials": 3}

    (lab / "drive.yaml").write_text(str({"version": 1} | study("drive.amplitude")))
    (lab / "probe.yaml").write_text(str({"version": 1} | study("probe.amplitude")))
    steps = ["rabi", "punchout", "t1", "./drive.yaml", "./probe.yaml"]
    result = tuneloop.run(steps, 0, platform=chip, name="graph", commit=False)

    exported = cli_json("export graph")
    for step, knob, other in [(4, "drive", "probe"), (5, "probe", "drive")]:
        trials = [row for row in exported["trials"] if row["step"] == step]
        assert all(row[f"params_{knob}.amplitude"] for row in trials) and trials
        assert not any(row[f"params_{other}.amplitude"] for row in trials)
    assert {"rabi.amplitude", "punchout.amplitude", "delay"} <= set(exported["points"][0])
    t1 = result[0].results["t1"].value
    assert {row["name"]: row["value"] for row in exported["results"]}["t1"] == t1

    cli("export graph --output all.csv")
    for file, table in [("all", "trials"), ("all-points", "points"), ("all-results", "results")]:
        rows = read((lab / f"{file}.csv").read_text())
        assert len(rows) == len(exported[table]) == len(result.dataframe(table))
        assert rows == read(cli(f"export graph --table {table}").stdout)
    cli("export graph --step 3 --output t1.csv")
    assert tuneloop.fit("t1", "t1.csv").targets[0].results["t1"].value == pytest.approx(t1)
