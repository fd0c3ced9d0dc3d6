"""Read a sweep from a CSV file, however a person or a spreadsheet saved it."""

import csv
import io
import math
import re
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from tuneloop.errors import BadInput, describe_choices
from tuneloop.protocols.readers.columns import (
    Choices,
    convert_column,
    doubt_missing_unit,
    sort_into_sweep,
    split_unit,
)
from tuneloop.protocols.sweep import READINGS, Sweep
from tuneloop.userfiles import read_text

MAX_CSV_BYTES = 20_000_000
_MOST_TITLE_LINES = 100
_PARTS = ("qubit", "target")
"""Columns that divide a file into separate sweeps."""
_DELIMITERS = (",", ";", "\t", "|", " ")
# delay, delay (us), delay [us], delay / us, delay_us
_HEADING = re.compile(r"(.+?)\s*(?:[(\[]([^()\[\]]*)[)\]]|[/_]\s*([^\s/_]+))")
# Not a spreadsheet's error, such as #DIV/0! or #N/A: that row is data, and has to be named.
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]$|N/A$)")
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_THOUSAND_OR_FRACTION = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}([, ']\d{3})+(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}([. ']\d{3})+(,\d*)?"),
}
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u202f": " ", "\u2019": "'", "\u200b": None})

Row = tuple[int, list[str]]


class _Columns:
    """Tells from a heading which column of the sweep it is, and in what unit."""

    def __init__(self, axes: Mapping[str, str], names: Mapping[str, str]) -> None:
        self.units = {**axes, **READINGS}
        # A reading that the user names is the reading, whatever else the file holds.
        replaced = {*names, *READINGS} if names.keys() & READINGS.keys() else {*names}
        self._columns = {name: (name, "") for name in self.units if name not in replaced}
        for column, given in names.items():
            name, symbol = split_unit(given)
            self._columns[name.casefold()] = column, symbol

    def match(self, heading: str) -> tuple[str, str] | None:
        heading = heading.lstrip("# ")
        if heading.casefold() in self._columns:
            return self._columns[heading.casefold()]
        parts = _HEADING.fullmatch(heading) if len(heading) < 100 else None
        if parts is None or parts[1].casefold() not in self._columns:
            return None
        column, given = self._columns[parts[1].casefold()]
        symbol = (parts[2] or parts[3] or "").strip()
        if parts[3]:
            try:
                convert_column(np.ones(1), symbol, self.units[column], "")
            except BadInput:
                return None  # Such as signal_error: another column, not a unit.
        return column, given or symbol


def read_sweep(path: Path, axes: Mapping[str, str], choices: Choices | None = None) -> Sweep:
    """Read the columns named in `axes`, in those units, and the readings. Others are ignored."""
    choices = choices or Choices()
    known = _Columns(axes, choices.names)
    text = read_text(path, MAX_CSV_BYTES).translate(_TYPOGRAPHY)
    delimiter, header_line = _find_header(text, known, path)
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

    body = _select_rows(body, headings, choices.where, path)
    places: dict[str, tuple[int, str]] = {}
    for place, heading in enumerate(headings):
        if (matched := known.match(heading)) is not None:
            name, symbol = matched
            if name in places:
                raise BadInput(f"{path}, line {header_line}: two columns are {name!r}. Keep one.")
            places[name] = place, symbol
        elif heading.lstrip("# ").casefold() in _PARTS and len({c[place] for _, c in body}) > 1:
            raise BadInput(
                f"{path} mixes several values of {heading!r}. "
                f"Choose one, as in --set where.{heading}={body[0][1][place]}."
            )
    for name, given in choices.names.items():
        if name not in places:
            raise BadInput(f"{path} has no column {given!r}. {describe_choices(given, headings)}")
    cells_of = {name: [(n, cells[at]) for n, cells in body] for name, (at, _) in places.items()}
    mark = _decimal_mark([cell for column in cells_of.values() for cell in column], delimiter, path)
    columns = {}
    for name, (_, symbol) in places.items():
        values = np.array([_number(*cell, name, mark, path) for cell in cells_of[name]])
        try:
            columns[name] = convert_column(values, symbol, known.units[name], name)
        except BadInput as error:
            raise BadInput(f"{path}, line {header_line}, column {name!r}: {error}.") from None
        if not symbol:
            doubt_missing_unit(values, known.units[name], name, f"head it like '{name} (UNIT)'")
    return sort_into_sweep(columns, axes)


def _select_rows(
    body: list[Row], headings: list[str], where: Mapping[str, str], path: Path
) -> list[Row]:
    folded = [heading.lstrip("# ").casefold() for heading in headings]
    for name, wanted in where.items():
        if name.casefold() not in folded:
            raise BadInput(f"{path} has no column {name!r}. {describe_choices(name, headings)}")
        place = folded.index(name.casefold())
        present = dict.fromkeys(cells[place] for _, cells in body)
        if wanted not in present:
            raise BadInput(f"{path} has no {name} {wanted!r}. {describe_choices(wanted, present)}")
        body = [row for row in body if row[1][place] == wanted]
    return body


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
    if cells[0] == "#":
        cells = cells[1:]
    headings: list[str] = []
    for cell in cells:
        if headings and cell.startswith(("(", "[")):
            headings[-1] += cell
        else:
            headings.append(cell)
    return headings


def _find_header(text: str, columns: _Columns, path: Path) -> tuple[str, int]:
    """The delimiter and the line that name most of the known columns, the first if tied."""
    top = "\n".join(text.split("\n", _MOST_TITLE_LINES)[:_MOST_TITLE_LINES])
    candidates = []
    for each in _DELIMITERS:
        for number, cells in _rows(top, each, path):
            named = {found[0] for found in map(columns.match, cells) if found}
            candidates.append((len(named), each != " ", number, each))
    known = max((count for count, *_ in candidates), default=0)
    if known < 2:
        axes = ", ".join(name for name in columns.units if name not in READINGS)
        raise BadInput(
            f"{path} has no header with known column names. Name the swept one {axes}, and add "
            "'probability' or 'signal' or both 'i' and 'q'. Or keep its headings, and say which "
            "is which, as in --set signal=HEADING."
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
