"""One result of any protocol, as a cost: its distance from `goal`, or else its value."""

from typing import Any

from tuneloop import Estimate, Measurement, Trial, objective
from tuneloop.protocols import protocol_results


@objective(label="protocol's result")
def protocol(
    trial: Trial,
    *,
    name: str,
    result: str,
    settings: dict[str, Any] | None = None,
    goal: float | None = None,
    negate: bool = False,
) -> Measurement:
    """The cost is minimized; `negate` suits a result that should grow, such as T1.

    Args:
        name: The protocol.
        result: Which of its results.
        settings: The protocol's own.
        goal: The value that the result should have, in its unit.
    """
    found = yield from protocol_results(trial, name, **settings or {})
    chosen = found[result]
    value = chosen.value if goal is None else abs(chosen.value - goal)
    return Estimate(-value if negate else value, chosen.stderr, chosen.unit, found.results)
