"""What commands that play nothing have in common: reading a platform, and leaving a run."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from tuneloop import signals
from tuneloop.api.result import Result
from tuneloop.device.calibration import Calibration, Target
from tuneloop.device.platform_folder import find_platform
from tuneloop.errors import BadInput, explain_write_errors
from tuneloop.report import leave_report
from tuneloop.runs.folder import Request, Run, check_name, runs_folder
from tuneloop.runs.lifecycle import finish_run, start_run
from tuneloop.runs.prepare import open_platform
from tuneloop.runs.progress import Progress, current_listener
from tuneloop.runs.records.figures import Figure, save_figures
from tuneloop.runs.records.results import TargetResult
from tuneloop.runs.step import StepSpec


def check_unused(name: str | None) -> None:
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


def report(step: str, target: str, text: str, fraction: float) -> None:
    if (listener := current_listener.get()) is not None:
        listener(Progress(step, target, text, fraction))


def leave_run(
    name: str | None,
    request: Request,
    calibration: Calibration,
    results: Sequence[TargetResult],
    figures: Mapping[str, list[Figure]],
    add_files: Callable[[Run], None] = lambda run: None,
) -> Result:
    """Record finished work as a run of one step."""
    targets: list[Target] = [tuple(result.target.split(",")) for result in results]
    with signals.deferred(), explain_write_errors():
        run = start_run(name, request)
        step = run.step(1)
        step.begin(
            StepSpec(kind=request.command, name=request.subject, targets=targets), calibration
        )
        save_figures(step, dict(figures))
        step.save_results(results, 0)
        add_files(run)
        finish_run(run)
    leave_report(run)
    return Result(run)
