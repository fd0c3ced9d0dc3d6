"""Short ways to write what `Device.send` is asked to play."""

import math

import numpy as np
from qibolab import Pulse

from tuneloop.device.gates import Gates
from tuneloop.device.playback.joint_sequence import merge
from tuneloop.protocols.scan import Stretch, then_measure
from tuneloop.sequences import cz, rotate

HALF = math.pi / 2
PAIR = ("0", "1")


def circuit(device, program, *targets):
    """One program on each target, side by side."""
    gates = [Gates(device.calibration, target) for target in targets or [("0",)]]
    return merge([(each, each.schedule(program)) for each in gates])[0]


def train(pulses, start=0):
    """Quarter turns whose axes change from one to the next."""
    return [rotate(HALF, HALF * ((start + n) ** 2 % 7)) for n in range(pulses)]


def ladder(gates):
    """The two drives take turns, so that each channel gets another number of delays."""
    return [op for n in range(gates) for op in [*[rotate(HALF, n, n % 2)] * (n % 3), cz()]]


def pulses_on_channel(sequences, channel="0/drive"):
    items = (item for each in sequences for name, item in each if name == channel)
    return list({item.id: item for item in items if type(item) is Pulse}.values())


def decay(device, waits):
    """A pi pulse, a swept wait and a readout, with their sweepers."""
    gates, stretch = Gates(device.calibration, ("0",)), Stretch(np.array(waits, float))
    elements = [*gates.rotation(math.pi).elements, stretch.delay("0/drive")]
    return then_measure(gates, elements, stretch), [stretch.sweepers()]


def lengthened(device, pulse, durations, before=()):
    """A drive pulse of swept length and a readout, with their sweepers."""
    gates, stretch = Gates(device.calibration, ("0",)), Stretch(np.array(durations, float))
    elements = [*before, ("0/drive", stretch.follow(pulse))]
    return then_measure(gates, elements, stretch), [stretch.sweepers()]
