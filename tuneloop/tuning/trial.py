"""What an objective is given."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from tuneloop.analysis.estimate import Estimate
from tuneloop.sequences.experiment import Experiment
from tuneloop.sequences.program import Program

if TYPE_CHECKING:
    from qibolab import Platform

    from tuneloop.device.gates import Gates


@dataclass(frozen=True)
class Trial:
    """One candidate on one target: what an objective is given. You do not make one yourself.

    `trial["amplitude"]` is short for `trial.params["amplitude"]`.

    Attributes:
        gates: The target's pulses under this candidate.

    Examples:
        >>> def show(trial):
        ...     print(trial.target, dict(trial.params))
        ...     return tuneloop.Estimate(0.0, 0.0)
        >>> result = tuneloop.measure(show, (0, 1))
        ('0', '1') {}
    """

    target: tuple[str, ...]
    """The names of its qubits."""
    params: Mapping[str, float]
    """The candidate's knobs, in Qibolab's units."""
    rng: np.random.Generator
    """Draw random sequences from this, so that a run can be repeated."""
    history: Sequence[Estimate]
    """The objective's earlier estimates on this target, by which it can sharpen itself."""
    gates: "Gates" = field(repr=False)
    _play: Callable[[Experiment], NDArray[Any]] = field(repr=False)
    _platform: Callable[[], "Platform"] = field(repr=False)
    coarse: bool = False
    """Whether a rough estimate will do, as in a first generation that only looks for slopes."""
    max_shots: int | None = None
    """This estimate's share of the budget, if there is one."""
    decisive: bool = False
    """Whether the search may end on this one estimate, whose noise then stays in the result."""

    def __getitem__(self, knob: str) -> float:
        return self.params[knob]

    def get(self, path: str) -> Any:
        """Read a platform value as it is under this candidate.

        Args:
            path: Dotted, as in parameters.json. One that starts with `calibration.` is in
                calibration.json.

        Returns:
            The value in Qibolab's units (ns, Hz, rad), or None where there is none.

        Examples:
            >>> def frequency(trial):
            ...     return tuneloop.Estimate(trial.get("configs.0/drive.frequency"), 0.0, "Hz")
            >>> result = tuneloop.measure(frequency, 0)
            >>> round(result[0].results["frequency"].value / 1e9, 1)
            6.3
        """
        return self.gates.calibration.get(path)

    def has_native(self, gate: str) -> bool:
        """Say whether the target, a qubit or a pair, has a native gate.

        Args:
            gate: Qibolab's name for it, such as `RX90` or `CZ`.

        Returns:
            Whether the platform stores that gate for the target.

        Examples:
            >>> def needs_iswap(trial):
            ...     if not trial.has_native("iSWAP"):
            ...         raise tuneloop.NoEstimate("This pair has no iSWAP.")
            >>> tuneloop.measure(needs_iswap, (0, 1)).ok
            False
        """
        return self.gates.calibration.native_path(self.target, gate) is not None

    def duration(self, program: Program) -> float:
        """Say how long a program lasts under this candidate. Nothing is played.

        Args:
            program: Gates from `tuneloop.sequences`.

        Returns:
            The time in ns, without the measurement.

        Raises:
            BadInput: The target lacks a gate of the program.

        Examples:
            >>> def length(trial):
            ...     return tuneloop.Estimate(trial.duration([tuneloop.sequences.wait(100)]), 0.0)
            >>> result = tuneloop.measure(length, 0)
            >>> result[0].results["length"].value
            100.0
        """
        return self.gates.schedule(program).duration

    def pulses(self, program: Program) -> int:
        """Count the pulses that a program really plays. Nothing is played.

        Args:
            program: Gates from `tuneloop.sequences`.

        Returns:
            The number of drive and flux pulses. Virtual Zs and waits are none.

        Raises:
            BadInput: The target lacks a gate of the program.

        Examples:
            >>> from tuneloop.sequences import rotate, virtual_z
            >>> def count(trial):
            ...     return tuneloop.Estimate(trial.pulses([rotate(1.0), virtual_z(1.0)]), 0.0)
            >>> result = tuneloop.measure(count, 0)
            >>> result[0].results["count"].value
            1.0
        """
        return self.gates.schedule(program).pulses

    @property
    def max_pulses(self) -> int:
        """The most pulses that one program may have."""
        limits = self.gates.calibration.limits
        return min(limits.max_pulses_per_sequence, limits.max_pulses_per_call)

    def play(self, programs: Sequence[Program], shots: int) -> NDArray[Any]:
        """Play programs now, in a call of their own.

        Yielding an `Experiment` costs less lab time, since candidates and targets then share calls.

        Args:
            programs: Lists of gates from `tuneloop.sequences`.
            shots: Of each program.

        Returns:
            The counts, shaped (program, basis state).

        Raises:
            NoEstimate: The programs could not be played under this candidate.

        Examples:
            >>> def misread_zero(trial):
            ...     counts = trial.play([[]], shots=500)
            ...     return tuneloop.Estimate(counts[0, 1] / 500, 0.01)
            >>> result = tuneloop.measure(misread_zero, 0)
            >>> result[0].results["misread-zero"].value < 0.2
            True
        """
        return self._play(Experiment(programs, shots))

    @cached_property
    def platform(self) -> "Platform":
        """A connected Qibolab platform with the candidate's values. Its shots are counted."""
        return self._platform()
