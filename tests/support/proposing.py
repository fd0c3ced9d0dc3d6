"""Ways to propose any values at all, so that tests of the gate cost no search or sweep."""

import numpy as np

from tuneloop import Estimate, NoEstimate
from tuneloop.analysis.curves.least_squares import Fit
from tuneloop.protocols.protocol import Protocol, Settings
from tuneloop.protocols.sweep import Sweep

AMPLITUDE = "native_gates.single_qubit.0.RX.0.1.amplitude"


def _acquire(gates, settings):
    yield from ()
    return Sweep({"nothing": np.zeros(1)})


def scaling(factors):
    """A protocol that plays nothing, and proposes to multiply the values at some paths."""

    def propose(found, gates, settings):
        return {path: gates.calibration.get(path) * factor for path, factor in factors.items()}

    return Protocol(
        settings=Settings,
        axes={},
        acquire=_acquire,
        fit=lambda sweep, settings: Fit({"answer": Estimate(1.0, 0.0)}),
        figures=lambda sweep, found: [],
        propose=propose,
        qubits=(1, 2),
    )


def larger_is_better(trial):
    return -abs(trial["knob"]), 1e-6


def blunt(trial):
    """Cannot tell a value from its double."""
    return 1.0, 10.0


def silent(trial):
    raise NoEstimate("the readout shows nothing")


def steady(trial):
    return 1.0, 0.01


def raising(path, by="5%"):
    """A study that plays nothing, and proves a gain from moving one value away from zero."""
    space = {"knobs": {"knob": {"path": path, "around": by}}}
    return {"objective": "support.proposing:larger_is_better", "space": space, "trials": 8}


def files(chip):
    return {path.name: path.read_bytes() for path in chip.glob("*.json")}
