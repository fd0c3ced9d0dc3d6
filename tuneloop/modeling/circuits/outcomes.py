"""What a model makes of a program, and tables by outcome."""

from typing import Any

import numpy as np

from tuneloop.device.gates import Gates
from tuneloop.device.playback.joint_sequence import merge
from tuneloop.modeling.chip import configs_of
from tuneloop.sequences.program import Program
from tuneloop.twin.model import Model
from tuneloop.twin.physics.arrays import Array
from tuneloop.twin.playback.simulation import Simulation


def simulate(model: Model, gates: Gates, program: Program) -> tuple[Array, Array]:
    """The distribution of the bits as they are read, and that of the levels; an axis a qubit."""
    sequence, (acquisitions,) = merge([(gates, gates.schedule(program))])
    simulation = Simulation(model, configs_of(gates.calibration), [sequence])
    return simulation.joint(acquisitions), simulation.joint(acquisitions, levels=True)


def by_outcome(table: Array, measured: list[int]) -> dict[str, Any]:
    """A table with an axis for each qubit, summed over those that are not measured."""
    kept = np.einsum(table, range(table.ndim), measured)
    return {"".join(map(str, state)): value.item() for state, value in np.ndenumerate(kept)}
