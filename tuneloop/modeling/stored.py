"""Models as commands take and leave them: a file, or the folder of a `learn` run."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from pydantic import BaseModel

from tuneloop.device.calibration import Calibration
from tuneloop.errors import BadInput
from tuneloop.modeling.chip import platform_model
from tuneloop.runs.folder import Run, find_run
from tuneloop.twin.model import MODEL_FILE, Model, read_model, write_model

ModelSource = str | os.PathLike[str]
"""A `learn` run's name or folder, or the path of a model file."""
_RECORD = "uncertainty"


class Uncertainty(BaseModel, frozen=True):
    """The covariance of some of a model's parameters, in their own units."""

    names: list[str]
    covariance: list[list[float]]
    open_signs: list[str] = []
    """Signs of the wiring that the data did not show."""


@dataclass(frozen=True)
class StoredModel:
    """A model, where it came from, and how sure it is of each target that it has learned."""

    model: Model
    origin: str
    uncertainties: dict[str, Uncertainty] = field(default_factory=dict)
    guessed: bool = False
    """Whether what has not been learned is only what the platform's files suggest."""

    def uncertainty(self, target: Sequence[str]) -> Uncertainty | None:
        known = self.uncertainties.items()
        return next((u for name, u in known if set(name.split(",")) == set(target)), None)


def load_belief(source: ModelSource | None, calibration: Calibration) -> StoredModel:
    """The model that a user named, or else the one that the platform's files suggest."""
    if source is None:
        return StoredModel(platform_model(calibration), "the platform's own values", guessed=True)
    if Path(source).suffix.casefold() in (".yaml", ".yml"):
        return StoredModel(read_model(Path(source).expanduser()), f"the model {source}")
    run = find_run(source)
    if run.record.request.command != "learn":
        raise BadInput(f"The run {run.name} has no model. Make one: tuneloop learn {run.name}")
    if not (run.folder / MODEL_FILE).exists():
        raise BadInput(f"The run {run.name} learned nothing. See `tuneloop show {run.name}`.")
    stored = run.step(1).load(_RECORD)
    return StoredModel(
        read_model(run.folder / MODEL_FILE),
        f"the model of {run.name}",
        {name: Uncertainty.model_validate(each) for name, each in stored["targets"].items()},
        stored["guessed"],
    )


def save_belief(run: Run, belief: StoredModel) -> None:
    write_model(belief.model, run.folder / MODEL_FILE)
    targets = {name: each.model_dump() for name, each in belief.uncertainties.items()}
    run.step(1).save(_RECORD, {"targets": targets, "guessed": belief.guessed})
