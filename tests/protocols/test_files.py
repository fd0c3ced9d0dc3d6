import csv

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.processes import cli, cli_json

import tuneloop
from tuneloop.errors import BadInput
from tuneloop.protocols.readers.csv_file import read_sweep
from tuneloop.runs.folder import find_run
from tuneloop.runs.records.figures import load_figures

AXES = {"delay": "ns"}
CLEAN = "delay,probability\n500,0.75\n1500,0.5\n2500,0.125\n"


@pytest.mark.slow
def test_every_published_value_of_the_measured_sweeps(shared_data):
    folder = shared_data / "measured"
    rows = list(csv.DictReader((folder / "expected.csv").read_text().splitlines()))
    assert len(rows) >= 12
    for row in rows:
        (target,) = tuneloop.fit(row["protocol"], folder / row["file"]).targets
        if row["file"] == "ramsey-19.csv":  # Under one period.
            assert (target.outcome, target.results) == ("failed", {})
            assert "of a period" in target.reason
        else:
            published = pytest.approx(float(row["published"]), abs=float(row["tolerance"]))
            assert target.results[row["quantity"]].value == published, row


def test_a_ramsey_on_resonance_gives_no_frequency(shared_data):
    answer = cli_json(f"fit ramsey {shared_data}/measured/ramsey-no-fringe.csv", code=1)
    assert answer["targets"][0]["outcome"] == "failed"
    assert answer["targets"][0]["results"] == {}


def test_a_measured_notch_has_quality_factors(shared_data):
    path = shared_data / "measured" / "resonator-d1.csv"
    found = tuneloop.fit("resonator-spectroscopy", path, settings={"model": "notch"}).targets[0]
    assert found.results["frequency"].value == pytest.approx(7137510726, abs=1.5e5)
    # The dip in the file is about 1.2 MHz wide and takes away 44% of the signal.
    assert found.results["loaded_q"].value == pytest.approx(7137.5 / 1.2, rel=0.1)
    assert found.results["internal_q"].value == pytest.approx(7137.5 / 1.2 / 0.56, rel=0.1)


def test_fit_needs_no_platform_and_keeps_its_figure(lab):
    delay = np.arange(40.0)
    points = (2 + np.exp(-delay / 9)) * np.exp(0.7j)
    table = np.column_stack([delay, points.real, points.imag])
    np.savetxt("decay.csv", table, delimiter=",", header="Delay (us),I,Q")
    answer = cli_json("fit t1 decay.csv")
    assert answer["targets"][0]["results"]["t1"]["value"] == pytest.approx(9000)
    assert not (lab / "tuneloop-data" / "platforms").exists()
    (figure,) = load_figures(find_run(answer["run"]).steps()[0])["decay"]
    assert [series.name for series in figure.series] == ["data", "fit"]


def test_a_file_of_another_kind_is_bad_input_and_leaves_nothing(lab):
    (lab / "map.csv").write_text("amplitude,signal\n0.1,1\n0.2,2\n")
    assert "needs a column named 'duration'" in cli("fit chevron map.csv", code=2).stderr
    assert "takes a protocol and the file" in cli("fit map.csv", code=2).stderr
    assert not (lab / "tuneloop-data").exists()


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "   "),
        "# " + CLEAN.replace(",", " "),
        "delay (us) probability\n0.5 0.75\n1.5 0.5\n2.5 0.125\n",
        CLEAN.upper(),
        f"T1 of Q3, delay sweep\n\n{CLEAN}\n,\n".replace("1500", "\n1500"),
        "probability,note,delay\n0.125,late,2500\n0.75,,500\n0.5,x,1500\n",
        "Delay [\u00b5s],Probability (%)\n0.5,75\n1.5,50\n2.5,12.5\n",
        "delay_us,probability,probability_error\n0.5,0.75,1\n1.5,0.5,1\n2.5,0.125,1\n",
        "sep=;\ndelay;probability\n500;0,75\n1.500;0,5\n2.500;0,125\n",
        '"delay","probability"\n"500","0.75"\n"1,500","0.5"\n"2,500","1.25E-01"\n',
    ],
)
def test_however_it_was_saved(lab, content):
    path = lab / "sweep.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    sweep = read_sweep(path, AXES)
    assert sweep["delay"].tolist() == [500, 1500, 2500]
    assert sweep["probability"].tolist() == pytest.approx([0.75, 0.5, 0.125])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no header"),
        ("time,value\n1,2\n", "Name the swept one delay"),
        ("delay,signal\n", "no rows"),
        ("delay,signal\n10,0,5\n", "line 2: 3 values under 2 headings"),
        ("delay,signal\n10,\n", "line 2, column 'signal': the value is missing"),
        ("delay,signal\n10,0.5\n20,nan\n", "line 3, column 'signal': 'nan' is not a number"),
        ("delay;signal\n1,500;2\n", "'1,500' may hold a decimal mark or a thousands"),
        ("delay,signal\n# a remark\n#DIV/0!,0.5\n20,0.4\n", "line 3, column 'delay': '#DIV/0!'"),
        ("delay;signal\n10;0,5\n20;0.25\n", "line 3"),
        ("delay (MHz),signal\n10,0.5\n", "'MHz' is not a unit"),
        ("delay,signal,Signal\n10,0.5,1\n", "two columns"),
        ("qubit,delay,signal\n0,10,0.5\n1,10,0.7\n", "mixes several"),
    ],
)
def test_what_cannot_be_read_names_its_cause(lab, content, message):
    (lab / "sweep.csv").write_text(content)
    with pytest.raises(BadInput, match=message):
        read_sweep(lab / "sweep.csv", AXES)


@given(st.text(alphabet='0123.,;\t\n"e- ', max_size=60))
def test_any_body_is_read_or_refused(tmp_path_factory, body):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_text(f"delay;signal\n{body}")
    try:
        sweep = read_sweep(path, AXES)
    except BadInput as error:
        assert "any.csv" in str(error)
    else:
        assert np.isfinite([sweep["delay"], sweep["signal"]]).all()


@pytest.mark.parametrize(("heading", "doubted"), [("delay", True), ("delay (s)", False)])
def test_seconds_without_a_unit_are_remarked_on(lab, caplog, heading, doubted):
    (lab / "sweep.csv").write_text(f"{heading},signal\n1e-6,0.5\n2e-6,0.4\n")
    read_sweep(lab / "sweep.csv", AXES)
    assert ("head it like 'delay (s)'" in caplog.text) == doubted
