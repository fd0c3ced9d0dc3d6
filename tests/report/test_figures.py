"""Bell tests' figures, and pulse sequences."""

import pytest
from support.pages import Page

import tuneloop
from tuneloop.report.figures.sequences import draw_sequence, spell_sequence
from tuneloop.runs.folder import Run
from tuneloop.runs.records.diagrams import load_diagrams


@pytest.mark.parametrize(
    ("objective", "target", "title", "quantum"),
    [("chsh", (0, 1), "S =", 8**0.5), ("mermin", (0, 1, 2), "M =", 4)],
)
def test_a_bell_tests_correlators_add_up_to_its_value(objective, target, title, quantum):
    result = tuneloop.measure(objective, target, options={"shots": 500})
    page, found = Page(result.report()), result[target].results
    total = page.traces(title)
    assert total["readout corrected"]["y"] == pytest.approx([found[objective].value], abs=1e-6)
    assert total["as counted"]["y"] == pytest.approx([found["raw"].value], abs=1e-6)
    assert total["as counted"]["error_y"]["array"] == pytest.approx([found["raw"].stderr], rel=0.3)
    sides = {1, -1} if found[objective].value < 0 else {1}
    assert set(total["classical bound"]["y"]) - {None} == {2 * side for side in sides}
    assert total["quantum bound"]["y"][:2] == pytest.approx([quantum] * 2)
    assert len(page.traces("Correlators")["as counted"]["y"]) == 4
    assert "Raw counts" not in page.text


def diagram_of(result):
    step = Run(result.folder).step(1)
    _, (diagram,) = load_diagrams(step, step.raw())
    return diagram


def test_an_echo_is_drawn_with_its_pulses_and_swept_waits(chip):
    result = tuneloop.run("t2-echo", "all", platform=chip, settings={"shots": 5}, fit=False)
    drive, readout = spell_sequence(diagram_of(result))[:2]
    parts = [part.split()[0] for part in drive.removeprefix("0/drive").split("|")]
    assert parts == ["π/2", "wait", "π", "wait", "π/2"]
    assert " to " in drive
    assert "readout" in readout
    assert Page(result.report()).text.count("Pulse sequence of t2-echo") == 1


def test_a_long_sequence_is_cut_short_and_ends_in_its_readout(chip):
    def train(trial):
        yield tuneloop.Experiment([[tuneloop.sequences.rotate(3.14159)] * 500], 1)
        return 1.0, 0.1

    diagram = diagram_of(tuneloop.measure(train, 0, platform=chip))
    drawing = draw_sequence(diagram)
    styles = [shape.style for shape in drawing.shapes if shape.style != "line"]
    assert styles == ["pulse"] * (500 - diagram.omitted) + ["readout"]
    assert drawing.width < 1000
