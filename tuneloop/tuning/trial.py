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
    """One candidate on one target. `trial["amplitude"]` is short for `trial.params[...]`."""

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

    def __getitem__(self, knob: str) -> float:
        return self.params[knob]

    def get(self, path: str) -> Any:
        """A platform value under this candidate, by dotted path; None where there is none."""
        return self.gates.calibration.get(path)

    def has_native(self, gate: str) -> bool:
        """Whether the target, a qubit or a pair, has a native such as `RX90` or `CZ`."""
        return self.gates.calibration.native_path(self.target, gate) is not None

    def duration(self, program: Program) -> float:
        """How long a program lasts, in ns, without its measurement."""
        return self.gates.schedule(program).duration

    def pulses(self, program: Program) -> int:
        """How many drive and flux pulses a program really plays."""
        return self.gates.schedule(program).pulses

    @property
    def max_pulses(self) -> int:
        """The most pulses that one program may have."""
        limits = self.gates.calibration.limits
        return min(limits.max_pulses_per_sequence, limits.max_pulses_per_call)

    def play(self, programs: Sequence[Program], shots: int) -> NDArray[Any]:
        """Play at once and return the counts. Yielding an `Experiment` instead allows batching."""
        return self._play(Experiment(programs, shots))

    @cached_property
    def platform(self) -> "Platform":
        """A connected Qibolab platform with the candidate's values. Its shots are counted."""
        return self._platform()
