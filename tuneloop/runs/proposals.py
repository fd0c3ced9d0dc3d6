"""From a run's results to the proposals that a commit takes, and back."""

from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

from tuneloop.commits.gate import CommitRefused, Proposal
from tuneloop.device import paths
from tuneloop.device.calibration import Calibration
from tuneloop.device.inspection import Inspector
from tuneloop.device.limits import LimitExceeded, read_limits
from tuneloop.runs.results import NOT_COMMITTED, TargetResult, compose
from tuneloop.runs.step import Step

_NATIVE_DEPTH = 4
"""Keys in the path of a native: native_gates, single_qubit, the qubit, the gate."""


def own_paths(steps: Sequence[Step]) -> set[str]:
    """Every path that these steps have proposed or committed."""
    rounds = (results for step in steps for results in step.rounds().values())
    return {path for results in rounds for result in results for path in result.changes}


def propose(results: Sequence[TargetResult], began: Calibration, own: Collection[str]) -> Proposal:
    """One target's successive results, measured from `began` by a run that changes `own` paths."""
    changes = compose(results)
    addresses = (paths.split(began.document, path) for path in changes)
    natives = {
        ".".join(map(str, keys[:_NATIVE_DEPTH])) for keys in addresses if keys[0] == "native_gates"
    }
    ours = {*own, *changes}
    basis = {
        path: value
        for native in natives
        for path, value in _leaves(native, began.get(native))
        if paths.enclosing(path, ours) not in ours
    }
    return Proposal(results[0].target, changes, " ".join(r.evidence() for r in results), basis)


def _leaves(path: str, node: Any) -> Iterator[tuple[str, Any]]:
    if not isinstance(node, dict | list):
        yield path, node
    for key, child in paths.children(node):
        yield from _leaves(f"{path}.{key}", child)


def beyond_limits(
    proposals: Sequence[Proposal], began: Calibration, folder: Path
) -> dict[str, CommitRefused]:
    """The targets whose proposals break the platform's limits, which may be tighter by now."""
    now = began.model_copy(update={"limits": read_limits(folder, began.limits.model_dump())})
    refused = {}
    for proposal in proposals:
        changes = {path: change.new for path, change in proposal.changes.items()}
        try:
            Inspector(now.with_changes(changes)).check_changes(changes)
        except LimitExceeded as error:
            refused[proposal.target] = CommitRefused(str(error).rstrip("."))
    return refused


def after_commit(result: TargetResult, verdict: int | CommitRefused) -> TargetResult:
    """A result once its commit has been tried."""
    reason = result.reason.partition(NOT_COMMITTED)[0]
    if isinstance(verdict, CommitRefused):
        reason += f"{NOT_COMMITTED}{verdict}. The proposal is kept for `tuneloop commit`."
        return result.model_copy(update={"reason": reason, "refused": True})
    outcome = "committed" if result.outcome == "proposed" else result.outcome
    written = {"outcome": outcome, "reason": reason, "commit": verdict, "refused": False}
    return result.model_copy(update=written)
