"""The signal chain: optional stages between a programmed waveform and the qubit."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, model_validator

from tuneloop.errors import BadInput
from tuneloop.own_functions import file_digest, load_function
from tuneloop.twin.physics.arrays import Array
from tuneloop.units import Angle, Duration, Frequency, Number
from tuneloop.userfiles import Schema


class Awg(Schema):
    """A generator with finite resolution, which may hold each value for several samples."""

    kind: Literal["awg"] = "awg"
    bits: int = Field(default=16, ge=2, le=32)
    hold: int = Field(default=1, ge=1, le=64)

    def apply(self, samples: Array, rate: float) -> Array:
        steps = 2.0 ** (self.bits - 1)
        held = samples[np.arange(len(samples)) // self.hold * self.hold]
        return np.asarray(np.round(held * steps) / steps)


class Bandwidth(Schema):
    """A Gaussian low-pass filter on the envelope, 3 dB down at `cutoff`, with no delay."""

    kind: Literal["bandwidth"] = "bandwidth"
    cutoff: Frequency = Field(ge=5e6)

    def _width(self, rate: float) -> float:
        return math.sqrt(math.log(2)) / (2 * math.pi * self.cutoff * 1e-9) * rate

    def spread(self, rate: float) -> int:
        """How many samples a pulse grows by on each side."""
        return math.ceil(4 * self._width(rate))

    def apply(self, samples: Array, rate: float) -> Array:
        from scipy.special import ive

        # The discrete Gaussian keeps the right variance even when narrower than a sample.
        reach = self.spread(rate)
        kernel = ive(np.arange(-reach, reach + 1), self._width(rate) ** 2)
        return np.convolve(samples, kernel / kernel.sum())


class Mixer(Schema):
    """An IQ mixer at zero intermediate frequency whose Q arm has the wrong gain and angle."""

    kind: Literal["mixer"] = "mixer"
    gain: Number = Field(default=1.0, gt=0)
    skew: Angle = 0.0

    def apply(self, samples: Array, rate: float) -> Array:
        return np.asarray(samples.real + 1j * self.gain * np.exp(1j * self.skew) * samples.imag)


class Compression(Schema):
    """An amplifier that is linear for small signals and levels off at `saturation`."""

    kind: Literal["compression"] = "compression"
    saturation: Number = Field(gt=0)

    def apply(self, samples: Array, rate: float) -> Array:
        return np.asarray(samples / np.sqrt(1 + np.abs(samples / self.saturation) ** 2))


class Echo(Schema):
    """A reflection in the cable: a copy of the signal that arrives `delay` later."""

    kind: Literal["echo"] = "echo"
    amplitude: Number = Field(gt=-1, lt=1)
    phase: Angle = 0.0
    delay: Duration = Field(gt=0, le=200)

    def spread(self, rate: float) -> int:
        """How many samples a pulse grows by on each side; those in front are silent."""
        return math.ceil(self.delay * rate)

    def apply(self, samples: Array, rate: float) -> Array:
        reach = self.spread(rate)
        direct = np.pad(samples, reach)
        # A delay between two samples shares the echo between them.
        early = reach - self.delay * rate
        late = (1 - early) * np.roll(direct, reach) + early * np.roll(direct, reach - 1)
        return np.asarray(direct + self.amplitude * np.exp(1j * self.phase) * late)


class Tail(Schema):
    """A flux line whose step response is `1 + amplitude * exp(-t / time)`."""

    kind: Literal["tail"] = "tail"
    amplitude: Number = Field(gt=-1, lt=1)
    time: Duration = Field(gt=0)

    def charge(self, samples: Array, rate: float) -> Array:
        """What the line has stored before each sample, and after the last."""
        from scipy.signal import lfilter

        kept = math.exp(-1 / (self.time * rate))
        return np.asarray(lfilter([0, 1 - kept], [1, -kept], np.append(samples, 0)))

    def apply(self, samples: Array, rate: float) -> Array:
        return np.asarray(samples + self.amplitude * (samples - self.charge(samples, rate)[:-1]))


class Fir(Schema):
    """Each sample and those before it, weighted by `coefficients`, the latest first."""

    kind: Literal["fir"] = "fir"
    coefficients: tuple[Number, ...] = Field(min_length=1, max_length=1000)

    def spread(self, rate: float) -> int:
        """How many samples a pulse grows by on each side; those in front are silent."""
        return len(self.coefficients) - 1

    def apply(self, samples: Array, rate: float) -> Array:
        return np.pad(np.convolve(samples, self.coefficients), (self.spread(rate), 0))


class Own(Schema):
    """A lab's own `function(samples, rate, **parameters)`, which returns as many samples."""

    kind: Literal["own"] = "own"
    function: str
    """`FILE.py:NAME`, from the model file's folder, or `MODULE:NAME`."""
    parameters: dict[str, Number] = Field(default_factory=dict)
    reach: Duration = Field(default=0.0, ge=0, le=200)
    """How far it draws a pulse out. The function gets that much silence on each side."""
    digest: str = ""
    """Of the function's file, so that nothing cached outlives an edit of it."""

    @model_validator(mode="before")
    @classmethod
    def _stamp(cls, data: Any) -> Any:
        if isinstance(data, dict) and isinstance(data.get("function"), str):
            return data | {"digest": file_digest(data["function"])}
        return data

    def spread(self, rate: float) -> int:
        """How many samples a pulse grows by on each side."""
        return math.ceil(self.reach * rate)

    def apply(self, samples: Array, rate: float) -> Array:
        padded = np.pad(samples, self.spread(rate))
        function = _stage_function(self.function, self.digest)
        passed = np.asarray(function(padded, rate, **self.parameters))
        kinds = "fiuc" if np.iscomplexobj(samples) else "fiu"
        is_like = passed.shape == padded.shape and passed.dtype.kind in kinds
        if not (is_like and np.isfinite(passed).all()):
            raise BadInput(
                f"The stage {self.function} was given {len(padded)} samples, and returned "
                f"{passed!r:.60}. Return as many finite ones, and real ones on a flux line."
            )
        return passed.astype(np.result_type(padded, float))


@lru_cache(maxsize=32)
def _stage_function(reference: str, digest: str) -> Callable[..., Any]:
    return load_function(reference, "stage")


Stage = Awg | Bandwidth | Mixer | Compression | Echo | Tail | Fir | Own
DriveStage = Annotated[
    Awg | Bandwidth | Mixer | Compression | Echo | Own, Field(discriminator="kind")
]
FluxStage = Annotated[Awg | Bandwidth | Compression | Tail | Fir | Own, Field(discriminator="kind")]


def spread(chain: Sequence[Stage], rate: float) -> int:
    """How many samples `transmit` adds on each side."""
    widening = (stage for stage in chain if isinstance(stage, Bandwidth | Echo | Fir | Own))
    return sum(stage.spread(rate) for stage in widening)


def has_stage(chain: Sequence[Stage], kind: type[Stage]) -> bool:
    """Whether the chain holds a stage of this kind."""
    return any(isinstance(stage, kind) for stage in chain)


def distorts_phase(chain: Sequence[Stage]) -> bool:
    """Whether turning a pulse's phase may do more than turn what comes out."""
    return any(isinstance(stage, Mixer | Own) for stage in chain)


def transmit(chain: Sequence[Stage], samples: Array, rate: float) -> Array:
    """Pass samples (I + iQ on a drive line, real on a flux line) through each stage in turn."""
    for stage in chain:
        samples = stage.apply(samples, rate)
    return samples
