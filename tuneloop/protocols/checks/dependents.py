"""The phases that have to move along with a flux pulse.

The classifier, which moves with the probe, comes from the comparison's own shots. The drives that
move with a qubit's frequency need no measurement, and come from `Calibration.propose`.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tuneloop.device.calibration import Calibration
from tuneloop.device.gates import Gates
from tuneloop.device.natives.flux_native import PairNative
from tuneloop.device.playback import batching
from tuneloop.errors import BadInput, NoEstimate
from tuneloop.protocols.checks.circuits import ZReader
from tuneloop.protocols.checks.subjects import Subject, flux_configs
from tuneloop.protocols.playback import check_request_limits
from tuneloop.runs.session import Session
from tuneloop.sequences import Entangler, Op, Program, rotate
from tuneloop.sequences.experiment import Experiment

_PHASE_SHOTS = 1000
"""They give each phase to about 20 mrad, which costs a gate about 2e-4."""
_LEAST_FRINGE = 0.3
_QUARTER = math.pi / 2
_CASES = list(itertools.product((0, 1), (0, 1)))
"""The qubit that starts in a superposition, and the state of the other one."""


def needs_new_phases(subject: Subject, old: Calibration, new: Calibration) -> bool:
    """Whether a pair's flux pulse, or its predistortion, changes while its phases stay."""
    gate = _flux_gate(subject)
    if gate is None or not old.native_path(subject.target, gate):
        return False
    natives = [PairNative.of(side, subject.target, gate) for side in (old, new)]
    if any(natives[0].phase(qubit) != natives[1].phase(qubit) for qubit in (0, 1)):
        return False
    lines = flux_configs(old, subject.target)
    filters = [[{**side.get(line), "offset": 0} for line in lines] for side in (old, new)]
    return natives[0].parts != natives[1].parts or filters[0] != filters[1]


def measure_phases(
    session: Session, orders: Sequence[tuple[Subject, Calibration]]
) -> list[dict[str, Any]]:
    """For each pair, the changes that set its virtual Zs to suit its gate; none if none can."""
    playable = {}
    for number, (subject, calibration) in enumerate(orders):
        order = Gates(calibration, subject.target), _fringes(subject)
        try:
            check_request_limits(*order)
        except BadInput:
            continue
        playable[number] = order
    answers = dict(
        zip(playable, batching.play_experiments(session.device, [*playable.values()]), strict=True)
    )
    return [_new_phases(*order, answers.get(number)) for number, order in enumerate(orders)]


def _flux_gate(subject: Subject) -> Entangler | None:
    gate = subject.entangler.gate if subject.entangler else None
    return gate if gate == "CZ" or gate == "iSWAP" else None


def _destination(subject: Subject, start: int) -> int:
    return 1 - start if _flux_gate(subject) == "iSWAP" else start


def _fringes(subject: Subject) -> Experiment:
    """Both references, then for each case a Ramsey fringe around the gate at four phases."""
    gate = Op(_flux_gate(subject) or "CZ", (0, 1))
    programs: list[Program] = [[], [rotate(math.pi, qubit=0), rotate(math.pi, qubit=1)]]
    for start, other in _CASES:
        prepare = [rotate(_QUARTER, qubit=start), *[rotate(math.pi, qubit=1 - start)] * other]
        end = _destination(subject, start)
        programs += [[*prepare, gate, rotate(-_QUARTER, k * _QUARTER, end)] for k in range(4)]
    return Experiment(programs, _PHASE_SHOTS, iq=True)


def _new_phases(
    subject: Subject, calibration: Calibration, answer: batching.Answer | None
) -> dict[str, Any]:
    if answer is None or isinstance(answer, NoEstimate):
        return {}
    try:
        excess = _excess_phases(subject, answer[..., 0] + 1j * answer[..., 1])
    except NoEstimate:
        return {}
    native = PairNative.of(calibration, subject.target, _flux_gate(subject))
    # Qibolab plays RZ(angle) as a virtual Z of minus that angle.
    return native.with_phases({qubit: native.phase(qubit) + excess[qubit] for qubit in (0, 1)})


def _excess_phases(subject: Subject, shots: NDArray[Any]) -> list[float]:
    """The Z rotation in rad that the gate leaves on each qubit, over both states of the other."""
    readers = [ZReader.fitted(shots[0, :, qubit], shots[1, :, qubit]) for qubit in (0, 1)]
    fringes = [0j, 0j]
    for (start, other), four in zip(_CASES, np.split(shots[2:], len(_CASES)), strict=True):
        end = _destination(subject, start)
        z = readers[end].read(four[:, :, end]).mean(axis=1)
        ideal = math.pi * other if _flux_gate(subject) == "CZ" else _QUARTER - math.pi * other
        fringes[end] += complex(z[0] - z[2], z[1] - z[3]) / 4 * np.exp(-1j * ideal)
    if min(map(abs, fringes)) < _LEAST_FRINGE:
        raise NoEstimate("the gate washes the fringes out")
    return [float(np.angle(fringe)) for fringe in fringes]
