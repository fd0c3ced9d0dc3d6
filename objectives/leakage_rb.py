"""Leakage per Clifford: how fast random gates fill level 2."""

from dataclasses import replace

from pydantic import PositiveInt

from tuneloop import Measurement, Trial, objective
from tuneloop.protocols import protocol_results


@objective(label="leakage per Clifford", qubits=1, tolerance=1e-6, verify_with="orbit")
def leakage_rb(
    trial: Trial, *, depth: PositiveInt = 200, sequences: PositiveInt = 12, shots: PositiveInt = 300
) -> Measurement:
    """The protocol `leakage-rb` as a cost. It needs an RX12 native, which `rabi-12` tunes.

    Args:
        depth: Cliffords in each sequence.
        sequences: How many random sequences are played.
        shots: Of each sequence.
    """
    found = yield from protocol_results(
        trial, "leakage-rb", depth=depth, sequences=sequences, shots=shots
    )
    leaked = {"leaked_population": found["leaked_population"]}
    return replace(found["leakage_per_clifford"], details=leaked)
