import json
import re
import shutil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.pages import HOSTILE, NO_PLATFORM, Page, hostile_run, stored_run
from support.processes import cli

import tuneloop
from tuneloop.analysis.estimate import Estimate
from tuneloop.report import wording, write_report
from tuneloop.report.figures.counts import decay_curve
from tuneloop.report.figures.landscape import fit_landscape
from tuneloop.report.figures.plots import draw_figure, json_numbers
from tuneloop.report.figures.pulses import changed_pulses
from tuneloop.runs.records.figures import Figure, Series
from tuneloop.runs.records.results import TargetResult


def test_a_study_says_what_changed_by_how_much_how_surely_and_at_what_cost(tuned):
    result = tuneloop.load("one")
    page, found = Page(result.report()), result[0]
    sigmas = re.search(r"([\d.]+) sigma", found.reason)[1]
    amplitude = found.knobs["amplitude"]
    top = page.text.partition("Convergence")[0]
    for words in (
        "drag on qubit 0",
        "committed",
        f"Certainty {sigmas} ",
        f"{result.shots:,} shots",
    ):
        assert words in top
    assert f"{amplitude.new / amplitude.old - 1:+.2%}" in top
    assert "Seed 2" in page.text
    assert "qibolab 0." in page.text


def test_a_studys_figures_hold_its_data(tuned):
    result = tuneloop.load("one")
    page, found, trials = Page(result.report()), result[0], result.dataframe()
    drawn = page.traces("Convergence")["trials"]
    assert drawn["x"] == trials["shots"].cumsum().tolist()
    assert drawn["y"] == pytest.approx(trials["value"].tolist(), abs=1e-10)
    assert drawn["error_y"]["array"] == pytest.approx(trials["stderr"].tolist(), abs=1e-10)

    star = page.traces("Landscape")["recommended"]
    assert star["x"] + star["y"] == pytest.approx([knob.new for knob in found.knobs.values()])

    pulse, amplitude = page.traces("RX pulse"), found.knobs["amplitude"]
    ratio = max(pulse["after, I"]["y"]) / max(pulse["before, I"]["y"])
    assert ratio == pytest.approx(amplitude.new / amplitude.old)

    bars = page.traces("Verification")
    assert bars["before"]["y"][0] == pytest.approx(found.before.value)
    assert bars["after"]["y"][0] == pytest.approx(found.after.value)

    raw = page.traces("Raw counts")
    assert raw["a perfect gate"]["y"] == [0.5, 0.5]
    assert np.std(raw["after"]["y"][-8:]) < np.std(raw["before"]["y"][-8:]) / 2


def test_a_whole_chip_opens_with_a_row_for_each_target(tuned):
    page = Page(tuneloop.load("both").report())
    overview = page.text.partition("Convergence")[0]
    assert "qubit 0 proposed" in overview
    assert "qubit 1 proposed" in overview
    assert "tuneloop commit both" in overview
    links = {tag["href"][1:] for name, tag in page.tags if name == "a"}
    assert links == {tag["id"] for name, tag in page.tags if name == "details" and "id" in tag}


def test_a_protocol_shows_its_data_and_fit_in_fitting_units(tuned):
    result = tuneloop.load("t1")
    ((_, figure),) = Page(result.report()).figures
    assert figure["layout"]["xaxis"]["title"]["text"].endswith("(µs)")
    assert [trace["name"] for trace in figure["data"]] == ["data", "fit"]
    assert max(figure["data"][0]["x"]) == pytest.approx(result.dataframe()["delay"].max() / 1e3)


def test_a_labs_custom_flux_pulse_is_drawn(shared_data):
    document = json.loads((shared_data / "platforms/qw5q_platinum/parameters.json").read_text())
    calibration = NO_PLATFORM.model_copy(update={"document": document})
    pair, position = next(
        (pair, n)
        for pair, natives in document["native_gates"]["two_qubit"].items()
        for n, (_, item) in enumerate(natives["CZ"] or ())
        if item.get("envelope", {}).get("kind") == "custom"
    )
    path = f"native_gates.two_qubit.{pair}.CZ.{position}.1.amplitude"
    changes = calibration.propose({path: calibration.get(path) / 2})
    result = TargetResult(target=pair, outcome="proposed", reason="", changes=changes)
    (figure,) = changed_pulses(calibration, result)
    drawn = {series.name: np.array(series.y) for series in figure.series}
    assert drawn["after, I"] == pytest.approx(drawn["before, I"] / 2)


def test_a_shared_folder_opens_anywhere(tuned, lab):
    shared = shutil.move(tuned / "one", lab / "from a colleague")
    shutil.rmtree(tuned.parent)
    cli("report 'from a colleague'")
    assert len(Page(shared / "report.html").figures) == 5
    assert not tuned.parent.exists()


def test_every_run_leaves_a_report_even_when_it_stops_short(chip, monkeypatch):
    monkeypatch.delenv("TUNELOOP_REPORTS")

    def tiring(trial):
        if len(trial.history) > 3:
            raise RuntimeError("the fridge is warm")
        return trial["amplitude"], 0.01

    with pytest.raises(tuneloop.TuneloopError):
        tuneloop.optimize("drag", 0, platform=chip, objective=tiring)
    page = Page(tuneloop.load().folder / "report.html")
    assert "unfinished" in page.text
    assert "the fridge is warm" in page.text
    assert len(page.traces("Convergence")["trials"]["y"]) > 3


def test_a_report_that_fails_costs_the_run_nothing(chip, monkeypatch, caplog):
    monkeypatch.delenv("TUNELOOP_REPORTS")
    monkeypatch.setattr("tuneloop.report.pages.write_report", lambda run: 1 / 0)
    assert tuneloop.measure(lambda trial: (1.0, 0.1), 0, platform=chip).ok
    assert "its report is not" in caplog.text


def test_a_failed_target_says_why(chip):
    def deaf(trial):
        raise tuneloop.NoEstimate("No signal came back.")

    page = Page(tuneloop.optimize("drag", 0, platform=chip, objective=deaf).report())
    assert "drag on qubit 0 failed" in page.text
    assert "No signal came back." in page.text


def test_users_text_stays_text(tuned):
    run = hostile_run()
    for path in (write_report(run), tuneloop.compare("hostile", "one")):
        page = Page(path)
        assert HOSTILE in page.text
        assert "img" not in dict(page.tags)
        assert "<" not in json.dumps([figure for _, figure in page.figures])
    cli("runs")
    assert "img" not in dict(Page(tuned / "index.html").tags)
    assert "<img" not in tuneloop.load("hostile")._repr_html_()


def test_any_kind_of_step_and_figures_for_no_target_are_drawn():
    figure = Figure(
        title="Model", x_label="x", y_label="y", series=[Series(name="s", x=[1], y=[2])]
    )
    done = [TargetResult(target="0", outcome="measured", reason="Done.")]
    run = stored_run("two", [("first", done, {"0": [figure]}), ("second", done, {"all": [figure]})])
    page = Page(write_report(run))
    assert len(page.figures) == 2
    assert "1. first" in page.text
    assert "2. second" in page.text


def test_compare_lays_the_same_target_of_both_runs_on_one_figure(tuned):
    page = Page(tuneloop.compare(tuneloop.load("both"), "one"))
    drawn = page.traces("Convergence")
    assert len(drawn["A: trials"]["y"]) == len(tuneloop.load("both").study(0).trials)
    assert len(drawn["B: trials"]["y"]) == len(tuneloop.load("one").study().trials)
    assert drawn["A: trials"]["marker"]["color"] != drawn["B: trials"]["marker"]["color"]
    assert "qubit 1" in page.text


def test_compare_gives_another_quantity_its_own_axis():
    for name, metric in (("a", "error"), ("b", "fidelity")):
        search = tuneloop.AskTell({"x": (0, 1)}, label=metric, name=name)
        search.tell(search.ask(), 0.5, 0.1)
    drawn = Page(tuneloop.compare("a", "b")).traces("Convergence")
    assert (drawn["A: trials"]["yaxis"], drawn["B: trials"]["yaxis"]) == ("y", "y2")


def test_a_graph_is_drawn_with_outcomes_that_link_to_its_steps(chip):
    result = tuneloop.run(["t1", "t2-echo"], "all", platform=chip, seed=1)
    page = Page(result.report())
    names = [name for name, attributes in page.tags if "class" not in attributes]
    assert (names.count("circle"), names.count("path")) == (2, 1)
    links = {tag["href"][1:] for name, tag in page.tags if name == "a"}
    assert len(links) == 2 + 4
    assert links <= {tag.get("id") for _, tag in page.tags}


def test_a_monitor_has_time_series_with_commits_marked():
    run = stored_run("watch", [("monitor", [], {})], command="monitor")
    curve = {"metric": "t1", "label": "T1", "unit": "ns", "target": "0"}
    curve |= {"time": [0, 3600], "value": [30e3, 25e3], "stderr": [1e3, 1e3]}
    commits = [{"id": 4, "time": 1800, "target": "0"}]
    run.step(1).save("series", {"curves": [curve], "commits": commits, "simulated": True})
    ((title, figure),) = Page(write_report(run)).figures
    (trace,), (mark,) = figure["data"], figure["layout"]["shapes"]
    assert (title, trace["y"], mark["label"]["text"]) == ("T1 over time", [30, 25], "commit 4")
    assert trace["x"][0] < mark["x0"] < trace["x"][1]


@pytest.mark.parametrize(
    ("before", "after", "words"),
    [
        (2e-3, 4e-4, "5.0\N{MULTIPLICATION SIGN} lower"),
        (0.95, 0.969, "2.0% higher"),
        (2.1e-3, 1e-4, "over 6\N{MULTIPLICATION SIGN} lower"),
        (2.1e-3, -1e-4, "over 9\N{MULTIPLICATION SIGN} lower"),
        (4e-4, 1e-4, "75% lower"),
        (4e-4, -1e-4, "0.0005 lower"),
    ],
)
def test_a_factor_is_claimed_only_where_both_sides_are_clear_of_zero(before, after, words):
    sides = {"before": Estimate(before, 1e-4), "after": Estimate(after, 1e-4)}
    assert wording.gain(TargetResult(target="0", outcome="kept", reason="", **sides)) == words


def test_the_drawn_fits_recover_what_was_planted_and_decline_noise():
    rng = np.random.default_rng(0)
    points, errors = rng.uniform(-1, 1, (40, 2)), np.full(40, 0.01)
    bowl = (points[:, 0] - 0.3) ** 2 + points.prod(axis=1)
    model = fit_landscape(points, bowl + rng.normal(0, errors), errors)
    assert model(points) == pytest.approx(bowl, abs=0.02)
    assert fit_landscape(points, rng.normal(0, errors), errors) is None

    lengths = np.arange(0, 500, 20.0)
    curve = decay_curve("fit", lengths, 0.5 + 0.4 * np.exp(-lengths / 200), floor=0.5)
    assert curve.y == pytest.approx(0.5 + 0.4 * np.exp(-np.array(curve.x) / 200), abs=0.005)


@given(st.lists(st.floats(), max_size=6), st.sampled_from(["", "ns", "Hz"]))
def test_any_numbers_make_valid_json(values, unit):
    series = Series(name="s", x=values, y=values, stderr=values)
    plot = draw_figure(Figure(title="t", x_label="x", y_label="y", x_unit=unit, series=[series]))
    assert len(json.loads(json.dumps(plot.data, allow_nan=False))[0]["x"]) == len(values)


def test_the_largest_number_is_not_rounded_to_infinity():
    assert json_numbers([1.7976931345000006e308]) == [1.7976931345000006e308]


def test_a_frequency_keeps_its_hertz():
    assert json_numbers([5.123456789e9]) == [5.123456789e9]
