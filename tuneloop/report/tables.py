"""A result's values as rows, which the terminal, the reports and the web pages all show."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from tuneloop.analysis.estimate import Estimate
from tuneloop.commits.changes import is_record
from tuneloop.device.calibration import Change
from tuneloop.report.figures.convergence import stored_comparison
from tuneloop.report.names import is_delay, name_parameter, name_result, unit_at
from tuneloop.report.wording import estimate, quantity, target_name
from tuneloop.runs.folder import Run
from tuneloop.runs.records.results import KnobResult, TargetResult
from tuneloop.runs.step import Step

_LONGEST_TEXT = 40


@dataclass(frozen=True)
class ValueRow:
    """One value before and after. One that was only measured has no `old`."""

    name: str
    old: str
    new: str
    difference: str = ""
    path: str = ""


@dataclass(frozen=True)
class Values:
    """All that one target's result says in numbers, each thing once."""

    changed: list[ValueRow] = field(default_factory=list)
    """The knobs, and the parameters that moved without one."""
    checks: list[ValueRow] = field(default_factory=list)
    """The verification and the guard."""
    found: list[ValueRow] = field(default_factory=list)
    parameters: list[ValueRow] = field(default_factory=list)
    """Every change to the platform's files, for those who want the paths."""


def tabulate_run(run: Run, results: list[TargetResult]) -> dict[str, Values]:
    """The values of a whole run's results, by target."""
    steps = run.steps()
    if "start" in run.record.request.arguments:
        # Its knobs count from another run's proposal, and would hide what that changed.
        results = [result.model_copy(update={"knobs": {}}) for result in results]
    return {result.target: tabulate(result, steps[-1]) for result in results}


def tabulate(result: TargetResult, step: Step) -> Values:
    """The values of a result that `step` gave, or that it was the last to add to."""
    document = _document_after(result, step)
    knobs = list(result.knobs.values())
    beyond_knobs = {
        path: change
        for path, change in result.changes.items()
        if not is_record(path)
        and not is_delay(path, document)
        and not any(_moves_with(knob, change, unit_at(path)) for knob in knobs)
    }
    # A fitted value that went into the platform stands once, as a change with its error.
    found = {name: value for name, value in result.results.items() if name not in result.knobs}
    changed = knob_rows(result)
    for path, change in beyond_knobs.items():
        source = next((name for name, fit in found.items() if _is_written(fit, change)), None)
        stderr = found.pop(source).stderr if source else None
        changed.append(change_row(path, change, document, target=result.target, stderr=stderr))
    return Values(
        changed=changed,
        checks=_check_rows(result, step),
        found=[ValueRow(name_result(name), "", estimate(value)) for name, value in found.items()],
        parameters=change_rows(result.changes, document, result.target),
    )


def summarize_in_text(run: Run, results: list[TargetResult]) -> list[str]:
    """Each target's outcome and values, as lines of plain text."""
    lines, tables = [], tabulate_run(run, results)
    for result in results:
        values = tables[result.target]
        lines.append(f"  {target_name(result.target, run)}: {result.headline}. {result.reason}")
        compared = [*(values.changed if result.changes else ()), *values.checks]
        lines += [f"    {row.name}: {row.old} -> {row.new}" for row in compared]
        lines += [f"    {row.name}: {row.new}" for row in values.found]
    return lines


def knob_rows(result: TargetResult) -> list[ValueRow]:
    return [
        ValueRow(
            name,
            quantity(knob.old, knob.unit),
            quantity(knob.new, knob.unit, knob.stderr),
            _difference(knob.old, knob.new, knob.unit),
        )
        for name, knob in result.knobs.items()
    ]


def change_rows(changes: Mapping[str, Change], document: Any, target: str = "") -> list[ValueRow]:
    """A row for each changed path of the platform whose content is `document`."""
    return [change_row(path, change, document, target=target) for path, change in changes.items()]


def change_row(
    path: str, change: Change, document: Any, *, target: str = "", stderr: float | None = None
) -> ValueRow:
    unit = unit_at(path)
    return ValueRow(
        name=name_parameter(path, document).beside(target),
        old=show_value(change.old, unit),
        new=show_value(change.new, unit, stderr),
        difference=_difference(change.old, change.new, unit) if _is_numeric(change) else "",
        path=path,
    )


def _length_of(native: list[Any]) -> float | None:
    """How long a stored native's busiest channel plays, in ns; None unless it is plainly timed."""
    lengths: dict[str, float] = {}
    for element in native:
        match element:
            case [str(channel), {"duration": int() | float() as duration}]:
                lengths[channel] = lengths.get(channel, 0.0) + duration
            case [_, {"kind": "virtualz"}]:
                pass
            case _:
                return None
    return max(lengths.values(), default=None)


def show_value(value: Any, unit: str = "", stderr: float | None = None) -> str:
    """Any value of a platform's files, short enough for a table."""
    match value:
        case None:
            return "none"
        case bool():
            return str(value).lower()
        case int() | float():
            return quantity(value, unit, stderr)
        case [int() | float() as mean, int() | float() | None as error] if unit:
            return quantity(mean, unit, error)  # calibration.json keeps a value with its error.
        case [[str(), dict()], *_]:
            count = f"{len(value)} elements" if len(value) > 1 else "1 element"
            length = _length_of(value)
            return f"{count}, {quantity(length, 'ns')}" if length else count
        case list() if all(isinstance(item, int | float) for item in value):
            few = len(value) <= 3
            return ", ".join(f"{item:.5g}" for item in value) if few else f"{len(value)} values"
        case {"kind": kind}:
            shape = (f"{key} {v:.4g}" for key, v in value.items() if isinstance(v, int | float))
            return ", ".join([str(kind), *shape])
    words = str(value)
    return words if len(words) <= _LONGEST_TEXT else f"{words[: _LONGEST_TEXT - 3]}..."


def _document_after(result: TargetResult, step: Step) -> Any:
    if not result.changes:
        return {}
    natives = {p: c.new for p, c in result.changes.items() if p.startswith("native_gates.")}
    return step.calibration.with_changes(natives).document


def _check_rows(result: TargetResult, step: Step) -> list[ValueRow]:
    if not (result.before and result.after):
        return []
    rows = [ValueRow(result.metric, estimate(result.before), estimate(result.after))]
    if guard := stored_comparison(step, result.target, "guard"):
        before, after = guard.means()
        rows.append(ValueRow(f"{guard.metric} (guard)", estimate(before), estimate(after)))
    return rows


def _is_numeric(change: Change) -> bool:
    return all(isinstance(value, int | float) for value in (change.old, change.new))


def _moves_with(knob: KnobResult, change: Change, unit: str) -> bool:
    """Whether the change is the knob's own, or is tied to it as RX90 is to RX."""
    if not _is_numeric(change) or knob.new == knob.old or knob.unit not in (unit, ""):
        return False
    gap = (change.new - change.old) - (knob.new - knob.old)
    if unit == "rad":
        gap = math.remainder(gap, math.tau)
    same_step = abs(gap) <= 1e-4 * abs(knob.new - knob.old)
    same_ratio = bool(knob.old and change.old) and math.isclose(
        change.new / change.old, knob.new / knob.old, rel_tol=1e-5
    )
    return same_step or same_ratio


def _is_written(fitted: Estimate, change: Change) -> bool:
    # A frequency is rounded to whole hertz on its way into the platform.
    return _is_numeric(change) and math.isclose(fitted.value, change.new, rel_tol=1e-9)


def _difference(old: float, new: float, unit: str) -> str:
    if new == old:
        return "none"
    if not unit and abs(new - old) < 0.5 * abs(old):
        return f"{new / old - 1:+.2%}"
    step = math.remainder(new - old, math.tau) if unit == "rad" else new - old
    sign = "+" if step > 0 else ""
    return sign + quantity(float(f"{step:.3g}"), unit)
