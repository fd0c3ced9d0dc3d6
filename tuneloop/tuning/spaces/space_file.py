"""The format of a search space."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from tuneloop import plugins
from tuneloop.units import parse_quantity, unit_of
from tuneloop.userfiles import Document, Schema, listed, read_yaml

MAX_KNOBS = 64


class KnobSpec(Schema):
    """One knob. Quantities stay text until a platform gives percentages their meaning."""

    parameter: str | None = None
    path: Annotated[list[str], BeforeValidator(listed), Field(min_length=1)] | None = None
    tie: Literal["same", "ratio", "offset"] = "same"
    unit: Literal["", "ns", "Hz", "rad", "V"] = ""
    bounds: tuple[str, str] | None = None
    around: (
        Annotated[list[str], BeforeValidator(listed), Field(min_length=1, max_length=2)] | None
    ) = None
    period: str | None = None
    grid: str | None = None
    step: str | None = None
    optional: bool = False
    """Whether to leave the knob out on a target that does not have it."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.parameter is None) == (self.path is None):
            raise ValueError("give either a `parameter` or a `path`")
        if [self.bounds, self.around, self.period].count(None) != 2:
            raise ValueError("give one of `bounds`, `around` and `period`")
        quantities = (*(self.bounds or self.around or ()), self.period, self.grid, self.step)
        for text in filter(None, () if self.unit else quantities):
            if unit := unit_of(text):
                raise ValueError(f"{text!r} needs the knob's unit; add `unit: {unit}`")
        for name in ("period", "grid", "step"):
            if (text := getattr(self, name)) is not None and self.quantity(text, 1.0) <= 0:
                raise ValueError(f"`{name}` is {text}; make it greater than 0")
        if any("%" in text for text in self.bounds or ()):
            raise ValueError("`bounds` are absolute; for a percentage use `around: [-5%, 5%]`")
        written = self.bounds or self.around or ()
        comparable = len({text.endswith("%") for text in written}) == 1
        low, high = self.range(1.0)
        if comparable and low >= high:
            raise ValueError(
                f"[{', '.join(written)}] is reversed or empty; put the lower bound first"
            )
        return self

    def quantity(self, text: str, current: float) -> float:
        """A quantity in the knob's unit. A percentage is of the current value."""
        if text.rstrip().endswith("%"):
            return parse_quantity(text, "") * abs(current)
        return parse_quantity(text, self.unit)

    def range(self, current: float) -> tuple[float, float]:
        """The bounds, for a knob that stands at `current`."""
        if self.bounds is not None:
            return parse_quantity(self.bounds[0], self.unit), parse_quantity(
                self.bounds[1], self.unit
            )
        if self.period is not None:
            half = self.quantity(self.period, current) / 2
            return current - half, current + half
        offsets = [self.quantity(text, current) for text in self.around or ()]
        return current + (offsets[0] if offsets[1:] else -offsets[0]), current + offsets[-1]


class SpaceSpec(Schema):
    version: Literal[1] = 1
    description: str = ""
    knobs: Annotated[dict[str, KnobSpec], Field(min_length=1, max_length=MAX_KNOBS)]


@dataclass(frozen=True)
class SpaceFile:
    """A checked search space, not yet tied to a platform."""

    name: str
    knobs: Mapping[str, KnobSpec]
    document: Document


SpaceSource = str | Path | Mapping[str, Any]
"""A name, a path, or the file's content as a dict."""


def load_space(source: SpaceSource | Document) -> SpaceFile:
    if isinstance(source, str | Path):
        plugin = plugins.find(plugins.SPACES, source)
        name, document = plugin.name, read_yaml(plugin.file())
    else:
        name = "space"
        document = source if isinstance(source, Document) else Document(source, "The search space")
    return SpaceFile(name, document.validate(SpaceSpec).knobs, document)
