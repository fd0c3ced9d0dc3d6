"""The time series that a monitor's run keeps for its report."""

from pydantic import BaseModel

from tuneloop.runs.folder import Run


class Curve(BaseModel, frozen=True):
    metric: str
    label: str
    unit: str
    target: str
    time: list[float]
    """Unix time in s."""
    value: list[float]
    stderr: list[float]


class CommitMark(BaseModel, frozen=True):
    """A commit that changed a target's parameters."""

    id: int
    time: float
    target: str


class TimeSeries(BaseModel, frozen=True):
    curves: list[Curve]
    commits: list[CommitMark]
    simulated: bool


def load_series(run: Run) -> TimeSeries | None:
    """The series as it stood after the run's latest round."""
    step = run.step(1)
    return TimeSeries.model_validate(step.load("series")) if step.has("series") else None
