"""Which native gate a pair has, and in which direction."""

import itertools
from typing import get_args

from tuneloop.device.calibration import Calibration, Target
from tuneloop.device.targets import cross_pairs, label, pairs
from tuneloop.errors import BadInput
from tuneloop.sequences.entanglers import IDEAL_GATES
from tuneloop.sequences.program import Entangler, Op

ENTANGLERS: tuple[Entangler, ...] = get_args(Entangler)
"""In order of preference, for a pair that has several."""


def missing_pair_native(calibration: Calibration, pair: Target, gate: str) -> BadInput:
    """The error for a native that a pair does not have."""
    having = [label(each) for each in pairs(calibration) if calibration.native_path(each, gate)]
    remedy = f"Choose from: {' '.join(having)}" if having else "Add one to parameters.json"
    is_blank = not any(calibration.native_path(pair, each) for each in ENTANGLERS)
    if is_blank and set(pair) in map(set, cross_pairs(calibration)):
        gate, remedy = "two-qubit", "Write a CNOT with: tuneloop run hamiltonian-tomography"
    return BadInput(f"The pair {label(pair)} has no {gate} native. {remedy}.")


def entangler(calibration: Calibration, pair: Target, gate: Entangler | None = None) -> Entangler:
    """`gate`, or else the first of `ENTANGLERS` that the pair has. A pair without it is refused."""
    if len(pair) != 2:
        raise BadInput(f"A two-qubit gate belongs to a pair, not to {label(pair)}. Use --pair.")
    stored = (each for each in ENTANGLERS if calibration.native_path(pair, each))
    chosen = gate or next(stored, ENTANGLERS[0])
    if calibration.native_path(pair, chosen) is None:
        raise missing_pair_native(calibration, pair, chosen)
    return chosen


def native_op(
    calibration: Calibration,
    target: Target,
    gate: Entangler | None = None,
    positions: tuple[int, int] | None = None,
) -> Op:
    """The `entangler` of a pair, or of two `positions` in a target, in its stored direction."""
    pair = tuple(target[position] for position in positions) if positions else target
    chosen, (first, second) = entangler(calibration, pair, gate), positions or (0, 1)
    forwards = calibration.get(f"native_gates.two_qubit.{'-'.join(pair)}.{chosen}")
    if IDEAL_GATES[chosen].directed and not forwards:
        return Op(chosen, (second, first))
    return Op(chosen, (first, second))


def require_direction(calibration: Calibration, target: Target, op: Op) -> None:
    """Raise `BadInput` for a directed gate that is stored only the other way round."""
    first, second = op.qubits
    if (
        native_op(calibration, target, IDEAL_GATES[op.gate].name, (first, second)).qubits
        != op.qubits
    ):
        raise BadInput(
            f"The {op.gate} of this pair has {target[second]} as its control, not {target[first]}. "
            "Exchange its qubits."
        )


def coupled_pairs(calibration: Calibration, target: Target) -> list[tuple[int, int]]:
    """The positions in a target of each two qubits that share a native gate."""
    return [
        (first, second)
        for first, second in itertools.combinations(range(len(target)), 2)
        if any(calibration.native_path((target[first], target[second]), g) for g in ENTANGLERS)
    ]
