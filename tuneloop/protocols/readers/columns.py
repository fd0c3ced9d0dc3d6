"""What every reader shares: the user's choice of columns, their units, and the finished sweep."""

import logging
import re
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from tuneloop.analysis.curves.least_squares import Array
from tuneloop.errors import BadInput
from tuneloop.protocols.sweep import READINGS, Sweep
from tuneloop.units import scale_of

MAX_DATA_BYTES = 200_000_000
"""For a binary file, and for the arrays that it expands to."""

_NO_UNIT = {"", "a.u.", "a.u", "au", "arb.", "arb", "arb. units", "1", "-"}
_WITH_UNIT = re.compile(r"(.+?)\s*[(\[]([^()\[\]]*)[)\]]")
_TOO_SMALL = {"ns": (1.0, "s"), "Hz": (100.0, "GHz")}
"""Below this, a whole column is more likely to be in the other unit."""

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Choices:
    """What the user said about a file with `--set`."""

    names: Mapping[str, str] = field(default_factory=dict)
    """The file's own name for a column, perhaps with a unit: `{"delay": "x0 (us)"}`."""
    where: Mapping[str, str] = field(default_factory=dict)
    """Which part of the file to read: `{"qubit": "B4"}`."""


def split_unit(text: str) -> tuple[str, str]:
    """The name and the unit of `x0 (us)` or `x0 [us]`; the unit is empty if there is none."""
    match = _WITH_UNIT.fullmatch(text) if len(text) < 200 else None
    return (match[1], match[2].strip()) if match else (text, "")


def convert_column(values: Array, symbol: str, unit: str, column: str) -> Array:
    """Values that a file gives in `symbol`, in the `unit` that `column` has in a sweep."""
    folded = symbol.casefold()
    if folded in _NO_UNIT and unit in ("", "V"):
        return values
    if column in ("signal", "amplitude") and folded in ("db", "dbm"):
        return np.asarray(10 ** (values / 20), dtype=float)
    if not symbol:
        return values
    if column in READINGS and unit == "V" and folded not in ("v", "mv"):
        return values  # No fit depends on the scale of the signal.
    if column == "amplitude" and folded in ("v", "mv"):
        unit = "V"  # Other programs give amplitudes in volts, and the result is then in volts too.
    if unit == "rad" and folded in ("\u00b0", "degree", "degrees"):
        symbol = "deg"
    return values * scale_of(symbol, unit)


def doubt_missing_unit(values: Array, unit: str, column: str, remedy: str) -> None:
    """Warn where a column without a unit looks like seconds or GHz.

    In `remedy`, `UNIT` stands for the likelier unit.
    """
    least, likely = _TOO_SMALL.get(unit, (0.0, ""))
    if 0 < np.abs(values).max() < least:
        said = f"The column {column!r} has no unit, so it is read in {unit}."
        _log.warning("%s If that is wrong, %s.", said, remedy.replace("UNIT", likely))


def sort_into_sweep(columns: Mapping[str, Array], axes: Mapping[str, str]) -> Sweep:
    """The rows in one order, whatever the file's, so that no result depends on it."""
    keys = [columns[name] for name in reversed({**axes, **READINGS}) if name in columns]
    order = np.lexsort(keys)
    return Sweep({name: column[order] for name, column in columns.items()})


def check_size(source: object, size: int, verb: str = "expands to") -> None:
    """Refuse data of `size` bytes before it is loaded, if that is past the limit."""
    if size > MAX_DATA_BYTES:
        raise BadInput(
            f"{source} {verb} {size:,} bytes, past the limit of {MAX_DATA_BYTES:,}. "
            "Save the one sweep to fit in a file of its own, averaged over its shots."
        )
