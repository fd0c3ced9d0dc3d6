"""A connected device and the run that records it. Steps run here, and are committed here.

A resumed run starts over from its first step. Finished steps answer from their folders, so
any deterministic caller, a graph as much as a single study, arrives where it left off.
Every kind of step has this form:

    step = session.begin_step(spec)
    results = session.stored_results(step)
    if results is None:
        with session.play_step(step):
            results = ...  # Keep what is measured in the step, for this may run again after a kill.
    return session.commit_step(step, results)
"""

import contextlib
import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

from tuneloop import durable
from tuneloop.commits.changes import new_values
from tuneloop.commits.gate import commit_proposals
from tuneloop.commits.staleness import neighbour_biases
from tuneloop.device import paths
from tuneloop.device.calibration import Calibration, Target
from tuneloop.device.device import Device
from tuneloop.device.targets import label
from tuneloop.editions.upgrades import overlook_upgrade
from tuneloop.errors import BadInput, PluginError
from tuneloop.runs.folder import Run
from tuneloop.runs.progress import Listener, Progress
from tuneloop.runs.proposals import after_commit, make_proposal, own_paths
from tuneloop.runs.records.results import TargetResult, compose
from tuneloop.runs.step import Step, StepSpec

if TYPE_CHECKING:
    from optuna.storages import JournalStorage

    from tuneloop.runs.storage import Database


@dataclass
class GraphPass:
    """The pass over a graph that a session's steps belong to."""

    uid: str
    """Marks the pass's commits in the platform's history."""
    nothing_to_lose: set[str] = field(default_factory=set)
    """The targets that a check has found not to work yet. Their later steps go unchecked."""


class Session:
    """Runs steps one after another, each on the calibration that the earlier ones left."""

    def __init__(
        self,
        run: Run,
        device: Device,
        listener: Listener | None = None,
        database: "Database | None" = None,
    ) -> None:
        self.run = run
        self.device = device
        self.database = database
        self.calibration: Calibration = device.calibration
        """The platform with every step's changes so far, those of `--no-commit` included."""
        self.listener = listener
        self.steps_begun = 0
        self.graph: GraphPass | None = None

    @cached_property
    def journal(self) -> "JournalStorage":
        from tuneloop.runs.storage import open_journal

        return open_journal(self.run.folder)

    @property
    def extension(self) -> int:
        """How often `resume --trials` has extended the run."""
        return len(self.run.record.extension)

    def seed(self, step: Step, *keys: int) -> list[int]:
        """Entropy for `SeedSequence` that depends on the run's seed, the step and `keys` alone."""
        return [self.run.record.request.seed, step.number, len(keys), *keys]

    def report(self, progress: Progress) -> None:
        if self.listener is not None:
            self.listener(progress)

    @property
    def next_step(self) -> Step:
        """The step that `begin_step` will give. In a resumed run it may have begun before."""
        return self.run.step(self.steps_begun + 1)

    def begin_step(self, spec: StepSpec) -> Step:
        """Begin the run's next step, or take it up again.

        Raises:
            BadInput: The step began before, and its settings, code or platform have changed since.
        """
        step = self.next_step
        self.steps_begun += 1
        if self._is_finished(step):
            self._require_same(step, spec, code=False)
        elif not step.has("step"):
            step.begin(spec, self.calibration)
        elif not self._stored_proposal(step):
            self._reopen_step(step, spec)
        return step

    def stored_results(self, step: Step) -> list[TargetResult] | None:
        """What the step came to before the run was resumed; None if it still has to play."""
        if self._is_finished(step):
            return step.results_by_extension()[self.extension]
        return self._stored_proposal(step) or None

    @contextlib.contextmanager
    def play_step(self, step: Step) -> Iterator[None]:
        """Connect the device, and enter the block's calls and time in the step's ledger."""
        spec = step.spec
        for target in spec.targets:
            self.report(Progress(spec.name, label(target), "starting"))
        self.device.meter = step.charge
        self.device.reseed(self.seed(step, step.cost.calls))
        self.device.connect()
        try:
            with step.timing():
                yield
        except PluginError as error:
            step.save("plugin-fault", str(error))
            raise

    def commit_step(self, step: Step, results: Sequence[TargetResult]) -> list[TargetResult]:
        """Save a step's results, commit what they propose, and let later steps build on that.

        The proposal is saved before the commit and the results after it, so that a kill in
        between neither plays nor commits anything twice.
        """
        results, name = list(results), step.spec.name
        was_finished = self._is_finished(step)
        if not was_finished:
            if not self._stored_proposal(step):
                results = [r.model_copy(update={"shots": step.shots(r.target)}) for r in results]
                step.save_results(results, self.extension, "proposal")
            results = self._pass_gate(step, results)
            step.save_results(results, self.extension)
        for result in results:
            is_only_proposed = result.unwritten and not (result.refused or result.held_back)
            # What a finished step committed was in the platform when the device opened.
            is_newly_committed = result.commit and not was_finished
            if is_only_proposed or is_newly_committed:
                self.calibration = self.calibration.with_changes(new_values(result.changes))
            if self.graph is not None and result.grounds == "nothing to lose":
                self.graph.nothing_to_lose.add(result.target)
            self.report(Progress(name, result.target, result.reason, 1.0, result.outcome))
        if self.database is not None:
            from tuneloop.runs.storage import share_results

            share_results(self.journal, self.database, results, step.number)
        return results

    def _is_finished(self, step: Step) -> bool:
        return step.has(f"results.{self.extension}")

    def _stored_proposal(self, step: Step) -> list[TargetResult]:
        return step.results_by_extension("proposal").get(self.extension, [])

    def _reopen_step(self, step: Step, spec: StepSpec) -> None:
        """Make a step that was cut short, or that is being extended, ready to play on."""
        # A plugin that raised has to be mended before its run can go on.
        self._require_same(step, spec, code=not step.has("plugin-fault"))
        self._require_same_platform(step, spec)
        self._refresh_surroundings(step, spec)
        durable.cut_torn_line(step.folder / "ledger.jsonl")
        step.discard("plugin-fault")
        step.save("step", spec.model_dump())

    def _require_same(self, step: Step, spec: StepSpec, *, code: bool) -> None:
        stored, now = step.load("step"), json.loads(spec.model_dump_json())
        overlook_upgrade(stored, now)
        parts = ["kind", "name", "targets", "definition"]
        if code:
            parts.append("code")
        for part in parts:
            for path in paths.differences(stored[part], now[part]):
                named = {"code": f"the code of {path}", "definition": path}
                what = named.get(part, "the order of its steps, or a threshold that sets it,")
                raise self._refuse_change(f"{what} has changed since step {step.number} began")

    def _require_same_platform(self, step: Step, spec: StepSpec) -> None:
        """Each target has to be as the step found it, with or without the step's own commits."""
        committed = []
        for results in step.results_by_extension().values():
            committed += [result for result in results if result.commit]
        with_commits = step.calibration.with_changes(new_values(compose(committed)))
        for target in spec.targets:
            changed = self._find_changes(with_commits, target)
            if changed and self._find_changes(step.calibration, target):
                path = changed[0]
                old, new = with_commits.get(path), self.calibration.get(path)
                raise self._refuse_change(
                    f"the calibration has changed: {path} was {old!r:.40} and is now {new!r:.40}"
                )

    def _find_changes(self, known: Calibration, target: Target) -> list[str]:
        """The paths of the target's values, and its neighbours' biases, that differ today."""
        biases = neighbour_biases(self.calibration, target)
        moved_biases = [path for path in biases if known.get(path) != self.calibration.get(path)]
        return known.differences(self.calibration, target) + moved_biases

    def _refresh_surroundings(self, step: Step, spec: StepSpec) -> None:
        """Play on with today's limits, and today's values of all that is not the targets' own."""
        now, began = self.calibration, step.calibration
        kept = [root for target in spec.targets for root in began.roots(target)]
        values = {path: began.get(path) for path in (*kept, *own_paths(step))}
        step.calibration = now.with_changes({p: v for p, v in values.items() if v is not None})

    def _refuse_change(self, what: str) -> BadInput:
        return BadInput(
            f"The run {self.run.name} cannot go on: {what}. Undo that change, or start a new run."
        )

    def _pass_gate(self, step: Step, results: list[TargetResult]) -> list[TargetResult]:
        """Take a step's proposals through the gate, unless the run only proposes."""
        record = self.run.record
        offered = [result for result in results if result.unwritten and not result.held_back]
        if not (offered and record.request.commit):
            return results
        verdicts = commit_proposals(
            self.run.platform_folder,
            [make_proposal(step, result, offered) for result in offered],
            run=self.run.name,
            origin=f"{record.uid}/{step.number}.{self.extension}",
            verify=record.request.verify,
            graph=self.graph.uid if self.graph else None,
        )
        return [after_commit(r, verdicts[r.target]) if r.target in verdicts else r for r in results]
