"""Results in words and short numbers, as every page puts them."""

import math
from datetime import datetime
from pathlib import Path

from tuneloop.analysis.estimate import Estimate
from tuneloop.runs.folder import Run
from tuneloop.runs.records.results import TargetResult
from tuneloop.units import format_quantity

_LARGE_RATIO = 1.5
"""From here on a change reads better as a factor than as a percentage."""
_TINY = 1e-4
"""Below this, the zeros of a decimal can no longer be counted at a glance."""
_AGES_S = {"d": 86_400, "h": 3600, "min": 60}


def quantity(value: float, unit: str = "", stderr: float | None = None) -> str:
    size = max(abs(value), stderr or 0.0)
    if not unit and stderr and math.isfinite(stderr) and size < _TINY:
        power = math.floor(math.log10(size))
        return f"({format_quantity(value / 10**power, '', stderr / 10**power)})e{power}"
    if unit == "Hz" and stderr and 0 < stderr < _TINY * abs(value):
        number, *_, symbol = format_quantity(value, unit, stderr).split()
        return f"{number} {symbol} ± {format_quantity(float(f'{stderr:.2g}'), unit)}"
    if unit == "rad" and not stderr:
        return f"{value:.4g} rad"
    return format_quantity(value, unit, stderr).replace(" us", " µs")


def estimate(found: Estimate | None) -> str:
    return quantity(found.value, found.unit, found.stderr) if found else ""


def duration(time: float) -> str:
    """A time in ns, to two digits."""
    return quantity(float(f"{time:.2g}"), "ns")


def age(seconds: float) -> str:
    """How long ago something was, in its largest unit: `3 h`, `12 d`."""
    for unit, size in _AGES_S.items():
        if seconds >= size:
            return f"{seconds // size:.0f} {unit}"
    return "now"


def action(command: str, subject: str) -> str:
    return " ".join(dict.fromkeys([command, Path(subject).name]))


def moment(stamp: str) -> str:
    return f"{datetime.fromisoformat(stamp):%Y-%m-%d %H:%M}" if stamp else ""


def target_name(target: str, run: Run) -> str:
    if run.record.request.command in ("fit", "ask-tell"):  # Their targets need not be qubits.
        return target
    return {0: "qubit", 1: "pair"}.get(target.count(","), "qubits") + f" {target}"


def target_names(results: list[TargetResult], run: Run) -> str:
    """As in "qubit 0 · 1 · pair 0,1": each noun once."""
    names = [target_name(result.target, run).rpartition(" ") for result in results]
    return " · ".join(
        name if n and noun == names[n - 1][0] else f"{noun} {name}".strip()
        for n, (noun, _, name) in enumerate(names)
    )


def headline(run: Run, targets: list[str]) -> str:
    subject = Path(run.record.request.subject).name
    if len(targets) > 1:
        return f"{subject} on {len(targets)} targets"
    named = targets and run.record.request.command != "ask-tell"
    return f"{subject} on {target_name(targets[0], run)}" if named else subject


def gain(result: TargetResult) -> str:
    """How far the verified value moved. A factor needs both sides clear of zero."""
    if not (result.before and result.after):
        return ""
    old, new = result.before.value, result.after.value
    way = "lower" if new < old else "higher"
    # Where the new value cannot be told from zero, only its upper bound gives a factor.
    ceiling = max(new, 0) + 2 * result.after.stderr
    if new <= 2 * result.after.stderr and 0 < 2 * ceiling < old - 2 * result.before.stderr:
        factor = (old - 2 * result.before.stderr) / ceiling
        step = 10 ** math.floor(math.log10(factor))
        return f"over {factor // step * step:,.0f}\N{MULTIPLICATION SIGN} lower"
    if old <= 2 * result.before.stderr or new <= 0:
        return f"{quantity(float(f'{abs(new - old):.2g}'), result.after.unit)} {way}"
    ratio = max(old, new) / min(old, new)
    if ratio < _LARGE_RATIO or new <= 2 * result.after.stderr:
        return f"{abs(new / old - 1):.{1 if ratio < _LARGE_RATIO else 0}%} {way}"
    return f"{ratio:.{1 if ratio < 20 else 0}f}\N{MULTIPLICATION SIGN} {way}"


def certainty(sigmas: float | None) -> str:
    """A verification's gain or loss, in standard errors."""
    if sigmas is None:
        return ""
    return f"{abs(sigmas):.1f} \N{GREEK SMALL LETTER SIGMA}" if math.isfinite(sigmas) else "exact"
