"""Measure the coherence time under dynamical decoupling: CPMG, or XY4 with `pattern=xy4`."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from tuneloop.analysis.curves.least_squares import Fit
from tuneloop.device.gates import Gates
from tuneloop.protocols.figures import lines
from tuneloop.protocols.parts.coherence import DecaySettings, fit_decay_time, refocused_wait
from tuneloop.protocols.protocol import Acquisition, Protocol
from tuneloop.protocols.sweep import Sweep

_AXES = {"cpmg": [math.pi / 2], "xy4": [0.0, math.pi / 2, 0.0, math.pi / 2]}


class DecouplingSettings(DecaySettings):
    pattern: Literal["cpmg", "xy4"] = "cpmg"
    """`cpmg` flips about one axis, and `xy4` about two in turn."""
    pulses: Annotated[int, Field(ge=1, le=512)] = 8
    """The number of pi pulses during the wait."""

    @model_validator(mode="after")
    def _whole_cycles(self) -> Self:
        if self.pulses % len(_AXES[self.pattern]):
            raise ValueError("xy4 comes in cycles of four; make pulses a multiple of 4")
        return self


def acquire(gates: Gates, settings: DecouplingSettings) -> Acquisition:
    cycle = _AXES[settings.pattern]
    return refocused_wait(gates, settings, cycle * (settings.pulses // len(cycle)))


def fit(sweep: Sweep, settings: DecouplingSettings) -> Fit:
    return fit_decay_time(sweep, "t2", dephasing=True)


cpmg = Protocol(
    settings=DecouplingSettings,
    axes={"delay": "ns"},
    acquire=acquire,
    fit=fit,
    results=("t2",),
    figures=lines("delay", "ns"),
)
