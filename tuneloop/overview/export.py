"""A run's data as tables: a DataFrame, CSV or JSON."""

import csv
import io
import json
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tuneloop.device.targets import label
from tuneloop.errors import BadInput, unknown
from tuneloop.report.outputs import write_output
from tuneloop.runs.folder import Run
from tuneloop.runs.records.series import load_series
from tuneloop.runs.records.trials import trial_table
from tuneloop.runs.step import Step

EXPORT_VERSION = 1
KINDS = ("trials", "series", "points", "results")
_FORMATS = ("csv", "json")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


@dataclass(frozen=True)
class ExportTable:
    kind: str
    """One of `KINDS`."""
    columns: list[str]
    rows: list[dict[str, Any]]

    def cells(self) -> list[list[Any]]:
        return [[_finite(row.get(column)) for column in self.columns] for row in self.rows]

    def to_csv(self) -> str:
        buffer = io.StringIO()
        csv.writer(buffer).writerows(map(_inert, row) for row in [self.columns, *self.cells()])
        return buffer.getvalue()


def data_tables(run: Run, kind: str | None = None, step: int | None = None) -> list[ExportTable]:
    """The run's tables that have rows, in the order of `KINDS`; or that of one `kind` or `step`.

    A run of one step, and a monitor's, gives only the first unless another is asked for.
    """
    steps = {own.number: own for own in run.steps()}
    if step is not None and step not in steps:
        raise unknown("step", step, map(str, steps))
    if kind not in (None, *KINDS):
        raise unknown("table", kind, KINDS)
    chosen = [*steps.values()] if step is None else [steps[step]]
    trials = ExportTable("trials", *trial_table(run, step))
    readers: dict[str, Callable[[], list[dict[str, Any]]]] = {
        "series": lambda: _series(run) if step is None else [],
        "points": lambda: _points(chosen),
        "results": lambda: _results(chosen),
    }
    tables = [trials] if trials.rows and kind in (None, "trials") else []
    for name, read in readers.items():
        is_complete = tables and (len(chosen) == 1 or tables[-1].kind == "series")
        if kind in (None, name) and not is_complete and (rows := read()):
            columns = list(dict.fromkeys(column for row in rows for column in row))
            tables.append(ExportTable(name, columns, rows))
    if not tables and kind not in (None, "trials"):
        raise BadInput(f"The run {run.name} has no {kind} there. Leave out --table.")
    return tables or [trials]


def tables_as_text(run: Run, tables: Sequence[ExportTable], format: str) -> str:
    """JSON holds every table, and CSV the first."""
    if format not in _FORMATS:
        raise unknown("format", format, _FORMATS)
    if format == "csv":
        return tables[0].to_csv()
    content = {
        table.kind: [dict(zip(table.columns, row, strict=True)) for row in table.cells()]
        for table in tables
    }
    return json.dumps({"version": EXPORT_VERSION, "run": run.name} | content) + "\n"


def write_tables(
    run: Run, tables: Sequence[ExportTable], path: Path, format: str | None
) -> list[Path]:
    """Without a `format`, the suffix decides. As CSV, each further table is a file beside it."""
    format = format or path.suffix.casefold().removeprefix(".") or "csv"
    texts = {path: tables_as_text(run, tables, format)}
    if format == "csv":
        texts |= {path.with_stem(f"{path.stem}-{t.kind}"): t.to_csv() for t in tables[1:]}
    for file in texts:
        if file.is_file() and not _is_export(file):
            raise BadInput(f"{file} exists and is no earlier export. Remove it, or name another.")
    for file, text in texts.items():
        write_output(file, text.encode())
    return list(texts)


def _series(run: Run) -> list[dict[str, Any]]:
    series = load_series(run)
    return [
        {"step": 1, "target": curve.target, "name": curve.metric, "time": time}
        | {"value": value, "stderr": stderr, "unit": curve.unit}
        for curve in (series.curves if series else ())
        for time, value, stderr in zip(curve.time, curve.value, curve.stderr, strict=True)
    ]


def _points(steps: Sequence[Step]) -> list[dict[str, Any]]:
    """Where several protocols sweep an `amplitude`, say, each has its own: `rabi.amplitude`."""
    if not (steps := [step for step in steps if step.spec.kind == "protocol"]):
        return []  # Without the cost of importing the protocols.
    from tuneloop.protocols.step import load_sweep
    from tuneloop.protocols.sweep import POPULATION, POPULATION_ERROR, READINGS

    sweeps = [
        (step, target, sweep)
        for step in steps
        for target in step.spec.targets
        if (sweep := load_sweep(step, target)) is not None
    ]
    sweepers: dict[str, set[str]] = {}
    for step, _, sweep in sweeps:
        for name in sweep.columns.keys() - {*READINGS, POPULATION, POPULATION_ERROR}:
            sweepers.setdefault(name, set()).add(step.spec.name)
    shared = {name for name, protocols in sweepers.items() if len(protocols) > 1}
    rows = []
    for step, target, sweep in sweeps:
        place: dict[str, Any] = {"step": step.number, "target": label(target)}
        if len(steps) > 1:
            place["protocol"] = step.spec.name
        names = [f"{step.spec.name}.{name}" if name in shared else name for name in sweep.columns]
        points = zip(*(column.tolist() for column in sweep.columns.values()), strict=True)
        rows += [place | dict(zip(names, point, strict=True)) for point in points]
    return rows


def _results(steps: Sequence[Step]) -> list[dict[str, Any]]:
    return [
        {"step": step.number, "target": result.target, "name": name}
        | {"value": found.value, "stderr": found.stderr, "unit": found.unit}
        for step in steps
        for result in step.results() or ()
        for name, found in result.results.items()
    ]


def _finite(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _inert(value: Any) -> Any:
    """A spreadsheet would run text that looks like a formula."""
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value


def _is_export(path: Path) -> bool:
    """Any other file might be a platform's parameters, or measured data."""
    try:
        with path.open("rb") as file:
            start = file.read(40)
    except OSError:
        return False
    return not start or start.startswith((b"step,", b'{"version": %d, "run":' % EXPORT_VERSION))
