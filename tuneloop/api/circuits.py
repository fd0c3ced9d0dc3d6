"""`run_circuit`."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tuneloop.api.result import Result
from tuneloop.device.targets import Targets
from tuneloop.modeling.circuits.command import (
    load_histogram,
    perform_circuit,
    simulate_circuit,
    store_circuit_arguments,
)
from tuneloop.modeling.stored import ModelSource
from tuneloop.runs.invocation import make_invocation

if TYPE_CHECKING:
    from qibo import Circuit


class CircuitResult(Result):
    """A circuit's run. As in Qibo, an outcome's leftmost digit is the first qubit measured."""

    @property
    def counts(self) -> dict[str, int]:
        """The shots by outcome."""
        return load_histogram(self._run, "counts")

    @property
    def populations(self) -> dict[str, float]:
        """On a model, the probability of each joint level before readout: `"02"` has leaked."""
        return load_histogram(self._run, "populations")

    def to_json(self) -> dict[str, Any]:
        return super().to_json() | {"counts": self.counts, "populations": self.populations}


def run_circuit(
    circuit: "Circuit | str | os.PathLike[str]",
    qubits: Targets,
    *,
    platform: str | Path | None = None,
    model: ModelSource | None = None,
    proposal: str | os.PathLike[str] | None = None,
    shots: int = 1000,
    seed: int | None = None,
    name: str | None = None,
    simulate: bool = False,
) -> CircuitResult:
    """Run a Qibo circuit or an OpenQASM file in a platform's natives, and count its outcomes.

    Args:
        circuit: A Qibo `Circuit`, or the path of an OpenQASM file.
        qubits: The platform's qubit for each of the circuit's: `0`, or `(0, 1, 2)`. A gate between
            qubits that are no pair is routed, over other qubits too where it has to be.
        platform: A name or a path; by default `TUNELOOP_PLATFORM`, or else the demo chip.
        model: A `learn` run or a model file to simulate on. Then nothing is played.
        proposal: A run, such as a design, whose proposed values stand in for the platform's.
        shots: How many, up to a million.
        seed: Makes the random choices repeatable, and a twin's noise; by default it is drawn.
        name: The run's name. Repeating an interrupted call with the same name resumes it.
        simulate: Rehearse on a twin of the platform, which needs none of its drivers.

    Returns:
        The run, with `counts` by bit string and, on a model, the `populations` of the levels. As in
        Qibo, the leftmost digit is the first qubit measured.

    Raises:
        BadInput: The circuit cannot be read, does not fit the qubits, or breaks a limit.
        TuneloopError: The instruments or the disk failed. `resume` carries on from there.

    Examples:
        >>> from qibo import Circuit, gates
        >>> flip = Circuit(2)
        >>> _ = flip.add([gates.X(0), gates.M(0, 1)])
        >>> counts = tuneloop.run_circuit(flip, (0, 1), shots=500).counts
        >>> max(counts, key=counts.get)
        '10'
    """
    subject, arguments = store_circuit_arguments(circuit, shots, proposal)
    invocation = make_invocation(
        "circuit",
        subject,
        qubits,
        arguments,
        platform=platform,
        simulate=simulate,
        seed=seed,
        name=name,
        commit=False,
        objects={"circuit": circuit},
    )
    if model is None:
        return CircuitResult(perform_circuit(invocation))
    return CircuitResult(simulate_circuit(invocation, model))
