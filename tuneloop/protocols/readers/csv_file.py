"""Read a sweep from a CSV file, however a person or a spreadsheet saved it."""

import csv
import io
import logging
import math
import re
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from tuneloop.analysis.least_squares import Array
from tuneloop.errors import BadInput
from tuneloop.protocols.sweep import READINGS, Sweep
from tuneloop.units import scale_of
from tuneloop.userfiles import read_text

MAX_CSV_BYTES = 20_000_000
_MOST_TITLE_LINES = 100
_DELIMITERS = (",", ";", "\t", "|", " ")
# delay, delay (us), delay [us], delay / us, delay_us
_HEADING = re.compile(r"(.+?)\s*(?:[(\[]([^()\[\]]*)[)\]]|[/_]\s*([^\s/_]+))")
# Not a spreadsheet's error, such as #DIV/0! or #N/A: that row is data, and has to be named.
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]$|N/A$)")
_NO_UNIT = {"", "a.u.", "a.u", "au", "arb.", "arb", "arb. units", "1", "-"}
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_THOUSAND_OR_FRACTION = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}([, ']\d{3})+(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}([. ']\d{3})+(,\d*)?"),
}
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u202f": " ", "\u2019": "'", "\u200b": None})
_TOO_SMALL = {"ns": (1.0, "s"), "Hz": (100.0, "GHz")}
"""Below this, a whole column is more likely to be in the other unit."""

_log = logging.getLogger(__name__)

Row = tuple[int, list[str]]


def read_sweep(path: Path, axes: Mapping[str, str]) -> Sweep:
    """Read the columns named in `axes`, in those units, and the readings. Others are ignored."""
    units = {**axes, **READINGS}
    text = read_text(path, MAX_CSV_BYTES).translate(_TYPOGRAPHY)
    delimiter, header_line = _find_header(text, units, path)
    rows = (row for row in _rows(text, delimiter, path) if row[0] >= header_line)
    _, header = next(rows)
    headings = _headings(header, delimiter)
    body = [row for row in rows if row[1] != header and not _COMMENT.match(row[1][0])]
    if not body:
        raise BadInput(f"{path} has no rows below its header on line {header_line}.")
    for line, cells in body:
        if any(cells[len(headings) :]):
            raise BadInput(
                f"{path}, line {line}: {len(cells)} values under {len(headings)} headings. "
                "With decimal commas, separate the columns by semicolons."
            )
        cells += [""] * (len(headings) - len(cells))

    places: dict[str, tuple[int, str]] = {}
    for place, heading in enumerate(headings):
        name, symbol = _split_heading(heading, units)
        if name in places:
            raise BadInput(f"{path}, line {header_line}: two columns are {name!r}. Keep one.")
        if name in units:
            places[name] = place, symbol
        elif name in ("qubit", "target") and len({cells[place] for _, cells in body}) > 1:
            raise BadInput(f"{path} mixes several values of {heading!r}. Give each its own file.")
    cells_of = {name: [(n, cells[at]) for n, cells in body] for name, (at, _) in places.items()}
    mark = _decimal_mark([cell for column in cells_of.values() for cell in column], delimiter, path)
    columns = {}
    for name, (_, symbol) in places.items():
        values = np.array([_number(*cell, name, mark, path) for cell in cells_of[name]])
        try:
            columns[name] = _in_unit(values, symbol, units[name], name)
        except BadInput as error:
            raise BadInput(f"{path}, line {header_line}, column {name!r}: {error}.") from None
        least, likely = _TOO_SMALL.get(units[name], (0.0, ""))
        if not symbol and 0 < np.abs(values).max() < least:
            said = f"The column {name!r} has no unit, so it is read in {units[name]}."
            _log.warning("%s If that is wrong, head it like '%s (%s)'.", said, name, likely)
    # One order, whatever the file's, so that the result does not depend on it.
    order = np.lexsort([columns[name] for name in reversed(units) if name in columns])
    return Sweep({name: column[order] for name, column in columns.items()})


def _rows(text: str, delimiter: str, path: Path) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if any(stripped := [cell.strip() for cell in cells]):
                yield reader.line_num, stripped
    except csv.Error as error:
        raise BadInput(f"{path}, line {reader.line_num}: {error}. Check the quotes.") from None


def _headings(cells: list[str], delimiter: str) -> list[str]:
    """Between spaces, numpy's leading `#` and a unit in brackets are no columns of their own."""
    if delimiter != " ":
        return cells
    headings: list[str] = []
    for cell in cells[cells[0] == "#" :]:
        if headings and cell.startswith(("(", "[")):
            headings[-1] += cell
        else:
            headings.append(cell)
    return headings


def _split_heading(heading: str, units: Mapping[str, str]) -> tuple[str, str]:
    heading = heading.lstrip("# ")
    match = _HEADING.fullmatch(heading) if len(heading) < 100 else None
    if match is None or heading.casefold() in units:
        return heading.casefold(), ""
    name, symbol = match[1].casefold(), (match[2] or match[3] or "").strip()
    if match[3] and name in units:
        try:
            _in_unit(np.ones(1), symbol, units[name], "")
        except BadInput:
            return heading.casefold(), ""  # Such as signal_error: another column, not a unit.
    return name, symbol


def _find_header(text: str, units: Mapping[str, str], path: Path) -> tuple[str, int]:
    """The delimiter and the line that name most of the known columns, the first if tied."""
    top = "\n".join(text.split("\n", _MOST_TITLE_LINES)[:_MOST_TITLE_LINES])
    candidates = [
        (len({_split_heading(cell, units)[0] for cell in cells} & set(units)), d != " ", line, d)
        for d in _DELIMITERS
        for line, cells in _rows(top, d, path)
    ]
    known = max((count for count, *_ in candidates), default=0)
    if known < 2:
        axes = ", ".join(name for name in units if name not in READINGS)
        raise BadInput(
            f"{path} has no header with known column names. Name the swept one {axes}, and add "
            "'probability' or 'signal' or both 'i' and 'q'."
        )
    *_, line, delimiter = max((c for c in candidates if c[0] == known), key=lambda c: (c[1], -c[2]))
    return delimiter, line


def _decimal_mark(cells: list[tuple[int, str]], delimiter: str, path: Path) -> str:
    """The mark that the file's unambiguous numbers use."""
    doubtful = None
    for line, cell in cells:
        if _THOUSAND_OR_FRACTION.fullmatch(cell):
            doubtful = doubtful or (line, cell)
        elif marks := re.findall("[.,]", cell):
            repeated = marks.count(marks[-1]) > 1
            return "," if (marks[-1] == ",") != repeated else "."
    if doubtful and ("," in doubtful[1] or delimiter == ";"):
        raise BadInput(
            f"{path}, line {doubtful[0]}: {doubtful[1]!r} may hold a decimal mark or a thousands "
            "separator. Save the file with commas between columns and decimal points."
        )
    return "."


def _number(line: int, cell: str, name: str, mark: str, path: Path) -> float:
    written = cell
    if _GROUPED[mark].fullmatch(written):
        written = re.sub("[, ']" if mark == "." else "[. ']", "", written)
    if mark == ",":
        written = "" if "." in written else written.replace(",", ".")
    if _PLAIN.fullmatch(written) and math.isfinite(value := float(written)):
        return value
    problem = f"{cell!r:.40} is not a number with {mark!r} as its decimal mark"
    raise BadInput(
        f"{path}, line {line}, column {name!r}: {problem if cell else 'the value is missing'}. "
        "Correct it or delete the row."
    )


def _in_unit(values: Array, symbol: str, unit: str, name: str) -> Array:
    if symbol.casefold() in _NO_UNIT and unit in ("", "V"):
        return values
    if name == "signal" and symbol.casefold() in ("db", "dbm"):
        return np.asarray(10 ** (values / 20), dtype=float)
    if not symbol:
        return values
    if name in READINGS and unit == "V" and symbol.casefold() not in ("v", "mv"):
        return values  # No fit depends on the scale of the signal.
    return values * scale_of("deg" if symbol == "\u00b0" else symbol, unit)
