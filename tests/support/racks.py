"""Holds what comes back through a rack against what the bare twin gives for the same request."""

import shutil
from importlib.util import find_spec

import numpy as np
import pytest
from qibolab import AcquisitionType, AveragingMode, Pulse, PulseSequence

from tuneloop.device.platform_folder import open_device
from tuneloop.twin import Simulation, read_model, write_model
from tuneloop.twin.racks import install_rack

LIBRARIES = {"qblox": "qblox_instruments", "rfsoc": "qibosoq", "quantum-machines": "qm"}
_REPLICAS = 40
_MOVED_GATE = 0.04
"""The swap that is left in a CZ takes another phase if the gate starts 2 ns later. On the demo
chip, that moves a probability by about this much."""


def needs(driver):
    """A mark that skips a test where a driver's library is missing. CI checks that none is."""
    return pytest.mark.skipif(not find_spec(LIBRARIES[driver]), reason=f"needs the {driver} extra")


EACH_DRIVER = [pytest.param(driver, marks=needs(driver)) for driver in LIBRARIES]


def steady(chip):
    """Take the wander and the drift out of a chip, so that only shot noise is left."""
    model = read_model(chip / "model.yaml")
    still = {f"qubits.{name}.wander": 0 for name in model.qubits}
    write_model(model.replace(still | {"drift": None}), chip / "model.yaml")
    return chip


def racked(chip, driver):
    """A copy of a twin's folder, behind a rack."""
    return install_rack(shutil.copytree(chip, chip.with_name(f"{chip.name}-{driver}")), driver)


def connected(folder):
    device = open_device(folder)
    device.connect()
    device.reseed([1])
    return device


def simulate(device, sequences, sweepers, options):
    """The request, as it was made, on the twin behind the device's rack."""
    configs = dict(device.platform.parameters.configs)
    for update in device._typed(options.get("updates", ())):
        configs |= {name: configs[name].model_copy(update=new) for name, new in update.items()}
    return Simulation(device.twin.present, configs, list(map(PulseSequence, sequences)), sweepers)


def deviations(device, sequences, sweepers, options, results):
    """How far each mean of the results is from the bare twin's exact one, in standard errors."""
    simulation = simulate(device, sequences, sweepers, options)
    shots, rng = options["nshots"], np.random.default_rng(0)
    classified = options["acquisition_type"] is AcquisitionType.DISCRIMINATION
    single = options["averaging_mode"] is AveragingMode.SINGLESHOT

    def means(shots):
        drawn = simulation.sample(shots, rng, classified=classified, averaged=True)
        return np.array(list(drawn.values())), list(drawn)

    exact, ids = means(10**10)
    assert set(results) == set(ids)
    got = np.array([results[each] for each in ids])
    assert got.shape == (len(ids), *[shots] * single, *exact.shape[1:])
    if classified:
        # One count on top, since few shots of a rare outcome are far from normal.
        variance = exact * (1 - exact) / shots + 1 / shots**2
    else:
        variance = np.mean([(means(shots)[0] - exact) ** 2 for _ in range(_REPLICAS)], axis=0)
    moved = _MOVED_GATE * (1 if classified else np.ptp(exact))
    variance = variance + count_padded(device, sequences) * moved**2
    return (((got.mean(axis=1) if single else got) - exact) / np.sqrt(variance)).ravel()


def count_padded(device, sequences):
    """The most pulses of one sequence that are filled up to the clock. Each moves what follows."""
    if not (clock := device.driver.pads_to):
        return 0
    return max(
        sum(type(item) is Pulse and item.duration % clock > 0 for _, item in sequence)
        for sequence in sequences
    )


def assert_shot_noise(sigmas):
    """Neither one mean far off, nor all of them a little."""
    shown = f"{len(sigmas)} means are off by {sigmas.round(1)[:100]} standard errors"
    assert np.abs(sigmas).max() < 7, shown
    assert np.mean(sigmas**2) < 1.1 + 7 * np.sqrt(2 / len(sigmas)) + 20 / len(sigmas), shown


def play_and_compare(device, sequences, sweepers=(), targets=(("0",),), **options):
    """Play a request, check it against the bare twin, and return what it cost."""
    options = {
        "nshots": 10**7,
        "averaging_mode": AveragingMode.CYCLIC,
        "acquisition_type": AcquisitionType.DISCRIMINATION,
    } | options
    sequences, costs = list(map(PulseSequence, sequences)), []
    device.meter = lambda cost, shots: costs.append(cost)
    count = len(sequences)
    results = device.send(sequences, [0] * count, [targets] * count, sweepers, options)
    assert_shot_noise(deviations(device, sequences, sweepers, options, results))
    return sum(costs[1:], costs[0])
