"""Values read as people write them, and a report's command can be pasted."""

import json
import math
import shlex

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.pages import NO_PLATFORM, Page
from support.processes import cli, cli_json

import tuneloop
from tuneloop.cli import parsing
from tuneloop.device.calibration import Change
from tuneloop.report.commands import command_line, show_setting
from tuneloop.report.names import name_parameter
from tuneloop.report.tables import change_row, tabulate
from tuneloop.report.wording import quantity
from tuneloop.runs.folder import Request, Run
from tuneloop.runs.lifecycle import start_run
from tuneloop.runs.records.results import TargetResult
from tuneloop.runs.step import StepSpec

CZ = "native_gates.two_qubit.0-1.CZ"
DOCUMENT = {
    "native_gates": {
        "two_qubit": {
            "0-1": {
                "CZ": [
                    ["0/flux", {"kind": "pulse", "duration": 38, "amplitude": 0.3}],
                    ["0/drive", {"kind": "delay", "duration": 38}],
                    ["0/drive", {"kind": "virtualz", "phase": 0}],
                    ["1/drive", {"kind": "virtualz", "phase": 0}],
                ]
            }
        }
    }
}


@pytest.fixture
def step():
    step = start_run("run", Request(command="optimize", subject="cz", targets=["0,1"])).step(1)
    calibration = NO_PLATFORM.model_copy(update={"document": DOCUMENT})
    step.begin(StepSpec(kind="study", name="cz", targets=[("0", "1")]), calibration)
    return step


@pytest.mark.parametrize(
    ("path", "value", "words"),
    [
        (f"{CZ}.3.1.phase", 3.63521, "CZ phase of qubit 1, 3.635 rad"),
        (f"{CZ}.0.1.duration", 40.0, "CZ flux duration of qubit 0, 40 ns"),
        ("configs.D1/probe.frequency", 7640940000, "readout frequency of qubit D1, 7.64094 GHz"),
        ("calibration.single_qubits.0.t1", [45300, 1700], "recorded T1 of qubit 0, 45.3 ± 1.7 µs"),
        ("configs.twpa.power", -3.5, "power of twpa, -3.5"),
    ],
)
def test_a_parameter_reads_as_people_write_it(path, value, words):
    row = change_row(path, Change(old=None, new=value), DOCUMENT)
    assert f"{row.name}, {row.new}" == words


def test_a_sharp_frequencys_error_has_a_unit_of_its_own():
    assert quantity(4521883121, "Hz", 741) == "4.52188312 GHz ± 740 Hz"
    assert quantity(-33170, "Hz", 741) == "-33.17 ± 0.74 kHz"


def test_a_real_chips_cz_phases_are_named_after_their_qubits(shared_data):
    document = json.loads((shared_data / "platforms/qw5q_platinum/parameters.json").read_text())
    named = [
        (name_parameter(f"native_gates.two_qubit.{pair}.CZ.{n}.1.phase", document), channel)
        for pair, natives in document["native_gates"]["two_qubit"].items()
        for n, (channel, item) in enumerate(natives["CZ"] or ())
        if item["kind"] == "virtualz"
    ]
    assert named
    assert all(name.owner == f"qubit {channel.split('/')[0]}" for name, channel in named)


@given(st.text(max_size=12), st.sampled_from(["", "configs.", f"{CZ}.", "calibration.two_qubits."]))
@pytest.mark.slow
def test_any_path_has_a_name(ending, start):
    assert isinstance(name_parameter(start + ending, DOCUMENT).beside(), str)


def test_each_knob_stands_once_and_what_moved_without_one_under_them(step):
    result = TargetResult(
        target="0,1",
        outcome="proposed",
        reason="",
        knobs={
            "duration": {"old": 38, "new": 40, "unit": "ns"},
            "phase0": {"old": 0, "new": -1.7, "unit": "rad"},
        },
        changes={
            f"{CZ}.0.1.duration": {"old": 38, "new": 40},
            f"{CZ}.1.1.duration": {"old": 38, "new": 40},
            f"{CZ}.2.1.phase": {"old": 0, "new": math.tau - 1.7},
            f"{CZ}.3.1.phase": {"old": 0, "new": 2.5},
        },
    )
    values = tabulate(result, step)
    assert [row.name for row in values.changed] == ["duration", "phase0", "CZ phase of qubit 1"]
    assert [row.path for row in values.parameters] == list(result.changes)


@pytest.mark.slow
def test_the_terminal_the_report_and_print_show_the_same_values_and_the_guard():
    study = {"objective": "amplify", "space": "drag", "verify": "amplify", "guard": "orbit"}
    result = tuneloop.optimize(study, 0, seed=1)
    amplitude = f"{result[0].knobs['amplitude'].old:.5g}"
    for shown in (str(result), cli("show").stdout, Page(result.report()).text):
        assert amplitude in shown
        assert "(guard)" in shown


@pytest.mark.parametrize(
    "command",
    [
        "run t1 --qubit 0 --qubit 1 --set 'max_delay=80 us' --set points=20 --no-commit",
        "measure rb --qubit 1 --set depths=1,20,60,200 --set sequences=30",
        "optimize drag --qubit 0 --max-shots 3000 --no-commit",
    ],
)
def test_a_reports_command_repeats_the_run(chip, command):
    first = cli_json(f"{command} --platform {shlex.quote(str(chip.rename('my chip')))}")
    run = Run(tuneloop.load().folder)
    pasted = command_line(run.record.request)
    assert pasted in Page(tuneloop.load().report()).text
    assert cli_json(pasted.removeprefix("tuneloop "))["targets"] == first["targets"]
    assert Run(tuneloop.load().folder).record.request == run.record.request


def test_a_run_of_python_objects_claims_no_command(chip):
    result = tuneloop.measure(lambda trial: (1.0, 0.1), 0, platform=chip)
    assert command_line(Run(result.folder).record.request) is None


@given(st.one_of(st.none(), st.booleans(), st.integers(), st.lists(st.integers(), min_size=1)))
def test_a_setting_is_written_as_it_is_read(value):
    assert parsing.settings([f"key={show_setting(value)}"]) == {"key": value}
