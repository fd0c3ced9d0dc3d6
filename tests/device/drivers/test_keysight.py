"""Keysight's library is not public. So a config like its own stands in front of the twin."""

import json

import numpy as np
import pytest
from qibolab import ConfigKinds, Pulse, Snz
from support.racks import play_and_compare
from support.requests import lengthened

import tuneloop
from tuneloop.device.platform_folder import open_device

PLATFORM = """
from pathlib import Path
from typing import Literal

from qibolab import AcquisitionConfig, ConfigKinds
from qibolab._core.serialize import NdArray

from tuneloop.twin import load_platform


class QcsAcquisitionConfig(AcquisitionConfig):
    kind: Literal["qcs-acquisition"] = "qcs-acquisition"
    state_iq_values: NdArray | None = None


def create():
    if "QcsAcquisitionConfig" not in [getattr(k, "__name__", "") for k in ConfigKinds.registered()]:
        ConfigKinds.extend([QcsAcquisitionConfig])
    platform = load_platform(Path(__file__).parent)
    twin = platform.instruments["twin"]
    stand_in = type("StandIn", (type(twin),), {"__module__": "qibolab.instruments.keysight"})
    platform.instruments["twin"] = stand_in(model=twin.model, channels=twin.channels)
    return platform
"""


@pytest.fixture
def keysight(pair):
    parameters = json.loads((pair / "parameters.json").read_text())
    for name in ("0/acquisition", "1/acquisition"):
        parameters["configs"][name] |= {"kind": "qcs-acquisition", "threshold": 0, "iq_angle": 0}
    (pair / "parameters.json").write_text(json.dumps(parameters, indent=4))
    (pair / "platform.py").write_text(PLATFORM)
    registered = ConfigKinds.registered()
    yield pair
    ConfigKinds.reset()
    ConfigKinds.extend(kind for kind in registered if kind not in ConfigKinds.registered())


def test_classify_writes_the_points_by_which_the_instrument_classifies(keysight):
    result = tuneloop.run("classify", 0, platform=keysight, seed=1)
    assert (result[0].outcome, result.cost.driver) == ("committed", "keysight")
    config = open_device(keysight).platform.config("0/acquisition")
    shots = result.dataframe()
    points = (shots["i"] + 1j * shots["q"]).to_numpy()
    nearest = np.abs(points[:, None] - config.state_iq_values).argmin(axis=1)
    by_threshold = (points * np.exp(1j * config.iq_angle)).real > config.threshold
    assert np.mean(nearest != by_threshold) < 1e-3
    assert np.mean(nearest == shots["state"]) > 0.9


def test_other_vendors_configs_get_no_such_points(pair):
    changes = tuneloop.run("classify", 0, platform=pair, seed=1, commit=False)[0].changes
    assert changes and not [path for path in changes if "state_iq_values" in path]


def test_a_shape_that_the_driver_lacks_is_sent_as_samples(keysight, monkeypatch):
    device, sent = open_device(keysight), []
    execute = device.platform.execute
    monkeypatch.setattr(
        device.platform, "execute", lambda s, *a, **k: sent.extend(s) or execute(s, *a, **k)
    )
    pulse = Pulse(duration=30, amplitude=0.03, envelope=Snz(t_idling=2, b_amplitude=0.5))
    sequence, sweepers = lengthened(device, pulse, [20, 30, 40])
    play_and_compare(device, [sequence], sweepers)
    pulses = [item for sequence in sent for _, item in sequence if type(item) is Pulse]
    assert [(each.envelope.kind, each.duration) for each in pulses] == [
        ("custom", n) for n in (20, 30, 40)
    ]
