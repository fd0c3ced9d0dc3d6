"""Makes a sweep from the named arrays of another program: which is swept, and which was read."""

import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tuneloop.analysis.curves.least_squares import Array
from tuneloop.errors import BadInput
from tuneloop.protocols.readers.columns import (
    Choices,
    convert_column,
    doubt_missing_unit,
    sort_into_sweep,
    split_unit,
)
from tuneloop.protocols.sweep import READINGS, Sweep
from tuneloop.units import unit_of

# The words by which Qibocal, Quantify, QCoDeS drivers and Tergite call each column.
_WORDS = {
    "delay": "wait delay tau time",
    "duration": "duration length len width time",
    "frequency": "freq frequency frequencies",
    "amplitude": "amp amplitude power att attenuation",
    "bias": "bias flux offset current",
    "beta": "beta motzoi",
    "state": "state",
    "probability": "prob probability population",
    "i": "i real re",
    "q": "q imag im",
    "signal": "signal magn mag magnitude amplitude abs msr",
    "phase": "phase angle",
}
_AXES_BY_UNIT = {"ns": ("delay", "duration"), "Hz": ("frequency",), "V": ("bias", "amplitude")}
_REPEAT_WORDS = {"rep", "repeat", "repetition", "shot", "average", "avg"}
_ATTENUATION_WORDS = {"att", "attenuation"}
_ERROR_WORDS = {"error", "err", "std", "stderr", "sigma"}
_AMPERES = {"A": 1.0, "mA": 1e-3, "uA": 1e-6, "\u00b5A": 1e-6}

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Variable:
    """One array of a file, with a value for each point of the sweep."""

    name: str
    values: NDArray[Any]
    unit: str = ""
    labels: tuple[str, ...] = ()
    """Its other names in the file."""
    swept: bool | None = None
    """Whether it was set, and not read; None where the file does not say."""

    @property
    def words(self) -> set[str]:
        text = " ".join([self.name, *self.labels]).casefold()
        text = re.sub(r"q\d+", " ", text)  # A qubit's name, not the quadrature.
        words = set(re.findall("[a-z]+", text))
        return words | {word.removesuffix("s") for word in words if len(word) > 3}

    def is_called(self, name: str) -> bool:
        return name.casefold() in (own.casefold() for own in (self.name, *self.labels))

    def describe(self) -> str:
        details = ", ".join(filter(None, [*self.labels[-1:], self.unit]))
        return f"{self.name} ({details})" if details else self.name


def build_sweep(variables: Sequence[Variable], axes: Mapping[str, str], choices: Choices) -> Sweep:
    """Find the protocol's `axes` and a reading among the variables, in the sweep's units.

    The user's choices come first, then equal names, then the field's usual words, then units.
    Where that leaves a doubt, the error says which `--set` settles it.
    """
    variables = _select_points(variables, choices.where)
    found = _named_by_user(variables, choices)
    found |= _find_axes(variables, axes, found)
    if not found.keys() & READINGS.keys():
        found |= _find_readings(variables, found)
    others = [v for v in variables if v.swept and _varies(v) and not _is_used(v, found)]
    repeats = [v for v in others if v.words & _REPEAT_WORDS]
    columns = _convert(found, axes)
    complete = np.all([np.isfinite(values) for values in columns.values()], axis=0)
    if not complete.any():
        raise BadInput("No point has a value. Was the measurement stopped before it began?")
    if not complete.all():
        _log.warning("%d of %d points have no value.", (~complete).sum(), complete.size)
    for variable in others:
        if variable not in repeats:
            _require_fixed(variable, columns, axes)
    columns = {name: values[complete] for name, values in columns.items()}
    if repeats and "shot" not in axes:
        columns = _average_repeats(columns)
    return sort_into_sweep(columns, axes)


def _listing(variables: Sequence[Variable]) -> str:
    return ", ".join(variable.describe() for variable in variables[:24])


def _varies(variable: Variable) -> bool:
    return bool((variable.values != variable.values[0]).any())


def _is_used(variable: Variable, found: Mapping[str, Variable]) -> bool:
    return any(variable.name == used.name for used in found.values())


def _lookup(variables: Sequence[Variable], name: str) -> Variable:
    matches = [v for v in variables if v.name == name]
    matches = matches or [v for v in variables if v.is_called(name)]
    if len(matches) != 1:
        raise BadInput(f"{name!r} does not name one variable. Choose from: {_listing(variables)}.")
    return matches[0]


def _select_points(variables: Sequence[Variable], where: Mapping[str, str]) -> Sequence[Variable]:
    for name, wanted in where.items():
        values = _lookup(variables, name).values
        rows = values.astype(str) == wanted
        if values.dtype.kind in "iuf" and re.fullmatch(r"[-+]?\d*\.?\d+(e[-+]?\d+)?", wanted):
            rows = np.isclose(values, float(wanted), rtol=1e-9, atol=0)
        if not rows.any():
            present = ", ".join(map(str, np.unique(values)[:24].tolist()))
            raise BadInput(f"No point has {name} = {wanted}. Choose from: {present}.")
        variables = [replace(variable, values=variable.values[rows]) for variable in variables]
    return variables


def _named_by_user(variables: Sequence[Variable], choices: Choices) -> dict[str, Variable]:
    found = {}
    for column, given in choices.names.items():
        is_whole_name = any(variable.is_called(given) for variable in variables)
        name, unit = (given, "") if is_whole_name else split_unit(given)
        variable = _lookup(variables, name)
        found[column] = replace(variable, unit=unit or variable.unit)
    return found


def _find_axes(
    variables: Sequence[Variable], axes: Mapping[str, str], named: Mapping[str, Variable]
) -> dict[str, Variable]:
    def by_name(variable: Variable, axis: str) -> bool:
        return variable.is_called(axis)

    def by_word(variable: Variable, axis: str) -> bool:
        return _varies(variable) and bool(variable.words & set(_WORDS.get(axis, "").split()))

    def by_unit(variable: Variable, axis: str) -> bool:
        fitting = _AXES_BY_UNIT.get(unit_of(f"1 {variable.unit}") or "", ())
        return bool(variable.swept) and _varies(variable) and axis in fitting

    def by_elimination(variable: Variable, axis: str) -> bool:
        return len(axes) == 1 and bool(variable.swept) and _varies(variable)

    found = dict(named)
    numeric = [v for v in variables if v.swept is not False and v.values.dtype.kind in "biuf"]
    for suits in (by_name, by_word, by_unit, by_elimination):
        for axis in axes:
            matches = [v for v in numeric if not _is_used(v, found) and suits(v, axis)]
            if axis not in found and len(matches) == 1:
                found[axis] = matches[0]
    if not found.keys() & axes.keys():
        raise BadInput(
            f"It is not clear which variable is the {list(axes)[-1]}. "
            f"Name it with --set {list(axes)[-1]}=NAME, from: {_listing(variables)}."
        )
    return found


def _find_readings(
    variables: Sequence[Variable], taken: Mapping[str, Variable]
) -> dict[str, Variable]:
    read = [
        v
        for v in variables
        if not (v.swept or _is_used(v, taken) or v.words & _ERROR_WORDS)
        and v.values.dtype.kind in "biufc"
    ]
    real = [v for v in read if v.values.dtype.kind != "c"]
    matches = {
        column: [v for v in real if v.words & set(_WORDS[column].split())] for column in READINGS
    }
    if len(real) < len(read):
        matches["signal"], matches["phase"] = [v for v in read if v not in real], []
    for columns in (("probability",), ("i", "q"), ("signal", "phase"), ("signal",)):
        if all(len(matches[column]) == 1 for column in columns):
            found = {column: matches[column][0] for column in columns}
            if len({variable.name for variable in found.values()}) == len(columns):
                return found
    if len(read) == 1:
        return {"signal": read[0]}
    raise BadInput(
        "It is not clear which variable was read. Name it with --set signal=NAME, or --set i=NAME "
        f"--set q=NAME, or --set probability=NAME, from: {_listing(read or variables)}."
    )


def _convert(found: Mapping[str, Variable], axes: Mapping[str, str]) -> dict[str, Array]:
    units, columns = {**axes, **READINGS}, {}
    for column, variable in found.items():
        if variable.values.dtype.kind == "c" and column == "signal":
            columns["i"] = variable.values.real.astype(float)
            columns["q"] = variable.values.imag.astype(float)
            continue
        if variable.values.dtype.kind not in "biuf":
            raise BadInput(f"{variable.name} holds no real numbers. Name another for {column}.")
        values, symbol = variable.values.astype(float), variable.unit
        if column == "amplitude" and variable.words & _ATTENUATION_WORDS:
            values, symbol = -values, "dB"
        if column == "bias" and symbol in _AMPERES:
            _log.warning("%s is a current, so read A wherever a bias is given in V.", variable.name)
            values, symbol = values * _AMPERES[symbol], ""
        remedy = f"give --set '{column}={variable.name} (UNIT)'"
        try:
            columns[column] = convert_column(values, symbol, units[column], column)
        except BadInput as error:
            raise BadInput(
                f"{variable.name}, taken for {column}: {error}. Name another variable, or {remedy}."
            ) from None
        if not symbol:
            doubt_missing_unit(np.nan_to_num(values), units[column], column, remedy)
    return columns


def _group_points(columns: Mapping[str, Array]) -> tuple[NDArray[Any], NDArray[Any]]:
    """The first row of each setting of the swept columns, and the setting that each row has."""
    settings = np.column_stack([v for name, v in columns.items() if name not in READINGS])
    _, first, group = np.unique(settings, axis=0, return_index=True, return_inverse=True)
    return first, group.ravel()


def _require_fixed(
    variable: Variable, columns: Mapping[str, Array], axes: Mapping[str, str]
) -> None:
    """A second sweep that the protocol does not know would be fitted as if it were noise."""
    first, group = _group_points(columns)
    if (variable.values != variable.values[first][group]).any():
        free = [axis for axis in axes if axis not in columns]
        as_axis = f", or name its column, as in --set {free[-1]}={variable.name}" if free else ""
        raise BadInput(
            f"{variable.describe()} is swept too. Choose one value of it, as in "
            f"--set where.{variable.name}={variable.values[0]}{as_axis}."
        )


def _average_repeats(columns: Mapping[str, Array]) -> dict[str, Array]:
    columns = dict(columns)
    if "phase" in columns and "signal" in columns:  # Angles that wrap around have no plain mean.
        points = columns.pop("signal") * np.exp(1j * columns.pop("phase"))
        columns |= {"i": points.real, "q": points.imag}
    first, group = _group_points(columns)
    return {
        name: np.bincount(group, values) / np.bincount(group) if name in READINGS else values[first]
        for name, values in columns.items()
    }
