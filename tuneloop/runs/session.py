"""A connected device and the run that records it. Steps run here, and are committed here.

A resumed run starts over from its first step. Finished steps answer from their folders, so
any deterministic caller, a graph as much as a single study, arrives where it left off.
"""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

from tuneloop import durable
from tuneloop.commits.changes import new_values
from tuneloop.commits.gate import commit_proposals
from tuneloop.commits.staleness import neighbour_biases
from tuneloop.device import paths
from tuneloop.device.calibration import Calibration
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

Body = Callable[[Step], Sequence[TargetResult]]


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

    def step(self, spec: StepSpec, body: Body) -> list[TargetResult]:
        """Run `body`, which plays and proposes, and commit what it proposes.

        After a kill, `body` is called again on the same `Step`. It should keep what it has
        measured there, with `Step.remember` for instance.
        """
        self.steps_begun += 1
        step = self.run.step(self.steps_begun)
        results = step.results_by_extension().get(self.extension)
        replayed = results is not None
        if results is None:
            proposal = step.results_by_extension("proposal").get(self.extension) or self._perform(
                step, spec, body
            )
            results = self._settle(step, proposal)
            step.save_results(results, self.extension)
        else:
            self._require_same(step, spec, code=False)
        for result in results:
            # What a finished step committed was in the platform when the device opened.
            in_memory = result.unwritten and not (result.refused or result.held_back)
            if in_memory or (result.commit and not replayed):
                self.calibration = self.calibration.with_changes(new_values(result.changes))
            if self.graph is not None and result.grounds == "nothing to lose":
                self.graph.nothing_to_lose.add(result.target)
            self.report(Progress(spec.name, result.target, result.reason, 1.0, result.outcome))
        if self.database is not None:
            from tuneloop.runs.storage import share_results

            share_results(self.journal, self.database, results, step.number)
        return results

    def _perform(self, step: Step, spec: StepSpec, body: Body) -> list[TargetResult]:
        if step.has("step"):
            # A plugin that raised has to be mended before its run can go on.
            self._require_same(step, spec, code=not step.has("plugin-fault"))
            self._require_same_platform(step, spec)
            self._catch_up(step, spec)
            durable.cut_torn_line(step.folder / "ledger.jsonl")
            step.discard("plugin-fault")
            step.save("step", spec.model_dump())
        else:
            step.begin(spec, self.calibration)
        for target in spec.targets:
            self.report(Progress(spec.name, label(target), "starting"))
        self.device.meter = step.charge
        self.device.reseed(self.seed(step, step.cost.calls))
        self.device.connect()
        try:
            with step.timing():
                found = body(step)
        except PluginError as error:
            step.save("plugin-fault", str(error))
            raise
        results = [r.model_copy(update={"shots": step.shots(r.target)}) for r in found]
        step.save_results(results, self.extension, "proposal")
        return results

    def _require_same(self, step: Step, spec: StepSpec, *, code: bool) -> None:
        stored, now = step.load("step"), json.loads(spec.model_dump_json())
        overlook_upgrade(stored, now)
        for key in ("kind", "name", "targets", "definition", *(["code"] if code else [])):
            for path in paths.differences(stored[key], now[key]):
                named = {"code": f"the code of {path}", "definition": path}
                what = named.get(key, "the order of its steps, or a threshold that sets it,")
                raise self._changed(f"{what} has changed since step {step.number} began")

    def _require_same_platform(self, step: Step, spec: StepSpec) -> None:
        earlier = (
            r for results in step.results_by_extension().values() for r in results if r.commit
        )
        own = new_values(compose(earlier))
        expected = (step.calibration.with_changes(own), step.calibration)
        for target in spec.targets:
            biases = neighbour_biases(self.calibration, target)
            differing = [
                known.differences(self.calibration, target)
                + [path for path in biases if known.get(path) != self.calibration.get(path)]
                for known in expected
            ]
            if all(differing):
                path = differing[0][0]
                old, new = expected[0].get(path), self.calibration.get(path)
                raise self._changed(
                    f"the calibration has changed: {path} was {old!r:.40} and is now {new!r:.40}"
                )

    def _catch_up(self, step: Step, spec: StepSpec) -> None:
        """Play on with today's limits, and today's values of all that is not the targets' own."""
        now, began = self.calibration, step.calibration
        kept = [root for target in spec.targets for root in began.roots(target)]
        values = {path: began.get(path) for path in (*kept, *own_paths(step))}
        step.calibration = now.with_changes({p: v for p, v in values.items() if v is not None})

    def _changed(self, what: str) -> BadInput:
        return BadInput(
            f"The run {self.run.name} cannot go on: {what}. Undo that change, or start a new run."
        )

    def _settle(self, step: Step, results: list[TargetResult]) -> list[TargetResult]:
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
