"""`learn`: from the counts that runs have stored to a run that holds a model of the chip."""

import dataclasses
import os
from collections.abc import Sequence
from functools import partial
from typing import Any

from tuneloop.device.calibration import Calibration, Target
from tuneloop.device.targets import Targets, label
from tuneloop.errors import BadInput
from tuneloop.modeling.chip import Subsystem, configs_of, coupling_of, require_target
from tuneloop.modeling.goals import Goal, fit_goal
from tuneloop.modeling.learning import findings, line_flaws, unknowns
from tuneloop.modeling.learning.learn import LearnedModel, learn_target
from tuneloop.modeling.learning.observations import (
    ObservedProgram,
)
from tuneloop.modeling.learning.sources import RunSource, choose_observations, find_sources
from tuneloop.modeling.minimizers import Minimizer
from tuneloop.modeling.offline import record_run, require_unused_name
from tuneloop.modeling.stored import ModelSource, StoredModel, Uncertainty, load_belief
from tuneloop.own_functions import FunctionSpec, describe_function
from tuneloop.runs.folder import Request, Run
from tuneloop.runs.progress import report_progress
from tuneloop.runs.records.figures import Figure
from tuneloop.runs.records.results import TargetResult


@dataclasses.dataclass(frozen=True)
class _FitOptions:
    """What holds for the fits of all targets."""

    parameters: list[str]
    """The only ones to fit; empty for all that the data can show."""
    seed: int
    goal: Goal | None
    minimizer: Minimizer | None


def perform_learning(
    runs: RunSource | Sequence[RunSource],
    targets: Targets,
    *,
    parameters: Sequence[str],
    model: ModelSource | None,
    data: FunctionSpec | Sequence[FunctionSpec],
    goal: FunctionSpec | None,
    optimizer: FunctionSpec | None,
    seed: int,
    name: str | None,
) -> Run:
    """Fit each target in turn, each from the model as those before it have left it."""
    require_unused_name(name)
    if not 0 <= seed < 2**32:
        raise BadInput(f"The seed is {seed}. Give a whole number from 0 to 2**32 - 1.")
    sources = find_sources([runs] if isinstance(runs, str | os.PathLike) else runs)
    filters = [data] if isinstance(data, str) or callable(data) else list(data)
    options = _FitOptions(
        parameters=[parameters] if isinstance(parameters, str) else list(parameters),
        seed=seed,
        goal=fit_goal(goal),
        minimizer=None if optimizer is None else Minimizer(optimizer),
    )
    observed = choose_observations(sources, targets, filters)
    calibration = [step for run in sources for step in run.steps()][-1].calibration
    belief = start = load_belief(model, calibration)
    for target in observed:  # Refuse a wrong name before the first fit takes its time.
        _choose_unknowns(belief, calibration, target, options.parameters)

    results: list[TargetResult] = []
    figures: dict[str, list[Figure]] = {}
    for target, observations in observed.items():
        part, learned, remark = _fit_target(belief, calibration, target, observations, options)
        shots = int(sum(observation.counts.sum() for observation in observations))
        result = findings.judge_model(learned, configs_of(calibration), shots, remark)
        results.append(result)
        figures[label(target)] = findings.draw_predictions(learned)
        if result.outcome != "failed":
            belief = _with_learned(belief, part, learned)

    request = Request(
        command="learn",
        subject="learn",
        targets=[label(target) for target in observed],
        arguments=_store_arguments(sources, model, filters, options),
        commit=False,
        seed=seed,
    )
    new_model = None if belief is start else belief
    return record_run(name, request, calibration, results, figures, model=new_model)


def _fit_target(
    belief: StoredModel,
    calibration: Calibration,
    target: Target,
    observations: list[ObservedProgram],
    options: _FitOptions,
) -> tuple[Subsystem, LearnedModel, str | None]:
    """The fitted part of the chip, its fit, and any remark on its drive line.

    Where the fit hints at a flawed drive line, a second one with such a line competes with it.
    """
    fit = partial(
        learn_target,
        observations=observations,
        seed=options.seed,
        progress=partial(report_progress, "learn", label(target)),
        goal=options.goal,
        minimizer=options.minimizer,
    )
    part, chosen = _choose_unknowns(belief, calibration, target, options.parameters)
    learned = fit(part.model, chosen)
    if options.parameters or not line_flaws.is_suspect(part.model, learned):
        return part, learned, None
    flawed = dataclasses.replace(belief, model=line_flaws.with_flawed_line(belief.model, target[0]))
    flawed_part, chosen = _choose_unknowns(flawed, calibration, target, options.parameters)
    others = [unknown for unknown in chosen if unknown.field != "anharmonicity"]
    rival = fit(flawed_part.model, others, after=learned)
    if line_flaws.explains_better(rival, learned):
        return flawed_part, rival, line_flaws.ADDED
    return part, learned, line_flaws.DOUBT


def _store_arguments(
    sources: Sequence[Run],
    model: ModelSource | None,
    filters: Sequence[FunctionSpec],
    options: _FitOptions,
) -> dict[str, Any]:
    arguments: dict[str, Any] = {
        "runs": [run.name for run in sources],
        "parameters": options.parameters,
    }
    if model:
        arguments["model"] = os.fspath(model)
    if filters:
        arguments["data"] = [describe_function(each) for each in filters]
    if options.goal:
        arguments["goal"] = options.goal.name
    if options.minimizer:
        arguments["optimizer"] = options.minimizer.name
    return arguments


def _choose_unknowns(
    belief: StoredModel, calibration: Calibration, target: Target, wanted: Sequence[str]
) -> tuple[Subsystem, list[unknowns.Unknown]]:
    require_target(belief.model, calibration, target)
    if len(target) == 2:
        coupling_of(belief.model, target)
    part = Subsystem.of(belief.model, configs_of(calibration), target)
    part = dataclasses.replace(part, model=unknowns.with_starting_values(part.model, calibration))
    bounds = {
        name: (low + part.offsets.get(name, 0.0), high + part.offsets.get(name, 0.0))
        for name, (low, high) in belief.model.bounds.items()
    }
    return part, unknowns.choose_unknowns(part.model, calibration, wanted, bounds)


def _with_learned(belief: StoredModel, part: Subsystem, learned: LearnedModel) -> StoredModel:
    """The whole chip, with what was learned about a part of it."""
    best, fitted = learned.best, learned.best.model
    values = {name: value for name, value in fitted.parameters().items() if "." in name}
    unread = {f"qubits.{name}.resonator": None for name in fitted.qubits}
    # The fit may have added stages. Their values follow, among the others.
    chains = {
        f"qubits.{name}.drive_chain": [stage.model_dump() for stage in qubit.drive_chain]
        for name, qubit in fitted.qubits.items()
    }
    uncertainty = Uncertainty(
        names=[unknown.name for unknown in best.likelihood.unknowns],
        covariance=best.likelihood.in_units(best.fit.positions, learned.covariance).tolist(),
        open_signs=learned.open_signs,
    )
    return dataclasses.replace(
        belief,
        model=belief.model.replace(chains | part.in_whole(values) | unread | best.wiring),
        uncertainties=belief.uncertainties | {label(tuple(fitted.qubits)): uncertainty},
    )
