"""What a protocol asks to be played: pulse sequences under Qibolab's sweepers."""

from collections import Counter, defaultdict
from collections.abc import Generator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray
from qibolab import Delay, Parameter, Sweeper

from tuneloop.analysis.curves.least_squares import Array
from tuneloop.device.calibration import Calibration
from tuneloop.device.drivers.qblox import COUNTS
from tuneloop.device.gates import Element, Gates, idle, round_delay
from tuneloop.errors import BadInput


@dataclass(frozen=True)
class Scan:
    """Pulse sequences that the instruments play at every point of real-time sweepers.

    A protocol's `acquire` yields it. The answer is shaped (sequence, *sweeps).

    Attributes:
        sequences: Lists of Qibolab's `(channel, pulse)` that each end in one measurement.
        sweepers: Qibolab's, nested with the outermost first. Those in one inner list move together.
        shots: At each point.
        iq: Whether the answer is mean IQ as complex numbers, or else probabilities of reading 1.

    Examples:
        >>> from qibolab import Parameter, Sweeper
        >>> from tuneloop.protocols import Sweep, then_measure
        >>> def acquire(gates, settings):
        ...     ((channel, pulse),) = gates.rotation(np.pi).elements
        ...     swept = np.linspace(0, 0.5, 26)
        ...     sweeper = Sweeper(parameter=Parameter.amplitude, values=swept, pulses=[pulse])
        ...     sequence = then_measure(gates, [(channel, pulse)])
        ...     readings = yield Scan([sequence], [[sweeper]], shots=200)
        ...     return Sweep.on_grid(readings, amplitude=swept)
        >>> def points(trial):
        ...     return tuneloop.Estimate(next(acquire(trial.gates, None)).shape[1], 0.0)
        >>> result = tuneloop.measure(points, 0)
        >>> result[0].results["points"].value
        26.0
    """

    sequences: Sequence[Sequence[Element]]
    sweepers: Sequence[Sequence[Sweeper]]
    shots: int
    iq: bool = True
    relaxation_time: float | None = None
    """In ns, where the platform's own would be wasted."""
    returns: Literal["mean", "shots", "trace"] = "mean"
    """`shots` adds an axis for them after the first. `trace` adds one of raw samples at the end."""
    changes: Mapping[str, Any] = field(default_factory=dict)
    """Configs by path, such as `configs.0/flux.offset`, that differ for this scan only."""
    alone: bool = False
    """Whether no other target may play at the same time."""
    neighbours_rest: bool = False
    """Whether coupled qubits stay in their ground state meanwhile, so that no ZZ shift is seen."""

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.sequences), *(min(map(len, parallel)) for parallel in self.sweepers)


Answered = TypeVar("Answered")
Scanning = Generator[Scan, NDArray[Any], Answered]
"""A part of an acquisition that plays scans. Use it with `yield from`."""


class Stretch:
    """Delays and pulses whose durations are swept together.

    Drivers turn an alignment into fixed delays, so whatever has to wait needs a swept delay too.
    """

    def __init__(self, durations: Array) -> None:
        self.durations = durations
        self._members: dict[float, list[Any]] = defaultdict(list)

    def delay(self, channel: str) -> Element:
        """A new delay that follows the sweep."""
        return channel, self.follow(Delay(duration=0))

    def follow(self, item: Any, longer: float = 0.0) -> Any:
        """A copy of a pulse or delay that lasts `longer` (ns) more than the swept duration."""
        copy = item.model_copy(update={"duration": float(self.durations[0] + longer)}).new()
        self._members[longer].append(copy)
        return copy

    def __contains__(self, item: Any) -> bool:
        return any(item is member for members in self._members.values() for member in members)

    def sweepers(self) -> list[Sweeper]:
        """Call this last, once every sequence is built."""
        return [
            Sweeper(parameter=Parameter.duration, values=self.durations + longer, pulses=members)
            for longer, members in self._members.items()
        ]


def then_measure(
    gates: Gates, elements: Sequence[Element], stretch: Stretch | None = None, qubit: int = 0
) -> list[Element]:
    """Add the measurement of one qubit after some pulses, to make a sequence for a `Scan`.

    Args:
        gates: The target's gates, which `acquire` is given.
        elements: Qibolab's `(channel, pulse)`, in the order in which each channel plays them.
        stretch: The group of those whose duration is swept, if any. The measurement waits for them.
        qubit: The measured qubit's position in the target.

    Returns:
        `elements`, delays until they have all ended, and the qubit's readout.

    Examples:
        >>> def show_channels(trial):
        ...     sequence = then_measure(trial.gates, trial.gates.rotation(np.pi).elements)
        ...     print(sequence[0][0], sequence[-1][0])
        ...     return tuneloop.Estimate(0.0, 0.0)
        >>> result = tuneloop.measure(show_channels, 0)
        0/drive 0/acquisition
    """
    fixed: dict[str, float] = defaultdict(float)
    swept: Counter[str] = Counter()
    for channel, item in elements:
        fixed[channel] += item.duration
        if stretch is not None and item in stretch:
            fixed[channel] -= stretch.durations[0]
            swept[channel] += 1
    pause = round_delay(gates.calibration, max(fixed.values(), default=0.0))
    readout = gates.readout(qubit)
    waits = []
    for channel in dict.fromkeys(channel for channel, _ in readout):
        if pause:
            waits.append(idle(channel, pause))
        if stretch is not None:
            waits += [stretch.delay(channel) for _ in range(max(swept.values(), default=0))]
    return [*elements, *waits, *readout]


def over_channel(parameter: str, channel: str, values: ArrayLike) -> list[Sweeper]:
    """Sweep a channel's `frequency` or `offset`."""
    return [Sweeper(parameter=Parameter[parameter], values=np.asarray(values), channels=[channel])]


def over_pulses(parameter: str, pulses: Sequence[Any], values: ArrayLike) -> list[Sweeper]:
    """Sweep the `amplitude` or `relative_phase` of pulses, or the `phase` of virtual Zs."""
    swept = np.asarray(values)
    if parameter == "amplitude" and np.abs(swept).max() > 1:
        raise BadInput(
            f"The sweep reaches an amplitude of {np.abs(swept).max():.3g}; 1 is the most."
        )
    return [Sweeper(parameter=Parameter[parameter], values=swept, pulses=list(pulses))]


def around(centre: float, span: float, points: int) -> Array:
    """Evenly spaced values."""
    return np.linspace(centre - span / 2, centre + span / 2, points)


def offsets(centre: float, span: float, points: int) -> Array:
    """Evenly spaced flux offsets, in whole steps of a 16-bit converter: Qblox plays no others."""
    step = max(1, int(span / (points - 1) * COUNTS)) / COUNTS
    return centre + step * (np.arange(points) - (points - 1) / 2)


def frequencies(centre: float, span: float, points: int) -> Array:
    """Evenly spaced whole hertz, since instruments count in those."""
    return round(centre - span / 2) + max(1.0, round(span / (points - 1))) * np.arange(points)


def durations(calibration: Calibration, shortest: float, longest: float, points: int) -> Array:
    """Evenly spaced times (ns) on the platform's grid, which may carry them past `longest`."""
    grid = calibration.grid
    first = round_delay(calibration, shortest)
    return first + max(1, round((longest - first) / (points - 1) / grid)) * grid * np.arange(points)
