"""What the index keeps of one run: enough to list it without opening its folder."""

import itertools
import logging
from collections import Counter
from datetime import datetime
from pathlib import Path

from pydantic import BaseModel

from tuneloop.device.targets import label
from tuneloop.overview.index.filters import Filter
from tuneloop.overview.metrics import Reading, collect_readings
from tuneloop.overview.notes import Notes, read_notes
from tuneloop.report.names import name_result
from tuneloop.report.wording import estimate
from tuneloop.runs.folder import Run
from tuneloop.runs.proposals import find_waiting
from tuneloop.runs.records.results import TargetResult

RUNS, UPLOADS = "runs", "uploads"
"""Folders of the data folder. Uploads stand apart, so that nothing resumes or commits them."""
_KINDS = {"optimize": "study", "measure": "objective"}
_LONGEST_HEADLINE = 200
_HEADLINE_VALUES = 2

_log = logging.getLogger(__name__)


class Entry(BaseModel, frozen=True):
    key: str
    """The folder, from the data folder: `runs/NAME` or `uploads/NAME`."""
    status: str = "damaged"
    uid: str = ""
    created: str = ""
    command: str = ""
    subject: str = ""
    platform: str = ""
    rehearsal: bool = False
    fault: str | None = None
    targets: list[str] = []
    outcomes: dict[str, int] = {}
    """How many targets had each, in the word that people read."""
    waiting: list[str] = []
    """The targets whose proposal `commit` would write."""
    commits: list[int] = []
    headlines: dict[str, str] = {}
    """By target, its main values."""
    notes: Notes = Notes()

    @property
    def name(self) -> str:
        return self.key.partition("/")[2]

    @property
    def uploaded(self) -> bool:
        return self.key.startswith(f"{UPLOADS}/")

    @property
    def kind(self) -> str:
        """`study`, `protocol`, `graph`, `objective`, `monitor` and so on."""
        return _KINDS.get(self.command, self.command)

    @property
    def time(self) -> float:
        return datetime.fromisoformat(self.created).timestamp() if self.created else 0.0

    def pick_headlines(self, wanted: Filter) -> list[tuple[str, str]]:
        """Those of the first two targets that a filter asks for."""
        own = (pair for pair in self.headlines.items() if wanted.takes_target(pair[0]))
        return list(itertools.islice(own, 2))

    def list_kinds(self) -> set[str]:
        """Each word by which `--kind` finds it."""
        subject = Path(self.subject).stem.casefold().replace("_", "-")
        return {self.command, self.kind, subject} - {""}

    def list_states(self) -> set[str]:
        states = {*self.outcomes, *(["waiting"] if self.waiting else [])}
        return states | {"dismissed" if self.notes.dismissed else self.status}


def read_run_entry(home: Path, key: str) -> tuple[Entry, list[Reading]]:
    """A run's entry, and what it measured on a platform of this machine."""
    try:
        run = Run(home / key)
        entry = _describe_run(run, key)
        # What the index will do with it has to fail here, if at all.
        datetime.fromisoformat(entry.created).timestamp()
        entry.model_dump_json()
        return entry, [] if entry.uploaded else collect_readings(run)
    except Exception as error:  # noqa: BLE001 - one broken folder must not hide the others
        _log.debug("Cannot read %s: %s", key, error)
        return Entry(key=key), []


def _describe_run(run: Run, key: str) -> Entry:
    record, request = run.record, run.record.request
    steps, results = run.steps(), run.results()
    played = [label(target) for step in steps for target in step.spec.targets]
    by_step = [result for step in steps for result in step.results()]
    can_commit = (
        key.startswith(f"{RUNS}/")
        and record.status == "finished"
        and request.platform is not None
        and not request.simulate
        and request.command != "design"
    )
    notes = read_notes(run)
    waiting = find_waiting(steps, verify=True) if can_commit and not notes.dismissed else []
    # The platform of a run from here may have moved along with the data folder.
    is_placed = key.startswith(f"{RUNS}/") and request.platform and not request.simulate
    return Entry(
        key=key,
        status=record.status,
        uid=record.uid,
        created=record.created,
        command=request.command,
        subject=request.subject,
        platform=str(run.platform_folder) if is_placed else request.platform or "",
        rehearsal=request.simulate,
        fault=record.fault,
        targets=list(dict.fromkeys([*(r.target for r in results), *played] or request.targets)),
        outcomes=dict(Counter(result.short_headline for result in results).most_common()),
        waiting=list(dict.fromkeys(r.target for _, r in waiting if not r.held_back)),
        commits=sorted({result.commit for result in by_step if result.commit}),
        headlines={r.target: _write_headline(r)[:_LONGEST_HEADLINE] for r in results},
        notes=notes,
    )


def _write_headline(result: TargetResult) -> str:
    if result.outcome == "failed":
        return result.reason
    if result.before and result.after and not result.results:
        return f"{result.metric} {estimate(result.before)} → {estimate(result.after)}"
    found = list(result.results.items())[:_HEADLINE_VALUES]
    values = ", ".join(f"{name_result(name)} {estimate(value)}" for name, value in found)
    return values or result.reason
