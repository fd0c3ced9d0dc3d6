"""What is particular to the RFSoC driver, through the mock of its server."""

import numpy as np
import pytest
from qibolab import AcquisitionType, AveragingMode, Pulse, Rectangular, Snz
from support import racks
from support.racks import play_and_compare
from support.requests import PAIR, circuit, ladder
from support.twin import sweep

from tuneloop.device.gates import Gates
from tuneloop.protocols.scan import then_measure
from tuneloop.twin.model import CannotSimulate

pytestmark = racks.needs("rfsoc")
MEAN_IQ = {"acquisition_type": AcquisitionType.INTEGRATION, "nshots": 10**6}


def test_a_sampling_rate_in_hertz_is_understood(rack):
    device = rack("rfsoc")
    assert (device.platform.sampling_rate, device.calibration.sampling_rate) == (1e9, 1)
    gates = Gates(device.calibration, ("0",))
    sampled = Pulse(duration=30, amplitude=0.05, envelope=Snz(t_idling=2))
    half = gates.rotation(np.pi / 2).elements
    # The drive waits for the flux pulse with a silent pulse of its own.
    wait = ("0/drive", Pulse(duration=30, amplitude=0, envelope=Rectangular()))
    flux = [
        ("0/flux", Pulse(duration=24, amplitude=0, envelope=Rectangular())),
        ("0/flux", sampled),
    ]
    play_and_compare(device, [then_measure(gates, [*half, wait, *flux, *half])], **MEAN_IQ)
    assert device.platform.sampling_rate == 1e9


def test_the_driver_alone_would_lose_the_time_before_a_virtual_z(rack):
    device = rack("rfsoc")
    sequences = [circuit(device, ladder(3), PAIR)]
    options = MEAN_IQ | {"averaging_mode": AveragingMode.CYCLIC}
    # The readout then starts while flux pulses still play, which the twin turns down.
    with pytest.raises(CannotSimulate, match="during or after its acquisition"):
        device.platform.execute(sequences, **options)
    play_and_compare(device, sequences, targets=[PAIR], **options)


def test_the_board_sweeps_a_drive_s_frequency_from_its_first_value_to_its_last(rack):
    device = rack("rfsoc")
    gates = Gates(device.calibration, ("0",))
    frequencies = device.calibration.get("configs.0/drive.frequency") + np.arange(-3, 4) * 8e6
    sequence = then_measure(gates, gates.rotation(np.pi).elements)
    sweepers = [[sweep("frequency", frequencies, "0/drive")]]
    assert play_and_compare(device, [sequence], sweepers, **MEAN_IQ).programs == 1
