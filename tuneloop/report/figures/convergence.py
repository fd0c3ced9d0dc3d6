"""How a search went, and what its verification found."""

import itertools
import statistics
from typing import TYPE_CHECKING

from tuneloop.analysis.estimate import Estimate
from tuneloop.runs.records.figures import Figure, Series
from tuneloop.runs.records.trials import StoredSearch
from tuneloop.runs.step import Step

if TYPE_CHECKING:
    from tuneloop.runs.records.comparison import Comparison

_MEDIAN_OF = 7
_LOG_RATIO = 100
"""Values that span more than this factor get a logarithmic axis."""


def draw_convergence(search: StoredSearch, title: str) -> Figure | None:
    """Every trial against the shots spent. No "best so far": that is only the luckiest."""
    spent = list(itertools.accumulate(trial.shots for trial in search.trials))
    good = [(trial, trial.value) for trial in search.trials if trial.value is not None]
    if not good:
        return None
    xs: list[float] = [spent[trial.number] if spent[-1] else trial.number for trial, _ in good]
    ys = [value for _, value in good]
    medians = [statistics.median(ys[max(0, n + 1 - _MEDIAN_OF) : n + 1]) for n in range(len(ys))]
    # On a logarithmic axis, an error bar that reaches zero runs off the figure.
    resolved = statistics.median(value - (trial.stderr or 0.0) for trial, value in good) > 0
    series = [Series(name="trials", x=xs, y=ys, stderr=[trial.stderr or 0.0 for trial, _ in good])]
    if len(good) >= 2 * _MEDIAN_OF:  # Of fewer trials, a median would hide the progress.
        series.append(
            Series(name=f"median of the last {_MEDIAN_OF}", x=xs, y=medians, style="line")
        )
    return Figure(
        title=title,
        x_label="Shots" if spent[-1] else "Trial",
        y_label=search.metric,
        series=series,
        log_y=resolved and 0 < _LOG_RATIO * min(ys) < max(ys),
    )


def stored_comparison(step: Step, target: str, record: str) -> "Comparison | None":
    """The latest comparison that a step stored under `record`, if it has had a look."""
    rounds = [int(path.suffixes[0][1:]) for path in step.folder.glob(f"{record}.*.json")]
    stored = step.load(f"{record}.{max(rounds)}").get(target) if rounds else None
    if not stored or not stored["before"]:
        return None
    from tuneloop.runs.records.comparison import Comparison

    return Comparison.model_validate(stored)


def draw_verification(comparison: "Comparison", title: str) -> Figure:
    """Each look, and their mean."""
    before, after = comparison.means()
    looks = len(comparison.before) if len(comparison.before) > 1 else 0
    return Figure(
        title=title,
        x_label="",
        y_label=comparison.metric,
        y_unit=before.unit,
        x_names=["all looks" if looks else "one look", *(f"look {n + 1}" for n in range(looks))],
        series=[
            _looks("before", [before, *comparison.before[:looks]]),
            _looks("after", [after, *comparison.after[:looks]]),
        ],
    )


def _looks(name: str, estimates: list[Estimate]) -> Series:
    return Series(
        name=name,
        x=list(range(len(estimates))),
        y=[estimate.value for estimate in estimates],
        stderr=[estimate.stderr for estimate in estimates],
        style="bars",
    )
