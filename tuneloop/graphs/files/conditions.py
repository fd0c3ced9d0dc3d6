"""Thresholds as people write them: `t1 > 20 us`, `abs(detuning) < 10 kHz`."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from tuneloop.analysis.estimate import Estimate
from tuneloop.errors import BadInput, unknown
from tuneloop.units import UNITS, format_quantity, parse_quantity, unit_of

_FORM = re.compile(
    r"(?:abs\(\s*(?P<absolute>[\w-]+)\s*\)|(?P<signed>[\w-]+))\s*(?P<side>[<>])=?\s*(?P<bound>.+)"
)


@dataclass(frozen=True)
class Condition:
    """A bound on one named result."""

    text: str
    name: str
    absolute: bool
    upper: bool
    bound: str
    """As written, since its unit is the result's."""

    @classmethod
    def parse(cls, text: str) -> "Condition":
        text = text.strip()
        form = _FORM.fullmatch(text)
        if form is None or unit_of(form["bound"]) is None:
            raise BadInput(
                f"{text!r:.80} is not a threshold. "
                "Write it like 't1 > 20 us' or 'abs(detuning) < 10 kHz'."
            )
        name = _plain(form["absolute"] or form["signed"])
        return cls(text, name, bool(form["absolute"]), form["side"] == "<", form["bound"])

    def check_name(self, names: Iterable[str]) -> None:
        """Raise `BadInput` unless it bounds one of the results so named."""
        if self.name not in (known := list(map(_plain, names))):
            raise unknown("result", self.name, known)

    def breach(self, results: Mapping[str, Estimate]) -> str | None:
        """How the results break it, if they do. `BadInput` if they cannot be held against it."""
        self.check_name(results)
        found = next(found for name, found in results.items() if _plain(name) == self.name)
        try:
            bound = parse_quantity(self.bound, found.unit if found.unit in UNITS else "")
        except BadInput as error:
            raise BadInput(f"In {self.text!r}, {error}.") from None
        value = abs(found.value) if self.absolute else found.value
        if value <= bound if self.upper else value >= bound:
            return None
        shown = format_quantity(found.value, found.unit, found.stderr)
        return f"{self.name} is {shown}, against {self.text}"


def describe_breaches(conditions: Iterable[Condition], results: Mapping[str, Estimate]) -> str:
    """All that the results break, in one line; empty if they break nothing."""
    return "; ".join(filter(None, (condition.breach(results) for condition in conditions)))


def _plain(name: str) -> str:
    return name.replace("-", "_")
