"""What the drivers' layer makes of a request. None of this needs a vendor's library."""

import numpy as np
import pytest
from qibolab import AcquisitionType, AveragingMode, Parameter, Pulse, PulseSequence, Rectangular
from support.twin import sweep

from tuneloop import Experiment
from tuneloop.device.drivers import DRIVERS
from tuneloop.device.drivers.driver import Call, Setup
from tuneloop.device.drivers.timeline import tracks_of
from tuneloop.device.gates import Gates
from tuneloop.device.platform_folder import open_device
from tuneloop.device.playback import batching
from tuneloop.sequences import rotate

OPTIONS = {
    "nshots": 100,
    "relaxation_time": 100_000,
    "acquisition_type": AcquisitionType.DISCRIMINATION,
    "averaging_mode": AveragingMode.CYCLIC,
}


@pytest.mark.parametrize(
    ("driver", "readouts"), [("quantum-machines", [20, 60, 120]), ("qblox", [20, 20, 20])]
)
def test_an_align_after_a_swept_pulse_means_what_it_means_to_the_driver(pair, driver, readouts):
    calibration = open_device(pair).calibration
    pulse = Pulse(duration=20, amplitude=0.1, envelope=Rectangular())
    sequence = PulseSequence([("0/drive", pulse)]) | Gates(calibration, ("0",)).readout()
    request = Call([sequence], [[sweep("duration", [20, 60, 120], pulse)]], OPTIONS, [0])
    plan = DRIVERS[driver].plan(request, Setup(calibration, [("0",)], joins=False))
    played = [tracks_of(each) for call in plan.calls for each in call.sequences]
    starts = [tracks["0/acquisition"].events[0].start for tracks in played]
    # The Quantum Machines driver adds 1 ns to each of our delays.
    assert starts == pytest.approx(readouts, abs=1)


@pytest.mark.parametrize(("driver", "swept"), [("qblox", True), ("rfsoc", False)])
def test_candidates_become_a_sweep_where_the_driver_can_run_it(pair, monkeypatch, driver, swept):
    (pair / "tuneloop-limits.yaml").write_text(f"driver: {driver}")
    device, asked = open_device(pair), []
    send = device.send
    monkeypatch.setattr(
        device, "send", lambda *a, **k: asked.extend(k["sweepers"]) or send(*a, **k)
    )
    path = f"{device.calibration.native_path(('0',), 'RX')}.0.1.amplitude"
    amplitudes = device.calibration.get(path) * np.array([0.0, 0.5, 1.0]) + 1e-3
    candidates = [device.calibration.with_changes({path: each}) for each in amplitudes]
    flip = Experiment([[rotate(np.pi)]], 1000)
    counts = batching.play_experiments(device, [(Gates(each, ("0",)), flip) for each in candidates])
    assert [each[0, 1] for each in counts] == pytest.approx([0, 500, 1000], abs=100)
    assert [loop[0].parameter for loop in asked] == [Parameter.amplitude] * swept
