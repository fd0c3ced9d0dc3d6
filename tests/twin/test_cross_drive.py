"""Cross-resonance in the twin, against QuTiP and against perturbation theory."""

import cmath
import math

import numpy as np
import pytest
from qibolab import GaussianSquare, IqConfig, Parameters, Pulse, PulseSequence
from support.twin import RABI, configs_of, joint_levels, turn

from tuneloop.errors import BadInput
from tuneloop.twin import Model
from tuneloop.twin.controller import build_platform

TARGET, ANHARMONICITY, STRENGTH = 5e9, -330e6, 3e6
CROSS = "0/drive_to_1"


def pair(detuning, **line):
    qubit = {"anharmonicity": ANHARMONICITY, "rabi_frequency": RABI}
    control = qubit | {"frequency": TARGET + detuning, "cross_drive": {"1": line}}
    model = Model(
        qubits={"0": control, "1": qubit | {"frequency": TARGET}},
        couplings={"0-1": {"strength": STRENGTH}},
        zz_floor=0,
    )
    configs = configs_of(model)
    return model, configs | {CROSS: configs["1/drive"]}


def flat_top(channel, amplitude, duration, phase=0.0):
    envelope = GaussianSquare(risefall=24, sigma=12)
    pulse = Pulse(duration=duration, amplitude=amplitude, envelope=envelope, relative_phase=phase)
    return PulseSequence([(channel, pulse)])


def solved_by_qutip(model, configs, sequence):
    """The joint populations from the laboratory frame, with real fields and nothing left out."""
    import qutip

    lowering = [qutip.destroy(3) & qutip.qeye(3), qutip.qeye(3) & qutip.destroy(3)]
    at_rest = STRENGTH * (lowering[0].dag() * lowering[1] + lowering[1].dag() * lowering[0])
    for a, qubit in zip(lowering, model.qubits.values(), strict=True):
        at_rest += qubit.frequency * a.dag() * a + ANHARMONICITY / 2 * a.dag() ** 2 * a**2
    length = round(sequence.duration)
    time = np.arange(200 * length + 1) / 200
    fields = np.zeros((2, len(time)), complex)
    for channel in sequence.channels:
        samples = np.zeros(length + 1, complex)
        start = 0
        for each in sequence.channel(channel):
            end = start + round(each.duration)
            if isinstance(each, Pulse):
                samples[start:end] = each.i(1) * cmath.exp(1j * each.relative_phase)
            start = end
        tone = samples[time.astype(int)] * np.exp(2e-9j * np.pi * configs[channel].frequency * time)
        if channel == CROSS:
            line = model.qubits["0"].cross_drive["1"]
            tone *= cmath.exp(-1j * line.phase)
            fields[1] += tone * cmath.rect(line.crosstalk, -line.crosstalk_phase)
        fields[int(channel[0])] += tone
    terms = [[a + a.dag(), RABI * field.real] for a, field in zip(lowering, fields, strict=True)]
    hamiltonian = 2e-9 * np.pi * qutip.QobjEvo([at_rest, *terms], tlist=time)
    options = {"nsteps": 10**7, "atol": 1e-9, "rtol": 1e-9}
    ground = qutip.basis([3, 3], [0, 0])
    final = qutip.sesolve(hamiltonian, ground, [0, length], options=options).states[-1]
    populations = np.zeros(9)
    for state in at_rest.eigenstates()[1]:
        populations[np.abs(state.full()).argmax()] = abs(state.overlap(final)) ** 2
    return populations.reshape(3, 3)


@pytest.mark.parametrize("detuning", [110e6, -130e6])
@pytest.mark.slow
def test_an_echoed_drive_agrees_with_qutip(detuning):
    model, configs = pair(detuning, phase=0.9, crosstalk=0.03, crosstalk_phase=-2.0)

    def half(phase):
        return flat_top(CROSS, 0.6, 90, 0.4 + phase) + flat_top("1/drive", 0.012, 90, 1.7 + phase)

    prepare = turn(1.2, 0.3, "0") + turn(0.8, 2.0, "1")
    analyse = turn(math.pi / 2, 1.0, "0") + turn(math.pi / 2, -0.5, "1")
    for drive in (half(0), half(0) | turn(math.pi, 0, "0") | half(math.pi)):
        sequence = (prepare | drive | analyse).align_to_delays()
        ours = joint_levels(model, sequence, configs)[:3, :3]
        assert ours == pytest.approx(solved_by_qutip(model, configs, sequence), abs=0.004)
        without = joint_levels(model, prepare | analyse, configs)[:3, :3]
        assert np.abs(ours - without).max() > 0.1


@pytest.mark.parametrize("detuning", [110e6, -130e6, 240e6])
def test_a_weak_drive_turns_the_target_at_the_textbook_rates(detuning):
    model, configs = pair(detuning)
    # Short, so that ZZ has no time to detune the target.
    drive = flat_top(CROSS, 0.06, 100)
    area = 2e-9 * math.pi * RABI * drive[0][1].i(1).sum()
    # To first order the target is driven through the control's 0-1 and 1-2 transitions.
    from_ground = -STRENGTH / detuning
    from_excited = STRENGTH / detuning - 2 * STRENGTH / (detuning + ANHARMONICITY)
    for state, share in enumerate((from_ground, from_excited)):
        sequence = turn(state * math.pi, duration=200) | drive | turn(math.pi / 2, qubit="1")
        excited = joint_levels(model, sequence, configs)[:, 1].sum()
        assert math.asin(2 * excited - 1) == pytest.approx(share * area, rel=0.05)


def test_the_channel_has_qibolabs_name_for_it():
    model, configs = pair(110e6)
    configs = {CROSS: IqConfig(frequency=TARGET)} | configs
    platform = build_platform(model, Parameters(configs=configs))
    assert platform.qubits[0].drive_extra == {1: CROSS, (1, 2): "0/drive12"}


def test_a_cross_drive_needs_a_coupling():
    with pytest.raises(BadInput, match="add their coupling"):
        pair(110e6)[0].replace({"couplings": {}})
