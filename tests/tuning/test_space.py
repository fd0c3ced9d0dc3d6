import json

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.costs import BOWL, parameters
from support.processes import cli

import tuneloop
from tuneloop.device import paths
from tuneloop.device.platform_folder import open_device, run_platform_file
from tuneloop.tuning.spaces.knobs import Knob
from tuneloop.tuning.spaces.space import bind_space
from tuneloop.tuning.spaces.space_file import load_space
from tuneloop.twin.chips import random_chip

RX, RX90 = (f"native_gates.single_qubit.0.{gate}.0.1" for gate in ("RX", "RX90"))


def bound(folder, source):
    return bind_space(load_space(source), open_device(folder).calibration, ("0",))


@given(
    st.floats(-1e10, 1e10), st.floats(1e-2, 1e7), st.floats(0, 1), st.sampled_from([None, 7.3, 40])
)
def test_a_value_survives_the_round_trip(start, width, position, cells):
    knob = Knob("x", start - width, start + 2 * width, start, grid=cells and width / cells)
    value = knob.from_unit(position)
    assert knob.from_unit(knob.to_unit(value)) == json.loads(json.dumps(value))
    assert knob.grid or knob.from_unit(knob.axis().start) == start


def test_both_natives_follow_and_a_gaussian_becomes_drag(lab):
    folder = random_chip(lab / "p", 1, natives="both", envelope="gaussian")
    space = bound(folder, "drag")
    start = {knob.name: knob.start for knob in space.knobs}
    assert space.changes(start) == {}
    changes = space.changes({"amplitude": start["amplitude"] * 1.1, "beta": -0.3})
    assert changes[f"{RX}.amplitude"] == pytest.approx(2 * changes[f"{RX90}.amplitude"], rel=1e-4)
    assert [changes[f"{p}.envelope.{k}"] for p in (RX, RX90) for k in ("kind", "beta")] == [
        "drag",
        -0.3,
    ] * 2
    assert tuneloop.optimize("drag", 0, platform=folder, seed=1)[0].outcome == "committed"
    assert run_platform_file(folder).natives.single_qubit[0].RX90[0][1].envelope.kind == "drag"


def test_raw_paths_units_grids_and_ties(chip):
    knobs = {
        "f": {"path": ["configs.{drive}.frequency", "configs.{probe}.frequency"], "tie": "offset"}
        | {"unit": "Hz", "around": ["-1 MHz", "2MHz"], "grid": "10 kHz"},
        "t": {"path": f"{RX}.duration", "unit": "ns", "bounds": [16, "0.04 us"]},
    }
    space = bound(chip, {"knobs": knobs})
    frequency, duration = space.knobs
    assert (frequency.low - frequency.start, frequency.high - frequency.start) == (-1e6, 2e6)
    assert (duration.high, duration.from_unit(0.3), frequency.from_unit(0.123) % 1e4) == (40, 23, 0)
    probe = space.changes({"f": frequency.start + 5e5, "t": 24})["configs.0/probe.frequency"]
    assert probe == pytest.approx(space.calibration.get("configs.0/probe.frequency") + 5e5, abs=1)


def test_relative_bounds_shrink_to_the_limits(chip):
    current = paths.lookup(parameters(chip), f"{RX}.amplitude")
    (chip / "tuneloop-limits.yaml").write_text(f"max_amplitude: {1.05 * current}")
    (knob,) = bound(chip, "amplitude").knobs
    assert (knob.low / current, knob.high / current) == pytest.approx((0.85, 1.05), abs=0.01)


@pytest.mark.parametrize(
    ("knob", "message"),
    [
        ("parameter: drive.beta, arround: 1", "unknown key 'arround'. Did you mean 'around'"),
        ("parameter: drive.betta, around: 1", "Did you mean 'drive.beta'"),
        ("parameter: drive.beta, bounds: [1, -1]", "[1, -1] is reversed"),
        ("parameter: drive.beta, bounds: [1, 2]", "outside its bounds"),
        ("parameter: drive.beta, around: 10%", "for 0: x is now 0"),
        ("parameter: drive.beta", "give one of `bounds`"),
        ("parameter: drive.beta, around: 1 MHz", "add `unit: Hz`"),
        ("parameter: drive.beta, around: 1 MHz, unit: ns", "'MHz' is not a unit"),
        ("parameter: drive.amplitude, bounds: [0, 2]", "over max_amplitude"),
        ("path: configs.0/drive.frequncy, around: 1", "Did you mean 'frequency'"),
        ("path: 'configs.{driv}.frequency', around: 1", "Did you mean '{drive}'"),
        ("path: configs.0/drive.kind, around: 1", "Point it at a number"),
        (f"path: {RX}.duration, around: 4, grid: 0.5", "grid is 1"),
    ],
)
def test_mistakes_name_file_line_and_remedy(chip, lab, knob, message):
    (lab / "mine.yaml").write_text(f"version: 1\nknobs:\n  x: {{{knob}}}\n")
    error = cli(f"optimize drag --qubit 0 --space mine.yaml --platform {chip}", 2).stderr
    assert "mine.yaml, line 3, at knobs.x" in error
    assert message in error
    assert not (lab / "tuneloop-data").exists()


def test_two_knobs_cannot_set_one_value(chip):
    knobs = {"a": {"parameter": "drive.amplitude"}, "b": {"path": f"{RX}.amplitude"}}
    with pytest.raises(tuneloop.BadInput, match=r"knobs\.b.*a sets .*amplitude too"):
        bound(chip, {"knobs": {name: knob | {"around": "5%"} for name, knob in knobs.items()}})


def test_a_knob_on_an_rx_that_never_plays_is_refused(lab):
    chip = random_chip(lab / "p", 1, natives="both")
    space = {"knobs": {"amp": {"path": f"{RX}.amplitude", "around": "15%"}}}
    with pytest.raises(tuneloop.BadInput, match="never plays"):
        tuneloop.optimize("drag", 0, platform=chip, space=space, objective="orbit")

    def own_sequence(trial):
        natives = trial.platform.natives.single_qubit[0]
        (shots,) = trial.platform.execute([natives.RX() | natives.MZ()], nshots=50).values()
        return 1 - shots.mean()

    study = {"objective": own_sequence, "space": space, "trials": 3}
    assert tuneloop.optimize("drag", 0, platform=chip, **study).ok


def test_too_many_knobs_are_refused():
    knobs = {f"k{n}": {"parameter": "drive.beta", "around": 1} for n in range(65)}
    with pytest.raises(tuneloop.BadInput, match="at most 64"):
        tuneloop.optimize(BOWL | {"space": {"knobs": knobs}}, 0)
