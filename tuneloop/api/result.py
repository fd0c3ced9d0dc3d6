"""What every command returns: a view of its run's folder."""

import os
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tuneloop.device.playback.cost import Cost
from tuneloop.device.targets import TargetSpec, as_labels
from tuneloop.errors import BadInput, unknown
from tuneloop.runs.folder import Run, find_run
from tuneloop.runs.records.results import TargetResult

if TYPE_CHECKING:
    import optuna
    import pandas


class Result:
    """A run and its outcome for each target. Commands return one, and `load` opens a stored one.

    `result[0]` and `result[0, 1]` pick a target. Each has:

    - `outcome`: `committed`, `proposed`, `kept`, `measured` or `failed`, with its `reason`;
    - `before` and `after`: the `Estimate`s that verification compared, or None;
    - `results`: a fit's estimates by name, in ns, Hz and rad;
    - `knobs` and `changes`: the `old` and `new` values, by knob and by platform path.

    A result stands for its run wherever one is asked for, as in `tuneloop.commit(result)`.

    Examples:
        >>> result = tuneloop.run("t1", [0, 1])
        >>> result.ok, [each.target for each in result.targets]
        (True, ['0', '1'])
        >>> result[1].results["t1"].unit
        'ns'
    """

    def __init__(self, run: Run) -> None:
        self._run = run

    @property
    def run(self) -> str:
        """The run's name."""
        return self._run.name

    @property
    def folder(self) -> Path:
        """The run's folder, which holds all of its data."""
        return self._run.folder

    @cached_property
    def targets(self) -> list[TargetResult]:
        """The outcome for each target."""
        return self._run.results()

    @cached_property
    def cost(self) -> Cost:
        """What the run played: `calls`, `pulses`, `shots`, and `device_time` in ns."""
        return self._run.cost()

    @property
    def shots(self) -> int:
        """How many shots the run took in all."""
        return self.cost.shots

    @property
    def lab_time(self) -> float | None:
        """What a lab would wait, in ns, by the cost model of the driver `cost.driver`.

        None for a run that an earlier release made.
        """
        return self.cost.lab_time if self.cost.is_priced else None

    @property
    def elapsed(self) -> float | None:
        """What its steps took here, in ns, by the clock; None where that was not recorded."""
        return self.cost.elapsed or None

    @property
    def rehearsal(self) -> bool:
        """Whether it ran with `simulate`, so that what it committed went to a twin's copy."""
        return self._run.record.request.simulate

    @property
    def ok(self) -> bool:
        """Whether the run finished, no target failed and no commit was refused."""
        troubled = any(target.outcome == "failed" or target.refused for target in self.targets)
        return self._run.record.status == "finished" and not troubled

    def __getitem__(self, target: TargetSpec) -> TargetResult:
        results = {result.target: result for result in self.targets}
        return results[_among(target, list(results))]

    def to_json(self) -> dict[str, Any]:
        """Give the object that `--json` prints.

        Returns:
            Plain dicts, lists and numbers, with times in ns. A number that is not finite is None.

        Examples:
            >>> tuneloop.run("t1", 0).to_json()["status"]
            'finished'
        """
        return {
            "run": self.run,
            "status": self._run.record.status,
            "rehearsal": self.rehearsal,
            "shots": self.shots,
            "calls": self.cost.calls,
            "pulses": self.cost.pulses,
            "device_time": self.cost.device_time,
            "lab_time": self.lab_time,
            "elapsed": self.elapsed,
            "targets": [target.to_json() for target in self.targets],
        }

    def dataframe(self, table: str | None = None, step: int | None = None) -> "pandas.DataFrame":
        """Give the run's data as a table, in ns, Hz and rad.

        Args:
            table: `trials`, `series`, `points` or `results`; by default the first that has rows.
            step: Only this step of a graph, counted from 1.

        Returns:
            One row for each trial; in a run without trials, for each point of its sweeps.

        Raises:
            BadInput: The run has no such table or step.

        Examples:
            >>> "delay" in tuneloop.run("t1", 0).dataframe().columns
            True
        """
        import pandas

        from tuneloop.overview.export import data_tables

        first = data_tables(self._run, table, step)[0]
        return pandas.DataFrame(first.rows, columns=first.columns)

    def study(self, target: TargetSpec | None = None) -> "optuna.Study":
        """Open a search's trials in Optuna, for its plots and analyses.

        Args:
            target: Whose study; it may be left out where the run has only one target.

        Returns:
            The Optuna study; of several stages, the last.

        Raises:
            BadInput: The run has no study, or has several and `target` names none of them.

        Examples:
            >>> list(tuneloop.optimize("amplitude", 0).study().best_params)
            ['amplitude']
        """
        from tuneloop.runs.records.trials import read_searches

        studies = {search.target: search.study for search in read_searches(self._run)}
        if not studies:
            raise BadInput(f"The run {self.run} has no study. `dataframe()` gives its data.")
        if target is None and len(studies) > 1:
            raise BadInput(f"The run has a study for each of {' '.join(studies)}. Name one.")
        return studies[next(iter(studies)) if target is None else _among(target, list(studies))]

    def report(self, output: str | os.PathLike[str] | None = None) -> Path:
        """Build the run's HTML report afresh.

        Args:
            output: The HTML file to write; by default one in the run's folder.

        Returns:
            The page's path.

        Raises:
            BadInput: `output` is no HTML page, or cannot be written.

        Examples:
            >>> tuneloop.run("t1", 0).report("t1.html").name
            't1.html'
        """
        from tuneloop.report.pages import check_page_path, rebuild_report

        return rebuild_report(self._run, check_page_path(output))

    def __fspath__(self) -> str:
        """A result stands for its run wherever one is asked for."""
        return str(self.folder)

    def _repr_html_(self) -> str:
        from tuneloop.report import notebook_html

        return notebook_html(self._run)

    def __repr__(self) -> str:
        from tuneloop.report.tables import summarize_in_text

        lines = summarize_in_text(self._run, self.targets)
        return "\n".join([f"Run {self.run}, {self.shots:,} shots", *lines])


def _among(target: TargetSpec, labels: list[str]) -> str:
    """A pair is the same in either order."""
    (wanted,) = as_labels(target)
    for label in labels:
        if set(label.split(",")) == set(wanted.split(",")):
            return label
    raise unknown("target", wanted, labels)


def load(run: str | os.PathLike[str] | None = None) -> Result:
    """Open a stored run. No platform is needed.

    Args:
        run: A run's name or folder; by default the latest.

    Returns:
        The same result as the call that made the run.

    Raises:
        BadInput: There is no such run.

    Examples:
        >>> result = tuneloop.run("t1", 0, name="morning")
        >>> list(tuneloop.load("morning")[0].results)
        ['t1']
    """
    return Result(find_run(run))
