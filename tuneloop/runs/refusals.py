"""A target that cannot run fails alone. Only a command that leaves no target is refused."""

from collections.abc import Callable, Sequence

from tuneloop.device.calibration import Target
from tuneloop.device.targets import label
from tuneloop.errors import BadInput
from tuneloop.runs.records.results import TargetResult

Check = Callable[[Target], object]
"""Raises `BadInput` for what would stop the work on a target. It plays nothing."""


def find_refusal(check: Check, target: Target) -> BadInput | None:
    try:
        check(target)
    except BadInput as error:
        return error
    return None


def require_any(check: Check, targets: Sequence[Target]) -> None:
    """Raise `BadInput`, with each distinct reason, unless some target passes the check."""
    refusals = []
    for target in targets:
        if (refusal := find_refusal(check, target)) is None:
            return
        refusals.append(refusal)
    reasons = list(dict.fromkeys(map(str, refusals)))
    if len(reasons) > 1:
        raise BadInput("\n  ".join(["No target can run.", *reasons]))
    if refusals:
        raise refusals[0]


def fail_refused(check: Check, targets: Sequence[Target]) -> dict[Target, TargetResult]:
    """A failed result for each target that does not pass the check."""
    failures = {}
    for target in targets:
        refusal = find_refusal(check, target)
        if refusal is not None:
            failures[target] = TargetResult(
                target=label(target), outcome="failed", reason=str(refusal)
            )
    return failures
