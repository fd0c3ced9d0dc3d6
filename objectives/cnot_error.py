"""Error per CNOT, added up from its stray rotations, flips of the control and decoherence."""

from pydantic import PositiveInt

from tuneloop import Measurement, Trial, objective
from tuneloop.toolkit import measure_cnot_error
from tuneloop.units import Duration


@objective(label="error per CNOT", qubits=2, residuals=True, tolerance=1e-4)
def cnot_error(
    trial: Trial,
    *,
    lengths: list[PositiveInt] | None = None,
    gates: PositiveInt = 64,
    idle: Duration = 20e3,
    shots: PositiveInt = 1200,
) -> Measurement:
    """The details are the three parts. The control's leakage counts among its flips.

    Args:
        lengths: The even numbers of gates in the trains for stray rotations: by default 2 and 6.
        gates: The length of the trains that count flips of the control.
        idle: The wait over which the qubits' decoherence is measured.
        shots: Of each program.
    """
    trains = lengths or [2, 6]
    return (
        yield from measure_cnot_error(trial, lengths=trains, gates=gates, idle=idle, shots=shots)
    )
