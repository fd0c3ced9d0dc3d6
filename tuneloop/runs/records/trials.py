"""A run's trials as plain data, for tables and figures."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from tuneloop.runs.folder import Run

if TYPE_CHECKING:
    import optuna

_BEFORE_KNOBS = ("step", "stage", "target", "objective", "optimizer", "trial")
_AFTER_KNOBS = ("value", "stderr", "shots", "failure")


@dataclass(frozen=True)
class StoredTrial:
    number: int
    params: dict[str, float]
    value: float | None
    """None where it failed."""
    stderr: float | None
    shots: int
    failure: str | None


@dataclass(frozen=True)
class StoredSearch:
    """One Optuna study: one target in one stage of one step."""

    study: "optuna.Study"
    step: int
    stage: int
    target: str
    objective: str
    metric: str
    optimizer: str
    knobs: list[dict[str, Any]]
    """Each with the fields of a `Knob`."""
    trials: list[StoredTrial]


def read_searches(run: Run) -> list[StoredSearch]:
    """Every search of a run, in the order in which they began."""
    if not any(run.folder.glob("*.journal")):
        return []  # Without the cost of importing Optuna.
    from tuneloop.runs.storage import read_studies

    described = ("step", "stage", "target", "objective", "metric", "optimizer", "knobs")
    searches = []
    for study in read_studies(run.folder):
        attributes = study.user_attrs
        # A study that is just being created does not have all of them yet.
        if all(key in attributes for key in described):
            fields = {key: attributes[key] for key in described}
            searches.append(StoredSearch(study, **fields, trials=_trials(study)))
    return searches


def _trials(study: "optuna.Study") -> list[StoredTrial]:
    return [
        StoredTrial(
            trial.number,
            trial.params,
            trial.value,
            trial.user_attrs.get("stderr"),
            trial.user_attrs.get("shots", 0),
            trial.user_attrs.get("failure"),
        )
        for trial in study.get_trials(deepcopy=False)
    ]


def trial_table(run: Run, step: int | None = None) -> tuple[list[str], list[dict[str, Any]]]:
    """The columns, and one row for each trial of the run, or of one `step`.

    A knob's column is `params_NAME`, as in Optuna. Where knobs of one name set different things,
    each has a column of its own, named for what it sets: `params_probe.amplitude`.
    """
    searches = [search for search in read_searches(run) if step in (None, search.step)]
    subjects = [_knob_subjects(run, search) for search in searches]
    meanings: dict[str, set[str]] = {}
    for of_search in subjects:
        for name, subject in of_search.items():
            meanings.setdefault(name, set()).add(subject)
    columns = [
        {name: f"params_{subject if len(meanings[name]) > 1 else name}" for name, subject in own}
        for own in map(dict.items, subjects)
    ]
    knobs = dict.fromkeys(column for of_search in columns for column in of_search.values())
    rows = [
        {key: getattr(search, key) for key in _BEFORE_KNOBS[:-1]}
        | {"trial": trial.number}
        | knobs
        | {column_of[name]: value for name, value in trial.params.items()}
        | {key: getattr(trial, key) for key in _AFTER_KNOBS}
        for search, column_of in zip(searches, columns, strict=True)
        for trial in search.trials
    ]
    return [*_BEFORE_KNOBS, *knobs, *_AFTER_KNOBS], rows


def _knob_subjects(run: Run, search: StoredSearch) -> dict[str, str]:
    """What each knob sets, by its name: a parameter or paths, else the study's own knob."""
    spec = run.step(search.step).spec
    space = spec.definition.get(f"the search space of stage {search.stage}")
    space = space or spec.definition.get("the search space", {})
    subjects = {}
    for name in (knob["name"] for knob in search.knobs):
        stored = space.get(name, {}) if isinstance(space, dict) else {}
        paths = "+".join(stored.get("path") or ())
        subjects[name] = stored.get("parameter") or paths or f"{spec.name}.{name}"
    return subjects
