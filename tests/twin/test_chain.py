import numpy as np
import pytest
from qibolab import Custom, Pulse, PulseSequence
from support.twin import (
    RABI,
    configs_of,
    joint_levels,
    levels,
    one_qubit,
    square,
    turn,
    two_qubits,
    wait,
)

from tuneloop.twin.builders.inverse import volts_for
from tuneloop.twin.physics.hamiltonian import frequency_at
from tuneloop.twin.signals.chain import Bandwidth, transmit

HALF = np.pi / 2


def sampled(channel, samples):
    envelope = Custom(i_=samples.real.copy(), q_=samples.imag.copy())
    return PulseSequence([(channel, Pulse(duration=len(samples), amplitude=1, envelope=envelope))])


@pytest.mark.parametrize(
    ("stages", "reaches"),
    [
        ([{"kind": "awg", "bits": 4}], 0.25),
        ([{"kind": "compression", "saturation": 0.4}], 0.24),
        ([{"kind": "compression", "saturation": 0.2}, {"kind": "awg", "bits": 4}], 0.125),
        ([{"kind": "awg", "bits": 4}, {"kind": "compression", "saturation": 0.25}], 0.25 / 2**0.5),
        ([{"kind": "bandwidth", "cutoff": "100 MHz"}], 0.3),
    ],
)
def test_stages_act_in_order_on_the_pulse_s_area(stages, reaches):
    found = levels(one_qubit(levels=2, drive_chain=stages), square("0/drive", 0.3, 10))
    assert found[1] == pytest.approx(np.sin(np.pi * RABI * reaches * 10e-9) ** 2)


def test_a_slow_generator_holds_its_samples():
    model = one_qubit(levels=2, drive_chain=[{"kind": "awg", "hold": 2}])
    assert levels(model, sampled("0/drive", np.tile([0, 0.5], 5)))[1] == pytest.approx(0)
    assert levels(model, sampled("0/drive", np.tile([0.5, 0], 5)))[1] == pytest.approx(1)


def test_the_bandwidth_is_three_decibels_down_at_its_cutoff():
    tone = np.exp(2j * np.pi * 0.05 * np.arange(200))
    assert abs(transmit([Bandwidth(cutoff=50e6)], tone, 1)[100]) ** 2 == pytest.approx(
        0.5, abs=0.01
    )


def test_filtered_pulses_that_overlap_match_the_filtered_train():
    stage, pulses = (
        Bandwidth(cutoff=150e6),
        [turn(1.2, p, duration=12, beta=0.3) for p in (0, 1, 3)],
    )
    train = [p.envelopes(1).T @ [1, 1j] * np.exp(-1j * p.relative_phase) for ((_, p),) in pulses]
    by_hand = sampled("0/drive", transmit([stage], np.concatenate(train), 1))
    configs, played = configs_of(one_qubit(), 25e6), pulses[0] + pulses[1] + pulses[2]
    filtered = levels(one_qubit(drive_chain=[stage]), played, configs)
    assert filtered == pytest.approx(levels(one_qubit(), by_hand, configs), abs=5e-4)
    assert abs(filtered - levels(one_qubit(), played, configs)).max() > 3e-3


def test_a_mixer_treats_the_two_quadratures_differently():
    weak = one_qubit(levels=2, drive_chain=[{"kind": "mixer", "gain": 0.9}])
    assert levels(weak, turn(HALF))[1] == pytest.approx(0.5)
    assert levels(weak, turn(HALF, HALF))[1] == pytest.approx(np.sin(0.9 * HALF / 2) ** 2)
    skewed = one_qubit(levels=2, drive_chain=[{"kind": "mixer", "skew": 0.1}])
    found = levels(skewed, turn(HALF) + turn(HALF, HALF))[1]
    assert abs(found - 0.5) == pytest.approx(np.sin(0.1) / 2)


def test_a_flux_tail_reaches_into_the_next_pulse():
    model = one_qubit(levels=2, flux_chain=[{"kind": "tail", "amplitude": -0.02, "time": 80}])
    gap = PulseSequence([("0/flux", wait(10)[0][1])])
    flux = square("0/flux", 0.1, 30) + gap + square("0/flux", 0.1, 30)
    time = np.r_[0:30, 40:70]
    steps = [(0, 1), (30, -1), (40, 1)]
    volts = sum(0.1 * up * (time >= at) * (1 - 0.02 * np.exp((at - time) / 80)) for at, up in steps)
    phase = 2e-9 * np.pi * (frequency_at(model.qubits["0"], volts) - 5e9).sum()
    found = levels(model, turn(HALF) | flux | turn(HALF))[1]
    assert found == pytest.approx(np.cos(phase / 2) ** 2, abs=1e-3)


def test_a_slow_flux_line_shortens_a_two_qubit_gate():
    model, stage = two_qubits(), Bandwidth(cutoff=150e6)
    volts, ones = volts_for(model.qubits["1"], 580e6), turn(np.pi) + turn(np.pi, qubit="1")
    filtered = model.replace({"qubits.1.flux_chain": [stage]})
    margin = wait(stage.spread(1))
    found = joint_levels(filtered, ones | margin | square("1/flux", volts, 14) | margin)
    by_hand = sampled("1/flux", transmit([stage], np.full(14, volts), 1))
    assert found == pytest.approx(joint_levels(model, ones | by_hand), abs=1e-6)
    assert found[0, 2] < joint_levels(model, ones | square("1/flux", volts, 14))[0, 2] - 0.05
