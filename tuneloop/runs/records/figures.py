"""Figures as plain data. Physics code describes them, a step stores them, the report draws them."""

from typing import Literal

from pydantic import BaseModel

from tuneloop.runs.step import Step


class Series(BaseModel, frozen=True):
    name: str
    x: list[float]
    y: list[float]
    stderr: list[float] | None = None
    style: Literal["points", "line", "bars"] = "points"


class Heatmap(BaseModel, frozen=True):
    name: str
    x: list[float]
    y: list[float]
    z: list[list[float]]
    """One row for each value of `y`."""


class Figure(BaseModel, frozen=True):
    """Values are in Qibolab's units; the report picks the prefixes."""

    title: str
    x_label: str
    y_label: str
    x_unit: str = ""
    y_unit: str = ""
    series: list[Series] = []
    heatmap: Heatmap | None = None
    x_names: list[str] | None = None
    """Names for x = 0, 1, ..., such as basis states."""
    log_x: bool = False
    log_y: bool = False


def save_figures(step: Step, figures: dict[str, list[Figure]]) -> None:
    """Store a step's figures, by target."""
    step.save("figures", {key: [f.model_dump() for f in group] for key, group in figures.items()})


def load_figures(step: Step) -> dict[str, list[Figure]]:
    stored = step.load("figures") if step.has("figures") else {}
    return {key: [Figure.model_validate(f) for f in group] for key, group in stored.items()}
