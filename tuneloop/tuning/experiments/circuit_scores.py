"""Qibo circuits and a function of their counts, as a measurement."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from tuneloop.analysis.readout.mitigation import score_counts
from tuneloop.device.natives import native_op
from tuneloop.device.targets import label
from tuneloop.errors import BadInput
from tuneloop.sequences import Op, Program, from_circuit
from tuneloop.sequences.experiment import Experiment, Measurement
from tuneloop.sequences.tomography import basis_states
from tuneloop.tuning.trial import Trial

if TYPE_CHECKING:
    from qibo import Circuit


def circuit_score(
    trial: Trial,
    circuits: "Circuit | Sequence[Circuit]",
    score: Callable[..., float],
    shots: int,
    *,
    mitigate: bool = False,
    repeats: int = 1,
) -> Measurement:
    """Play Qibo circuits on the target, and estimate a function of their counts.

    Args:
        trial: The candidate. The circuits' qubits are positions in its target.
        circuits: One circuit or several.
        score: Gets one argument for each circuit: its counts by bit string, as Qibo's
            `frequencies()` gives them.
        shots: Of each circuit.
        mitigate: Whether readout errors are measured alongside, and undone.
        repeats: Into how many equal parts the shots are split; a remainder is dropped. The
            circuits take turns, so that a qubit's wandering frequency averages out.

    Returns:
        The score, with an error from resampling the counts. With `mitigate`, the score of the
        counts as they came is the detail `raw`.

    Raises:
        BadInput: A circuit does not fit the target, or holds a gate that cannot be translated; or
            `repeats` is not between 1 and `shots`.
        NoEstimate: The readout is too poor to be undone.

    Examples:
        >>> from qibo import Circuit, gates
        >>> flip = Circuit(1)
        >>> flip.add(gates.X(0))
        >>> def z_after_flip(trial):
        ...     return (yield from circuit_score(trial, flip, tuneloop.toolkit.correlation, 500))
        >>> result = tuneloop.measure(z_after_flip, 0)
        >>> result[0].results["z-after-flip"].value < -0.7
        True
    """
    if repeats != 1 and not 1 < repeats <= shots:
        raise BadInput(f"{shots} shots cannot be split into {repeats} repeats. Give 1 to {shots}.")
    listed = list(circuits) if isinstance(circuits, Sequence) else [circuits]
    programs = [_program(trial, circuit) for circuit in listed]
    size = len(trial.target)
    states = [f"{state:0{size}b}" for state in range(2**size)]
    one_repeat = [*programs, *(basis_states(size) if mitigate else ())]
    by_repeat = yield Experiment(one_repeat * repeats, shots // repeats)
    pooled = by_repeat.reshape(repeats, len(one_repeat), -1).sum(axis=0)
    counts, prepared = np.split(pooled, [len(programs)])
    # For each circuit, the bit string that each basis state of the target is reported as.
    outcomes = []
    for circuit in listed:
        measured = _measured(circuit)
        outcomes.append(["".join(bits[qubit] for qubit in measured) for bits in states])

    def of_table(table: NDArray[Any]) -> float:
        return score(*map(_frequencies, outcomes, table.tolist()))

    raw = score_counts(of_table, counts, trial.rng)
    if not mitigate:
        return raw
    return replace(score_counts(of_table, counts, trial.rng, prepared), details={"raw": raw})


def correlation(counts: dict[str, float]) -> float:
    """The mean product of all measured qubits' Z.

    Args:
        counts: Shots by bit string.

    Returns:
        A number from 1, if every shot has even parity, to -1, if every shot has odd parity.

    Examples:
        >>> correlation({"00": 45, "11": 45, "01": 10})
        0.8
    """
    return sum((-1) ** bits.count("1") * n for bits, n in counts.items()) / sum(counts.values())


def _program(trial: Trial, circuit: "Circuit") -> Program:
    if circuit.nqubits > len(trial.target):
        raise BadInput(
            f"The circuit has {circuit.nqubits} qubits, more than the target "
            f"{label(trial.target)}. Give --qubits with {circuit.nqubits} names."
        )

    def native(first: int, second: int) -> Op:
        return native_op(trial.gates.calibration, trial.target, positions=(first, second))

    return from_circuit(circuit, native)


def _measured(circuit: "Circuit") -> list[int]:
    named = [qubit for gate in circuit.measurements for qubit in gate.qubits]
    return named or list(range(circuit.nqubits))


def _frequencies(outcomes: list[str], row: list[float]) -> dict[str, float]:
    summed: dict[str, float] = dict.fromkeys(outcomes, 0)
    for bits, count in zip(outcomes, row, strict=True):
        summed[bits] += count
    return summed
