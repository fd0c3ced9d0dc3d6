"""What work on a model has in common: it reads a platform, plays nothing, and leaves a run."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from tuneloop import signals
from tuneloop.device.calibration import Calibration
from tuneloop.device.platform_folder import find_platform
from tuneloop.device.targets import parse_label
from tuneloop.errors import BadInput, explain_write_errors
from tuneloop.modeling.stored import StoredModel, save_belief
from tuneloop.report import leave_report
from tuneloop.runs.folder import Request, Run, check_name, runs_folder
from tuneloop.runs.lifecycle import finish_run, start_run
from tuneloop.runs.prepare import open_platform
from tuneloop.runs.records.figures import Figure, save_figures
from tuneloop.runs.records.results import TargetResult
from tuneloop.runs.step import StepSpec


def require_unused_name(name: str | None) -> None:
    """Refuse a run's name before the work is done, not after."""
    if name is not None:
        check_name(name)
        if (runs_folder() / name).exists():
            raise BadInput(f"The run name {name!r} is taken. Choose another with --name.")


def read_platform(platform: str | Path | None, simulate: bool) -> tuple[str, Calibration]:
    """A platform's folder, and its values or its rehearsal's. No instrument is connected."""
    platform_folder = find_platform(platform)
    with open_platform(platform_folder, simulate) as (device, _, _):
        return str(platform_folder.path), device.calibration


def record_run(
    name: str | None,
    request: Request,
    calibration: Calibration,
    results: Sequence[TargetResult],
    figures: Mapping[str, list[Figure]],
    *,
    model: StoredModel | None = None,
    step_files: Mapping[str, Any] | None = None,
) -> Run:
    """Record finished work as a run of one step, with any `model` that it made, and report it."""
    targets = [parse_label(result.target) for result in results]
    with signals.deferred(), explain_write_errors():
        run = start_run(name, request)
        step = run.step(1)
        step.begin(
            StepSpec(kind=request.command, name=request.subject, targets=targets), calibration
        )
        save_figures(step, dict(figures))
        step.save_results(results, 0)
        for file, content in (step_files or {}).items():
            step.save(file, content)
        if model is not None:
            save_belief(run, model)
        finish_run(run)
    leave_report(run)
    return run
