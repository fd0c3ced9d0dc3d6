"""Sweeps that find their own range, against the twin's truth."""

import json
import shutil

import pytest
from hypothesis import given
from hypothesis import strategies as st

import tuneloop
from benchmarks.far_from_design import SURPRISES, bring_up
from tuneloop.device import paths
from tuneloop.protocols import Unresolved, Window
from tuneloop.twin import read_model, write_model
from tuneloop.twin.chips import random_chip

DRIVE, PROBE = "configs.0/drive.frequency", "configs.0/probe.frequency"
OFFSET = "configs.0/flux.offset"
RX = "native_gates.single_qubit.0.RX.0.1"


@pytest.fixture(scope="module")
def template(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ranges") / "chip"
    return random_chip(folder, seed=21, tuned=True, readout_error=0.03)


@pytest.fixture
def tuned(template, lab):
    return shutil.copytree(template, lab / "chip")


def value(chip, path):
    return paths.lookup(json.loads((chip / "parameters.json").read_text()), path)


def plant(chip, path, new):
    document = json.loads((chip / "parameters.json").read_text())
    document = paths.replaced(document, paths.split(document, path), new)
    (chip / "parameters.json").write_text(json.dumps(document))


def change_truth(chip, **values):
    changes = {f"qubits.0.{name}": new for name, new in values.items()}
    write_model(read_model(chip / "model.yaml").replace(changes), chip / "model.yaml")


def run(protocol, chip, **settings):
    return tuneloop.run(protocol, 0, platform=chip, settings=settings, seed=1, verify=False)


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize(
    ("protocol", "path", "error", "left"),
    [
        ("resonator-spectroscopy", PROBE, 35e6, 1e6),
        ("dispersive-shift", PROBE, 15e6, 7e5),
        ("qubit-spectroscopy", DRIVE, 300e6, 1e6),
        ("rabi-frequency", DRIVE, 45e6, 1e6),
        ("drag", f"{RX}.envelope.beta", 2.5, 0.1),
    ],
)
def test_an_answer_outside_the_first_sweep_is_found(tuned, protocol, path, error, left, side):
    right = value(tuned, path)
    plant(tuned, path, right + side * error)
    settings = {"span": 2} if protocol == "drag" else {}
    once = run(protocol, tuned, attempts=1, **settings)
    assert (once[0].outcome, once.cost.calls) == ("failed", 1)
    assert "This was sweep" in run(protocol, tuned, **settings)[0].reason
    assert value(tuned, path) == pytest.approx(right, abs=left)


@pytest.mark.parametrize("time", [1.5e3, 400e3])
@pytest.mark.parametrize(("protocol", "name"), [("t1", "t1"), ("t2-echo", "t2_echo")])
def test_a_decay_is_found_whatever_the_record_says(tuned, protocol, name, time):
    change_truth(tuned, t1=time, t2=time, slow_noise=0.0, flux_noise=0.0)
    found = run(protocol, tuned, shots=1500)[0].results[name]
    assert found.value == pytest.approx(time, abs=4 * found.stderr)
    assert found.stderr < 0.1 * time


@pytest.mark.parametrize("factor", [1 / 12, 4])
def test_a_pi_pulse_far_from_its_placeholder_is_found(tuned, factor):
    right = value(tuned, f"{RX}.amplitude")
    plant(tuned, f"{RX}.amplitude", min(1, factor * right))
    run("rabi", tuned, max_factor=20)
    assert value(tuned, f"{RX}.amplitude") == pytest.approx(right, rel=0.03)


def test_a_pi_pulse_of_the_upper_line_past_the_first_sweep_is_found(tuned):
    path = "native_gates.single_qubit.0.RX12.0.1.amplitude"
    right = value(tuned, path)
    plant(tuned, path, right / 5)
    run("rabi-12", tuned)
    assert value(tuned, path) == pytest.approx(right, rel=0.05)


@pytest.mark.slow
def test_a_chevron_is_found_to_either_side_and_past_the_longest_pulse(lab):
    chip = random_chip(lab / "pair", 12, qubits=2, tuned=True, cz="rectangular", cz_tuned=True)
    right = value(chip, "native_gates.two_qubit.0-1.CZ.0.1.amplitude")
    for settings in ({"centre": 0.82 * right}, {"centre": 1.12 * right}, {"max_duration": 20}):
        result = tuneloop.run("chevron", (0, 1), platform=chip, settings=settings, seed=1)[0, 1]
        assert "This was sweep" in result.reason
        assert result.results["amplitude"].value == pytest.approx(right, rel=0.002)


def test_the_search_on_a_dead_qubit_ends_within_its_budget(tuned):
    change_truth(tuned, rabi_frequency=0.0)
    before = (tuned / "parameters.json").read_bytes()
    result = run("qubit-spectroscopy", tuned, attempts=3)
    assert (result[0].outcome, result.cost.calls) == ("failed", 3)
    assert (tuned / "parameters.json").read_bytes() == before


@pytest.mark.parametrize("side", [-1, 1])
def test_a_sweep_is_narrowed_to_the_limit_and_says_so(tuned, side):
    change_truth(tuned, sweetspot=side * 0.46)
    plant(tuned, OFFSET, side * 0.42)
    (tuned / "tuneloop-limits.yaml").write_text("version: 1\nmax_flux: 0.5\n")
    assert "max_flux" in run("qubit-flux", tuned)[0].reason
    assert value(tuned, OFFSET) == pytest.approx(side * 0.46, abs=0.003)


def test_a_sweet_spot_past_the_limit_names_the_limit(tuned):
    change_truth(tuned, sweetspot=0.53)
    plant(tuned, OFFSET, 0.45)
    (tuned / "tuneloop-limits.yaml").write_text("version: 1\nmax_flux: 0.5\n")
    result = run("qubit-flux", tuned)[0]
    assert (result.outcome, "max_flux" in result.reason) == ("failed", True)
    assert value(tuned, OFFSET) == 0.45


def test_a_graph_says_why_it_skipped_a_step(tuned):
    plant(tuned, f"{RX}.envelope", {"kind": "rectangular"})
    graph = [{"protocol": "drag", "optional": True}, "resonator-spectroscopy"]
    reason = tuneloop.run(graph, 0, platform=tuned, seed=1)[0].reason
    assert "Skipped: drag." in reason and "is rectangular, which has no beta" in reason


@pytest.mark.parametrize("factor", [0.3, 3])
def test_the_probe_is_set_to_the_amplitude_that_reads_best(tuned, factor):
    path = "native_gates.single_qubit.0.MZ.0.1.probe.amplitude"

    def fidelity():
        measured = tuneloop.measure("assignment", 0, platform=tuned, options={"shots": 20_000})
        return measured[0].results["assignment"].value

    original = fidelity()
    plant(tuned, path, factor * value(tuned, path))
    run("classify", tuned)
    assert fidelity() < original - 0.02
    run("readout-amplitude", tuned)
    assert fidelity() > original - 0.01


@given(
    needs=st.lists(st.sampled_from(["signal", "lower", "higher", "wider", "narrower", "finer"])),
    near=st.none() | st.floats(0, 1),
)
def test_a_window_stays_within_its_bounds_and_its_points(needs, near):
    window = Window.around(5.0, 1.0, 21, bounds=(2.0, 30.0), most_points=60)
    for need in needs[:6]:
        place = None if near is None else window.low + near * window.span
        window = window.revised(Unresolved("", needs=need, near=place))
        assert 2 <= window.low <= window.anchor <= window.high <= 30
        assert window.span > 0 and 21 <= len(window.values) <= 2001


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("name", [name for name in SURPRISES if name.startswith("both")])
def test_bringup_copes_with_a_qubit_far_from_its_design(name, seed):
    outcome = bring_up(SURPRISES[name], seed)
    assert outcome.is_good, outcome
