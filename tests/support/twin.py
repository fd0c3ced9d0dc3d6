"""Small, ideal chips and short ways to write sequences, for tests of the twin itself."""

import numpy as np
from qibolab import (
    Acquisition,
    DcConfig,
    Delay,
    Drag,
    IqConfig,
    Parameter,
    Pulse,
    PulseSequence,
    Rectangular,
    Sweeper,
    VirtualZ,
)

from tuneloop.twin import Model, Simulation
from tuneloop.twin.gate_errors.pulse import bias_at

FREQUENCY = 5e9
RABI = 100e6


def one_qubit(**physics):
    qubit = {"frequency": FREQUENCY, "rabi_frequency": RABI} | physics
    return Model(qubits={"0": qubit})


def two_qubits(strength=8e6, **options):
    """Qubit 1 is 800 MHz above qubit 0."""
    qubits = {
        name: {"frequency": f, "rabi_frequency": RABI} for name, f in [("0", 5e9), ("1", 5.8e9)]
    }
    return Model(qubits=qubits, couplings={"0-1": {"strength": strength}}, **options)


def configs_of(model, detuning=0.0):
    """Every line at its sweet spot, and every drive `detuning` above its qubit."""
    configs = {f"{name}/flux": DcConfig(offset=0) for name in model.transmons}
    for name, resting in bias_at(model, configs).resting.items():
        configs[f"{name}/drive"] = IqConfig(frequency=resting.frequency + detuning)
        configs[f"{name}/drive12"] = IqConfig(frequency=resting.frequency + resting.anharmonicity)
    return configs


def turn(angle, phase=0.0, qubit="0", duration=40, beta=0.0):
    """A Gaussian pulse that turns a two-level qubit by `angle`."""
    envelope = Drag(rel_sigma=0.2, beta=beta)
    amplitude = angle / (2e-9 * np.pi * RABI * envelope.i(duration).sum())
    pulse = Pulse(duration=duration, amplitude=amplitude, envelope=envelope, relative_phase=phase)
    return PulseSequence([(f"{qubit}/drive", pulse)])


def square(channel, amplitude, duration):
    pulse = Pulse(duration=duration, amplitude=amplitude, envelope=Rectangular())
    return PulseSequence([(channel, pulse)])


def wait(duration, qubit="0"):
    return PulseSequence([(f"{qubit}/drive", Delay(duration=duration))])


def virtual_z(phase, qubit="0"):
    return PulseSequence([(f"{qubit}/drive", VirtualZ(phase=phase))])


def read(*qubits):
    return PulseSequence([(f"{q}/acquisition", Acquisition(duration=10)) for q in qubits or "0"])


def sweep(parameter, values, *targets):
    where = "channels" if isinstance(targets[0], str) else "pulses"
    return Sweeper(
        parameter=Parameter[parameter], values=np.array(values), **{where: list(targets)}
    )


def levels(model, sequence, configs=None, sweepers=(), qubit="0"):
    """One qubit's level populations after a sequence."""
    simulation = Simulation(model, configs or configs_of(model), [sequence | read(qubit)], sweepers)
    (populations,) = simulation.populations().values()
    return populations


def joint_levels(model, sequence, configs=None, sweepers=()):
    """The joint level populations of all qubits after a sequence."""
    reads = read(*model.qubits)
    simulation = Simulation(model, configs or configs_of(model), [sequence | reads], sweepers)
    return simulation.joint([each.id for _, each in reads], levels=True)
