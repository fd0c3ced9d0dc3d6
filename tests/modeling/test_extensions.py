"""A lab's own stages, terms, goals, optimizers and choice of data, in `learn` and `design`."""

from pathlib import Path

import numpy as np
import pytest
from qibolab import Pulse
from scipy.linalg import expm
from support.modeling import trains, true_qubit
from support.processes import cli_json
from support.twin import (
    FREQUENCY,
    RABI,
    configs_of,
    joint_levels,
    levels,
    one_qubit,
    square,
    two_qubits,
)

import tuneloop
from tuneloop.device.envelopes import custom_envelope, samples_of
from tuneloop.errors import BadInput, PluginError
from tuneloop.modeling.design.controls import CzCost, DriveCost, Slot
from tuneloop.modeling.goals import design_goal
from tuneloop.modeling.line import numerical_slope
from tuneloop.modeling.minimizers import NAMES, Minimizer
from tuneloop.twin import read_model, write_model
from tuneloop.twin.builders.inverse import volts_for
from tuneloop.twin.chips import random_chip
from tuneloop.twin.gate_errors.pulse import bias_at, pulse_errors
from tuneloop.twin.signals.chain import transmit

STAGES = """
import numpy as np

def soften(samples, rate, *, saturation):
    return samples / np.sqrt(1 + np.abs(samples / saturation) ** 2)

def trail(samples, rate, *, share):
    return samples + share * np.roll(samples, 2) * np.abs(samples)

def stretch_q(samples, rate, *, gain):
    return samples.real + 1j * gain * samples.imag

def short(samples, rate):
    return samples[1:]

def crash(samples, rate):
    return 1 / 0
"""
TERMS = [
    {"operator": "n", "times": "power", "strength": "30 MHz"},
    {"operator": "a' n", "times": "drive", "strength": "-10 MHz"},
]


@pytest.fixture
def stage(lab):
    (lab / "line.py").write_text(STAGES)

    def own(name, reach=0, **parameters):
        function = f"{lab}/line.py:{name}"
        return {"kind": "own", "function": function, "reach": reach, "parameters": parameters}

    return own


def weighted(gate, target, samples):
    return 1 - abs(np.trace(target.conj().T @ gate)) / len(gate) + 0.1 * np.mean(abs(samples) ** 2)


def test_an_own_stage_does_what_the_built_in_one_does_at_any_phase(stage):
    sequence = square("0/drive", 0.3, 9)
    sequence += [(c, p.model_copy(update={"relative_phase": 1.0})) for c, p in sequence]
    for own, built_in in [
        (stage("soften", saturation=0.4), {"kind": "compression", "saturation": 0.4}),
        (stage("stretch_q", gain=1.3), {"kind": "mixer", "gain": 1.3}),
    ]:
        found, expected = (levels(one_qubit(drive_chain=[s]), sequence) for s in (own, built_in))
        assert found == pytest.approx(expected, abs=1e-9)
        assert abs(found - levels(one_qubit(), sequence)).max() > 0.01


def test_a_model_file_finds_its_stage_from_anywhere_and_sees_edits(lab, stage, monkeypatch):
    (lab / "model.yaml").write_text(
        "qubits:\n  0:\n    frequency: 5 GHz\n    drive_chain:\n"
        "    - {kind: own, function: line.py:soften, parameters: {saturation: 0.4}}\n"
    )
    (lab / "elsewhere").mkdir()
    monkeypatch.chdir(lab / "elsewhere")
    write_model(read_model(lab / "model.yaml"), copy := lab / "elsewhere" / "copy.yaml")
    before = levels(read_model(copy), square("0/drive", 0.3, 9))
    (lab / "line.py").write_text("def soften(samples, rate, saturation): return 0 * samples")
    assert before[0] < 0.9 and levels(read_model(copy), square("0/drive", 0.3, 9))[
        0
    ] == pytest.approx(1)


@pytest.mark.parametrize(
    ("name", "error", "message"),
    [
        ("short", BadInput, "Return as many"),
        ("crash", PluginError, r"line\.py, line 17: ZeroDivisionError"),
        ("absent", BadInput, "soften"),
    ],
)
def test_a_faulty_stage_is_named(stage, name, error, message):
    with pytest.raises(error, match=message):
        transmit(one_qubit(drive_chain=[stage(name)]).qubits["0"].drive_chain, np.ones(4), 1.0)


def test_drive_terms_are_the_documented_hamiltonian_alone_and_in_a_pair():
    a, s = np.diag(np.sqrt([1.0, 2.0]), 1), 0.5
    n = a.T @ a
    up = RABI * a.T - 10e6 * a.T @ n
    hertz = -220e6 * n @ (n - np.eye(3)) / 2 + s * (up + up.T) / 2 + 30e6 * s**2 * n
    expected = np.abs(expm(-2j * np.pi * hertz * 12e-9)[:, 0]) ** 2
    pulse = square("0/drive", s, 12)
    assert levels(one_qubit(terms=TERMS), pulse)[:3] == pytest.approx(expected, abs=1e-6)
    assert abs(levels(one_qubit(), pulse)[:3] - expected).max() > 0.01
    # A flux pulse on a coupler makes the twin integrate all three transmons together.
    pair = two_qubits(strength=0).replace({"qubits.0.terms": TERMS})
    pair = pair.replace({"couplers": {"c": {"frequency": 8e9}}, "couplings.0-1.coupler": "c"})
    joint = joint_levels(pair, pulse + square("c/flux", 0.01, 12))
    assert joint.sum(axis=1)[:3] == pytest.approx(expected, abs=1e-6)


def test_a_coupling_s_terms_add_zz_and_exchange():
    def zz(model):
        return bias_at(model, configs_of(model)).links["0-1"].zz

    def with_term(operator, strength):
        terms = [{"operator": operator, "strength": strength}]
        return two_qubits(strength=0).replace({"couplings.0-1.terms": terms})

    assert zz(with_term("n0 n1", "-250 kHz")) == pytest.approx(-250e3)
    assert zz(with_term("a0' a1", 8e6)) == pytest.approx(zz(two_qubits(strength=8e6)))


@pytest.mark.parametrize(
    ("owner", "term", "message"),
    [
        ("qubits.0", {"operator": "a a", "times": "drive"}, "add one excitation"),
        ("qubits.0", {"operator": "__import__", "times": "power"}, "cannot read the operator"),
        ("couplings.0-1", {"operator": "a0 a1"}, "keep the excitations"),
        ("couplings.0-1", {"operator": "a0 a0'"}, "ground state"),
        ("couplings.0-1", {"operator": "n0 n2"}, "its coupler"),
    ],
)
def test_a_term_that_the_twin_cannot_play_is_refused(owner, term, message):
    with pytest.raises(BadInput, match=message):
        two_qubits().replace({f"{owner}.terms": [term | {"strength": 1e6}]})


@pytest.mark.parametrize("goal", [None, weighted])
def test_gradients_pass_through_stages_terms_and_goals(stage, goal):
    rng, chain = np.random.default_rng(1), [stage("trail", reach=2, share=0.3)]
    model = one_qubit(drive_chain=chain, terms=TERMS, q_sign=-1)
    bias = bias_at(model, configs_of(model))
    drive = DriveCost([bias], "0", FREQUENCY, 6, goal=design_goal(goal))
    samples = 0.4 + 0.1 * rng.normal(size=6) + 0.1j * rng.normal(size=6)
    pair = two_qubits().replace({"qubits.1.flux_chain": [stage("trail", reach=2, share=0.01)]})
    slots, biases = [Slot("1", 0, 6)], [bias_at(pair, configs_of(pair))]
    flux = CzCost(biases, "0-1", slots, 6, goal=design_goal(goal))
    volts = volts_for(pair.qubits["1"], 580e6) * (1 + 0.01 * rng.normal(size=6))
    for cost, at in ((drive, samples), (flux, volts)):
        expected = numerical_slope(lambda x, cost=cost: cost(x)[0], at)
        assert cost(at)[1] == pytest.approx(expected, rel=1e-4, abs=1e-6)
    if goal is None:
        pulse = Pulse(duration=6, amplitude=1, envelope=custom_envelope(samples))
        assert drive(samples)[0] == pytest.approx(pulse_errors(bias, "0", [(pulse, FREQUENCY)])[0])


@pytest.mark.parametrize("name", NAMES)
def test_each_optimizer_finds_a_bowl_s_minimum(name):
    found = Minimizer(name)(
        lambda x: ((x - [1, -2]) ** 2).sum(), np.zeros(2), step=1, evaluations=600
    )
    assert found == pytest.approx([1, -2], abs=1e-3)


def test_a_design_follows_its_goal_and_its_optimizer(lab):
    chip = random_chip(lab / "chip", 2, duration=12)
    calls = []

    def peak(gate, target, samples):
        return weighted(gate, target, 0 * samples) + 0.01 * np.sum(abs(samples) ** 4)

    def stay(cost, start):
        calls.append(cost(start))
        return start

    def designed(**settings):
        found = tuneloop.design("pulse-shape", 0, platform=chip, settings=settings)[0]
        (native,) = (change.new for path, change in found.changes.items() if "RX90" in path)
        pulse = native[0][1]
        samples = samples_of(pulse["envelope"], round(pulse["duration"]))
        return found, pulse["amplitude"] * abs(samples).max()

    (plain, high), (flat, low) = designed(), designed(goal=peak)
    assert low < 0.9 * high and flat.after.value < 3 * plain.after.value + 1e-3
    assert "goal" in flat.results
    assert designed(optimizer=stay)[0].after.value > plain.after.value and len(calls) == 2
    for settings, message in [
        ({"goal": lambda fidelity: 0}, "gate, target, samples"),
        ({"goal": lambda gate: gate}, "one finite real number"),
        ({"optimizer": "adam"}, "nelder-mead"),
    ]:
        with pytest.raises(BadInput, match=message):
            designed(**settings)


@pytest.mark.slow
@pytest.mark.parametrize("sign", [1, -1])
def test_learning_recovers_a_planted_term_and_stage(lab, stage, sign):
    def extras(stark, gain):
        term = {"operator": "n", "times": "power", "strength": stark}
        return {"qubits.0.terms": [term], "qubits.0.drive_chain": [stage("stretch_q", gain=gain)]}

    chip = random_chip(lab / "chip", 5, truth=extras(sign * 8e6, 1 + sign * 0.02))
    # The trains turn about x. Only circuits with many pulses about y show the gain of Q.
    runs = [tuneloop.measure(each, 0, platform=chip, seed=1).run for each in (trains, "equator")]
    write_model(read_model(chip / "model.yaml").replace(extras(5e6, 1.0)), lab / "start.yaml")
    wanted = ["terms.0.strength", "parameters.gain", "error_0", "error_1"]
    found = tuneloop.learn(runs, model="start.yaml", parameters=wanted)[0].results
    stark, gain = found["terms.0.strength"], found["drive_chain.0.parameters.gain"]
    assert abs(stark.value - sign * 8e6) < 3.5 * stark.stderr < 8e6
    assert abs(gain.value - 1 - sign * 0.02) < 3.5 * gain.stderr < 0.01


@pytest.mark.slow
def test_learning_takes_a_goal_an_optimizer_and_a_choice_of_data(lab):
    chip = random_chip(lab / "chip", 5, amplitude_error=0.03)
    runs = [tuneloop.measure(o, 0, platform=chip, seed=1).run for o in (trains, "assignment")]
    (lab / "own.py").write_text(
        "def absolute(predicted, measured): return abs(predicted - measured).sum()\n"
        "def biased(predicted, measured):\n"
        "    return ((predicted[:, 1] - measured[:, 1] - 0.02) ** 2).sum()\n"
        "def brief(observation): return len(observation.program) < 20\n"
    )
    command = f"learn {' '.join(runs)} --parameter rabi_frequency --parameter error_0 "
    command += "--parameter error_1 --data trains "

    def learned(flags=""):
        return cli_json(command + flags)["targets"][0]

    likeliest, absolute = learned(), learned("--goal own.py:absolute --optimizer nelder-mead")
    usual, own = (each["results"]["rabi_frequency"] for each in (likeliest, absolute))
    assert usual["value"] != own["value"] and usual["stderr"] <= own["stderr"]
    assert abs(own["value"] - true_qubit(chip).rabi_frequency) < 3.5 * own["stderr"] < 1e6
    shifted = learned("--goal own.py:biased")["results"]["error_0"]["value"]
    assert shifted - likeliest["results"]["error_0"]["value"] == pytest.approx(0.02, abs=0.01)
    shots = tuneloop.load(runs[0]).shots
    assert f"of {shots:,} shots" in likeliest["reason"]
    assert f"of {shots:,} shots" not in learned("--data own.py:brief")["reason"]
    assert "assignment" in cli_json(command + "--data rb", 2)["error"]


@pytest.mark.slow
@pytest.mark.exhaustive
def test_an_echo_is_not_taken_for_the_anharmonicity():
    tuned = tuneloop.optimize("drag-frequency", 1, platform="demo", seed=1)
    compression, echo = true_qubit(Path("tuneloop-data/platforms/demo"), "1").drive_chain
    found = tuneloop.learn(tuned.run)[1].results
    saturation, size = found["drive_chain.0.saturation"], found["drive_chain.1.amplitude"]
    assert "anharmonicity" not in found
    assert abs(saturation.value - compression.saturation) < 3.5 * saturation.stderr < 0.3
    assert abs(abs(size.value) - echo.amplitude) < 3.5 * size.stderr < 0.02
