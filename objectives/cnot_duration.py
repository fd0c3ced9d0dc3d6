"""The least error that an echoed CNOT can be tuned to, with the duration that gives it."""

from pydantic import PositiveFloat, PositiveInt

from tuneloop import Measurement, Trial, objective
from tuneloop.toolkit import choose_cnot_duration
from tuneloop.units import Duration


@objective(label="incoherent error per CNOT", qubits=2, verify_with="orbit")
def cnot_duration(
    trial: Trial,
    *,
    factors: list[PositiveFloat] | None = None,
    gates: PositiveInt = 64,
    idle: Duration = 20e3,
    shots: PositiveInt = 1500,
) -> Measurement:
    """As a stage without a search space, it sets the amplitude, the duration and the echo pulses.

    Args:
        factors: The other amplitudes to try, as multiples of the present one: by default 0.8, 1.2,
            1.45 and 1.75. An empty list keeps the present one.
        gates: The length of the trains that count flips of the control.
        idle: The wait over which the qubits' decoherence is measured.
        shots: Of each program. The long trains get twice as many.
    """
    tried = [0.8, 1.2, 1.45, 1.75] if factors is None else factors
    return (
        yield from choose_cnot_duration(trial, factors=tried, gates=gates, idle=idle, shots=shots)
    )
