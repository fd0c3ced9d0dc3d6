"""What a protocol can show beside plain figures: its own Plotly figures, tables and HTML."""

import json
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, Field, TypeAdapter

from tuneloop.analysis.estimate import Estimate
from tuneloop.runs.records.figures import Figure, save_figures
from tuneloop.runs.step import Step
from tuneloop.units import format_quantity

_RECORD = "panels"
_MOST_CHARACTERS = 10_000_000
"""Room for a page that carries plotly.js, which is 5 MB."""


def _cell_text(value: Any) -> str:
    if isinstance(value, Estimate):
        return format_quantity(value.value, value.unit, value.stderr)
    return format_quantity(value) if isinstance(value, float) else str(value)


_Row = Annotated[list[str], BeforeValidator(lambda cells: [_cell_text(cell) for cell in cells])]


class Table(BaseModel, frozen=True):
    """A table in a protocol's report. Cells are shown as text, and estimates with their errors.

    Attributes:
        kind: Tells it from a figure or HTML where it is stored. Leave it as it is.
        title: The heading above it.
        columns: The columns' headings.
        rows: The cells of each row.

    Examples:
        >>> Table(title="Peaks", columns=["peak", "height"], rows=[[1, 0.25]]).rows
        [['1', '0.25']]
    """

    kind: Literal["table"] = "table"
    title: str = ""
    columns: _Row
    rows: Annotated[list[_Row], Field(max_length=10_000)]


class Html(BaseModel, frozen=True):
    """A protocol's own HTML. It is shown in a sandbox, cut off from the report and the network.

    Attributes:
        kind: Tells it from a figure or a table where it is stored. Leave it as it is.
        title: The heading above it.
        markup: The HTML.

    Examples:
        >>> note = Html(title="Advice", markup="<p>Check the <b>attenuator</b>.</p>", height=60)
    """

    kind: Literal["html"] = "html"
    title: str = ""
    markup: Annotated[str, Field(max_length=_MOST_CHARACTERS)]
    height: Annotated[int, Field(ge=20, le=4000)] = 310
    """In pixels, since a sandboxed frame cannot tell the page its size."""


class PlotlyFigure(BaseModel, frozen=True):
    """A Plotly figure as its JSON."""

    kind: Literal["plotly"] = "plotly"
    title: str
    data: list[dict[str, Any]]
    layout: dict[str, Any]


OwnPanel = Table | Html | PlotlyFigure
Panel = Figure | OwnPanel
_STORED = TypeAdapter(dict[str, list[Annotated[OwnPanel, Field(discriminator="kind")]]])


def as_panels(returned: Any) -> list[Panel]:
    """What a protocol's `figures` returned, one thing or several, as data that can be stored."""
    is_single = isinstance(returned, BaseModel | str) or hasattr(returned, "to_dict")
    return [_as_panel(item) for item in ([returned] if is_single else returned)]


def _as_panel(item: Any) -> Panel:
    if isinstance(item, Panel):
        return item
    if hasattr(item, "to_plotly_json") and hasattr(item, "layout"):
        return _from_plotly(json.loads(item.to_json()))
    if hasattr(item, "itertuples"):
        is_numbered = type(item.index).__name__ == "RangeIndex"
        frame = item if is_numbered else item.reset_index()
        return Table(columns=list(frame.columns), rows=list(frame.itertuples(index=False)))
    raise TypeError(
        f"figures returned {item!r:.60}; return Plotly figures, a DataFrame, a Table or Html"
    )


def _from_plotly(figure: Mapping[str, Any]) -> PlotlyFigure:
    # The report gives the theme and the size, and writes the title above the plot.
    ours = ("template", "width", "height", "title")
    layout = {key: value for key, value in figure["layout"].items() if key not in ours}
    # WebGL traces compile code as they draw, which the report's security policy forbids.
    data = [trace | {"type": trace["type"].removesuffix("gl")} for trace in figure["data"]]
    title = figure["layout"].get("title", {}).get("text", "")
    return PlotlyFigure(title=title, data=data, layout=layout)


def save_panels(step: Step, panels: Mapping[str, Iterable[Panel]]) -> None:
    """Store all that a step shows, by target."""
    plain = {key: [p for p in group if isinstance(p, Figure)] for key, group in panels.items()}
    own = {key: [p for p in group if not isinstance(p, Figure)] for key, group in panels.items()}
    save_figures(step, plain)
    if any(own.values()) or step.has(_RECORD):
        step.save(_RECORD, _STORED.dump_python(own, mode="json"))


def load_own_panels(step: Step) -> dict[str, list[OwnPanel]]:
    """The panels of a step that are no plain figures, by target."""
    return _STORED.validate_python(step.load(_RECORD)) if step.has(_RECORD) else {}
