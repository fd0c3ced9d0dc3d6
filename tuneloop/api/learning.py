"""`learn`."""

import dataclasses
import os
from collections.abc import Sequence
from functools import partial

from tuneloop.api.offline import check_unused, leave_run, report
from tuneloop.api.result import Result
from tuneloop.device.calibration import Calibration, Target
from tuneloop.device.targets import Targets, as_labels, label, resolve
from tuneloop.errors import BadInput
from tuneloop.modeling.chip import Subsystem, configs_of, coupling_of, require_target
from tuneloop.modeling.goals import fit_goal
from tuneloop.modeling.learning import findings, line_flaws, unknowns
from tuneloop.modeling.learning.learn import LearnedModel, learn_target
from tuneloop.modeling.learning.observations import (
    HELD_OUT,
    ObservedProgram,
    gather_observations,
    select_observations,
)
from tuneloop.modeling.minimizers import Minimizer
from tuneloop.modeling.stored import ModelSource, StoredModel, Uncertainty, load_belief, save_belief
from tuneloop.own_functions import FunctionSpec, describe_function
from tuneloop.runs.folder import Request, Run, find_run
from tuneloop.runs.records.figures import Figure
from tuneloop.runs.records.results import TargetResult

RunSource = str | os.PathLike[str]


def learn(
    runs: RunSource | Sequence[RunSource],
    targets: Targets = (),
    *,
    parameters: Sequence[str] = (),
    model: ModelSource | None = None,
    data: FunctionSpec | Sequence[FunctionSpec] = (),
    goal: FunctionSpec | None = None,
    optimizer: FunctionSpec | None = None,
    seed: int = 0,
    name: str | None = None,
) -> Result:
    """Fit a model of the chip to the counts that runs have stored. Nothing is played.

    The model is left as `model.yaml` in the new run's folder.

    Args:
        runs: One run of `optimize` or `measure`, or several on one platform: names, folders or
            `Result`s.
        targets: By default every qubit and pair that the runs have counts for.
        parameters: Fit only these, such as `frequency` or `drive_chain.0.cutoff`.
        model: A model file or an earlier `learn` run to start from, instead of the platform as
            the runs stored it.
        data: Fit only the counts of these objectives, studies or roles (such as `trial`), and
            those that these functions keep. A function gets one program's `ObservedProgram`.
        goal: A function of any of `predicted`, `measured` and `shots`, to minimize in place of
            the likelihood. Any function here may also be given as `FILE.py:NAME`.
        optimizer: `cma-es`, `l-bfgs`, `slsqp`, `nelder-mead`, `powell`, or `function(cost, start)`.
        seed: Makes the fit's random choices repeatable.
        name: The new run's name.

    Returns:
        A result for each target, with the fitted parameters in Hz and ns.

    Raises:
        BadInput: The runs have no such counts, or a name is unknown.

    Examples:
        >>> counted = tuneloop.measure("flipping", 0, options={"longest": 36, "shots": 200})
        >>> learned = tuneloop.learn(counted, parameters=["rabi_frequency"])
        >>> (learned.folder / "model.yaml").exists()
        True
    """
    check_unused(name)
    if not 0 <= seed < 2**32:
        raise BadInput(f"The seed is {seed}. Give a whole number from 0 to 2**32 - 1.")
    sources = _sources([runs] if isinstance(runs, str | os.PathLike) else runs)
    steps = [step for run in sources for step in run.steps()]
    choices = [data] if isinstance(data, str) or callable(data) else list(data)
    own_goal, minimizer = fit_goal(goal), None if optimizer is None else Minimizer(optimizer)
    stored = gather_observations(steps)
    kept = select_observations(stored, choices) if stored else stored
    if choices and stored and max(map(len, kept.values())) < HELD_OUT:
        raise BadInput(f"That choice of data leaves fewer than {HELD_OUT} programs. Keep more.")
    observed = _chosen(kept, sources, targets)
    calibration = steps[-1].calibration
    belief = start = load_belief(model, calibration)
    wanted = [parameters] if isinstance(parameters, str) else list(parameters)
    for target in observed:
        _prepare(belief, calibration, target, wanted)
    results: list[TargetResult] = []
    figures: dict[str, list[Figure]] = {}
    for target, observations in observed.items():
        fit = partial(
            learn_target,
            observations=observations,
            seed=seed,
            progress=partial(report, "learn", label(target)),
            goal=own_goal,
            minimizer=minimizer,
        )
        part, chosen = _prepare(belief, calibration, target, wanted)
        learned, remark = fit(part.model, chosen), None
        if not wanted and line_flaws.is_suspect(part.model, learned):
            flawed = dataclasses.replace(
                belief, model=line_flaws.with_flawed_line(belief.model, target[0])
            )
            its_part, chosen = _prepare(flawed, calibration, target, wanted)
            others = [unknown for unknown in chosen if unknown.field != "anharmonicity"]
            rival = fit(its_part.model, others, after=learned)
            remark = line_flaws.DOUBT
            if line_flaws.explains_better(rival, learned):
                part, learned, remark = its_part, rival, line_flaws.ADDED
        shots = int(sum(observation.counts.sum() for observation in observations))
        results.append(findings.judge_model(learned, configs_of(calibration), shots, remark))
        figures[label(target)] = findings.draw_predictions(learned)
        if results[-1].outcome != "failed":
            belief = _updated(belief, part, learned)
    request = Request(
        command="learn",
        subject="learn",
        targets=[label(target) for target in observed],
        arguments={"runs": [run.name for run in sources], "parameters": wanted}
        | ({"model": os.fspath(model)} if model else {})
        | ({"data": list(map(describe_function, choices))} if choices else {})
        | ({"goal": own_goal.name} if own_goal else {})
        | ({"optimizer": minimizer.name} if minimizer else {}),
        commit=False,
        seed=seed,
    )
    return leave_run(
        name,
        request,
        calibration,
        results,
        figures,
        lambda run: None if belief is start else save_belief(run, belief),
    )


def _sources(names: Sequence[RunSource]) -> list[Run]:
    """The runs, oldest first and each once."""
    if not names:
        raise BadInput("No run was given. Name one from `tuneloop runs`.")
    runs = list({run.folder: run for run in map(find_run, names)}.values())
    chips = {(r.record.request.platform, r.record.request.simulate): r.name for r in runs}
    if len([platform for platform, _ in chips if platform]) > 1:
        raise BadInput(
            f"The runs {' and '.join(chips.values())} are of different platforms. "
            "Learn from each on its own."
        )
    return sorted(runs, key=lambda run: run.record.created)


def _chosen(
    stored: dict[Target, list[ObservedProgram]], runs: Sequence[Run], targets: Targets
) -> dict[Target, list[ObservedProgram]]:
    """The data of the targets to learn: qubits first, since a pair builds on them."""
    usable = {t: found for t, found in stored.items() if len(t) <= 2 and len(found) >= HELD_OUT}
    names = ", ".join(run.name for run in runs)
    if not usable:
        raise BadInput(
            f"There are no counts of a qubit or a pair to learn from in {names}. Give a run of "
            "`tuneloop optimize` or `tuneloop measure`; a protocol's sweeps are not replayed."
        )
    if labels := [] if targets == () else as_labels(targets):
        calibration = next(iter(usable.values()))[0].gates.calibration
        asked = {frozenset(target) for target in resolve(calibration, labels)}
        missing = asked - set(map(frozenset, usable))
        if missing and not (
            {"all", "all,all", "all pairs", "all couplers"} & set(labels) and missing != asked
        ):
            raise BadInput(
                f"There are no counts for {label(tuple(sorted(min(missing, key=sorted))))} in "
                f"{names}. Choose from: {' '.join(map(label, usable))}."
            )
        usable = {target: found for target, found in usable.items() if frozenset(target) in asked}
    return dict(sorted(usable.items(), key=lambda item: len(item[0])))


def _prepare(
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


def _updated(belief: StoredModel, part: Subsystem, learned: LearnedModel) -> StoredModel:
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
