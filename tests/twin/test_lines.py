"""Predistortion on the way to the chip, raw traces on the way back, and ZZ with a spectator."""

import numpy as np
import pytest
from qibolab import (
    AcquisitionConfig,
    DcConfig,
    IqConfig,
    Pulse,
    PulseSequence,
    Readout,
    Rectangular,
)
from scipy.signal import lfilter
from support.twin import configs_of, levels, one_qubit, square, turn, two_qubits, wait

from tuneloop.twin import CannotSimulate, Simulation
from tuneloop.twin.gate_errors.pulse import bias_at
from tuneloop.twin.physics.hamiltonian import frequency_at


def ramsey_phase(model, flux, configs=None):
    """The phase that the flux pulses leave, up to the sense in which the twin turns phases."""
    around = [turn(np.pi / 2) | flux | turn(np.pi / 2, axis) for axis in (0, np.pi / 2)]
    x, y = (2 * levels(model, sequence, configs)[1] - 1 for sequence in around)
    return np.angle(x + 1j * y)


def filtered(model, *filters):
    return configs_of(model) | {"0/flux": DcConfig(offset=0, filters=filters)}


@pytest.mark.parametrize(
    "stored",
    [
        {"kind": "exp", "amplitude": 0.05, "tau": 30},
        {"kind": "exp", "amplitude": -0.05, "tau": 30},
        {"kind": "fir", "coefficients": [0.6, 0.3, 0.15]},
    ],
)
def test_a_filter_plays_as_qibolabs_taps_say(stored):
    model = one_qubit(levels=2)
    configs = filtered(model, stored)
    (stage,) = configs["0/flux"].filters
    volts = lfilter(stage.feedforward, getattr(stage, "feedback", 1), np.repeat([0.1, 0], [40, 60]))
    expected = 2e-9 * np.pi * np.sum(frequency_at(model.qubits["0"], volts) - 5e9)
    flux = square("0/flux", 0.1, 40) | wait(40)
    sense = np.sign(-ramsey_phase(model, square("0/flux", 0.02, 40)))
    missed = np.angle(np.exp(1j * (sense * ramsey_phase(model, flux, configs) - expected)))
    assert abs(missed) < 0.01
    assert abs(ramsey_phase(model, flux, configs) - ramsey_phase(model, flux)) > 0.1


@pytest.mark.parametrize("tail", [-0.05, 0.05])
def test_the_right_filter_also_cancels_what_earlier_pulses_leave(tail):
    perfect = one_qubit(levels=2)
    model = one_qubit(levels=2, flux_chain=[{"kind": "tail", "amplitude": tail, "time": 200}])
    configs = filtered(model, {"kind": "exp", "amplitude": tail, "tau": 200})
    train = square("0/flux", 0.15, 100) | wait(20) | square("0/flux", 0.15, 100)
    wanted = ramsey_phase(perfect, train)
    assert abs(np.angle(np.exp(1j * (ramsey_phase(model, train) - wanted)))) > 0.5
    assert ramsey_phase(model, train, configs) == pytest.approx(wanted, abs=0.05)


def test_a_filter_that_never_settles_is_refused():
    model = one_qubit()
    with pytest.raises(CannotSimulate, match="positive tau"):
        levels(model, turn(1), filtered(model, {"kind": "exp", "amplitude": 0.1, "tau": -5}))


def readout(resonator, **acquisition):
    model = one_qubit(resonator={"frequency": 7e9, "coupling": 0, "noise": 1e-9} | resonator)
    configs = configs_of(model) | {
        "0/probe": IqConfig(frequency=7e9),
        "0/acquisition": AcquisitionConfig(smearing=0, **acquisition),
    }
    probe = Readout.from_probe(Pulse(duration=800, amplitude=0.1, envelope=Rectangular()))
    simulation = Simulation(model, configs, [PulseSequence([("0/acquisition", probe)])])
    rng = np.random.default_rng(0)
    trace = simulation.traces(1, rng)[probe.id]
    point = simulation.sample(1, rng, classified=False, averaged=True)[probe.id]
    return trace @ [1, 1j], point @ [1, 1j]


def test_a_trace_arrives_late_and_rings_up_at_half_the_linewidth():
    trace, _ = readout({"time_of_flight": 300, "ring_up": True}, delay=200)
    settling = np.exp(-np.pi * 1.5e-3 * np.arange(1, 701))
    assert trace[:100] == pytest.approx(0, abs=1e-6)
    assert trace[100:] == pytest.approx(0.01 * (1 - 0.8 * (1 - settling)), abs=1e-6)


@pytest.mark.parametrize("delay", [200, 300, 400])
@pytest.mark.parametrize("ring_up", [False, True])
@pytest.mark.parametrize("kernel", [None, np.linspace(0, 1, 800)])
def test_an_integrated_point_is_the_weighted_mean_of_the_trace(delay, ring_up, kernel):
    trace, point = readout({"time_of_flight": 300, "ring_up": ring_up}, delay=delay, kernel=kernel)
    assert point == pytest.approx(np.mean(trace * (1 if kernel is None else kernel)), abs=1e-7)


def test_a_spectator_acts_through_zz_below_the_floor():
    model = two_qubits(strength=5e6)
    zz = bias_at(model, configs_of(model)).links["0-1"].zz
    assert abs(zz) < model.zz_floor
    waited = turn(np.pi, qubit="1") | turn(np.pi / 2) | wait(4000) | turn(np.pi / 2)
    assert levels(model, waited)[1] == pytest.approx(np.cos(np.pi * zz * 4040e-9) ** 2, abs=0.02)
    assert levels(model, waited)[1] < 0.9
