"""Where protocols find their default ranges on a platform, and where their results go."""

from typing import Any, Literal

from tuneloop.analysis.estimate import Estimate
from tuneloop.device.gates import Gates
from tuneloop.device.records import qubit_record_path, read_anharmonicity, read_qubit_record
from tuneloop.errors import BadInput

Role = Literal["drive", "flux", "probe", "acquisition"]
TYPICAL_ANHARMONICITY = -220e6
"""In Hz. It only places a sweep, until the qubit's own has been measured."""
_SIGNIFICANT = 3.0
"""In standard errors. Gaussian noise alone moves a right value once in 370 fits."""


def channel(gates: Gates, role: Role, qubit: int = 0) -> str:
    """The name of one of a qubit's channels."""
    name: str | None = getattr(gates.calibration.qubits[gates.target[qubit]], role)
    if name is None:
        raise BadInput(f"Qubit {gates.target[qubit]} has no {role} channel, which this needs.")
    return name


def config_path(gates: Gates, role: Role, field: str, qubit: int = 0) -> str:
    return f"configs.{channel(gates, role, qubit)}.{field}"


def config(gates: Gates, role: Role, field: str, qubit: int = 0) -> float:
    """A channel's `frequency` or `offset`."""
    path = config_path(gates, role, field, qubit)
    if (value := gates.calibration.get(path)) is None:
        raise BadInput(f"The platform has no {path}. Add it to parameters.json.")
    return float(value)


def record_path(gates: Gates, field: str, qubit: int = 0) -> str:
    """The path of a qubit's entry in calibration.json, in Qibocal's layout."""
    return qubit_record_path(gates.target[qubit], field)


def recorded(gates: Gates, field: str, qubit: int = 0) -> float | None:
    """A positive value from calibration.json, where labs write 0 or null for unknown."""
    return read_qubit_record(gates.calibration, gates.target[qubit], field)


def record_estimate(gates: Gates, field: str, found: Estimate) -> dict[str, Any]:
    """The change that stores a value with its error."""
    return {record_path(gates, field): [found.value, found.stderr]}


def recorded_qubits(gates: Gates) -> list[str]:
    """The qubits in the order of the rows of calibration.json's matrices."""
    listed = list(gates.calibration.get("calibration.single_qubits") or ())
    if missing := [qubit for qubit in gates.target if qubit not in listed]:
        raise BadInput(
            f"calibration.json does not list qubit {missing[0]}, so its matrices have no row for "
            "it. Run classify on every qubit first."
        )
    return listed


def anharmonicity(gates: Gates, qubit: int = 0) -> float:
    """In Hz, and negative."""
    return read_anharmonicity(gates.calibration, gates.target[qubit]) or TYPICAL_ANHARMONICITY


def differs(found: Estimate, current: float) -> bool:
    """Whether the data proves `current` wrong. Following noise would spoil a finer calibration."""
    return abs(found.value - current) > _SIGNIFICANT * found.stderr


def new_drive_frequency(gates: Gates, frequency: float) -> dict[str, Any]:
    """The changes for a qubit that is at `frequency` (Hz). Its 1-2 line has moved with it."""
    frequency = float(round(frequency))
    changes = {
        config_path(gates, "drive", "frequency"): frequency,
        record_path(gates, "qubit.frequency_01"): frequency,
    }
    if recorded(gates, "qubit.frequency_01") and recorded(gates, "qubit.frequency_12"):
        changes[record_path(gates, "qubit.frequency_12")] = frequency + anharmonicity(gates)
    return changes


def probe_amplitude_path(gates: Gates) -> str:
    """The path of the amplitude of the measurement's tone."""
    gates.native("MZ", 0)
    native = gates.calibration.native_path(gates.target, "MZ") or ""
    for index, (_, item) in enumerate(gates.calibration.get(native)):
        if item["kind"] == "readout":
            return f"{native}.{index}.1.probe.amplitude"
        if item["kind"] == "pulse":
            return f"{native}.{index}.1.amplitude"
    raise BadInput(f"The MZ native of qubit {gates.target[0]} has no probe pulse. Add one.")
