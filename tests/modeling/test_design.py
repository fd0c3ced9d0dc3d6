"""`design`, and the study that starts from one."""

import json
import shutil

import numpy as np
import pytest
from support.modeling import true_qubit, with_proposal
from support.processes import cli, cli_json

import tuneloop
from tuneloop.device.envelopes import samples_of
from tuneloop.device.platform_folder import open_device
from tuneloop.tuning.spaces.space import bind_space
from tuneloop.tuning.spaces.space_file import load_space
from tuneloop.twin import load_platform, read_model, truth, write_model
from tuneloop.twin.chips import random_chip
from tuneloop.twin.controller import twin_of

QUICK = {"options": {"sequences": 4, "shots": 20, "depth": 30}, "seed": 1}


@pytest.fixture
def short(lab):
    """A 6 ns DRAG pulse at its best, which leakage limits."""
    return random_chip(lab / "short", 1, duration=6, tuned=True)


def on_truth(chip, study="pulse-shape", target=0, **settings):
    return tuneloop.design(
        study, target, platform=chip, model=chip / "model.yaml", settings=settings
    )


def played(platform):
    pulse = platform.natives.single_qubit[0].R(np.pi / 2)[0][1]
    return pulse.amplitude * (pulse.envelope.envelopes(int(pulse.duration)).T @ [1, 1j])


@pytest.mark.parametrize("shape", ["fourier", "piecewise"])
@pytest.mark.parametrize("seed", [1, 2])
def test_a_short_gate_beats_the_best_drag_five_times(lab, shape, seed):
    chip = random_chip(lab / "chip", seed, duration=6, detuning=1e6 * (-1) ** seed)
    result = on_truth(chip, shape=shape, bandwidth=None)[0]
    platform = with_proposal(chip, result)
    assert platform.natives.single_qubit[0].RX90[0][1].envelope.kind == "custom"
    assert truth.gate_error(platform, 0) == pytest.approx(result.after.value, rel=1e-3)
    assert 5 * result.after.value < truth.best_gate_error(load_platform(chip), 0)


@pytest.mark.parametrize("natives", ["RX", "RX90", "both"])
def test_drag_design_finds_the_best_drag(lab, natives):
    chip = random_chip(lab / "chip", 4, natives=natives, envelope="gaussian")
    platform = with_proposal(chip, on_truth(chip, "drag")[0])
    best = truth.best_gate_error(load_platform(chip), 0)
    assert truth.gate_error(platform, 0) == pytest.approx(best, rel=0.005)
    gates = platform.natives.single_qubit[0]
    assert (gates.RX is not None, gates.RX90 is not None) == (natives != "RX90", natives != "RX")


def test_a_design_undoes_the_signal_chain(short):
    plain = on_truth(short, duration=12)[0]
    chain = [{"kind": "bandwidth", "cutoff": 150e6}, {"kind": "compression", "saturation": 0.4}]
    model = read_model(short / "model.yaml").replace({"qubits.0.drive_chain": chain})
    write_model(model, short / "model.yaml")
    aware = on_truth(short, duration=12)[0]
    assert truth.gate_error(with_proposal(short, plain), 0) > 3 * plain.after.value
    assert truth.gate_error(with_proposal(short, aware), 0) < 1.2 * plain.after.value


def test_the_amplitude_limit_holds(short):
    free = abs(played(with_proposal(short, on_truth(short, duration=10)[0]))).max()
    (short / "tuneloop-limits.yaml").write_text(f"max_amplitude: {0.7 * free}")
    limited = on_truth(short, duration=10)[0]
    assert abs(played(with_proposal(short, limited))).max() <= 0.7 * free + 1e-9
    assert limited.after.value < 2e-4
    hopeless = on_truth(short, max_amplitude=0.02)[0]
    assert (hopeless.outcome, hopeless.changes) == ("failed", {})


def test_a_robust_design_suffers_less_on_both_sides(short):
    errors = {}
    for name, spread in (("plain", {}), ("robust", {"anharmonicity": "15 MHz"})):
        platform = with_proposal(short, on_truth(short, duration=10, spread=spread)[0])
        twin, nominal = twin_of(platform), true_qubit(short).anharmonicity
        for shift in (-15e6, 15e6):
            twin.model = twin.model.replace({"qubits.0.anharmonicity": nominal + shift})
            errors[name, shift] = truth.gate_error(platform, 0)
    assert all(errors["robust", shift] < 0.8 * errors["plain", shift] for shift in (-15e6, 15e6))


def test_a_design_does_not_read_the_twins_truth(short):
    first = tuneloop.design("pulse-shape", 0, platform=short)[0]
    model = read_model(short / "model.yaml").replace({"qubits.0.rabi_frequency": 1e8})
    write_model(model, short / "model.yaml")
    assert tuneloop.design("pulse-shape", 0, platform=short)[0].changes == first.changes
    assert "guess" in first.reason


@pytest.mark.parametrize("kind", ["rectangular", "snz"])
def test_a_designed_cz_is_as_good_as_it_says(lab, kind):
    chip = random_chip(lab / "chip", 2, qubits=2, cz=kind, tuned=True)
    result = on_truth(chip, "cz-shape", (0, 1), duration="50 ns")[0, 1]
    error = truth.pair_error(with_proposal(chip, result), (0, 1))
    assert error == pytest.approx(result.after.value, rel=0.01)
    assert error < 2e-3 < truth.pair_error(load_platform(chip), (0, 1)) / 4


@pytest.mark.slow
def test_a_design_is_committed_only_through_a_study_and_rolls_back(short):
    original = (short / "parameters.json").read_bytes()
    before = truth.gate_error(load_platform(short), 0)
    shown = cli(f"design pulse-shape --qubit 0 --platform {short} --name drawn").stdout
    assert "tuneloop optimize pulse-shape --qubit 0 --start-from drawn" in shown
    assert "--start-from" in cli("commit drawn", 2).stderr
    assert (short / "parameters.json").read_bytes() == original

    start = on_truth(short).run
    result = tuneloop.optimize(
        "pulse-shape", 0, platform=short, start_from=start, trials=12, **QUICK
    )
    assert result[0].outcome == "committed"
    assert result[0].before.value > 2 * result[0].after.value
    assert truth.gate_error(load_platform(short), 0) < before / 3
    # The study has its own copy of the design, and now stands against what it committed.
    shutil.rmtree(result.folder.with_name(start))
    assert tuneloop.resume(result.run, trials=13).ok
    while (short / "parameters.json").read_bytes() != original:
        tuneloop.rollback(platform=short)


def test_a_bad_design_is_not_committed(short):
    wrong = read_model(short / "model.yaml").replace({"qubits.0.q_sign": -true_qubit(short).q_sign})
    write_model(wrong, short.parent / "wrong.yaml")
    original = (short / "parameters.json").read_bytes()
    designed = tuneloop.design("pulse-shape", 0, platform=short, model="wrong.yaml")
    command = f"optimize pulse-shape --qubit 0 --platform {short} --trials 1 --seed 1"
    (target,) = cli_json(f"{command} --start-from {designed.run}")["targets"]
    assert target["outcome"] == "kept"
    assert (short / "parameters.json").read_bytes() == original


def test_shape_knobs_add_up_and_leave_the_axis_alone(short):
    calibration = open_device(short).calibration
    space = bind_space(load_space("pulse-shape"), calibration, ("0",))
    rest = dict.fromkeys((knob.name for knob in space.knobs), 0.0)
    assert space.changes(rest) == {}

    def added(**values):
        ((path, envelope),) = json.loads(json.dumps(space.changes(rest | values))).items()
        return samples_of(envelope, 6) - samples_of(calibration.get(path), 6)

    assert added(i1=0.1, q3=0.05) == pytest.approx(added(i1=0.1) + added(q3=0.05))
    assert (added(i1=0.1).real > 0).all()
    assert abs(added(q3=0.05).imag).max() > 0.03
    assert added(q3=0.05).sum() == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(
    ("command", "said"),
    [
        ("design amplitude --qubit 0", "no `design:` section"),
        ("design pulse-shape --qubit 0 --set shape=spline", "fourier"),
        ("design pulse-shape --qubit 0 --set duration=6.5", "off the grid"),
        ("design pulse-shape --qubit 0 --set duration=1s", "samples"),
        ("design pulse-shape --qubit 0 --set robust=true", "--model RUN"),
        ("design pulse-shape --qubit 0 --set spread.frequncy=1MHz", "Did you mean 'frequency'"),
        ("design pulse-shape --qubit 0 --model missing.yaml", "Cannot read"),
        ("design cz-shape --pair 0,1", "does not couple"),
        ("optimize drag --qubit 0 --start-from nothing", "Unknown run"),
    ],
)
def test_bad_input_is_explained_and_leaves_nothing(chip, lab, command, said):
    assert said in cli(f"{command} --platform {chip}", 2).stderr
    assert not list(lab.glob("tuneloop-data/runs/*"))


@pytest.mark.parametrize("off", [-3e8, 3e8])
def test_another_chips_model_is_refused(chip, lab, off):
    model = read_model(chip / "model.yaml")
    moved = {"qubits.0.frequency": model.get("qubits.0.frequency") + off}
    write_model(model.replace(moved), lab / "other.yaml")
    with pytest.raises(tuneloop.BadInput, match="model of this chip"):
        tuneloop.design("drag", 0, platform=chip, model="other.yaml")


def test_a_real_platforms_files_are_enough_for_a_design(shared_data):
    lab_files = shared_data / "platforms/qw5q_platinum"
    options = {"platform": lab_files, "simulate": True, "settings": {"duration": 12}}
    result = tuneloop.design("pulse-shape", 2, **options)[2]
    assert result.after.value < result.results["best_drag_error"].value / 2


def test_a_design_warns_when_nothing_has_shown_the_sign_of_q(chip, short):
    assert "toss-up" in tuneloop.design("drag", 0, platform=chip)[0].reason
    assert "toss-up" not in tuneloop.design("drag", 0, platform=short)[0].reason


def test_a_start_must_cover_the_target(chip):
    designed = tuneloop.design("drag", 0, platform=chip)
    with pytest.raises(tuneloop.BadInput, match="proposes nothing for 1"):
        tuneloop.optimize("drag", 1, platform=chip, start_from=designed.run)
