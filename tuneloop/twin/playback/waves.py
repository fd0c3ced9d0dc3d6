"""Sampled waveforms, identified by value so that equal pulses share one propagator."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from tuneloop.twin.model import CannotSimulate
from tuneloop.twin.physics.arrays import Array

MAX_SAMPLES = 2_000_000


def shape_key(envelope: Any) -> Hashable:
    """An envelope's value, cheaper to compare than the envelope."""
    return tuple(
        np.asarray(value, complex).tobytes() if isinstance(value, np.ndarray) else value
        for value in vars(envelope).values()
    )


@dataclass(frozen=True)
class Wave:
    """An envelope at a length in samples and an amplitude."""

    shape: Hashable
    length: int
    amplitude: float
    envelope: Any = field(compare=False)

    @property
    def key(self) -> Hashable:
        return self.shape, self.length, self.amplitude

    @cached_property
    def samples(self) -> Array:
        """I + iQ, as the instrument would be given them."""
        what = f"A {self.envelope.kind} pulse of {self.length} samples"
        if self.length > MAX_SAMPLES:
            raise CannotSimulate(f"{what} is over the limit of {MAX_SAMPLES:,}. Shorten it.")
        try:
            with np.errstate(all="ignore"):
                parts = self.amplitude * self.envelope.envelopes(self.length)
        except (AssertionError, ValueError, ZeroDivisionError) as error:
            raise CannotSimulate(
                f"{what} cannot be sampled. {error} Choose a duration that fits its envelope."
            ) from None
        # Labs store sampled envelopes as complex arrays too, with nothing in the imaginary part.
        if np.abs(parts.imag).max(initial=0) > 1e-9:
            raise CannotSimulate(f"{what} has imaginary samples. Give I and Q as real arrays.")
        parts = parts.real
        peak = np.abs(parts).max(initial=0)
        if not peak <= 1 + 1e-9:
            raise CannotSimulate(f"{what} peaks at {peak:.4g}. Keep I and Q between -1 and 1.")
        return np.asarray(parts[0] + 1j * parts[1])
