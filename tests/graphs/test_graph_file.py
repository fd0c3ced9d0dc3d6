from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.processes import cli, cli_json

import tuneloop
from tuneloop import BadInput, Estimate
from tuneloop.graphs.files.conditions import Condition
from tuneloop.graphs.files.graph_file import load_graph


def needs(graph):
    return {node.name: [need.name for need in node.needs] for node in graph.nodes}


def test_a_plain_list_is_a_chain_and_repeated_names_are_numbered():
    graph = load_graph(["classify", "t1", "classify", "amplitude"])
    assert needs(graph) == {
        "classify": [],
        "t1": ["classify"],
        "classify-2": ["t1"],
        "amplitude": ["classify-2"],
    }
    assert [node.action.kind for node in graph.nodes] == ["protocol"] * 3 + ["study"]


def test_a_step_on_request_is_there_only_when_it_is_given_a_setting():
    steps = ["rabi", {"protocol": "drag", "on_request": True}, "t1"]
    assert needs(load_graph(steps)) == {"rabi": [], "t1": ["rabi"]}
    asked = load_graph(steps, {"drag.shots": 9})
    assert needs(asked) == {"rabi": [], "drag": ["rabi"], "t1": ["drag"]}
    with pytest.raises(BadInput, match="shot"):
        load_graph(["rabi", {"protocol": "drag", "on_request": True, "set": {"shot": 9}}])
    with pytest.raises(BadInput, match="Every step"):
        load_graph(steps[1:2])


def test_bringup_still_takes_the_settings_of_its_first_release():
    given = ["resonator-again.model", "qubit-again.span", "ramsey.shots", "readout.trials"]
    graph = load_graph("bringup", dict(zip(given, ["notch", "9 MHz", 50, 20], strict=True)))
    assert {key.partition(".")[0] for key in given} <= needs(graph).keys()


def test_a_nested_graph_is_found_beside_its_file_and_takes_settings():
    Path("deep").mkdir()
    Path("deep/outer.yaml").write_text("- rabi\n- {graph: inner.yaml, set: {t1.shots: 7}}\n- cpmg")
    Path("deep/inner.yaml").write_text("steps:\n- t1\n- {protocol: ramsey, needs: []}")
    graph = load_graph("deep/outer.yaml", {"inner/ramsey.shots": 9})
    assert needs(graph) == {
        "rabi": [],
        "inner/t1": ["rabi"],
        "inner/ramsey": ["rabi"],
        "cpmg": ["inner/t1", "inner/ramsey"],
    }
    assert [node.action.settings for node in graph.nodes[1:3]] == [{"shots": 7}, {"shots": 9}]


@given(st.permutations(range(6)), st.sets(st.tuples(st.integers(0, 5), st.integers(0, 5))))
def test_every_step_comes_after_all_that_it_needs(written, edges):
    wanted = {f"s{n}": sorted(f"s{a}" for a, b in edges if a < b == n) for n in written}
    graph = load_graph([{"measure": "rb", "name": n, "needs": e} for n, e in wanted.items()])
    assert needs(graph) == wanted
    for position, node in enumerate(graph.nodes):
        assert node.upstream <= set(graph.nodes[:position])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("- {protocol: t1, needs: rabi}\n- rabi", "line 1.*cycle: .*needs"),
        ("- {protocol: t1, needs: t1}", "cycle: t1 needs t1"),
        ("- t1\n- g.yaml", "line 2.*holds itself"),
        ("- t1\n- ramsy", "line 2.*Did you mean 'ramsey'"),
        ("- t1\n- {study: dreg}", "line 2.*Did you mean 'drag'"),
        ("- drag", "both a protocol and a study"),
        ("- t1\n- {protocol: rabi, needs: t2}", "no step 't2'"),
        ("- t1\n- protocol: rabi\n  set: {shot: 1}", "line 3.*Did you mean 'shots'"),
        ("- {protocol: rabi, retry: [{shots: -1}]}", "retry.0.shots"),
        ("- {study: drag, set: {trials: 0}}", "line 1.*trials"),
        ("- {protocol: t1, study: drag}", "exactly one"),
        ("- {protocol: [t1]}", "a name or a path"),
        ("- {protocol: t1, name: x}\n- {protocol: t1, name: x}", "two steps are named"),
        ("- {protocol: t1, until: t1 is long}", "not a threshold"),
        ("- {protocol: t1, until: t1 > 1, at_most: 1000}", "at_most"),
        ("- {protocol: ramsey, until: abs(detunning) < 1 kHz}", "Did you mean 'detuning'"),
        ("- {protocol: ramsey, check: {protocol: t1, spec: detuning < 1}}", "Unknown result"),
        ("- {study: drag, until: afer < 1e-3}", "Did you mean 'after'"),
        ("- {protocol: t1, at_most: 2}", "bounds `until`"),
        ("- {protocol: t1, check: t1 > 1}", "exactly one"),
        ("- {protocol: t1, targets: pairs}", "cannot run on pairs"),
        ("- {graph: recalibrate, retry: 1}", "takes no `retry`"),
        (
            "- t1\n- {protocol: qubit-spectroscopy, set: {amplitude: 1}}",
            "step qubit-spectroscopy cannot run",
        ),
        ("- chevron", "No step of g can run"),
        ("steps: []", "steps"),
        ("orchestrator: best\nsteps: [t1]", "Unknown orchestrator"),
        ("objective: rb\nspace: drag", "is a study"),
    ],
)
def test_a_bad_graph_is_refused_before_anything_is_played_or_written(chip, text, message):
    Path("g.yaml").write_text(text)
    (chip / "tuneloop-limits.yaml").write_text("max_amplitude: 0.8")
    with pytest.raises(BadInput, match=message):
        tuneloop.run("g.yaml", 0, platform=chip)
    assert not Path("tuneloop-data").exists()


def test_aliases_cannot_multiply_a_graph_past_its_limit():
    inner = [{"measure": "rb"}] * 6
    with pytest.raises(BadInput, match="at most 200 steps"):
        load_graph([{"graph": [{"graph": inner}] * 6}] * 6)


def test_a_dry_run_shows_the_plan_and_writes_nothing():
    plan = cli_json("run bringup --qubit 0 --qubit 1 --qubit 3 --dry-run --set rabi.shots=9")
    steps = {step["name"]: step for step in plan["steps"]}
    assert (steps["rabi"]["targets"], steps["rabi"]["settings"]) == (["0", "1", "3"], {"shots": 9})
    assert steps["pairs/chevron"]["targets"] == ["0,1"]
    assert "protocol t1" in cli("run t1 --qubit 0 --dry-run").stdout
    assert "STEP.KEY" in cli("run recalibrate --qubit 0 --set shots=9", code=2).output
    assert "'bringup'" in cli("run bringpu --qubit 0", code=2).output
    assert not Path("tuneloop-data").exists()


def test_a_threshold_is_read_in_the_unit_of_its_result():
    results = {"t1": Estimate(25e3, 1e3, "ns"), "detuning": Estimate(-3e4, 1e3, "Hz")}
    assert Condition.parse("t1 > 20 us").breach(results) is None
    assert Condition.parse("detuning<10kHz").breach(results) is None
    assert "25.0 ± 1.0 us" in Condition.parse("t1 >= 0.03 ms").breach(results)
    assert "-30.0" in Condition.parse("abs(detuning) < 10 kHz").breach(results)
    with pytest.raises(BadInput, match="not a unit"):
        Condition.parse("t1 > 1 MHz").breach(results)
