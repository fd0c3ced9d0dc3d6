"""A measured value with its standard error."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Estimate:
    """What an objective or a fit found."""

    value: float
    stderr: float
    unit: str = ""
    details: Mapping[str, "Estimate"] = field(default_factory=dict)
    """Other quantities from the same data, by name. An exact one has a `stderr` of 0."""
    changes: Mapping[str, Any] = field(default_factory=dict)
    """Platform values that the data suggests, by path, such as a readout threshold."""
    residuals: Mapping[str, "Estimate"] = field(default_factory=dict)
    """Signed errors whose squares add up to the value, by name. Each is near linear in the knobs.

    A name means the same quantity in every trial, whichever circuits measured it.
    """
