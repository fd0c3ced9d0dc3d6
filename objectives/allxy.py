"""How far the 21 pulse pairs of AllXY lie from their ideal staircase."""

from dataclasses import replace

from pydantic import PositiveInt

from tuneloop import Measurement, Trial, objective
from tuneloop.protocols import protocol_results


@objective(label="AllXY deviation", qubits=1, tolerance=1e-5, verify_with="orbit")
def allxy(trial: Trial, *, shots: PositiveInt = 500) -> Measurement:
    """The mean square distance of the populations from the staircase.

    Args:
        shots: Of each pair.
    """
    found = yield from protocol_results(trial, "allxy", shots=shots)
    errors = {name: result for name, result in found.results.items() if name != "deviation"}
    return replace(found["deviation"], details=errors)
