"""Leaves a step's results on its studies in a lab's database, which has no run folders."""

from collections.abc import Sequence

import optuna

from tuneloop.runs.records.results import TargetResult
from tuneloop.runs.session import Session
from tuneloop.runs.storage import name_shared_copy

RESULT_ATTRIBUTE = "result"


def share_results(session: Session, results: Sequence[TargetResult], step: int) -> None:
    """Set the attribute on the copies of that step's studies. Repeating it does no harm."""
    if (database := session.database) is None:
        return
    by_target = {result.target: result for result in results}
    shared = {"target", "outcome", "reason", "before", "after", "metric", "knobs"}
    for study in session.journal.get_all_studies():
        if study.user_attrs.get("step") == step and study.user_attrs["target"] in by_target:
            result = by_target[study.user_attrs["target"]].model_dump(mode="json", include=shared)
            with database.guarded():
                name = name_shared_copy(database.storage, study.study_name, study.user_attrs)
                copy = optuna.load_study(study_name=name, storage=database.storage)
                copy.set_user_attr(RESULT_ATTRIBUTE, result)
