"""The objective interface: an experiment as a black-box cost."""

import dataclasses
import inspect
import math
import statistics
from collections.abc import Callable, Generator, Mapping
from dataclasses import dataclass, field
from numbers import Real
from pathlib import Path
from typing import Any, overload

from numpy.typing import NDArray

from tuneloop import plugins
from tuneloop.analysis.estimate import Estimate
from tuneloop.errors import BadInput, NoEstimate
from tuneloop.options import check_options
from tuneloop.sequences.experiment import Experiment, Measurement
from tuneloop.tuning.trial import Trial
from tuneloop.userfiles import Document

Function = Callable[..., Any]
NOISE_REPEATS = 12
"""How often a cost without an error bar is measured, to find its noise."""


@dataclass(frozen=True)
class Objective:
    """A function of a `Trial`, and what the loop has to know about it."""

    function: Function
    name: str
    label: str = ""
    unit: str = ""
    maximize: bool = False
    qubits: tuple[int, ...] = ()
    tolerance: float = 0.0
    verify_with: str | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    residuals: bool = False
    plays_rx: bool = False

    def __call__(self, trial: Trial, **options: Any) -> Any:
        """Call the function itself, so that one objective can `yield from` another."""
        return self.function(trial, **{**self.options, **options})

    def configured(self, options: Document) -> "Objective":
        """A copy with checked options."""
        return dataclasses.replace(self, options=check_options(self.function, options))

    @property
    def may_play_itself(self) -> bool:
        """A plain function can play any native; one that yields experiments plays gates."""
        return not inspect.isgeneratorfunction(self.function)

    def check_target(self, target: tuple[str, ...]) -> None:
        if self.qubits and len(target) not in self.qubits:
            flags = {1: "--qubit", 2: "--pair"}
            takes = " or ".join(flags.get(n, f"--qubits with {n} names") for n in self.qubits)
            raise BadInput(
                f"The objective {self.name} cannot measure {','.join(target)}. Use {takes}."
            )

    def estimate(self, trial: Trial, *, borrow_noise: bool) -> Measurement:
        """Whatever the function's form, as experiments that end in a value with its error.

        A bare number is measured repeatedly or, with `borrow_noise`, gets the noise found before.
        """
        first = yield from self._once(trial)
        if isinstance(first, Estimate):
            return dataclasses.replace(first, unit=first.unit or self.unit)
        if borrow_noise and trial.history and "noise" in trial.history[0].details:
            return Estimate(first, trial.history[0].details["noise"].value, self.unit)
        values = [first]
        for _ in range(NOISE_REPEATS - 1):
            again = yield from self._once(trial)
            values.append(again.value if isinstance(again, Estimate) else again)
        noise = statistics.stdev(values)
        details = {"noise": Estimate(noise, noise / math.sqrt(2 * (len(values) - 1)), self.unit)}
        return Estimate(
            statistics.fmean(values), noise / math.sqrt(len(values)), self.unit, details
        )

    def _once(self, trial: Trial) -> Generator[Experiment, NDArray[Any], Estimate | float]:
        result = self(trial)
        if inspect.isgenerator(result):
            result = yield from result
        if isinstance(result, tuple) and len(result) == 2:
            result = Estimate(*result)
        numbers = (result.value, result.stderr) if isinstance(result, Estimate) else (result,)
        if not all(isinstance(number, Real) for number in numbers):
            raise TypeError(
                f"it returned {result!r:.60}; return a number, (value, stderr) or an Estimate"
            )
        has_negative_error = isinstance(result, Estimate) and result.stderr < 0
        if has_negative_error or not all(map(math.isfinite, numbers)):
            raise NoEstimate(f"The objective {self.name} gave {numbers}, which is no estimate.")
        if self.residuals and not (isinstance(result, Estimate) and result.residuals):
            raise TypeError("it is declared with residuals=True; return an Estimate that has some")
        return result if isinstance(result, Estimate) else float(result)


@overload
def objective(function: Function, /) -> Objective: ...
@overload
def objective(
    *,
    label: str = "",
    unit: str = "",
    maximize: bool = False,
    qubits: int | tuple[int, ...] = (),
    tolerance: float = 0.0,
    verify_with: str | None = None,
    residuals: bool = False,
    plays_rx: bool = False,
) -> Callable[[Function], Objective]: ...
def objective(
    function: Function | None = None, /, *, qubits: int | tuple[int, ...] = (), **traits: Any
) -> Objective | Callable[[Function], Objective]:
    """Declare a function of a `Trial` as an objective. Its further parameters are its options.

    The function yields each `Experiment`, gets its counts back, and returns an `Estimate`.

    Args:
        function: The function, when this is used as a bare `@objective`.
        qubits: The sizes of target that it can measure; any by default.
        **traits: Any of the keywords below.

    Keyword Args:
        label (str): What the value is, for tables and reports.
        unit (str): The value's unit.
        maximize (bool): Whether larger is better.
        tolerance (float): A gain too small to be worth more shots, in the value's unit.
        verify_with (str): The objective that judges the search's result; this one by default.
        residuals (bool): Whether its estimates have signed `residuals`, for `gauss-newton`.
        plays_rx (bool): Whether it also measures an RX that is stored beside an RX90.

    Returns:
        The objective, to give to `optimize` or `measure`; without `function`, a decorator.

    Raises:
        TypeError: A keyword is unknown.

    Examples:
        >>> from tuneloop.sequences import rotate
        >>> @tuneloop.objective(label="population of 1", maximize=True, qubits=1)
        ... def excited(trial, *, shots: int = 200):
        ...     counts = yield tuneloop.Experiment([[rotate(np.pi)]], shots)
        ...     share = counts[0, 1] / shots
        ...     return tuneloop.Estimate(share, np.sqrt(share * (1 - share) / shots))
        >>> tuneloop.measure(excited, 0, options={"shots": 500}).shots
        500
    """

    def declare(function: Function) -> Objective:
        name = getattr(function, "__name__", type(function).__name__).strip("<>").replace("_", "-")
        sizes = (qubits,) if isinstance(qubits, int) else qubits
        return Objective(function, name, qubits=sizes, **{"label": name, **traits})

    return declare if function is None else declare(function)


ObjectiveSpec = str | Path | Function
"""A name, a path, `module:name`, or the function itself."""


def load_objective(spec: ObjectiveSpec, options: Document | None = None) -> Objective:
    """Find an objective, and check its options."""
    found = spec if callable(spec) else plugins.find(plugins.OBJECTIVES, spec).member(Objective)
    if not callable(found):
        raise BadInput(f"{spec} is not a function. Name a function of one trial.")
    loaded = found if isinstance(found, Objective) else objective(found)
    return loaded.configured(options or Document({}, f"The options of {loaded.name}"))
