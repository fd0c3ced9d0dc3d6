"""Twin chips with a cross-resonance CNOT, and ways to plant errors in it."""

import shutil
import tempfile
from dataclasses import replace
from functools import cache
from pathlib import Path

from support.pairs import calibration_of, edit

from tuneloop.device.natives.cnot import CrossPair
from tuneloop.twin import read_model, write_model
from tuneloop.twin.builders.fixed_frequency import fixed_frequency_chip

CNOT = "native_gates.two_qubit.0-1.CNOT"
_TEMPLATES = tempfile.TemporaryDirectory()


@cache
def _template(start):
    return fixed_frequency_chip(Path(_TEMPLATES.name, start), 21, start=start)


def fixed_pair(folder, start="tuned"):
    """Two qubits with good single-qubit gates. Qubit 0 is the control."""
    return Path(shutil.copytree(_template(start), folder / "fixed"))


def stored_gate(chip):
    return CrossPair.of(calibration_of(chip), ("0", "1")).tunable()


def shift_gate(chip, **shifts):
    """Add to some of the stored gate's settings."""
    pair = CrossPair.of(calibration_of(chip), ("0", "1"))
    gate = pair.tunable()
    moved = {name: getattr(gate, name) + by for name, by in shifts.items()}
    edit(chip, pair.changes(replace(gate, **moved)))


def change_model(chip, changes):
    write_model(read_model(chip / "model.yaml").replace(changes), chip / "model.yaml")
