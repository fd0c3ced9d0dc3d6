import subprocess
import sys

import numpy as np
import pytest
from qibolab import (
    Acquisition,
    AcquisitionType,
    AveragingMode,
    Custom,
    Delay,
    Pulse,
    PulseSequence,
    Rectangular,
)
from support.twin import square, sweep, virtual_z, wait

from tuneloop.errors import BadInput
from tuneloop.twin import CannotSimulate, load_platform, truth
from tuneloop.twin.chips import random_chip
from tuneloop.twin.controller import twin_of

INTEGRATION = {"acquisition_type": AcquisitionType.INTEGRATION}
AVERAGED = {"averaging_mode": AveragingMode.CYCLIC}


@pytest.fixture
def chip(tmp_path):
    platform = load_platform(random_chip(tmp_path, 1, tuned=True, readout_error=0.05))
    twin_of(platform).reseed(0)
    return platform


def both_states(chip, sweepers=lambda probes: [], **options):
    natives = chip.natives.single_qubit[0]
    sequences = [natives.MZ(), natives.RX() | natives.MZ()]
    probes = [sequence[-1][1].probe for sequence in sequences]
    return list(chip.execute(sequences, sweepers(probes), **options).values())


@pytest.mark.parametrize("averaging", AveragingMode)
@pytest.mark.parametrize(
    "acquisition", [AcquisitionType.DISCRIMINATION, AcquisitionType.INTEGRATION]
)
@pytest.mark.parametrize("lengths", [(), (3,), (2, 4)])
def test_results_have_the_shapes_that_qibolab_documents(chip, averaging, acquisition, lengths):
    from qibolab import ExecutionParameters

    lines = [("offset", "0/flux", 0.0), ("frequency", "0/probe", 7.3e9)]
    sweepers = [[sweep(p, [v] * n, c)] for (p, c, v), n in zip(lines, lengths, strict=False)]
    options = {"nshots": 5, "averaging_mode": averaging, "acquisition_type": acquisition}
    for result in both_states(chip, lambda _: sweepers, **options):
        assert result.shape == ExecutionParameters(**options).results_shape(sweepers)


def test_every_mode_agrees_on_the_planted_readout_error(chip):
    config = chip.config("0/acquisition")
    points = both_states(chip, nshots=20_000, **INTEGRATION)
    cos, sin = np.cos(config.iq_angle), np.sin(config.iq_angle)
    by_hand = [p[:, 0] * cos - p[:, 1] * sin > config.threshold for p in points]
    for ground, excited in (
        by_hand,
        both_states(chip, nshots=20_000),
        both_states(chip, nshots=20_000, **AVERAGED),
    ):
        assert (ground.mean() + 1 - excited.mean()) / 2 == pytest.approx(0.05, abs=0.005)
    means = both_states(chip, nshots=20_000, **INTEGRATION, **AVERAGED)
    assert np.mean(points, axis=1) == pytest.approx(
        np.array(means), abs=0.03 * points[0].std(0)[0] * 2
    )


def test_the_platform_s_classifier_is_the_one_used(chip):
    config = chip.config("0/acquisition")
    swapped = {"iq_angle": config.iq_angle + np.pi, "threshold": -config.threshold}
    ground, excited = both_states(chip, updates=[{"0/acquisition": swapped}])
    assert ground.mean() > 0.9 > 0.1 > excited.mean()


def test_the_resonator_moves_with_the_qubit_and_punches_out(chip):
    resonator = twin_of(chip).model.qubits["0"].resonator
    frequencies = resonator.frequency + np.arange(-2e6, 12e6, 5e4)

    def sweepers(probes):
        return [
            [sweep("amplitude", [0.03, 1], *probes)],
            [sweep("frequency", frequencies, "0/probe")],
        ]

    signals = both_states(chip, sweepers, nshots=10**7, **INTEGRATION, **AVERAGED)
    dips = frequencies[np.linalg.norm(signals, axis=-1).argmin(axis=-1)] - resonator.frequency
    apart = resonator.frequency - chip.config("0/drive").frequency
    assert dips[0, 0] == pytest.approx(resonator.coupling**2 / apart, rel=0.03)
    assert dips[0, 0] - dips[1, 0] == pytest.approx(resonator.linewidth, rel=0.15)
    assert dips[:, 1] == pytest.approx(0, abs=1e5)


def test_readout_has_a_best_amplitude_that_is_neither_end(chip):
    amplitudes = np.linspace(0.02, 0.5, 25)
    signals = both_states(
        chip, lambda probes: [[sweep("amplitude", amplitudes, *probes)]], nshots=4000, **INTEGRATION
    )
    ground, excited = (signal @ [1, 1j] for signal in signals)
    middle, axis = (excited.mean(0) + ground.mean(0)) / 2, excited.mean(0) - ground.mean(0)
    errors = (((ground - middle) / axis).real > 0).mean(0) + (
        ((excited - middle) / axis).real < 0
    ).mean(0)
    assert errors.min() < 0.1
    assert min(errors[0], errors[-1]) > 0.4


def test_a_separate_probe_and_acquisition_read_like_a_readout(chip):
    ((channel, readout),) = chip.natives.single_qubit[0].MZ()
    split = PulseSequence([("0/probe", readout.probe), (channel, Acquisition(duration=1000))])
    results = chip.execute(
        [split, PulseSequence([(channel, readout)])], nshots=10**7, **INTEGRATION, **AVERAGED
    )
    assert np.subtract(*results.values()) == pytest.approx([0, 0], abs=1e-5)


def test_a_seed_repeats_the_shots(chip):
    def shots(seed):
        twin_of(chip).reseed(seed)
        return np.array(both_states(chip, nshots=200))

    assert (shots([3, 1]) == shots([3, 1])).all()
    assert (shots([3, 1]) != shots([3, 2])).any()


def test_drift_depends_on_the_clock_alone(tmp_path):
    folder = random_chip(tmp_path, 4, qubits=12, tuned=True, drift=True)
    first, second = load_platform(folder), load_platform(folder)
    fresh = truth.gate_error(first, 0)
    twin_of(first).advance(86_400)
    twin_of(second).reseed(9)
    for _ in range(24):
        twin_of(second).advance(3600)
    assert truth.gate_error(first, 0) == truth.gate_error(second, 0) > fresh
    start, now = twin_of(first).model.qubits, twin_of(first).present.qubits
    moves = [now[name].frequency - start[name].frequency for name in start]
    assert 2e5 < np.sqrt(np.mean(np.square(moves))) < 8e5
    with pytest.raises(BadInput, match="cannot advance"):
        twin_of(first).advance(-1)


def test_playing_takes_device_time(chip):
    both_states(chip, nshots=1000, relaxation_time=99_000)
    assert twin_of(chip).now == pytest.approx(1000 * (2 * 100_000 + 24) * 1e-9)


def drive(**fields):
    pulse = Pulse(**{"duration": 4, "amplitude": 0.1, "envelope": Rectangular()} | fields)
    return PulseSequence([("0/drive", pulse)])


@pytest.mark.parametrize(
    ("sequence", "options", "message"),
    [
        (drive(amplitude=1.2), {}, "peaks at 1.2"),
        (drive(amplitude=float("nan")), {}, "NaN"),
        (drive(envelope=Custom(i_=np.ones(3), q_=np.ones(3))), {}, "cannot be sampled"),
        (drive(chirp=(1, "Hz/nsec")), {}, "chirp"),
        (wait(-4) + drive(), {}, "negative"),
        (square("0/acquisition", 0.1, 4), {}, "cannot play on the acquisition channel"),
        (PulseSequence([("0/flux", virtual_z(1)[0][1])]), {}, "cannot play on the flux channel"),
        (drive(), {"acquisition_type": AcquisitionType.RAW}, "traces are averaged"),
        (drive(), {"fast_reset": True}, "fast reset"),
        (drive(), {"nshots": 0}, "one or more"),
        (drive(), {"nshots": 10**9}, "at most"),
        (drive(), {"updates": [{"0/drive": {"frequency": 0}}]}, "not positive"),
        (drive(), {"updates": [{"0/drive": {"scale_q": 0.9}}]}, "scale_q"),
        (drive(), {"sweepers": [[sweep("offset", [0.1], "0/drive")]]}, "cannot sweep the offset"),
    ],
)
def test_what_is_not_modelled_is_refused(chip, sequence, options, message):
    with pytest.raises(CannotSimulate, match=message):
        chip.execute([sequence | chip.natives.single_qubit[0].MZ()], **options)


def test_an_acquisition_during_a_pulse_is_refused(chip):
    natives = chip.natives.single_qubit[0]
    early = PulseSequence([("0/acquisition", Delay(duration=10))]) + natives.MZ()
    with pytest.raises(CannotSimulate, match="still playing"):
        chip.execute([natives.RX() + early])


def test_nothing_to_acquire_gives_nothing(chip):
    assert chip.execute([]) == chip.execute([PulseSequence(), drive()]) == {}


def test_listing_the_demos_imports_no_science():
    code = "import sys, tuneloop.twin as t; t.DEMOS; sys.exit('numpy' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
