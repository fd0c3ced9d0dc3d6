"""Measure how often each basis state of a group of qubits is read as each other one."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_matrix

from tuneloop.analysis.curves.least_squares import Fit
from tuneloop.analysis.readout.confusion import fit_confusion
from tuneloop.device.calibration import Changes
from tuneloop.device.gates import Gates
from tuneloop.errors import BadInput
from tuneloop.protocols.figures import confusion_figure
from tuneloop.protocols.parts.platform_values import recorded_qubits
from tuneloop.protocols.parts.stored_arrays import encode_arrays
from tuneloop.protocols.protocol import Acquisition, Protocol, Settings, Shots
from tuneloop.protocols.sweep import Sweep
from tuneloop.runs.records.figures import Figure, Series
from tuneloop.sequences import rotate
from tuneloop.sequences.experiment import Experiment

_LARGEST_GROUP = 7
# Qibocal's matrix has a row for each basis state of the whole chip: 350 kB of JSON at this size.
_LARGEST_CHIP = 16


class ConfusionSettings(Settings):
    shots: Shots = 1000
    """Of each basis state."""
    store: bool = False
    """Write the inverse to calibration.json, which has room for one group."""


def acquire(gates: Gates, settings: ConfusionSettings) -> Acquisition:
    if settings.store and len(recorded_qubits(gates)) > _LARGEST_CHIP:
        raise BadInput(
            f"Qibocal's mitigation matrix is too large for over {_LARGEST_CHIP} qubits. "
            "Leave out `store`."
        )
    programs = [
        [rotate(math.pi, qubit=qubit) for qubit, bit in enumerate(bits) if bit]
        for bits in itertools.product((0, 1), repeat=len(gates.target))
    ]
    return Sweep.of_counts((yield Experiment(programs, settings.shots)))


def fit(sweep: Sweep, settings: ConfusionSettings) -> Fit:
    return fit_confusion(sweep.counts)


def figures(sweep: Sweep, found: Fit | None) -> Sequence[Figure]:
    states = sweep.counts.shape[1]
    names = [f"{state:0{(states - 1).bit_length()}b}" for state in range(states)]
    right = np.diag(sweep.counts) / np.maximum(sweep.counts.sum(axis=1), 1)[:states]
    bars = Series(name="read rightly", x=list(range(len(right))), y=right.tolist(), style="bars")
    by_state = Figure(
        title="Fidelity by state", x_label="Prepared", y_label="Share", x_names=names, series=[bars]
    )
    return [confusion_figure(sweep.counts, names), by_state]


def propose(found: Fit, gates: Gates, settings: ConfusionSettings) -> Changes | None:
    if not settings.store:
        return None
    assert found.curve is not None
    chip = recorded_qubits(gates)
    # Qibocal keeps a group's block in the rows whose other qubits are 0, in rising order.
    places = [1 << chip.index(qubit) for qubit in gates.target]
    states = sorted(map(sum, itertools.product(*((0, place) for place in places))))
    rows, columns = (axis.ravel() for axis in np.meshgrid(states, states, indexing="ij"))
    inverse = np.linalg.pinv(found.curve())
    matrix = csr_matrix((inverse.ravel(), (rows, columns)), shape=(2 ** len(chip),) * 2)
    stored = encode_arrays(matrix.shape, matrix.data, matrix.indices, matrix.indptr)
    return {"calibration.readout_mitigation_matrix": stored}


confusion_matrix = Protocol(
    settings=ConfusionSettings,
    axes={"program": "", "outcome": "", "counts": ""},
    acquire=acquire,
    fit=fit,
    results=("group_fidelity", "worst_fidelity", "crosstalk"),
    figures=figures,
    propose=propose,
    qubits=tuple(range(1, _LARGEST_GROUP + 1)),
)
