"""Whatever is asked of any driver comes back as the bare twin would answer it."""

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from qibolab import AcquisitionType, AveragingMode, Pulse, Rectangular, VirtualZ
from support import racks
from support.racks import play_and_compare
from support.requests import PAIR, circuit, decay, ladder, lengthened, pulses_on_channel, train
from support.twin import sweep

import tuneloop
from tuneloop.device.gates import Gates
from tuneloop.protocols.scan import then_measure
from tuneloop.twin import truth
from tuneloop.twin.builders.flawed import flawed_chip
from tuneloop.twin.racks import count_usage

FEW_ENOUGH = {"rfsoc": 3000}
"""The RFSoC driver classifies on the host, so every shot crosses the socket."""


@pytest.fixture(params=racks.EACH_DRIVER)
def device(request, rack):
    return rack(request.param)


def check(device, *request, **options):
    shots = FEW_ENOUGH.get(device.driver.name, 10**5)
    return play_and_compare(device, *request, **{"nshots": shots} | options)


@settings(max_examples=8, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    loops=st.lists(st.sampled_from(range(5)), unique=True, max_size=2),
    even=st.booleans(),
    sequences=st.integers(1, 3),
    single=st.booleans(),
    iq=st.booleans(),
)
def test_any_nest_of_sweeps_keeps_its_axes(device, loops, even, sequences, single, iq):
    turn = VirtualZ(phase=0.0)
    played = [circuit(device, train(2 + n, n)) for n in range(sequences)]
    played = [[each[0], ("0/drive", turn), *each[1:]] for each in played]
    pulses, configs = pulses_on_channel(played), device.calibration.document["configs"]
    steps = np.array([0, 1, 2 if even else 3])
    offsets = configs["0/flux"]["offset"] + steps * 200 / 32767
    sweeps = [
        sweep("amplitude", pulses[0].amplitude * (1.3 - 0.4 * steps), *pulses),
        sweep("relative_phase", 0.9 * steps[:2] + 0.2, pulses[-1]),
        sweep("phase", -1.1 * steps, turn),
        sweep("frequency", configs["0/drive"]["frequency"] + 2e6 * steps, "0/drive"),
        sweep("offset", offsets, "0/flux"),
    ]
    check(
        device,
        played,
        [[sweeps[n]] for n in loops],
        nshots=500,
        averaging_mode=AveragingMode.SINGLESHOT if single else AveragingMode.CYCLIC,
        acquisition_type=AcquisitionType.INTEGRATION if iq else AcquisitionType.DISCRIMINATION,
    )


def test_pulses_around_a_cz_keep_their_times_and_phases(device):
    check(device, [circuit(device, ladder(n), PAIR) for n in (9, 0, 3, 5)], targets=[PAIR])


def test_waits_of_any_length_can_be_swept(device):
    for waits in ([16, 20_016, 40_016], [0, 60_000, 120_000], [65_532, 65_536, 131_072]):
        sequence, sweepers = decay(device, waits)
        check(device, [sequence], sweepers)


def test_two_sequences_share_a_swept_wait(device):
    (first, (one,)), (second, (other,)) = (decay(device, range(16, 60_000, 9000)) for _ in "12")
    check(device, [first, second], [one + other])


def test_a_pulse_s_length_can_be_swept_beside_another_pulse(device):
    gates = Gates(device.calibration, ("0",))
    flat = Pulse(duration=16, amplitude=0.02, envelope=Rectangular())
    for before in ([], gates.rotation(1.0).elements):
        sequence, sweepers = lengthened(device, flat, range(16, 200, 44), before)
        check(device, [sequence], sweepers)


def test_a_probe_s_amplitude_can_be_swept_by_either_name(device):
    for name in (lambda readout: readout, lambda readout: readout.probe):
        sequence = then_measure(Gates(device.calibration, ("0",)), [])
        sweepers = [[sweep("amplitude", [0.02, 0.05, 0.08], name(sequence[-1][1]))]]
        check(device, [sequence], sweepers, acquisition_type=AcquisitionType.INTEGRATION)


def test_qubits_that_are_read_at_different_times_keep_their_own_results(device):
    first, second = (Gates(device.calibration, (qubit,)) for qubit in PAIR)
    late = then_measure(first, first.rotation(np.pi).elements * 3)
    check(device, [late + then_measure(second, [])], targets=[("0",), ("1",)])


def test_readouts_of_different_lengths_each_get_their_own(device):
    readout = "native_gates.single_qubit.0.MZ.0.1"
    sequences = []
    for length in (400, 1200, 400, 800):
        lengths = {f"{readout}.{part}.duration": length for part in ("probe", "acquisition")}
        sequences.append(then_measure(Gates(device.calibration.with_changes(lengths), ("0",)), []))
    cost = check(device, sequences, nshots=2000, acquisition_type=AcquisitionType.INTEGRATION)
    assert cost.programs == (4 if device.driver.name == "rfsoc" else 3)


def test_the_price_goes_by_what_the_rack_counts(device):
    sequences = [circuit(device, train(10, n), ("0",), ("1",)) for n in range(40)]
    with count_usage() as usage:
        cost = check(device, sequences, targets=[("0",), ("1",)], nshots=100)
    assert (cost.calls, cost.programs) == (usage.calls, usage.programs)
    assert cost.lines == pytest.approx(usage.lines, rel=0.01)
    assert cost.device_time == pytest.approx(usage.device_time, rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("driver", racks.EACH_DRIVER)
def test_the_main_job_tunes_a_flawed_qubit_through_the_driver(lab, driver):
    chip = racks.racked(flawed_chip(lab / "chip", 11, family="ordinary", start="rough"), driver)
    with count_usage() as usage:
        result = tuneloop.optimize("drag", 0, platform=chip, seed=1)
    assert result[0].outcome == "committed"
    platform = racks.open_device(chip).platform
    assert truth.circuit_error(platform, 0) < 1.15 * truth.best_circuit_error(platform, 0)
    assert (result.cost.calls, result.cost.programs) == (usage.calls, usage.programs)
    assert result.cost.lines == pytest.approx(usage.lines, rel=0.02)
