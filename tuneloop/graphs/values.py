"""A step that plays nothing and sets platform values, such as a flux bias."""

import json
from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError
from qibolab import Parameters

from tuneloop.device.calibration import Calibration, Target
from tuneloop.device.playback.inspection import Inspector
from tuneloop.device.targets import label
from tuneloop.errors import BadInput
from tuneloop.runs.records.results import TargetResult
from tuneloop.runs.session import Session
from tuneloop.runs.step import StepSpec


def check_values(calibration: Calibration, values: Mapping[str, Any]) -> None:
    """Raise `BadInput` unless the platform has these paths and can take these values."""
    for path, value in _plain(values).items():
        if calibration.get(path) is None:
            raise BadInput(f"The platform has no value at {path}. Check it in parameters.json.")
        if isinstance(calibration.get(path), int | float) and type(value) not in (int, float):
            raise BadInput(f"{path} takes a number in Qibolab's units, got {value!r:.40}.")
    changed = calibration.with_changes(_plain(values))
    try:
        Parameters.model_validate_json(json.dumps(changed.parameters()))
    except ValidationError as error:
        raise BadInput(f"Qibolab refuses these values: {error.errors()[0]['msg']}.") from None
    Inspector(changed).check_changes(values)


def run_values(session: Session, target: Target, values: Mapping[str, Any]) -> list[TargetResult]:
    """Set the values as one step of a run, in the name of `target`."""
    spec = StepSpec(kind="set", name="set", targets=[target], definition=_plain(values))
    step = session.begin_step(spec)
    results = session.stored_results(step)
    if results is None:
        with session.play_step(step):
            changes = session.calibration.propose(_plain(values))
        result = TargetResult(
            target=label(target),
            outcome="proposed" if changes else "kept",
            reason="Set by a script, without a measurement.",
            changes=changes,
        )
        results = [result]
    return session.commit_step(step, results)


def _plain(values: Mapping[str, Any]) -> dict[str, Any]:
    try:
        text = json.dumps(dict(values), allow_nan=False, default=lambda array: array.tolist())
    except (ValueError, AttributeError):
        raise BadInput("Give platform values as finite numbers, text, lists or dicts.") from None
    return dict(json.loads(text))
