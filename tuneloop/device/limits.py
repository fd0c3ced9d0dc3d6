"""What may be sent to the instruments, and the lab's file that tightens it."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from tuneloop.errors import BadInput
from tuneloop.units import Duration, Frequency, Number
from tuneloop.userfiles import Schema, read_yaml

LIMITS_FILE = "tuneloop-limits.yaml"
_NEAR_MISS = re.compile(r"tuneloop[-_]limits?\.ya?ml(\.txt)?", re.IGNORECASE)


class LimitExceeded(BadInput):
    """A sequence or a candidate breaks a limit, and was not played."""


class Limits(Schema):
    """Each driver has defaults of its own, which stand over these."""

    version: Literal[1] = 1
    max_amplitude: Annotated[Number, Field(gt=0, le=1)] = 1.0
    """The peak of I and of Q, on drive and probe channels."""
    max_flux: Annotated[Number, Field(gt=0, le=10)] = 1.0
    """The peak of a flux pulse plus its channel's offset. Above 1 only where offsets are volts."""
    duration_grid: Annotated[Duration, Field(gt=0)] | None = None
    """In ns; one sample by default."""
    min_delay: Annotated[Duration, Field(ge=0)] = 0.0
    """The shortest delay other than none, in ns."""
    max_pulses_per_sequence: Annotated[int, Field(ge=16, le=10_000)] = 10_000
    """On any one channel."""
    max_pulses_per_call: Annotated[int, Field(ge=16, le=500_000)] = 500_000
    """A larger batch is played in several calls."""
    phase_sign: Literal[1, -1] = 1
    """1 if a pulse's phase advances its carrier, as in Qibolab's emulator. Only iSWAP needs it."""
    resets_phases: bool = True
    """Whether the carriers start each shot at the same phase. An iSWAP cannot do without."""
    integration_weights: bool = True
    """Whether the driver integrates with the `kernel` of an acquisition's config."""
    max_offset: Annotated[Number, Field(gt=0, le=10)] | None = None
    """How far from zero a flux line's offset can be set; by default as far as its driver goes."""
    max_intermediate_frequency: Annotated[Frequency, Field(ge=1e6)] | None = None
    """How far a channel's frequency can be from its oscillator's, in Hz."""
    driver: Literal["qblox", "quantum-machines", "rfsoc", "keysight", "none"] | None = None
    """For a rehearsal, and for a controller that is not recognized as one of Qibolab's."""
    time_per_call: Annotated[Duration, Field(ge=0)] | None = None
    time_per_program: Annotated[Duration, Field(ge=0)] | None = None
    time_per_line: Annotated[Duration, Field(ge=0)] | None = None
    """The lab's own cost model, in ns, in place of the driver's."""


def limits_file(folder: Path) -> Path:
    """Where a platform's limits belong. A misnamed file would pass for a protection."""
    for stray in folder.glob("*"):
        if _NEAR_MISS.fullmatch(stray.name) and stray.name != LIMITS_FILE:
            raise BadInput(f"{stray} would not be read. Rename it to {LIMITS_FILE}, or remove it.")
    return folder / LIMITS_FILE


def read_limits(folder: Path, defaults: Mapping[str, Any]) -> Limits:
    """The limits beside a platform, over the `defaults` of its instruments."""
    path, usual = limits_file(folder), Limits.model_validate(defaults)
    if not path.exists():
        return usual
    document = read_yaml(path)
    limits = document.validate(Limits)
    for key in limits.model_fields_set:
        if getattr(limits, key) is None:
            raise document.error((key,), "the value is blank; give one, or remove the line")
        # 3.4 ns for a call is a number of seconds without its unit.
        if key.startswith("time_per") and 0 < getattr(limits, key) < 1000:
            raise document.error((key,), "a bare number is in ns; add a unit, as in 3.4 s or 1 ms")
    return usual.model_copy(update=limits.model_dump(exclude_unset=True))
