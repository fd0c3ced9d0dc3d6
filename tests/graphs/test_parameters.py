"""A graph's own parameters, and couplers as its targets."""

import json

import pytest
from support.processes import cli_json

import tuneloop
from tuneloop.errors import BadInput
from tuneloop.graphs.files.graph_file import load_graph
from tuneloop.twin import install_demo

GRAPH = {
    "parameters": {"shots": 50, "least": "20 us", "tries": 1},
    "steps": [
        {"protocol": "t1", "set": {"shots": "$shots"}, "until": "t1 > ${least}", "retry": "$tries"},
        {"protocol": "ramsey", "set": {"shots": "$shots"}},
    ],
}


def test_defaults_fill_values_and_thresholds():
    t1, ramsey = load_graph(GRAPH).nodes
    assert t1.action.settings == ramsey.action.settings == {"shots": 50}
    assert (str(t1.until), len(t1.retries)) == ("t1 > 20 us", 1)


def test_a_setting_replaces_a_default_and_a_step_s_own_setting_wins():
    t1, ramsey = load_graph(GRAPH, {"shots": 70, "ramsey.shots": 9}).nodes
    assert (t1.action.settings["shots"], ramsey.action.settings["shots"]) == (70, 9)


def test_a_nested_graph_is_handed_parameters():
    inner = {"graph": GRAPH, "name": "inner", "set": {"shots": "$many"}}
    outer = {"parameters": {"many": 300}, "steps": [inner]}
    t1, _ = load_graph(outer, {"inner.least": "5 us"}).nodes
    assert (t1.action.settings["shots"], str(t1.until)) == (300, "t1 > 5 us")


@pytest.mark.parametrize(
    ("parameters", "settings", "message"),
    [
        ({"shot": 1}, {}, "no parameter 'shots'.*shot"),
        ({"shots": 1, "spare": 2}, {}, "spare: no step uses it"),
        ({"shots": None}, {}, "no default.*--set shots=VALUE"),
        ({"shots": 1}, {"shot": 2}, "no parameter 'shot'.*shots"),
        ({"shots": 1}, {"shots": "many"}, "shots.*'many'"),
    ],
)
def test_mistakes_are_named(parameters, settings, message):
    steps = [{"protocol": "t1", "set": {"shots": "$shots"}}]
    with pytest.raises(BadInput, match=message):
        load_graph({"parameters": parameters, "steps": steps}, settings)


def test_the_command_line_sets_parameters_and_takes_couplers(lab):
    (lab / "own.yaml").write_text(
        "parameters: {shots: 10}\nsteps:\n- t1\n"
        "- {protocol: zz, targets: couplers, set: {shots: $shots}}\n"
    )
    for targets in ("--coupler 0", "--coupler all", "--coupler coupler_0", "--qubit all"):
        plan = cli_json(f"run own.yaml {targets} --platform demo-coupler --set shots=7 --dry-run")
        t1, zz = plan["steps"]
        assert (t1["targets"], zz["targets"], zz["settings"]) == (["0", "1"], ["0,1"], {"shots": 7})
    plan = cli_json("run own.yaml --qubit 0 --qubit 1 --platform demo --dry-run")
    assert plan["steps"][1]["targets"] == []


@pytest.mark.parametrize(
    ("platform", "message"), [("demo", "has no couplers"), ("demo-coupler", "Unknown coupler '7'")]
)
def test_a_coupler_that_is_not_there_is_refused(platform, message):
    with pytest.raises(BadInput, match=message):
        tuneloop.run("zz", "coupler 7", platform=platform)


@pytest.mark.parametrize(("name", "pair"), [("1-2", "1,2"), ("TC 4_3", "3,4"), ("c12", None)])
def test_a_coupler_that_no_gate_pulses_is_placed_by_its_name(lab, name, pair):
    file = install_demo("demo", lab / "chip") / "parameters.json"
    stored = json.loads(file.read_text())
    stored["configs"][f"coupler_{name}/flux"] = {"kind": "dc", "offset": 0.0}
    file.write_text(json.dumps(stored))
    if pair:
        assert list(tuneloop.check(f"coupler {name}", platform="./chip").targets) == [pair]
    else:
        with pytest.raises(BadInput, match="Nothing tells which pair coupler c12 joins"):
            tuneloop.check("all couplers", platform="./chip")
