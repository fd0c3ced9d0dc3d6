"""Rounds on a schedule, for as long as asked, with nothing kept in memory from one to the next."""

import logging
import math
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from time import monotonic, sleep, time
from typing import Any

from pydantic import BaseModel

from tuneloop import durable, signals
from tuneloop.commits import history
from tuneloop.commits.changes import changes_settings
from tuneloop.device.targets import label
from tuneloop.errors import TuneloopError
from tuneloop.graphs.monitoring.backoff import read_backoff, write_backoff
from tuneloop.graphs.monitoring.metrics import COMMIT, FAILED, MetricRow, Metrics
from tuneloop.graphs.monitoring.rounds import Round, RoundSpec, play_round
from tuneloop.graphs.monitoring.series import read_series
from tuneloop.runs.records.results import Outcome, TargetResult, compose
from tuneloop.runs.session import Session
from tuneloop.runs.step import StepSpec
from tuneloop.units import format_quantity

LONGEST_REST = 16
"""The most rounds for which a target that recalibration does not help is only measured."""
MOST_UNSENT = 20_000
"""Rows that wait for a database to come back. Beyond that the oldest are left to their rounds."""

_log = logging.getLogger(__name__)


class _MonitorState(BaseModel):
    """All that passes from round to round, and to a resumed monitor."""

    epoch: float
    """The Unix time at which a twin's clock was at zero."""
    twin_clock: float = 0.0
    last_commit: int
    rounds: int = 0
    failed_rounds: int = 0
    in_vain: dict[str, int] = {}
    """How many recalibrations in a row have not helped a target."""
    rests_until: dict[str, int] = {}
    unsent: list[MetricRow] = []


class Monitor:
    """Keeps its run's one step up to date: the latest results, the cost and the time series."""

    def __init__(self, session: Session, upkeep: RoundSpec, metrics: Metrics) -> None:
        self._session, self._upkeep, self._metrics = session, upkeep, metrics
        run = self._run = session.run
        self._step, self._simulated = run.step(1), run.record.twin
        asked = run.record.request
        platform = Path(asked.platform or "").name
        self._platform = f"{platform} (rehearsal)" if asked.simulate else platform
        self._names = [label(target) for target in upkeep.targets]
        if self._step.has("monitor"):
            durable.cut_torn_line(self._step.folder / "ledger.jsonl")
            self._state = _MonitorState.model_validate(self._step.load("monitor"))
            return
        spec = StepSpec(kind="monitor", name="monitor", targets=list(upkeep.targets))
        self._step.begin(spec, session.calibration)
        last = metrics.last_time(self._platform, self._names)
        # Simulated rounds may lie in the future already; these follow them.
        epoch = max(time(), (last or 0) + 1) if self._simulated else time()
        self._state = _MonitorState(
            epoch=epoch, last_commit=self._last_commit_before(last or epoch)
        )
        self._state.in_vain, self._state.rests_until = read_backoff(run.platform_folder)
        self._step.save("monitor", self._state.model_dump())

    def watch(self, every: float, count: int | None) -> None:
        """Start a round every `every` seconds. On a twin, a finite series does not really wait."""
        state = self._state
        while count is None or state.rounds < count:
            began, clock = monotonic(), state.twin_clock
            self._round()
            state.twin_clock = max(state.twin_clock, clock + every)
            if state.rounds != count and not (self._simulated and count):
                sleep(max(0.0, began + every - monotonic()))

    def _round(self) -> None:
        state = self._state
        # A round that a kill cut short keeps its folder, and is not taken up again.
        number = state.rounds + 1
        while (self._run.folder / "rounds" / f"{number:06d}").exists():
            number += 1
        began = state.epoch + state.twin_clock if self._simulated else time()
        resting = [name for name, until in state.rests_until.items() if state.rounds < until]
        found = play_round(
            self._session, self._step, self._upkeep, number, state.twin_clock, resting
        )
        state.rounds += 1
        state.twin_clock = found.twin_clock
        state.failed_rounds += found.fault is not None
        for name in found.measured:
            self._pace(name, found)
        try:
            with signals.deferred():
                self._store(found, began)
        except (OSError, TuneloopError) as error:
            _log.warning("Round %d could not be saved: %s", state.rounds, error)
        _announce(state.rounds, began, found)

    def _pace(self, name: str, found: Round) -> None:
        """Back off from a qubit that is dead, or whose trouble no calibration mends."""
        state, repaired = self._state, found.repaired.get(name)
        if repaired is not None and (repaired.outcome == "failed" or name not in found.drifted):
            state.in_vain[name] = min(state.in_vain.get(name, 0) + 1, LONGEST_REST)
            state.rests_until[name] = state.rounds + min(
                2 ** (state.in_vain[name] - 1), LONGEST_REST
            )
        elif repaired is not None or name not in found.troubles:
            state.in_vain.pop(name, None)
            state.rests_until.pop(name, None)

    def _store(self, found: Round, began: float) -> None:
        state, step = self._state, self._step
        state.unsent = [*state.unsent, *self._rows(found, began)][-MOST_UNSENT:]
        try:
            self._metrics.add(state.unsent)
            state.unsent = []
            series = read_series(
                self._metrics, self._platform, self._names, simulated=self._simulated
            )
            step.save("series", series.model_dump())
        except TuneloopError as error:
            _log.warning("%s The next round sends this one's values too.", error)
        step.save("monitor", state.model_dump())
        resting = {name: max(until - state.rounds, 0) for name, until in state.rests_until.items()}
        write_backoff(self._run.platform_folder, self._names, state.in_vain, resting)
        earlier = {result.target: result for result in step.results()}
        names = [*dict.fromkeys([*self._names, *earlier, *found.repaired])]
        step.save_results(
            [self._summarize_target(name, earlier.get(name), found) for name in names], 0
        )

    def _rows(self, found: Round, began: float) -> Iterator[MetricRow]:
        def row(target: str, metric: str, value: float, **more: Any) -> MetricRow:
            common = {"time": began, "run": self._run.name, "simulated": self._simulated}
            return MetricRow(
                platform=self._platform, target=target, metric=metric, value=value, **common | more
            )

        for name in self._names:
            results = found.measured[name].results if name in found.measured else {}
            for metric, value in results.items():
                stderr = value.stderr if math.isfinite(value.stderr) else None
                yield row(name, metric, value.value, stderr=stderr, unit=value.unit)
            if failure := _failure(name, found):
                yield row(name, FAILED, 1, note=failure)
        folder = self._run.platform_folder
        for number in [n for n in history.entry_numbers(folder) if n > self._state.last_commit]:
            entry = history.read_entry(history.entry_path(folder, number))
            self._state.last_commit = number
            made = _time_of(entry)
            if self._simulated:
                made = (
                    self._state.epoch + found.twin_clock if entry.run == self._run.name else began
                )
            for edits in entry.targets:
                tuned = changes_settings(edit.path for edit in edits.edits)
                if tuned and edits.target in self._names:
                    more = {"time": made, "run": entry.run or "", "note": edits.evidence}
                    yield row(edits.target, COMMIT, number, **more)

    def _last_commit_before(self, moment: float) -> int:
        """Commits since the platform's previous round, as under cron, are still to be marked."""
        folder = self._run.platform_folder
        marked = [
            v for n in self._names for _, v, _ in self._metrics.latest(self._platform, COMMIT, n, 1)
        ]
        for number in reversed(history.entry_numbers(folder)):
            entry = history.read_entry(history.entry_path(folder, number))
            if number in marked or _time_of(entry) < math.floor(moment):
                return number
        return 0

    def _summarize_target(
        self, name: str, earlier: TargetResult | None, found: Round
    ) -> TargetResult:
        """A target's latest measurements, with all that the monitor has changed."""
        state = self._state
        parts = [r for r in (earlier, found.measured.get(name), found.repaired.get(name)) if r]
        commit = next((result.commit for result in reversed(parts) if result.commit), None)
        failed = f", {state.failed_rounds} of them failed" if state.failed_rounds else ""
        outcome: Outcome = "committed" if commit else "measured"
        if _failure(name, found):
            outcome = "failed"
        return TargetResult(
            target=name,
            outcome=outcome,
            reason=f"{_describe(name, found)} Rounds: {state.rounds}{failed}.",
            changes=compose(result for result in parts if result.commit),
            results=found.measured[name].results if name in found.measured else {},
            shots=sum(result.shots for result in parts),
            commit=commit,
        )


def _time_of(entry: history.Commit) -> float:
    return datetime.fromisoformat(entry.time).timestamp()


def _failure(name: str, found: Round) -> str | None:
    """A failed measurement counts unless the recalibration after it came through."""
    last = found.repaired.get(name) or found.measured.get(name)
    return found.fault or (last.reason if last and last.outcome == "failed" else None)


def _describe(name: str, found: Round) -> str:
    trouble = f"Out of spec: {found.troubles[name]} " if name in found.troubles else ""
    if failure := _failure(name, found):
        return f"{trouble if failure not in trouble else ''}Failed: {failure}"
    return f"{trouble}{'Recalibrated.' if name in found.repaired else ''}".strip() or "In spec."


def _announce(number: int, began: float, found: Round) -> None:
    when = f"Round {number}, {datetime.fromtimestamp(began):%Y-%m-%d %H:%M}"
    if found.fault is not None:
        _log.warning("%s, failed: %s", when, found.fault)
        return
    for name, result in found.measured.items():
        shown = ("t1", "t2_star", "readout_fidelity", "rb_error")
        values = [
            f"{metric} {format_quantity(value.value, value.unit, value.stderr)}"
            for metric, value in result.results.items()
            if metric in shown
        ]
        level = logging.WARNING if name in found.troubles else logging.INFO
        _log.log(
            level,
            "%s, qubit %s: %s. %s",
            when,
            name,
            ", ".join(values) or "no values",
            _describe(name, found),
        )
