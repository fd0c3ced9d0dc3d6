"""The format of a study: objective, search space, optimizer, budget and verification."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from tuneloop import editions, plugins
from tuneloop.errors import BadInput
from tuneloop.optimizers import OptimizerSpec, default_optimizer
from tuneloop.optimizers.registry import split_spec
from tuneloop.optimizers.settings import PREFIX
from tuneloop.options import as_json, source_hash
from tuneloop.tuning.objective import Objective, ObjectiveSpec, load_objective
from tuneloop.tuning.spaces.rx_bindings import RxRole
from tuneloop.tuning.spaces.space_file import SpaceFile, SpaceSource, load_space
from tuneloop.units import parse_quantity
from tuneloop.userfiles import Document, Place, Schema, read_yaml

MAX_TRIALS = 100_000
MAX_STAGES = 10

Seconds = Annotated[
    float, BeforeValidator(lambda t: parse_quantity(t, "ns", bare="s") / 1e9), Field(gt=0)
]
"""A wall-clock time in seconds; files and flags also take `5m` and `2h`."""


class Budget(Schema):
    """Each holds for every target on its own."""

    trials: Annotated[int, Field(ge=1, le=MAX_TRIALS)] | None = None
    max_shots: Annotated[int, Field(ge=1)] | None = None
    timeout: Seconds | None = None


class _StageSpec(Schema):
    objective: str | None = None
    options: dict[str, Any] = Field(default_factory=dict)
    space: Any = None
    optimizer: str | dict[str, Any] | None = None
    trials: Annotated[int, Field(ge=1, le=MAX_TRIALS)] | None = None


class _CheckSpec(Schema):
    objective: str
    options: dict[str, Any] = Field(default_factory=dict)


_Check = Annotated[
    _CheckSpec, BeforeValidator(lambda v: {"objective": v} if isinstance(v, str) else v)
]


class _StudySpec(_StageSpec, Budget):
    version: Literal[1] = 1
    description: str = ""
    stages: Annotated[list[_StageSpec], Field(max_length=MAX_STAGES)] = Field(default_factory=list)
    verify: _Check | None = None
    guard: _Check | None = None
    prove: Literal["verify", "guard"] = "verify"
    """Which of the two has to improve. The other must not get worse; `verify` is the one shown."""
    design: dict[str, Any] | None = None
    """For `tuneloop design`, which checks it."""


@dataclass(frozen=True)
class Stage:
    """One search. Without a space, one measurement whose suggested changes are adopted."""

    objective: Objective
    space: SpaceFile | None
    optimizer: OptimizerSpec | None = None
    trials: int | None = None
    rx: RxRole = RxRole.UNKNOWN

    def chosen_optimizer(self) -> OptimizerSpec:
        """The optimizer by name, or a dict of its name and options where it has any."""
        method, options = split_spec(self.optimizer)
        if method is None and self.objective.residuals:
            method = "gauss-newton"
        method = method or default_optimizer(len(self.space.knobs) if self.space else 0)
        return {"name": method, **options} if options else method

    @property
    def solves_residuals(self) -> bool:
        """Whether its optimizer works on the objective's signed errors."""
        return self.optimizer_name() in ("gauss-newton", "profile")

    @property
    def sees_only_squares(self) -> bool:
        """Whether the objective has signed errors, and the optimizer only their sum of squares."""
        return self.objective.residuals and not self.solves_residuals

    def optimizer_name(self) -> str:
        chosen = split_spec(self.chosen_optimizer())[0]
        if isinstance(chosen, str):
            return chosen
        return getattr(chosen, "__name__", type(chosen).__name__)


@dataclass(frozen=True)
class Study:
    """A study, loaded and checked."""

    name: str
    stages: tuple[Stage, ...]
    verifier: Objective
    """Has to improve significantly."""
    guard: Objective | None
    """Must not get worse."""
    budget: Budget
    shows_guard: bool = False
    """Whether the result's before and after are the guard's, the figure that the study is for."""
    reported: SpaceFile | None = None
    """The knobs that a result names, where no stage searches any."""

    def objectives(self) -> list[Objective]:
        checks = [self.verifier, *([self.guard] if self.guard else [])]
        return [*(stage.objective for stage in self.stages), *checks]

    def definition(self) -> dict[str, Any]:
        """What must stay the same for a run to go on. The keys name it in the refusal."""
        described: dict[str, Any] = {}
        for number, stage in enumerate(self.stages, start=1):
            of = f" of stage {number}" if len(self.stages) > 1 else ""
            knobs = stage.space.knobs if stage.space else {}
            described[f"the objective{of}"] = _describe_objective(stage.objective)
            described[f"the search space{of}"] = {
                name: knob.model_dump(exclude_defaults=True) for name, knob in knobs.items()
            }
            described[f"the optimizer{of}"] = stage.optimizer_name()
            if options := split_spec(stage.optimizer)[1]:
                described[f"the optimizer's options{of}"] = as_json(options)
        checks = {"the verification": self.verifier, "the guard": self.guard}
        return described | {
            name: _describe_objective(check) for name, check in checks.items() if check
        }

    def code(self) -> dict[str, str]:
        return {f"the objective {o.name}": source_hash(o.function) for o in self.objectives()}


def _describe_objective(objective: Objective) -> dict[str, Any]:
    return {"name": objective.name, "maximize": objective.maximize, **as_json(objective.options)}


StudySource = str | Path | Mapping[str, Any]
"""A name, a path, or the file's content as a dict."""


def read_study(source: StudySource) -> tuple[str, Document, _StudySpec]:
    """A study's name and content, with none of its plugins loaded."""
    if isinstance(source, str | Path):
        plugin = plugins.find(plugins.STUDIES, source)
        name, document = plugin.name, read_yaml(plugin.file())
    else:
        name, document = "study", Document(source, "The study")
    if isinstance(document.data, list) or (
        isinstance(document.data, dict) and "steps" in document.data
    ):
        raise BadInput(f"{name} is a graph, not a study. Start it with `tuneloop run {name}`.")
    return name, document, document.validate(_StudySpec)


def load_study(
    source: StudySource,
    *,
    objective: ObjectiveSpec | None = None,
    space: SpaceSource | None = None,
    optimizer: OptimizerSpec | None = None,
    options: Mapping[str, Any] | None = None,
    budget: Mapping[str, Any] | None = None,
) -> Study:
    """Load a study. The other arguments replace what its file says.

    `options` are the objective's, but for those such as `optimizer.population`.
    """
    name, document, spec = read_study(source)
    objective_options, optimizer_options = _split_options(options or {})
    given = {key: value for key, value in (budget or {}).items() if value is not None}
    given_budget = Document(given, "The budget").validate(Budget)

    is_replaced = objective is not None or space is not None
    # Where the stages only measure, another optimizer too asks for the file's own search.
    if optimizer is not None and not any(stage.space for stage in spec.stages):
        is_replaced = True
    proves_guard = spec.prove == "guard" and not is_replaced
    if proves_guard and not (spec.verify and spec.guard):
        raise document.error(("prove",), "it needs both `verify:` and `guard:`; add them")

    written: list[tuple[Place, _StageSpec]]
    if spec.stages and not is_replaced:
        written = [(("stages", number), stage) for number, stage in enumerate(spec.stages)]
    else:
        written = [((), spec)]  # One search, from the file's top-level keys.
    stages: list[Stage] = []
    for place, stage in written:
        # The caller's options are for the first objective or, with `prove: guard`, for `verify:`.
        own_options = {} if stages or proves_guard else objective_options
        stage_objective = _load_stage_objective(document, place, stage, objective, own_options)
        if space is None:
            stage_space = _load_stage_space(document, place, stage)
        else:
            stage_space = load_space(space)
        loaded = Stage(
            objective=stage_objective,
            space=stage_space,
            optimizer=_merge_optimizer(
                stage.optimizer or spec.optimizer, optimizer, optimizer_options
            ),
            trials=given_budget.trials or stage.trials or spec.trials,
        )
        stages.append(loaded)
    is_searched = any(stage.space for stage in stages)
    reported = None if is_searched else _load_stage_space(document, (), spec)
    if not (is_searched or reported):
        raise document.error((), "there is no search space; add `space:` or give --space")

    verifier = _load_check(document, "verify", spec.verify)
    guard = _load_check(document, "guard", spec.guard)
    if proves_guard and verifier and spec.verify:
        verify_options = Document({**spec.verify.options, **objective_options}, "--set")
        shown = verifier.configured(verify_options)
        verifier, guard = guard, shown
    last = stages[-1].objective
    if verifier is None or (objective is not None and last.name != spec.objective):
        # The file's verification still has a say when the objective is not the file's.
        guard = guard or verifier
        verifier = load_objective(last.verify_with) if last.verify_with else last
    if guard is not None and guard.name == verifier.name:
        verifier, guard = guard, None

    merged = {key: getattr(given_budget, key) or getattr(spec, key) for key in Budget.model_fields}
    return Study(
        name=name,
        stages=tuple(replace(stage, rx=_rx_role(stage.objective, verifier)) for stage in stages),
        verifier=verifier,
        guard=guard,
        budget=Budget.model_construct(**merged),
        shows_guard=proves_guard,
        reported=reported,
    )


def _split_options(options: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The objective's options, and the optimizer's without their prefix."""
    for_objective, for_optimizer = {}, {}
    for key, value in options.items():
        if key.startswith(PREFIX):
            for_optimizer[key.removeprefix(PREFIX)] = value
        else:
            for_objective[key] = value
    return for_objective, for_optimizer


def _merge_optimizer(
    written: OptimizerSpec | None, given: OptimizerSpec | None, overrides: Mapping[str, Any]
) -> OptimizerSpec | None:
    """The file's options go with the file's optimizer, and not with another that is `given`."""
    written_method, written_options = split_spec(written)
    given_method, given_options = split_spec(given)
    options = dict(written_options) if given_method in (None, written_method) else {}
    options |= {**given_options, **overrides}
    method = given_method or written_method
    return {"name": method, **options} if options else method


def _rx_role(searching: Objective, verifier: Objective) -> RxRole:
    # A run that an earlier release began goes on with the knobs that it had.
    if searching.may_play_itself or editions.earlier_folder() is not None:
        return RxRole.UNKNOWN
    return RxRole.MEASURED if searching.plays_rx and verifier.plays_rx else RxRole.UNPLAYED


@contextlib.contextmanager
def _locate_errors(document: Document, place: Place) -> Iterator[None]:
    """Point a failed look-up at the line that asked for it."""
    try:
        yield
    except BadInput as error:
        if str(error).startswith(("Unknown", "There is no")):
            raise document.error(place, str(error)) from None
        raise


def _resolve_path(document: Document, reference: str) -> str:
    """A path in a study's file is relative to that file."""
    path = Path(document.source).parent / reference
    script = Path(str(path).rpartition(".py:")[0] + ".py")  # Of `cost.py:function`.
    is_file = script.is_file() or (path.suffix and path.is_file())
    return str(path) if is_file else reference


def _load_stage_objective(
    document: Document,
    place: Place,
    stage: _StageSpec,
    override: ObjectiveSpec | None,
    options: Mapping[str, Any],
) -> Objective:
    if override is None and stage.objective is None:
        raise document.error(place, "there is no objective; add `objective:` or give --objective")
    own = override is None or override == stage.objective
    written = document.section((*place, "options"), stage.options if own else {})
    if options:
        written = Document({**written.data, **options}, "--set")
    if override is not None:
        return load_objective(override, written)
    with _locate_errors(document, (*place, "objective")):
        return load_objective(_resolve_path(document, stage.objective or ""), written)


def _load_stage_space(document: Document, place: Place, stage: _StageSpec) -> SpaceFile | None:
    if stage.space is None:
        return None
    with _locate_errors(document, (*place, "space")):
        if isinstance(stage.space, str):
            return load_space(_resolve_path(document, stage.space))
        return load_space(document.section((*place, "space"), stage.space))


def _load_check(document: Document, key: str, spec: _CheckSpec | None) -> Objective | None:
    if spec is None:
        return None
    with _locate_errors(document, (key,)):
        options = document.section((key, "options"), spec.options)
        return load_objective(_resolve_path(document, spec.objective), options)
