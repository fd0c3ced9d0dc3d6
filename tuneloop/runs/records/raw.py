"""Raw data of objectives: programs and their counts, saved before any fit."""

import io
import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tuneloop import durable
from tuneloop.device.calibration import Changes, Target
from tuneloop.sequences.experiment import Experiment
from tuneloop.sequences.program import Op

RAW_VERSION = 1


@dataclass(frozen=True)
class RawRecord:
    """One experiment as it was played."""

    target: Target
    objective: str
    role: str
    """`trial`, `measure`, `pilot`, `before` or `after`."""
    number: int
    """The trial's number, or the look's in a verification."""
    changes: Changes
    """How the calibration that was played differs from the step's."""
    experiment: Experiment
    data: NDArray[Any]


def write_batch(path: Path, records: Sequence[RawRecord]) -> None:
    """Store a batch as one compressed `.npz`, each distinct gate once."""
    gates: dict[Op, int] = {}
    arrays: dict[str, Any] = {}
    entries = []
    for n, record in enumerate(records):
        programs = record.experiment.programs
        codes = [gates.setdefault(op, len(gates)) for program in programs for op in program]
        arrays[f"gates{n}"] = np.array(codes, dtype=np.int32)
        arrays[f"data{n}"] = record.data
        entries.append(
            {
                "target": record.target,
                "objective": record.objective,
                "role": record.role,
                "number": record.number,
                "changes": dict(record.changes),
                "lengths": [len(program) for program in programs],
                "shots": int(record.experiment.shots),
                "iq": record.experiment.iq,
            }
        )
    header = json.dumps(
        {"version": RAW_VERSION, "gates": list(gates), "records": entries}, default=float
    )
    buffer = io.BytesIO()
    np.savez_compressed(buffer, header=np.frombuffer(header.encode(), dtype=np.uint8), **arrays)
    durable.write_bytes(path, buffer.getvalue())


def read_batch(path: Path) -> list[RawRecord]:
    """Load what `write_batch` stored."""
    with durable.open_archive(path) as arrays:
        header = json.loads(arrays["header"].tobytes())
        if header["version"] > RAW_VERSION:
            raise durable.too_new(path)
        gates = [Op(gate, tuple(qubits), *rest) for gate, qubits, *rest in header["gates"]]
        records = []
        for n, entry in enumerate(header["records"]):
            parts = np.split(arrays[f"gates{n}"], np.cumsum(entry.pop("lengths"))[:-1])
            programs = [[gates[code] for code in part.tolist()] for part in parts]
            experiment = Experiment(programs, entry.pop("shots"), entry.pop("iq"))
            entry["target"] = tuple(entry["target"])
            records.append(RawRecord(**entry, experiment=experiment, data=arrays[f"data{n}"]))
    return records
