"""What an objective asks for, and what it gets back."""

from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from numpy.typing import NDArray

from tuneloop.analysis.estimate import Estimate
from tuneloop.sequences.program import Program


@dataclass(frozen=True)
class Experiment:
    """Programs for an objective or a protocol to yield. Each ends in a measurement of the target.

    The answer is an array of counts, shaped (program, basis state), with the target's first
    qubit as the most significant bit.

    Attributes:
        programs: Lists of gates from `tuneloop.sequences`.
        shots: Of each program.
        iq: Whether the answer is the unclassified shots instead, shaped (program, shot, qubit, 2).

    Raises:
        ValueError: There is no program, or no shot.

    Examples:
        >>> from tuneloop.sequences import rotate
        >>> def contrast(trial):
        ...     counts = yield tuneloop.Experiment([[], [rotate(np.pi)]], shots=500)
        ...     return tuneloop.Estimate((counts[1, 1] - counts[0, 1]) / 500, 0.02)
        >>> result = tuneloop.measure(contrast, 0)
        >>> result[0].results["contrast"].value > 0.7
        True
    """

    programs: Sequence[Program]
    shots: int
    iq: bool = False
    relaxation_time: float | None = None
    """The pause between shots in ns, if not the platform's."""
    neighbours_rest: bool = False
    """Whether coupled qubits stay in their ground state meanwhile. They then take turns in a call.

    An active neighbour shifts a qubit's frequency by ZZ, which tuning would take for its own error.
    """

    def __post_init__(self) -> None:
        if not self.programs or self.shots < 1:
            raise ValueError("an Experiment needs at least one program and one shot")

    @property
    def total_shots(self) -> int:
        return len(self.programs) * self.shots


_Found = TypeVar("_Found")
ExperimentSteps = Generator[Experiment, NDArray[Any], _Found]
"""A part of an objective: it yields experiments, is sent their data, and returns what it found."""
Measurement = Generator[Experiment, NDArray[Any], Estimate]
"""The return type of an objective that yields experiments."""
