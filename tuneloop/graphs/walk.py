"""One pass over a graph: the moves that an orchestrator can make, and what they came to."""

import time
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Literal

from tuneloop.analysis.estimate import Estimate
from tuneloop.commits.changes import changes_settings
from tuneloop.device.calibration import Target
from tuneloop.device.targets import label
from tuneloop.errors import BadInput
from tuneloop.graphs.actions import Action
from tuneloop.graphs.files.conditions import describe_breaches
from tuneloop.graphs.freshness import Passes, read_passes
from tuneloop.graphs.graph import Assignment, Criterion, Graph, Node, overlap
from tuneloop.runs.progress import WAITING, Progress
from tuneloop.runs.records.graph import Cell, Logbook
from tuneloop.runs.records.results import TargetResult
from tuneloop.runs.session import Session

Health = Literal["in spec", "out of spec", "bad data"]


class Walk:
    """One pass over a graph: what an orchestrator is given. You do not make one yourself.

    An orchestrator is a function of a walk that decides which steps run on which targets. A resumed
    run repeats its calls, so they must not depend on the clock or on chance.

    Examples:
        >>> def orchestrate(walk):
        ...     for step in walk.steps:
        ...         walk.calibrate(step, walk.ready(step))
        >>> tuneloop.run([{"protocol": "t1"}], 0, orchestrator=orchestrate).ok
        True
    """

    def __init__(
        self, session: Session, graph: Graph, assigned: Assignment, log: Logbook, *, trusting: bool
    ) -> None:
        self.steps = graph.nodes
        """In an order in which each follows those that it `needs`."""
        self._session, self._assigned, self._log = session, assigned, log
        self._cells = {node.name: node.cells for node in log.record.nodes}
        self._ran: set[tuple[Node, Target]] = set()
        self._checks: dict[tuple[str, Target], tuple[TargetResult, int]] = {}
        """By action and target, the result of a check and the number of the step that played it."""
        targets = dict.fromkeys(target for group in assigned.values() for target in group)
        platform, twin = session.run.platform_folder, session.device.twin
        self._began: float = log.decide(lambda: time.time() + (twin.now if twin else 0))
        stored = log.decide(lambda: read_passes(platform, session.calibration, targets))
        self._passes: Passes = {
            name: dict(times) if trusting else {} for name, times in stored.items()
        }
        for step in self.steps:
            for target in assigned[step.name]:
                session.report(Progress(step.name, label(target), WAITING))

    def ready(self, step: Node) -> list[Target]:
        """List the targets on which a step can run.

        Args:
            step: One of `steps`.

        Returns:
            The step's targets, less those that a failure before it has dropped.

        Examples:
            >>> def orchestrate(walk):
            ...     print(walk.ready(walk.steps[0]))
            >>> result = tuneloop.run([{"protocol": "t1"}], [0, 1], orchestrator=orchestrate)
            [('0',), ('1',)]
        """
        ready = []
        for target in self._assigned[step.name]:
            obstacle = self._obstacle(step, target)
            self._cell(step, target).dropped = obstacle is not None
            if obstacle is None:
                ready.append(target)
            elif (step, target) not in self._ran:
                self._settle(step, target, "skipped", obstacle)
        return ready

    def outcome(self, step: Node, target: Target) -> str:
        """Say how a step stands for one of its targets.

        Args:
            step: One of `steps`.
            target: One of its targets, as `ready` gives them.

        Returns:
            `waiting` at first. Then `fresh`, `skipped`, `in spec`, `held back`, or the outcome of
            its run: `committed`, `proposed`, `kept`, `measured` or `failed`.

        Examples:
            >>> def orchestrate(walk):
            ...     print(walk.outcome(walk.steps[0], ("0",)))
            >>> result = tuneloop.run([{"protocol": "t1"}], 0, orchestrator=orchestrate)
            waiting
        """
        return self._cell(step, target).outcome

    def has_run(self, step: Node, target: Target) -> bool:
        """Say whether a step has run in full in this pass. A check does not count.

        Args:
            step: One of `steps`.
            target: Any qubit or pair, as a tuple of names.

        Returns:
            Whether it has run on any qubit of the target.

        Examples:
            >>> def orchestrate(walk):
            ...     step = walk.steps[0]
            ...     walk.calibrate(step, walk.ready(step))
            ...     print(walk.has_run(step, ("0", "1")), walk.has_run(step, ("1",)))
            >>> result = tuneloop.run([{"protocol": "t1"}], 0, orchestrator=orchestrate)
            True False
        """
        return any(ran is step and overlap(target, other) for ran, other in self._ran)

    def is_fresh(self, step: Node, target: Target) -> bool:
        """Say whether a step passed so recently that it need not be checked.

        Args:
            step: One of `steps`.
            target: One of its targets.

        Returns:
            Whether it passed within its `fresh` time, and nothing that it needs has changed since.

        Examples:
            >>> def orchestrate(walk):
            ...     for step in walk.steps:
            ...         stale = [t for t in walk.ready(step) if not walk.is_fresh(step, t)]
            ...         walk.calibrate(step, stale)
            >>> graph = [{"protocol": "t1", "fresh": "1h"}]
            >>> tuneloop.run(graph, 0, orchestrator=orchestrate).ok
            True
        """
        passed = self._passes[label(target)].get(_key(step))
        return passed is not None and step.fresh is not None and self._began - passed < step.fresh

    def skip(self, step: Node, targets: Iterable[Target], reason: str) -> None:
        """Pass over a step. The steps that need it still get these targets.

        Args:
            step: One of `steps`.
            targets: Some of its targets.
            reason: A sentence for the report.

        Examples:
            >>> def orchestrate(walk):
            ...     for step in walk.steps:
            ...         walk.skip(step, walk.ready(step), "The fridge is warming up.")
            >>> tuneloop.run([{"protocol": "t1"}], 0, orchestrator=orchestrate).shots
            0
        """
        for target in targets:
            outcome = "fresh" if self.is_fresh(step, target) else "skipped"
            self._settle(step, target, outcome, reason)
        self._log.save()

    def check(self, step: Node, targets: Sequence[Target]) -> dict[Target, Health]:
        """Play a step's check, which changes nothing. A step that is in spec is done.

        Args:
            step: One of `steps`.
            targets: Some of its targets. They play together.

        Returns:
            For each target `in spec`, `out of spec` or, if the check's fit failed, `bad data`. A
            step without a check is out of spec.

        Examples:
            >>> def orchestrate(walk):
            ...     print(walk.check(walk.steps[0], [("0",)]))
            >>> graph = [{"protocol": "t1", "check": {"protocol": "t1", "spec": "t1 > 5 us"}}]
            >>> result = tuneloop.run(graph, 0, orchestrator=orchestrate)
            {('0',): 'in spec'}
        """
        if step.check is None:
            return dict.fromkeys(targets, "out of spec")
        health: dict[Target, Health] = {}
        for target, result in self._play_check(step, step.check, targets).items():
            health[target], reason = _judge(step.check, result)
            if health[target] == "in spec":
                self._settle(step, target, "in spec", reason or f"It holds that {step.check}.")
                self._passes[label(target)][_key(step)] = self._began
            else:
                self._cell(step, target).reason = f"The check found {health[target]}: {reason}"
                self._passes[label(target)].pop(_key(step), None)
        self._log.save()
        return health

    def calibrate(self, step: Node, targets: Sequence[Target]) -> None:
        """Run a step in full, with its retries and repeats. `outcome` then says how it went.

        Args:
            step: One of `steps`.
            targets: Some of its targets. They play together.

        Examples:
            >>> def orchestrate(walk):
            ...     for step in walk.steps:
            ...         for target in walk.ready(step):  # one qubit at a time
            ...             walk.calibrate(step, [target])
            >>> tuneloop.run([{"protocol": "t1"}], [0, 1], orchestrator=orchestrate).ok
            True
        """
        refusals = self._refusals(step.action, targets)
        for target, refusal in refusals.items():
            self._settle(step, target, "skipped" if step.optional else "failed", refusal)
        pending = [target for target in targets if target not in refusals]
        for turn in range(1, step.at_most + 1):
            results = self._attempt(step, pending)
            for target, result in results.items():
                self._conclude(step, target, result)
            good = {t: result for t, result in results.items() if not _troubled(result)}
            if step.until is None or not good:
                break
            pending = []
            seen = self._play_check(step, step.until, [*good]) if step.until.action else good
            for target, result in seen.items():
                health, reason = _judge(step.until, result)
                if health == "in spec":
                    self._conclude(step, target, good[target])
                elif health == "out of spec" and turn < step.at_most:
                    pending.append(target)
                else:
                    if turn > 1:
                        reason = f"After {turn} turns: {reason}"
                    self._settle(step, target, "failed", reason)
        for target in targets:
            if self.outcome(step, target) in ("failed", "skipped"):
                self._passes[label(target)].pop(_key(step), None)
            else:
                self._passes[label(target)][_key(step)] = self._began
        self._log.save()

    @property
    def passes(self) -> Passes:
        """When each step last passed, this pass included."""
        return self._passes

    def _attempt(self, step: Node, targets: Sequence[Target]) -> dict[Target, TargetResult]:
        """Run the step once, and then each of its retries on the targets that still fail."""
        results = self._play(step, step.action, targets)
        for action in step.retries:
            failed = [target for target in targets if results[target].outcome == "failed"]
            refusals = self._refusals(action, failed)
            results |= self._play(step, action, [t for t in failed if t not in refusals])
        for target, result in results.items():
            self._ran.add((step, target))
            self._forget_checks(target)
            if changes_settings(result.changes) and not result.held_back:
                self._outdate(step, target)
        return results

    def _forget_checks(self, target: Target) -> None:
        """Drop the data of every check that shares a qubit with the target."""
        for action, checked in list(self._checks):
            if overlap(checked, target):
                del self._checks[action, checked]

    def _outdate(self, changed: Node, target: Target) -> None:
        """The steps that build on a changed one are no longer fresh on the target's qubits."""
        for step in self.steps:
            if changed not in step.upstream:
                continue
            for other in self._assigned[step.name]:
                if overlap(target, other):
                    self._passes[label(other)].pop(_key(step), None)

    def _play_check(
        self, step: Node, criterion: Criterion, targets: Sequence[Target]
    ) -> dict[Target, TargetResult]:
        """Measure what a criterion judges.

        Steps that have the same check share its data, until any step runs on the target.
        """
        action = criterion.action or step.action
        unseen = [target for target in targets if (action.identity, target) not in self._checks]
        refusals = self._refusals(action, unseen)
        seen = self._play(step, action, [t for t in unseen if t not in refusals], "checking")
        for target, result in seen.items():
            self._checks[action.identity, target] = result, self._session.steps_begun
        for target, refusal in refusals.items():
            seen[target] = TargetResult(target=label(target), outcome="failed", reason=refusal)
        for target in targets:
            if target not in seen:
                seen[target], number = self._checks[action.identity, target]
                self._cell(step, target).steps.append(number)
        return {target: seen[target] for target in targets}

    def _refusals(self, action: Action, targets: Sequence[Target]) -> dict[Target, str]:
        """Why the platform, as it is by now, cannot play the action on some of the targets."""

        def refusal(target: Target) -> str | None:
            try:
                action.inspect(self._session.calibration, [target])
            except BadInput as error:
                return str(error)
            return None

        found = self._log.decide(lambda: list(map(refusal, targets))) if targets else []
        return {target: reason for target, reason in zip(targets, found, strict=True) if reason}

    def _play(
        self, step: Node, action: Action, targets: Sequence[Target], doing: str | None = None
    ) -> dict[Target, TargetResult]:
        """Run an action, and report its progress under the name of the graph's step."""
        if not targets:
            return {}
        session, listener = self._session, self._session.listener

        def relay(progress: Progress) -> None:
            if listener is not None and progress.outcome is None:
                listener(replace(progress, step=step.name, text=doing or progress.text))

        for target in targets:
            self._cell(step, target).steps.append(session.steps_begun + 1)
        session.listener = relay
        try:
            results = {result.target: result for result in action.run(session, targets)}
        finally:
            session.listener = listener
        return {target: results[label(target)] for target in targets}

    def _obstacle(self, step: Node, target: Target) -> str | None:
        """Say which earlier failure keeps the step from running on the target, if one does."""
        for earlier in self.steps:
            if earlier in step.upstream and earlier.skip_failed and not earlier.optional:
                for part in self._assigned[earlier.name]:
                    if set(part) <= set(target) and self.outcome(earlier, part) == "failed":
                        return f"Dropped, since {label(part)} failed at {earlier.name}."
        return None

    def _cell(self, step: Node, target: Target) -> Cell:
        return self._cells[step.name][label(target)]

    def _conclude(self, step: Node, target: Target, result: TargetResult) -> None:
        cell = self._cell(step, target)
        # A last repeat that finds nothing left to mend does not undo what the first one did.
        unchanged = result.outcome == "kept" or result.held_back
        if _troubled(result):
            outcome = "failed"
        elif unchanged and cell.outcome in ("committed", "proposed"):
            outcome = cell.outcome
        else:
            outcome = "held back" if result.held_back else result.outcome
        self._settle(step, target, outcome, result.reason)

    def _settle(self, step: Node, target: Target, outcome: str, reason: str) -> None:
        """Record how the step stands for the target, and report it if that is news."""
        cell = self._cell(step, target)
        if (cell.outcome, cell.reason) != (outcome, reason):
            cell.outcome, cell.reason = outcome, reason
            self._session.report(Progress(step.name, label(target), reason, 1.0, outcome))


def _key(step: Node) -> str:
    return f"{step.name}: {step.action.identity}"


def _troubled(result: TargetResult) -> bool:
    """Whether later steps cannot build on the result: it failed, or its commit was refused."""
    return result.outcome == "failed" or result.refused


def _judge(criterion: Criterion, result: TargetResult) -> tuple[Health, str]:
    if result.outcome == "failed":
        return "bad data", result.reason
    verified: dict[str, Estimate | None] = {"before": result.before, "after": result.after}
    named = {name: found for name, found in verified.items() if found} | result.results
    try:
        broken = describe_breaches(criterion.conditions, named)
    except BadInput as error:
        return "bad data", str(error)
    return ("out of spec", f"{broken}.") if broken else ("in spec", "")
