"""One line about each run, for the terminal and the index page."""

import functools
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from tuneloop.commits import history
from tuneloop.errors import BadInput
from tuneloop.runs.folder import Run, all_runs
from tuneloop.runs.records.results import outcome_word

_Undone = Callable[[Path], set[tuple[int, str]]]


@dataclass(frozen=True)
class RunSummary:
    run: str
    status: str
    """`finished`, `unfinished`, or `damaged` where the folder cannot be read."""
    created: str = ""
    command: str = ""
    subject: str = ""
    platform: str = ""
    outcomes: dict[str, str] = field(default_factory=dict)
    """By target."""
    shots: int = 0
    rolled_back: list[str] = field(default_factory=list)
    """The targets for which none of the run's commits stands any more."""
    partly_rolled_back: list[str] = field(default_factory=list)
    """Those for which only some do."""
    recorded: list[str] = field(default_factory=list)
    """The committed targets for which only a measurement was recorded."""

    def tally(self) -> list[tuple[str, str]]:
        """Each outcome, and how to say it: `("kept", "3 unchanged")`."""
        if self.status != "finished":
            return [(self.status, self.status)]
        outcomes = [
            "recorded" if target in self.recorded else outcome
            for target, outcome in self.outcomes.items()
        ]
        counts = dict(Counter(outcomes).most_common())
        undone = {"rolled back": self.rolled_back, "partly rolled back": self.partly_rolled_back}
        counts |= {name: len(targets) for name, targets in undone.items() if targets}
        if len(self.outcomes) > 1:
            return [(name, f"{count} {outcome_word(name)}") for name, count in counts.items()]
        return [(name, outcome_word(name)) for name in counts]


def _undone_on(platform: Path) -> set[tuple[int, str]]:
    try:
        return history.undone(history.read_history(platform))
    except BadInput:
        # A run opens without its platform.
        return set()


def rolled_back(run: Run, undone_on: _Undone = _undone_on) -> tuple[list[str], list[str]]:
    """The targets for which all of the run's commits are undone, and those for which some are."""
    written = [result for step in run.steps() for result in step.results() if result.commit]
    made = {(result.commit, result.target) for result in written}
    # What a graph has put back itself is told by its verdict.
    for result in written:
        if result.undoes:
            made -= {(number, result.target) for number in (result.commit, *result.undoes)}
    if not made:
        return [], []
    undone = made & undone_on(run.platform_folder)
    touched = {target for _, target in undone}
    standing = {target for _, target in made - undone}
    return sorted(touched - standing), sorted(touched & standing)


def _summarize(run: Run, undone_on: _Undone) -> RunSummary:
    try:
        request, results = run.record.request, run.results()
        platform = Path(request.platform or "").name
        wholly, partly = rolled_back(run, undone_on)
        return RunSummary(
            run=run.name,
            status=run.record.status,
            created=run.record.created,
            command=request.command,
            subject=request.subject,
            platform=f"{platform} (rehearsal)" if request.simulate else platform,
            outcomes={result.target: result.outcome for result in results},
            shots=run.cost().shots,
            rolled_back=wholly,
            partly_rolled_back=partly,
            recorded=[result.target for result in results if result.short_headline == "recorded"],
        )
    except (BadInput, ValueError, OSError):
        # One broken folder must not hide the others.
        return RunSummary(run.name, "damaged")


def summarize_runs() -> list[RunSummary]:
    """Every run in the data folder, the most recently active first."""
    undone_on = functools.cache(_undone_on)
    return [_summarize(run, undone_on) for run in all_runs()]
