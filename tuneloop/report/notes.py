"""A study's result in Markdown, for its note in optuna-dashboard."""

import re
from typing import Any

from tuneloop.report.tables import knob_rows
from tuneloop.runs.records.results import TargetResult

_CLOSING = (
    "The *best trial* on this page is only the luckiest measurement. "
    "tuneloop recommends values from all trials together."
)


def note_on(stored: dict[str, Any] | None) -> str:
    """The note for a dumped `TargetResult`, or for a study that has none yet."""
    if stored is None:
        return f"## No verified result yet\n\n{_CLOSING}"
    result = TargetResult.model_validate(stored)
    lines = [f"## Result: {result.headline}", "", _plain(result.reason), ""]
    if rows := knob_rows(result):
        lines += ["Recommended:", ""]
        lines += [f"- {_plain(row.name)}: **{row.new}**, from {row.old}" for row in rows]
    return "\n".join([*lines, "", _CLOSING])


def with_note(present: str, note: str) -> str:
    """Put `note` in place of an earlier one of ours. What people wrote around it stays."""
    ours = re.search(rf"## (Result: |No verified result).*?{re.escape(_CLOSING)}", present, re.S)
    if ours is None:
        return f"{note}\n\n{present}".strip()
    return present[: ours.start()] + note + present[ours.end() :]


def _plain(words: str) -> str:
    """Users' text must not become an image, a link or a formula."""
    return re.sub(r"([\\`*_\[\]<>|$#!~&])", r"\\\1", " ".join(words.split()))
