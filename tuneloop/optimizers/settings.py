"""The options that optimizers take, and which optimizer takes which."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import Field

from tuneloop.errors import BadInput, describe_choices
from tuneloop.units import Number
from tuneloop.userfiles import Document, Schema

PREFIX = "optimizer."
"""What sets an optimizer's option apart from an objective's, among a study's settings."""
_LOCAL = ("first_step", "tolerance")
_TAKEN = {
    "gauss-newton": _LOCAL,
    "profile": _LOCAL,
    "surface": _LOCAL,
    "nelder-mead": _LOCAL,
    "cma-es": (*_LOCAL, "population"),
    "nevergrad": (*_LOCAL, "population"),
}
_TAKEN_BY_SAMPLERS = ("tolerance", "population")


class OptimizerSettings(Schema):
    """Each is None where the optimizer is left to choose."""

    first_step: Annotated[Number, Field(gt=0, le=1)] | None = None
    """As a part of each knob's range."""
    tolerance: Annotated[Number, Field(ge=0)] | None = None
    """A gain in cost too small to be worth more trials."""
    population: Annotated[int, Field(ge=4, le=1000)] | None = None
    """Trials in each generation."""


def read_settings(
    optimizer: object, options: Mapping[str, Any], passed_on: tuple[str, ...] = ()
) -> OptimizerSettings:
    """Check the options of an optimizer. Those named in `passed_on` are its library's to check."""
    name = optimizer if isinstance(optimizer, str) else "an Optuna sampler"
    taken = _TAKEN.get(name.partition(":")[0], _TAKEN_BY_SAMPLERS)
    for key in options:
        if key not in (*taken, *passed_on):
            choices = describe_choices(str(key), (*taken, *passed_on))
            raise BadInput(f"The optimizer {name} has no option {key!r}. {choices}")
    own = {key: value for key, value in options.items() if key in taken}
    return Document(own, f"The options of {name}").validate(OptimizerSettings)
