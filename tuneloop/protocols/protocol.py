"""What a protocol is: typed settings, and four functions that each do one thing."""

from collections.abc import Callable, Generator, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Generic, Literal, TypeVar

from numpy.typing import NDArray
from pydantic import Field

from tuneloop.analysis.curves.least_squares import Fit
from tuneloop.device.calibration import Changes
from tuneloop.device.gates import Gates
from tuneloop.protocols.figures import Figures
from tuneloop.protocols.scan import Scan
from tuneloop.protocols.sweep import Sweep
from tuneloop.sequences.experiment import Experiment
from tuneloop.units import Duration, Frequency, Number
from tuneloop.userfiles import Schema

Shots = Annotated[int, Field(ge=1, le=1_000_000)]
Points = Annotated[int, Field(ge=12, le=2001)]
Span = Annotated[Frequency, Field(gt=0)]
Time = Annotated[Duration, Field(gt=0, le=1e8)]
Amplitude = Annotated[Number, Field(gt=0, le=1)]

Playable = Scan | Experiment
"""What a protocol can ask the instruments to play."""
Acquisition = Generator[Playable, NDArray[Any], Sweep]
"""The return type of `acquire`: it yields what to play, is sent the data, and returns a sweep."""


class Settings(Schema):
    """The base of every protocol's settings, which `--set KEY=VALUE` fills in.

    Examples:
        >>> from tuneloop.units import Duration
        >>> class DecaySettings(Settings):
        ...     longest: Duration = 50_000
        >>> DecaySettings(longest="20 us", shots=500).longest
        20000.0
    """

    shots: Shots = 200
    """At each point."""
    relaxation_time: Annotated[Duration, Field(ge=0, le=1e8)] | None = None
    """The pause between shots; the platform's by default."""


class QubitSettings(Settings):
    """The base for a protocol that reads a qubit's state.

    Examples:
        >>> class EchoSettings(QubitSettings):
        ...     pulses: int = 1
        >>> EchoSettings(readout="probability").iq
        False
    """

    readout: Literal["iq", "probability"] = "iq"
    """`iq` needs no classifier; `probability` uses the platform's."""

    @property
    def iq(self) -> bool:
        return self.readout == "iq"


SettingsT = TypeVar("SettingsT", bound=Settings)


@dataclass(frozen=True, kw_only=True)
class Protocol(Generic[SettingsT]):
    """A sweep and its fit, written for one target; targets are put together when they play.

    `fit` and `propose` refuse by raising `NoEstimate`, which fails that target alone.

    Attributes:
        settings: A subclass of `Settings`, with a field for each setting.
        acquire: A generator function of the target's gates and the settings. It yields each
            `Experiment` or `Scan`, gets its readings back, and returns a `Sweep`.
        fit: From that sweep and the settings to a `Fit`. It sees no platform.
        figures: From the sweep and its fit, or None, to what the report shows. See `lines`.

    Examples:
        >>> from tuneloop.protocols import Settings, Sweep, fit_oscillation, lines
        >>> from tuneloop.sequences import rotate
        >>> def acquire(gates, settings):
        ...     angles = np.linspace(0, 4 * np.pi, 33)
        ...     counts = yield tuneloop.Experiment([[rotate(a)] for a in angles], settings.shots)
        ...     return Sweep.on_grid(counts[:, 1] / settings.shots, angle=angles)
        >>> rotation = Protocol(
        ...     settings=Settings,
        ...     axes={"angle": "rad"},
        ...     acquire=acquire,
        ...     fit=lambda sweep, settings: fit_oscillation(sweep["angle"], sweep.signal),
        ...     figures=lines("angle", "rad"),
        ... )
        >>> round(tuneloop.run(rotation, 0)[0].results["period"].value)
        6
    """

    settings: type[SettingsT]
    axes: Mapping[str, str]
    """The swept columns and their units, by which a CSV file is read."""
    acquire: Callable[[Gates, SettingsT], Acquisition]
    fit: Callable[[Sweep, SettingsT], Fit]
    results: tuple[str, ...] = ()
    """Every name that `fit` can give. With it, a graph refuses a mistyped one before it plays."""
    figures: Figures
    propose: Callable[[Fit, Gates, SettingsT], Changes | None] | None = None
    """New platform values by path. Without it, or if it returns None, the run only measures."""
    qubits: tuple[int, ...] = (1,)
    """How many qubits a target may have."""
