"""The `design` section of a study: which pulse to design, and within which limits."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from tuneloop.own_functions import FunctionSpec, anchor_function, describe_function
from tuneloop.units import Duration, Frequency, Number
from tuneloop.userfiles import Document, Schema


class DesignSpec(Schema):
    shape: Literal["drag", "piecewise", "fourier"]
    duration: Annotated[Duration, Field(gt=0)] | None = None
    """Of the drive or flux pulse; by default as it is."""
    bandwidth: Annotated[Frequency, Field(gt=0)] | None = None
    """Of the correction; by default half the sampling rate."""
    max_amplitude: Annotated[Number, Field(gt=0, le=10)] | None = None
    """The platform's own limit holds as well."""
    leakage: Annotated[Number, Field(ge=0, le=1000)] = 0.0
    """How many times more leakage counts, beyond its part in the infidelity."""
    robust: bool = False
    """Whether to average over a learned model's uncertainty."""
    spread: dict[str, str] = Field(default_factory=dict)
    """Standard deviations to average over besides, by parameter: `1 MHz` or `2%`."""
    goal: FunctionSpec | None = None
    """A lab's own cost, in place of the infidelity."""
    optimizer: FunctionSpec | None = None
    """By default L-BFGS, from several starts."""

    def stored(self) -> dict[str, Any]:
        """As a run records it."""
        own = {"goal": self.goal, "optimizer": self.optimizer}
        named = {key: describe_function(spec) for key, spec in own.items() if spec is not None}
        return self.model_dump(exclude=set(own)) | named


def load_design(written: Document, settings: Mapping[str, Any]) -> DesignSpec:
    """Check a study's section. `settings` replace what it says; `spread.NAME` adds to it."""
    folder, own = Path(written.source).parent, ("goal", "optimizer")
    anchored = {
        key: anchor_function(value, folder) if key in own and isinstance(value, str) else value
        for key, value in written.data.items()
    }
    written = written.section((), anchored)
    if not settings:
        return written.validate(DesignSpec)
    data = written.validate(DesignSpec).model_dump() if "shape" in written.data else written.data
    spread = {k.removeprefix("spread."): v for k, v in settings.items() if k.startswith("spread.")}
    data = data | {key: value for key, value in settings.items() if not key.startswith("spread.")}
    if spread and isinstance(known := data.get("spread", {}), dict):
        data["spread"] = known | spread
    return Document(data, "--set").validate(DesignSpec)
