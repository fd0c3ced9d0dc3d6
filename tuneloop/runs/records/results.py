"""What a step, and a whole run, came to for each target."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, Literal

from pydantic import BaseModel

from tuneloop.analysis.estimate import Estimate
from tuneloop.commits.changes import changes_settings, compose_changes
from tuneloop.commits.grounds import Grounds
from tuneloop.device.calibration import Change
from tuneloop.units import format_quantity

Outcome = Literal["committed", "proposed", "kept", "measured", "failed"]
NOT_COMMITTED = " Not committed: "
"""In a reason, what leads to the cause of a refused commit."""
COMMIT_ANYWAY = " To commit it anyway: "
"""In a reason, what leads to the command that overrules a check."""
_BY_PRECEDENCE: tuple[Outcome, ...] = ("proposed", "committed", "kept", "measured")


class KnobResult(BaseModel, frozen=True):
    """A knob's value before the study, and the one that the study recommends."""

    old: float
    new: float
    unit: str = ""
    stderr: float | None = None


class TargetResult(BaseModel, frozen=True):
    """The outcome for one target."""

    target: str
    outcome: Outcome
    reason: str
    before: Estimate | None = None
    after: Estimate | None = None
    metric: str = ""
    """What `before` and `after` measure."""
    changes: dict[str, Change] = {}
    results: dict[str, Estimate] = {}
    knobs: dict[str, KnobResult] = {}
    shots: int = 0
    commit: int | None = None
    """The entry in the platform's history that holds `changes`."""
    refused: bool = False
    """Whether the commit was tried and turned down. `tuneloop commit` can try again."""
    final: bool = False
    """Marks a graph's verdict, which alone says whether the steps before it failed the target."""
    grounds: Grounds | None = None
    """What speaks for `changes`, or against them. A study's verification needs no mention here."""
    undoes: list[int] = []
    """The commits that a graph's verdict takes back."""

    @property
    def held_back(self) -> bool:
        """Whether its changes played worse than the present values, and were left unwritten."""
        return self.grounds == "worse" and self.outcome == "proposed"

    @property
    def headline(self) -> str:
        """The outcome as people read it."""
        if self.outcome == "committed" and changes_settings(self.changes):
            return "committed, changed the chip's settings"
        if self.outcome == "committed":
            return "recorded a measurement"
        return "proposed, held back as worse" if self.held_back else outcome_word(self.outcome)

    @property
    def short_headline(self) -> str:
        """`headline` in one word, for tables."""
        recorded = self.outcome == "committed" and not changes_settings(self.changes)
        return "recorded" if recorded else outcome_word(self.outcome)

    @property
    def unwritten(self) -> bool:
        """Whether it has good changes that are not in the platform yet."""
        good = self.outcome != "failed" or self.grounds == "put back"
        return bool(self.changes) and self.commit is None and good

    def evidence(self) -> str:
        """One line for the platform's history."""
        reason = self.reason.partition(NOT_COMMITTED)[0].partition(COMMIT_ANYWAY)[0]
        found = (
            f"{name} = {format_quantity(e.value, e.unit, e.stderr)}"
            for name, e in self.results.items()
        )
        return " ".join([reason, ", ".join(found)]).strip()

    def to_json(self) -> dict[str, Any]:
        """The target's object in `--json` output."""
        return {
            "target": self.target,
            "outcome": self.outcome,
            "reason": self.reason,
            "before": self.before and _estimate_json(self.before),
            "after": self.after and _estimate_json(self.after),
            "changes": {path: change.model_dump() for path, change in self.changes.items()},
            "results": {name: _estimate_json(found) for name, found in self.results.items()},
        }


def outcome_word(outcome: str) -> str:
    """An outcome of the JSON as people read it: `kept` could mean that the change was kept."""
    return "unchanged" if outcome == "kept" else outcome


def _estimate_json(estimate: Estimate) -> dict[str, float | None]:
    numbers = {"value": estimate.value, "stderr": estimate.stderr}
    return {name: float(n) if math.isfinite(n) else None for name, n in numbers.items()}


def compose(results: Iterable[TargetResult]) -> dict[str, Change]:
    """The changes of successive results as one."""
    return compose_changes(result.changes for result in results)


def summarize(steps: Sequence[tuple[str, Sequence[TargetResult]]]) -> list[TargetResult]:
    """One result per target from those of several named steps.

    A target has failed if a graph's verdict says so or, outside a graph, if the last step of
    some name failed it: a retry replaces its failure.
    """
    if len(steps) == 1:
        return list(steps[0][1])
    by_target: dict[str, list[tuple[str, TargetResult]]] = {}
    for name, results in steps:
        for result in results:
            by_target.setdefault(result.target, []).append((name, result))
    return [_summarize_target(named) for named in by_target.values()]


def _summarize_target(named: list[tuple[str, TargetResult]]) -> TargetResult:
    results = [result for _, result in named]
    last_verdict = max((n for n, result in enumerate(results) if result.final), default=-1)
    # Up to the last verdict, the verdicts stand for the steps.
    standing = [(name, r) for n, (name, r) in enumerate(named) if r.final or n > last_verdict]
    latest_by_name = dict(standing)
    failures = [(name, r) for name, r in latest_by_name.items() if r.outcome == "failed"]
    name, decisive = failures[-1] if failures else standing[-1]
    reason = decisive.reason if decisive.final else f"{name}: {decisive.reason}"
    refused = [result for result in results if result.refused]
    if refused and NOT_COMMITTED not in reason:
        reason += NOT_COMMITTED + refused[0].reason.partition(NOT_COMMITTED)[2]
    counted = _in_effect(results)
    outcomes = [result.outcome for result in counted if result.outcome != "failed"]
    # A verdict of the first release has no grounds, and left the figures to the graph's studies.
    judged = any(result.final and result.grounds for result in results)
    with_figures = [result for _, result in standing] if judged else results
    compared = next((r for r in reversed(with_figures) if r.after is not None), decisive)
    return compared.model_copy(
        update={
            "outcome": "failed" if failures else min(outcomes, key=_BY_PRECEDENCE.index),
            "reason": reason,
            "changes": compose(counted),
            "results": {key: found for _, r in standing for key, found in r.results.items()},
            "knobs": {},
            "shots": sum(result.shots for result in results),
            "commit": next((r.commit for r in reversed(counted) if r.commit), None),
            "refused": bool(refused),
            "final": False,
            "grounds": "worse" if any(result.held_back for result in counted) else None,
            "undoes": [],
        }
    )


def _in_effect(results: list[TargetResult]) -> list[TargetResult]:
    """One target's results, less what a graph has put back and what later steps passed by.

    A proposal that was held back counts only where it is all that the run would change.
    """
    counted: list[TargetResult] = []
    for result in results:
        counted.append(result)
        if result.grounds == "put back" and not result.refused:
            # Go back to where the changes cancel. The verdict, without changes, replaces those.
            for start in reversed(range(len(counted) - 1)):
                if not compose(r for r in counted[start:] if not r.held_back):
                    counted[start:] = [result.model_copy(update={"changes": {}, "commit": None})]
                    break
    held = [result for result in counted if result.held_back]
    passed = [result for result in counted if not result.held_back]
    return passed if changes_settings(compose(passed)) else passed + held[-1:]
