"""What tuneloop knows of a driver, and the calls that it makes of one request."""

import contextlib
import dataclasses
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from qibolab import AcquisitionType, AveragingMode, Parameter, PulseSequence, Sweeper

from tuneloop.device.calibration import Calibration, Target
from tuneloop.device.limits import LimitExceeded
from tuneloop.device.playback.cost import DRIVER_TITLES, Prices

Element = tuple[str, Any]
Results = dict[Any, Any]
"""By the id of an acquisition."""


class CannotCompile(LimitExceeded):
    """The driver cannot make a program of a call. Trying again would not help."""


@dataclass(frozen=True)
class Call:
    """The arguments of one `Platform.execute`."""

    sequences: Sequence[Sequence[Element]]
    sweepers: Sequence[Sequence[Sweeper]]
    options: Mapping[str, Any]
    """Qibolab's execution parameters; the shots, modes and relaxation time are always there."""
    sources: Sequence[int]
    """For each sequence that plays, joined or not, the requested one that it stands for."""
    programs: int = 1
    lines: int = 0

    def replace(self, **fields: Any) -> "Call":
        return dataclasses.replace(self, **fields)

    def with_options(self, **options: Any) -> "Call":
        return self.replace(options={**self.options, **options})

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of points in each loop of sweepers."""
        return tuple(min(map(len, parallel)) for parallel in self.sweepers)

    @property
    def shots_per_sequence(self) -> int:
        """Over all points of the sweeps."""
        return int(self.options["nshots"]) * math.prod(self.shape)

    @property
    def averaged(self) -> bool:
        return self.options["averaging_mode"] is not AveragingMode.SINGLESHOT

    @property
    def result_shape(self) -> tuple[int, ...]:
        shots = () if self.averaged else (self.options["nshots"],)
        integrated = self.options["acquisition_type"] is AcquisitionType.INTEGRATION
        return shots + self.shape + (2,) * integrated


@dataclass
class CallPlan:
    """The calls that a driver gets in place of one request."""

    calls: list[Call]
    gatherers: list[Callable[[Results], Results]] = field(default_factory=list)
    """Each undoes one adaptation of the request, in the order in which they were made."""
    refusal: str | None = None
    """Why the driver could not play this. The calls then serve only to price it."""

    def gather(self, results: Results) -> Results:
        """The request's results, from those of all the calls."""
        for gatherer in reversed(self.gatherers):
            results = gatherer(results)
        return results

    def overhead(self, prices: Prices) -> float:
        """In ns."""
        return sum(prices.overhead(calls=1, programs=c.programs, lines=c.lines) for c in self.calls)


@dataclass(frozen=True)
class Setup:
    """What a plan may depend on, beside the request."""

    calibration: Calibration
    targets: Sequence[Target] = ()
    prices: Prices = field(default_factory=Prices)
    joins: bool = True
    """False for a twin that stands in for a driver: it relaxes qubits only between sequences."""

    def config(self, call: Call, name: str, setting: str) -> Any:
        """A field of a config as it holds in a call, or None."""
        for update in reversed(call.options.get("updates", ())):
            if setting in update.get(name, ()):
                return update[name][setting]
        return self.calibration.document["configs"].get(name, {}).get(setting)

    def group_of(self) -> dict[str, int]:
        """For the channels of each target, a number that they share. They keep time together."""
        groups: dict[str, int] = {}
        for number, target in enumerate(self.targets, start=1):
            channels = self.calibration.footprint(target)
            touched = {groups[channel] for channel in channels if channel in groups}
            channels |= {channel for channel, group in groups.items() if group in touched}
            groups |= dict.fromkeys(channels, number)
        return groups


def is_even(values: ArrayLike) -> bool:
    """Whether there are two or more values, with one step between them as Qibolab judges it."""
    steps = np.diff(np.asarray(values, float))
    return len(steps) > 0 and bool(np.allclose(steps, steps[0], rtol=1e-5, atol=1e-12))


class Driver:
    """A driver that needs no adaptation and takes no time to load, such as an emulator.

    Each vendor's file overrides what differs.
    """

    name: ClassVar[str] = "none"
    """As a limits file names it."""
    package: ClassVar[str | None] = None
    """Qibolab's package for it, under `instruments`."""
    config_kinds: ClassVar[frozenset[str]] = frozenset()
    """The kinds of config that betray it in a parameters.json."""
    prices: ClassVar[Prices] = Prices()
    pads_to: ClassVar[float] = 0.0
    """The grid in ns to which it fills up a pulse with zeros, if it takes one off that grid."""
    faults: ClassVar[Mapping[str, str]] = {}
    """From a part of the driver's traceback to the limit behind it and the remedy."""

    @property
    def title(self) -> str:
        return DRIVER_TITLES[self.name]

    def default_limits(self, configs: Mapping[str, Any]) -> dict[str, Any]:
        """In place of the usual defaults. The lab's file has the last word."""
        return {}

    def samples_per_ns(self, reported: float) -> float:
        """The sampling rate, from the one that Qibolab's controller reports."""
        return reported

    def largest_offset(self, config: Mapping[str, Any]) -> float | None:
        """How far from zero a flux line's offset can be set, if the driver has a say."""
        return None

    def can_sweep(self, parameter: Parameter, values: ArrayLike) -> bool:
        """Whether a sweeper over these values runs inside one program."""
        # What every driver can do. A vendor's file says where it can do more, or less.
        return is_even(values) and parameter in (Parameter.amplitude, Parameter.frequency)

    def plan(self, request: Call, setup: Setup) -> CallPlan:
        """The calls that give the request's results."""
        return CallPlan([request.replace(lines=sum(map(len, request.sequences)))])

    @contextlib.contextmanager
    def wrap_call(self, controller: Any) -> Iterator[None]:
        """Around each call, for a controller whose own state needs care."""
        yield


class KnownSequence(PulseSequence):  # type: ignore[misc]
    """A sequence whose duration is known. Qibolab would resolve every `Align` for each channel."""

    known_duration: float | None = None

    @property
    def duration(self) -> float:
        return self.known_duration or super().duration
