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
    """The positions of each two qubits that share a native gate. Every qubit must be in one."""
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
    """Run a pair's measurement on two positions of the target, with `gate` as their only native."""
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
