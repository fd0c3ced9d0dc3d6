"""Makes many estimates at once: gives objectives their trials, and plays what they ask for."""

import dataclasses
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tuneloop.analysis.estimate import Estimate
from tuneloop.device.calibration import Changes, Target
from tuneloop.device.gates import Gates
from tuneloop.device.limits import LimitExceeded
from tuneloop.device.playback import batching
from tuneloop.device.playback.cost import Cost
from tuneloop.device.playback.inspection import Inspector
from tuneloop.errors import PLUGIN_FAULTS, NoEstimate, PluginError, TuneloopError
from tuneloop.plugins import describe_fault
from tuneloop.runs.lockstep import run_lockstep
from tuneloop.runs.records.raw import RawRecord
from tuneloop.runs.session import Session
from tuneloop.runs.step import Step
from tuneloop.sequences.experiment import Experiment
from tuneloop.tuning.experiments.variants import spectators_of, split_variants
from tuneloop.tuning.objective import Objective
from tuneloop.tuning.trial import Trial

_ROLES = ("trial", "measure", "pilot", "before", "after")


@dataclass(frozen=True)
class Job:
    """One estimate to make."""

    objective: Objective
    target: Target
    role: str
    """One of `_ROLES`. It is stored with the raw data, as is `number`."""
    number: int
    seed: Sequence[int]
    changes: Changes = field(default_factory=dict)
    """From the step's calibration."""
    params: Mapping[str, float] = field(default_factory=dict)
    history: Sequence[Estimate] = ()
    coarse: bool = False
    """Whether a rough estimate will do."""
    decisive: bool = False
    """Whether the search may end on this one estimate."""


@dataclass
class Evaluation:
    """How a job ended: with an estimate, with a failure, or short of shots."""

    estimate: Estimate | None = None
    failure: str = ""
    shots: int = 0
    unaffordable: bool = False


class _OutOfShots(TuneloopError):
    """The next experiment would pass the budget."""


def evaluate(
    session: Session, step: Step, jobs: Sequence[Job], max_shots: int | None = None
) -> list[Evaluation]:
    """Make every job's estimate. No target's shots in this step will pass `max_shots`."""
    if not jobs:
        return []
    session.device.reseed([*jobs[0].seed, _ROLES.index(jobs[0].role), len(jobs)])
    player = _ExperimentPlayer(session, step, max_shots)
    jobs_per_target = Counter(job.target for job in jobs)
    tasks = [_EstimateTask(player, job, rivals=jobs_per_target[job.target]) for job in jobs]
    run_lockstep(tasks, player)
    return [task.evaluation for task in tasks]


class _ExperimentPlayer:
    """Plays the experiments that jobs ask for within each target's budget, and saves the counts."""

    def __init__(self, session: Session, step: Step, max_shots: int | None) -> None:
        self.session, self.step, self._max_shots = session, step, max_shots
        self._promised: Counter[Target] = Counter()
        self._out_of_shots: set[Target] = set()

    def shots_left(self, target: Target) -> int | None:
        return None if self._max_shots is None else self._max_shots - self.step.shots(target)

    def reserve_shots(self, task: "_EstimateTask", shots: int, *, later: bool = False) -> None:
        """Raise `_OutOfShots` unless the budget has these shots, to play now or `later`."""
        target = task.job.target
        shots_left = self.shots_left(target)
        is_over_budget = shots_left is not None and self._promised[target] + shots > shots_left
        # Once one job goes without, so do those after it: trials are told in order.
        if is_over_budget or target in self._out_of_shots:
            self._out_of_shots.add(target)
            raise _OutOfShots
        if later:
            self._promised[target] += shots
        task.evaluation.shots += shots

    def play(self, waiting: Sequence[tuple["_EstimateTask", Experiment]]) -> list[batching.Answer]:
        """Play the experiments together, save their raw data, and give each task its own."""
        parts = []
        for task, asked in waiting:
            parts += [(task, changes, part) for changes, part in split_variants(asked)]
        orders = [(task.gates_for(asked, changes), asked) for task, changes, asked in parts]
        answers = batching.play_experiments(self.session.device, orders)
        self._promised.clear()
        self._out_of_shots.clear()
        records = []
        by_task: dict[_EstimateTask, list[batching.Answer]] = defaultdict(list)
        for (task, changes, asked), data in zip(parts, answers, strict=True):
            by_task[task].append(data)
            if isinstance(data, NoEstimate):
                continue
            job, played = task.job, {**task.job.changes, **changes}
            name = job.objective.name
            qubits = (*job.target, *spectators_of(asked))
            records.append(RawRecord(qubits, name, job.role, job.number, played, asked, data))
            if qubits != job.target:
                # The device entered these shots under all the qubits, not under the target.
                self.step.charge(Cost(), {job.target: asked.total_shots})
        self.step.add_raw(records)
        return [_join_parts(by_task[task]) for task, _ in waiting]


def _join_parts(answers: list[batching.Answer]) -> batching.Answer:
    """The data of an experiment that was played in parts, or the first reason that one has none."""
    data = []
    for answer in answers:
        if isinstance(answer, NoEstimate):
            return answer
        data.append(answer)
    return np.concatenate(data)


class _EstimateTask:
    """A job in progress."""

    def __init__(self, player: _ExperimentPlayer, job: Job, rivals: int) -> None:
        """`rivals` jobs, this one included, share what is left of the target's budget."""
        shots_left = player.shots_left(job.target)
        self.job, self._player = job, player
        self.evaluation = Evaluation()
        calibration = player.step.calibration.with_changes(job.changes)
        self.trial = Trial(
            target=job.target,
            params=job.params,
            rng=np.random.default_rng(np.random.SeedSequence(job.seed)),
            history=job.history,
            gates=Gates(calibration, job.target),
            _play=self._play_now,
            _platform=lambda: player.session.device.platform_for(
                calibration, job.target, lambda shots: player.reserve_shots(self, shots)
            ),
            coarse=job.coarse,
            decisive=job.decisive,
            max_shots=None if shots_left is None else shots_left // rivals,
        )
        self._measurement = job.objective.estimate(self.trial, borrow_noise=job.role == "trial")

    def gates_for(self, asked: Experiment, changes: Changes) -> Gates:
        """The candidate's gates, with further changes, on all qubits of an experiment."""
        gates, spectators = self.trial.gates, spectators_of(asked)
        if not (changes or spectators):
            return gates
        return Gates(gates.calibration.with_changes(changes), (*gates.target, *spectators))

    def _play_now(self, experiment: Experiment) -> NDArray[Any]:
        self._player.reserve_shots(self, experiment.total_shots)
        (answer,) = self._player.play([(self, experiment)])
        if isinstance(answer, NoEstimate):
            raise answer
        return answer

    def advance(self, answer: Any) -> Experiment | None:
        """Give the objective its data, and return its next experiment unless it has ended."""
        try:
            if answer is None:
                Inspector(self.trial.gates.calibration).check_changes(self.job.changes)
            if isinstance(answer, NoEstimate):
                raise answer
            asked = self._measurement.send(answer)
            _check_experiment(asked, len(self.job.target) + len(spectators_of(asked)))
            self._player.reserve_shots(self, asked.total_shots, later=True)
            return asked
        except StopIteration as end:
            self.evaluation.estimate = _with_plain_floats(end.value)
        except _OutOfShots:
            self.evaluation.unaffordable = True
        except (NoEstimate, LimitExceeded) as error:
            self.evaluation.failure = str(error)
        except TuneloopError:
            raise
        except PLUGIN_FAULTS as error:
            raise PluginError(
                f"The objective {self.job.objective.name} failed. {describe_fault(error)}."
            ) from error
        return None


def _check_experiment(asked: object, qubits: int) -> None:
    if not isinstance(asked, Experiment):
        raise TypeError(f"it yielded {asked!r:.60}; yield an Experiment(programs, shots)")
    for op in set().union(*asked.programs):
        if not all(0 <= qubit < qubits for qubit in op.qubits):
            raise ValueError(f"a program acts on {op.qubits}; the target has 0 to {qubits - 1}")


def _with_plain_floats(estimate: Estimate) -> Estimate:
    return dataclasses.replace(
        estimate,
        value=float(estimate.value),
        stderr=float(estimate.stderr),
        details={name: _with_plain_floats(detail) for name, detail in estimate.details.items()},
        residuals={
            name: _with_plain_floats(residual) for name, residual in estimate.residuals.items()
        },
    )
