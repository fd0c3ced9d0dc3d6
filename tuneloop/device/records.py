"""What calibration.json records about a qubit, in Qibocal's layout."""

from tuneloop.device.calibration import Calibration
from tuneloop.device.paths import CALIBRATION


def qubit_record_path(qubit: str, field: str) -> str:
    """The path of a qubit's entry, such as `t1` or `qubit.frequency_01`."""
    return f"{CALIBRATION}.single_qubits.{qubit}.{field}"


def read_qubit_record(calibration: Calibration, qubit: str, field: str) -> float | None:
    """A positive value, stored alone or with its error. Labs write 0 or null for unknown."""
    value = calibration.get(qubit_record_path(qubit, field))
    if isinstance(value, list) and value:
        value = value[0]
    return float(value) if isinstance(value, int | float) and value > 0 else None


def read_anharmonicity(calibration: Calibration, qubit: str) -> float | None:
    """In Hz, and negative. None unless both lines are recorded, with 1-2 below 0-1."""
    first = read_qubit_record(calibration, qubit, "qubit.frequency_01")
    second = read_qubit_record(calibration, qubit, "qubit.frequency_12")
    return second - first if first and second and second < first else None
