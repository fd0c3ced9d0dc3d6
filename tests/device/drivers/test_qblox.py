"""What the Qblox driver would get wrong, or refuse, if it were handed a request as it is."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qibolab import AveragingMode, Pulse, Rectangular
from support import racks
from support.racks import play_and_compare
from support.requests import HALF, PAIR, circuit, lengthened, pulses_on_channel, train
from support.twin import sweep

import tuneloop
from tuneloop import Experiment
from tuneloop.device.drivers.qblox.sequencer import COUNTS
from tuneloop.device.drivers.qblox.sweeps import choose_gains
from tuneloop.device.gates import Gates, idle
from tuneloop.device.platform_folder import open_device
from tuneloop.device.playback import batching
from tuneloop.protocols.scan import offsets, then_measure
from tuneloop.sequences import iswap, rotate, virtual_z
from tuneloop.twin import install_demo
from tuneloop.twin.racks import count_usage

pytestmark = racks.needs("qblox")
BOTH = [("0",), ("1",)]
SINGLE = {"averaging_mode": AveragingMode.SINGLESHOT}


@pytest.fixture
def device(rack):
    return rack("qblox")


@given(first=st.floats(-0.6, 0.6), step=st.floats(-0.01, 0.01), peak=st.floats(0.5, 1.2))
def test_whole_gains_play_the_amplitudes_that_were_asked_for(first, step, peak):
    amplitudes = first + step * np.arange(21)
    if gains := choose_gains(amplitudes, peak):
        scale, start, stride = gains
        counts = start + stride * np.arange(21)
        assert start >= 0 and np.abs(counts).max() <= COUNTS and abs(scale) * peak <= 1 + 1e-9
        np.testing.assert_allclose(scale * counts / COUNTS, amplitudes, atol=1.6e-5)
    else:
        assert abs(step) * COUNTS < 4


def test_a_fine_amplitude_sweep_is_not_truncated(device):
    sequences = [circuit(device, [rotate(HALF)] * 101)]
    (pulse,) = pulses_on_channel(sequences)
    # Steps of 5.9 counts. The driver would play 5, and end 0.6% low.
    amplitudes = pulse.amplitude + np.arange(-10, 11) * 5.9 / COUNTS
    for sign in (1, -1):
        sweepers = [[sweep("amplitude", sign * amplitudes, pulse)]]
        assert play_and_compare(device, sequences, sweepers, nshots=10**5).lines < 500


def test_offsets_play_as_they_were_asked_for(device):
    sequences = [circuit(device, train(2))]
    centre = device.calibration.get("configs.0/flux.offset") + 0.005

    def calls(values):
        sweepers = [[sweep("offset", values, "0/flux")]]
        return play_and_compare(device, sequences, sweepers, nshots=10**5).calls

    assert calls(offsets(centre, 0.002, 9)) == 1
    # A sequencer would play steps of 8.4 counts as 8.
    assert calls(centre + np.arange(3) * 8.4 / COUNTS) == 3


def test_pulses_too_short_for_their_gains_to_be_set_are_unrolled(device):
    pulse = Pulse(duration=8, amplitude=0.01, envelope=Rectangular())
    turned = [pulse.model_copy(update={"relative_phase": n % 2}) for n in range(200)]
    sequence = then_measure(Gates(device.calibration, ("0",)), [("0/drive", p) for p in turned])
    play_and_compare(device, [sequence], [[sweep("amplitude", [0.01, 0.02], pulse)]])


def test_more_swept_shapes_than_registers_are_unrolled(device):
    pulses = [Pulse(duration=20 + n, amplitude=0.01, envelope=Rectangular()) for n in range(60)]
    sequence = then_measure(Gates(device.calibration, ("0",)), [("0/drive", p) for p in pulses])
    play_and_compare(device, [sequence], [[sweep("amplitude", [0.001, 0.002], *pulses)]])


def test_a_long_flat_pulse_and_long_sweeps_of_length_fit_the_waveform_memory(device):
    gates = Gates(device.calibration, ("0",))
    long = Pulse(duration=10_250, amplitude=0.001, envelope=Rectangular())
    sweepers = [[sweep("amplitude", [1e-4, 2e-4, 3e-4], long)]]
    play_and_compare(device, [then_measure(gates, [("0/drive", long)])], sweepers, nshots=10**5)
    sequence, sweepers = lengthened(device, long, range(8, 600, 12))
    assert play_and_compare(device, [sequence], sweepers).programs == 3


def test_averaged_readouts_of_many_qubits_become_single_shots_where_that_saves_programs(device):
    sequences = [circuit(device, train(3, n), *BOTH) for n in range(64)]
    assert play_and_compare(device, sequences, targets=BOTH, nshots=1000).programs == 2
    assert play_and_compare(device, sequences, targets=BOTH, nshots=10**6).programs == 4


def test_joined_single_shots_stay_within_the_bins(device):
    sequences = [circuit(device, train(n), PAIR) for n in range(8)]
    assert play_and_compare(device, sequences, nshots=20_000, **SINGLE).programs == 2
    assert play_and_compare(device, sequences[3:4], nshots=140_001, **SINGLE).programs == 2


def test_a_wait_after_a_readout_takes_up_its_time_of_flight(device):
    gates = Gates(device.calibration, ("0",))
    flipped = then_measure(gates, gates.rotation(np.pi).elements)
    again = ([idle("0/acquisition", 1000), *gates.readout()] for _ in range(3))
    play_and_compare(device, [sum(again, flipped)], nshots=10**6)
    # Whatever the wait, what is left of it can be played.
    flight = max(device.calibration.get("configs.0/acquisition.delay"), 4) + 340
    twice = [
        [*gates.readout(), idle("0/acquisition", flight + n), *gates.readout()] for n in (-9, 0, 2)
    ]
    play_and_compare(device, twice, nshots=1000)


def test_any_relaxation_time_makes_waits_that_a_sequencer_can_play(device):
    sequences = [circuit(device, train(2, n)) for n in range(2)]
    for relaxation in (131_072, 3 * 65_535 - 2, 65_535 - 48):
        play_and_compare(device, sequences, relaxation_time=relaxation)


def test_a_phase_that_is_zero_but_for_rounding_plays(device):
    play_and_compare(device, [circuit(device, [virtual_z(-1e-11), rotate(HALF)])])


def test_joined_sequences_each_find_an_iswap_at_its_own_phase(lab):
    device = racks.connected(
        racks.racked(racks.steady(install_demo("demo-coupler", lab / "c")), "qblox")
    )
    start = [rotate(HALF, 0, 0), rotate(HALF, 1, 1)]
    programs = [[*start * (n + 1), iswap(), *start] for n in range(5)]
    cost = play_and_compare(device, [circuit(device, p, PAIR) for p in programs], targets=[PAIR])
    assert cost.programs == 1
    # Without the gate, a swept drive is no reason to keep sequences apart.
    drive = device.calibration.get("configs.0/drive.frequency")
    sweepers = [[sweep("frequency", [drive, drive + 1e6], "0/drive")]]
    sequences = [circuit(device, start * n, PAIR) for n in (1, 2)]
    assert play_and_compare(device, sequences, sweepers, targets=[PAIR], nshots=10**4).programs == 1
    device.close()


def test_a_bare_twin_is_priced_by_the_rack_s_counts(pair):
    def cost(folder):
        return tuneloop.run("flipping", "all", platform=folder, commit=False, seed=1).cost

    with count_usage() as usage:
        through = cost(racks.racked(pair, "qblox"))
    bare = cost(pair)
    assert bare.driver == through.driver == "qblox"
    assert (bare.calls, bare.programs) == (usage.calls, usage.programs)
    assert bare.lines == pytest.approx(usage.lines, rel=0.03)
    loading = 3.4e9 * bare.calls + 1e9 * bare.programs + 0.5e6 * bare.lines
    assert bare.lab_time == pytest.approx(loading + bare.device_time)


def test_what_fits_no_sequencer_fails_its_own_target_before_anything_plays(device):
    readout = "native_gates.single_qubit.0.MZ.0.1"
    lengths = {f"{readout}.{part}.duration": 9000 for part in ("probe", "acquisition")}
    calibration = device.calibration.with_changes(lengths)
    with count_usage() as usage:
        orders = [(Gates(calibration, target), Experiment([[]], 10)) for target in BOTH]
        refused, counts = batching.play_experiments(device, orders)
    assert "18,000 samples of I and Q on 0/acquisition" in str(refused)
    assert counts.sum() == 10 and usage.calls == 1


def test_a_sweep_stops_at_the_oscillator_s_reach(pair):
    chip = racks.racked(pair, "qblox")
    settings = {"span": "900 MHz", "attempts": 1}
    result = tuneloop.run("qubit-spectroscopy", 0, platform=chip, settings=settings, commit=False)
    oscillator = open_device(chip).calibration.get("configs.lo/0/drive.frequency")
    assert 499e6 < result.dataframe()["frequency"].max() - oscillator <= 500e6


@pytest.mark.slow
@pytest.mark.parametrize(
    ("protocol", "settings", "result", "true"),
    [("t1", {}, "t1", 60e3), ("qubit-spectroscopy", {"duration": "10 us"}, "frequency", None)],
)
def test_long_waits_and_long_tones_give_the_chip_s_values(pair, protocol, settings, result, true):
    chip = racks.racked(pair, "qblox")
    true = true or open_device(chip).calibration.get("configs.0/drive.frequency")
    found = tuneloop.run(protocol, 0, platform=chip, settings=settings, seed=1)[0].results[result]
    assert found.value == pytest.approx(true, abs=5 * found.stderr)


@pytest.mark.slow
def test_a_bell_test_with_more_shots_than_bins_plays(pair):
    chip, options = racks.racked(pair, "qblox"), {"shots": 20_000}
    result = tuneloop.measure("chsh", PAIR, platform=chip, options=options, seed=1)
    assert 2.6 < result[PAIR].results["chsh"].value < 2.9
