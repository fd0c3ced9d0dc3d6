"""Measures one coupled pair of a larger target, or one of a pair's two native gates."""

from collections.abc import Callable
from dataclasses import replace

from tuneloop.device.gates import Gates
from tuneloop.device.natives import ENTANGLERS, coupled_pairs, entangler
from tuneloop.device.targets import label, pairs
from tuneloop.errors import BadInput
from tuneloop.sequences import Entangler
from tuneloop.sequences.experiment import Measurement
from tuneloop.tuning.trial import Trial


def links(trial: Trial) -> list[tuple[int, int]]:
    """Find the pairs within a target that share a native gate.

    Args:
        trial: A candidate on two or more qubits.

    Returns:
        For each such pair, its two positions in the target.

    Raises:
        BadInput: A qubit of the target shares no gate with the others.

    Examples:
        >>> def count_links(trial):
        ...     print(links(trial))
        ...     return tuneloop.Estimate(len(links(trial)), 0.0)
        >>> result = tuneloop.measure(count_links, (0, 1, 2))
        [(0, 1), (1, 2)]
    """
    calibration = trial.gates.calibration
    found = coupled_pairs(calibration, trial.target)
    for position, qubit in enumerate(trial.target):
        if not any(position in link for link in found):
            raise BadInput(
                f"Qubit {qubit} shares no two-qubit gate with the rest of {label(trial.target)}. "
                f"The platform's pairs are: {' '.join(map(label, pairs(calibration))) or 'none'}."
            )
    return found


def on_link(
    trial: Trial,
    link: tuple[int, int],
    measure: Callable[[Trial], Measurement],
    gate: Entangler | None = None,
) -> Measurement:
    """Run a measurement that is written for a pair on two qubits of a larger target.

    Args:
        trial: A candidate on two or more qubits.
        link: Two positions in its target, as `links` gives them.
        measure: A generator function of one trial. It gets a trial on the pair alone.
        gate: The only two-qubit native that this trial has; by default the pair's usual one.

    Returns:
        What `measure` returns.

    Raises:
        BadInput: The pair has no such gate.

    Examples:
        >>> def misread_00(pair):
        ...     counts = yield tuneloop.Experiment([[]], shots=400)
        ...     return tuneloop.Estimate(1 - counts[0, 0] / 400, 0.02)
        >>> def on_last_pair(trial):
        ...     return (yield from on_link(trial, (1, 2), misread_00))
        >>> result = tuneloop.measure(on_last_pair, (0, 1, 2))
        >>> result[0, 1, 2].results["on-last-pair"].value < 0.3
        True
    """
    calibration, pair = trial.gates.calibration, tuple(trial.target[qubit] for qubit in link)
    chosen = entangler(calibration, pair, gate)
    others = [calibration.native_path(pair, other) for other in ENTANGLERS if other != chosen]
    narrowed = calibration.with_changes(dict.fromkeys(filter(None, others)))
    measurement = measure(replace(trial, target=pair, gates=Gates(narrowed, pair)))
    size = len(trial.target)
    rest = tuple(1 + qubit for qubit in range(size) if qubit not in link)
    try:
        asked = next(measurement)
        while True:
            moved = {
                op: op._replace(qubits=tuple(link[qubit] for qubit in op.qubits))
                for op in set().union(*asked.programs)
            }
            programs = [[moved[op] for op in program] for program in asked.programs]
            counts = yield replace(asked, programs=programs)
            asked = measurement.send(counts.reshape(-1, *[2] * size).sum(axis=rest).reshape(-1, 4))
    except StopIteration as end:
        return end.value  # type: ignore[no-any-return]
