"""One result of a Qibocal protocol, as a cost: its distance from `goal`, or else its value."""

import math
from typing import Any

from tuneloop import Estimate, Trial, objective
from tuneloop.protocols import qibocal_result


@objective(label="Qibocal's result")
def qibocal(
    trial: Trial,
    *,
    protocol: str,
    result: str,
    parameters: dict[str, Any] | None = None,
    goal: float | None = None,
    negate: bool = False,
) -> Estimate | float:
    """The cost is minimized: `goal: 1` suits a fidelity, and `negate` a time such as T1.

    Args:
        protocol: Its name in `qibocal.protocols`.
        result: A field of its results.
        parameters: As in a Qibocal runcard.
        goal: The value that the result should have.
    """
    found = qibocal_result(trial, protocol, result, parameters or {})
    value = found.value if goal is None else abs(found.value - goal)
    cost = -value if negate else value
    # Where Qibocal gives no error, repeats find the noise.
    return cost if math.isnan(found.stderr) or not found.stderr else Estimate(cost, found.stderr)
