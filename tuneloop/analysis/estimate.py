"""A measured value with its standard error."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Estimate:
    """A measured value with its standard error: what an objective or a fit found.

    Attributes:
        value: In `unit`.
        stderr: One standard error, in `unit`; 0 for an exact value.
        unit: `ns`, `Hz`, `rad` or `V`; empty for a pure number.

    Examples:
        >>> contrast = tuneloop.Estimate(0.92, 0.01)
        >>> t1 = tuneloop.Estimate(46_000, 900, "ns", details={"contrast": contrast})
        >>> t1.details["contrast"].value
        0.92
    """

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
