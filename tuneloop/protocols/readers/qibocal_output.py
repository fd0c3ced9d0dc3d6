"""Reads what Qibocal stored: an output folder, one action's folder, or its data.npz.

Qibocal need not be installed. An action's folder holds data.npz, with an array for each target,
and data.json, with whatever is no array. The keys of both are JSON texts.
"""

import json
import math
import re
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tuneloop.errors import BadInput
from tuneloop.protocols.readers.columns import Choices, check_size
from tuneloop.protocols.readers.variables import Variable, build_sweep
from tuneloop.protocols.sweep import Sweep
from tuneloop.userfiles import read_text, read_yaml

DATA_FILE = "data.npz"
_MAX_JSON_BYTES = 20_000_000
# Qibocal's operations, without their `_signal`, whose sweep is also that of one of our protocols.
_PROTOCOLS = {
    "resonator_spectroscopy": "resonator-spectroscopy",
    "resonator_punchout": "punchout",
    "dispersive_shift": "dispersive-shift",
    "single_shot_classification": "classify",
    "qubit_spectroscopy": "qubit-spectroscopy",
    "qubit_flux": "qubit-flux",
    "rabi_amplitude": "rabi",
    "rabi_length": "rabi",
    "ramsey": "ramsey",
    "t1": "t1",
    "spin_echo": "t2-echo",
    "cpmg": "cpmg",
    "chevron": "chevron",
}
_UNITS = {"wait": "ns", "length": "ns", "len": "ns", "freq": "Hz"}
_AS_CSV = "Export the sweep as CSV, with a column for each swept value and one for the reading"


@dataclass(frozen=True)
class QibocalAction:
    """One experiment of a Qibocal run."""

    file: Path
    operation: str

    @property
    def name(self) -> str:
        return self.file.absolute().parent.name

    @property
    def protocol(self) -> str | None:
        """The built-in protocol that fits it."""
        return _PROTOCOLS.get(self.operation.removesuffix("_signal"))


def find_actions(path: Path) -> list[QibocalAction]:
    """The actions that have data, oldest first; none if `path` is no output of Qibocal."""
    if path.is_file():
        files = [path] if path.suffix.casefold() == ".npz" else []
    else:
        patterns = (DATA_FILE, f"data/*/{DATA_FILE}", f"*/{DATA_FILE}")
        files = next(filter(None, (sorted(path.glob(pattern)) for pattern in patterns)), [])
    history = _read_json(path / "history.json") if path.is_dir() else None
    order = [str(name) for name in history] if isinstance(history, list) else []

    def age(action: QibocalAction) -> tuple[int, int]:
        number = re.search(r"\d{1,9}$", action.name)
        place = order.index(action.name) if action.name in order else -1
        return place, int(number[0]) if number else 0

    return sorted(
        (QibocalAction(file, _operation(file.absolute().parent)) for file in files), key=age
    )


def _operation(folder: Path) -> str:
    """From action.yml; in older outputs from the runcard, or else from the folder's name."""
    identifier = re.sub(r"[-_]\d+$", "", folder.name)
    for file in (folder / "action.yml", folder.parent.parent / "runcard.yml"):
        try:
            stored = read_yaml(file).data
            entries = stored.get("actions", [stored | {"id": identifier}])
            return next(str(e["operation"]) for e in entries if str(e["id"]) == identifier)
        except (BadInput, AttributeError, KeyError, TypeError, StopIteration):
            continue
    return identifier.casefold().replace(" ", "_")


def read_action(
    action: QibocalAction, axes: Mapping[str, str], choices: Choices
) -> dict[str, Sweep]:
    """The action's sweep for each target, by the target's name."""
    stored = _read_json(action.file.with_suffix(".json"))
    extras = _decode_keys(stored) if isinstance(stored, dict) else {}
    arrays = _read_arrays(action.file)
    if arrays and not any(array.dtype.names for array in arrays.values()) and not extras:
        return {"": _read_plain_arrays(arrays, axes, choices)}
    parts: dict[str, list[dict[str, Any]]] = {}
    for key, array in arrays.items():
        target, fields = _read_fields(_decode(key), array, extras, by_state="state" in axes)
        parts.setdefault(target, []).append(fields)
    where = {name: value for name, value in choices.where.items() if name != "qubit"}
    sweeps = {}
    for target, tables in parts.items():
        if any(table.keys() != tables[0].keys() for table in tables):
            raise BadInput(f"The arrays of {target} differ in their fields. {_AS_CSV}.")
        fields = {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
        if choices.where.get("qubit", target) == target and len(next(iter(fields.values()))):
            variables = [
                Variable(name, values, _UNITS.get(name, ""), swept=_is_swept(name))
                for name, values in fields.items()
            ]
            sweeps[target] = build_sweep(variables, axes, replace(choices, where=where))
    return sweeps


def _is_swept(field: str) -> bool:
    return not field.startswith(("prob", "error", "signal", "phase", "msr")) and field not in "iq"


def _read_plain_arrays(
    arrays: Mapping[str, NDArray[Any]], axes: Mapping[str, str], choices: Choices
) -> Sweep:
    """An archive that is not Qibocal's, such as `numpy.savez(file, delay=..., signal=...)`."""
    columns = {name: array for name, array in arrays.items() if array.size > 1}
    if len({array.shape for array in columns.values()}) != 1:
        raise BadInput(f"It is a NumPy archive whose arrays are not one table. {_AS_CSV}.")
    return build_sweep([Variable(name, a.ravel()) for name, a in columns.items()], axes, choices)


def _read_fields(
    key: Any, array: NDArray[Any], extras: Mapping[str, Any], *, by_state: bool
) -> tuple[str, dict[str, Any]]:
    """The target that an array belongs to, and its columns under Qibocal's names."""
    members = key if isinstance(key, list) else [key]
    if array.dtype.names:
        fields = _read_records(array)
    else:
        fields = _read_grid(array, extras, str(members[0]))
    if by_state and len(members) == 2 and members[1] in (0, 1):
        fields["state"] = np.full(array.size, members.pop())
    return ",".join(map(str, members)), fields


def _read_records(array: NDArray[Any]) -> dict[str, Any]:
    names = array.dtype.names or ()
    if any(array[name].shape != array.shape for name in names):
        raise BadInput(f"Its records hold arrays, which no protocol reads. {_AS_CSV}.")
    fields = {name: array[name].ravel() for name in names}
    if array.ndim == 2:  # With `single_shot`, there is a row for each shot.
        fields["repetition"] = np.indices(array.shape)[0].ravel()
    if "prob_low" in fields:
        fields = {name: values for name, values in fields.items() if name != "prob_high"}
    # Qibolab 0.1 subtracted a straight line from the phases, so they no longer give the IQ point.
    if "phase" in fields and array.size and abs(np.mean(fields["phase"])) < 1e-9:
        del fields["phase"]
    return fields


def _read_grid(array: NDArray[Any], extras: Mapping[str, Any], qubit: str) -> dict[str, Any]:
    """The 2-D sweeps whose axes are in data.json: the punchout and the chevron."""
    try:
        if "frequencies" in extras:
            axes = {"amp": extras["amplitudes"], "freq": extras["frequencies"][qubit]}
            readings = {"i": array[..., 0], "q": array[..., 1]}
        else:
            axes = {"length": extras["duration"], "amp": extras["amplitude"]}
            readings = {"prob": array[0]}  # The lower qubit, which changes its state in any gate.
        shape = tuple(len(values) for values in axes.values())
        fields = {name: values.reshape(shape).ravel() for name, values in readings.items()}
        grids = np.meshgrid(*(np.asarray(v, dtype=float) for v in axes.values()), indexing="ij")
    except (LookupError, TypeError, ValueError):
        raise BadInput(f"No protocol reads this layout of Qibocal's. {_AS_CSV}.") from None
    return {name: grid.ravel() for name, grid in zip(axes, grids, strict=True)} | fields


def _read_arrays(file: Path) -> dict[str, NDArray[Any]]:
    """Every array's header is held to the size limit before the first is loaded."""
    try:
        with zipfile.ZipFile(file) as archive:
            size = 0
            for member in archive.infolist():
                size += max(member.file_size, _declared_size(archive, member))
                check_size("It", size)
        with np.load(file, allow_pickle=False) as arrays:
            return dict(arrays)
    except BadInput:
        raise
    except (OSError, ValueError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise BadInput(
            f"It is a damaged NumPy archive ({error!s:.100}). Copy it again, or export CSV."
        ) from None


def _declared_size(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> int:
    with archive.open(member) as stream:
        if np.lib.format.read_magic(stream) == (1, 0):
            shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
        else:
            shape, _, dtype = np.lib.format.read_array_header_2_0(stream)
    if dtype.hasobject:
        raise BadInput(f"It holds pickled objects, which are never loaded. {_AS_CSV}.")
    return math.prod(shape) * max(dtype.itemsize, np.dtype(float).itemsize)


def _read_json(file: Path) -> Any:
    if not file.is_file():
        return None
    try:
        return json.loads(read_text(file, _MAX_JSON_BYTES))
    except (json.JSONDecodeError, RecursionError):
        raise BadInput(f"{file} is not valid JSON. Copy it again from Qibocal's output.") from None


def _decode(key: str) -> Any:
    try:
        return json.loads(key)
    except (ValueError, RecursionError):
        return key


def _decode_keys(stored: Mapping[str, Any]) -> dict[str, Any]:
    return {
        str(_decode(key)): _decode_keys(value) if isinstance(value, dict) else value
        for key, value in stored.items()
    }
