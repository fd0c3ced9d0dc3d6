"""Measured together, coupled qubits must not take their ZZ shift for a fault of their own."""

import shutil

import pytest

import tuneloop
from tuneloop.twin.builders.flawed_pairs import flawed_pairs


@pytest.fixture(scope="module")
def template(tmp_path_factory):
    return flawed_pairs(tmp_path_factory.mktemp("coupled") / "chip", 0, start="tuned", lines=(3,))


@pytest.fixture
def line(template, lab):
    return shutil.copytree(template, lab / "chip")


def run(name, targets, chip, **settings):
    options = {"seed": 1, "commit": False, "verify": False, "settings": settings}
    return tuneloop.run(name, targets, platform=chip, **options)


@pytest.mark.parametrize(
    ("name", "result", "tolerance", "settings"),
    [
        ("ramsey", "t2_star", {"rel": 0.4}, {}),
        ("ramsey", "detuning", {"abs": 6e4}, {"max_delay": "2 us", "attempts": 1}),
        ("t2-echo", "t2_echo", {"rel": 0.3}, {"max_delay": "200 us"}),
        ("cpmg", "t2", {"rel": 0.3}, {}),
        ("drag", "beta", {"abs": 0.03}, {"shots": 2000}),
        ("allxy", "phase_error", {"abs": 0.01}, {"shots": 200_000}),
    ],
)
def test_a_qubit_reads_the_same_beside_its_neighbours(line, name, result, tolerance, settings):
    alone = run(name, 1, line, **settings)[1].results[result].value
    together = run(name, "all", line, **settings)[1].results[result].value
    assert together == pytest.approx(alone, **tolerance)


@pytest.mark.parametrize(("name", "result"), [("amplify", "tilt"), ("flipping", "over_rotation")])
def test_trains_of_pulses_read_the_same_beside_neighbours(line, name, result):
    alone, together = (
        tuneloop.measure(name, targets, platform=line, seed=1)[1].results[result].value
        for targets in (1, "all")
    )
    assert together == pytest.approx(alone, abs=3e-3)


def test_qubits_that_are_not_coupled_still_share_a_call(line):
    settings = {"max_delay": "40 us", "attempts": 1}
    assert run("t2-echo", [0, 2], line, **settings).cost.calls == 1
    assert run("t2-echo", "all", line, **settings).cost.calls == 2
