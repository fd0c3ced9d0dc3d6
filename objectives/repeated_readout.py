"""How often a second measurement misreads the prepared state, after the first has disturbed it."""

import math

from pydantic import PositiveInt

from tuneloop import Estimate, Experiment, Measurement, Trial, objective
from tuneloop.sequences import disturb, rotate, wait
from tuneloop.units import Duration


@objective(label="error of a second reading", qubits=1, tolerance=2e-4)
def repeated_readout(
    trial: Trial, *, shots: PositiveInt = 4000, ring_down: Duration = 500
) -> Measurement:
    """The assignment error, plus what one probe and the wait after it do to the qubit.

    Args:
        ring_down: The wait between the two readouts, in which the resonator empties.
    """
    first_reading = [disturb(), wait(ring_down)]
    counts = yield Experiment([first_reading, [rotate(math.pi), *first_reading]], shots)
    wrong = counts[0, 1] + counts[1, 0]
    padded = (wrong + 1) / (2 * shots + 2)  # No miss in the sample is not certainty.
    return Estimate(wrong / (2 * shots), math.sqrt(padded * (1 - padded) / (2 * shots)))
