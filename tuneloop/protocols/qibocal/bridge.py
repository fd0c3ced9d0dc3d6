"""Qibocal's protocols as steps of a run, and inside objectives."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from tuneloop.analysis.estimate import Estimate
from tuneloop.device.calibration import Calibration, Target
from tuneloop.device.limits import LimitExceeded
from tuneloop.device.playback.inspection import Inspector
from tuneloop.device.targets import label
from tuneloop.errors import BadInput, NoEstimate, TuneloopError
from tuneloop.options import as_json
from tuneloop.protocols.checks.results import check_results
from tuneloop.protocols.qibocal.figures import figures_of
from tuneloop.protocols.qibocal.protocol import QibocalProtocol, QibocalRun, load_qibocal
from tuneloop.protocols.verdicts import grounds_of
from tuneloop.runs.progress import Progress
from tuneloop.runs.records.figures import load_figures, save_figures
from tuneloop.runs.records.results import TargetResult
from tuneloop.runs.session import Session
from tuneloop.runs.step import Step, StepSpec

__all__ = ["QibocalProtocol", "check_qibocal", "load_qibocal", "qibocal_result", "run_qibocal"]

STEP_KIND = "qibocal"
_LOOSEST = 0.1
_FAR_FROM_ZERO = (".amplitude", ".duration", ".frequency")
"""These go into the platform only with a relative error under `_LOOSEST`."""
_ROTATION = re.compile(r"\.RX(90)?\..*\.amplitude$")
_WIDEST_JUMP = 5
"""The factor by which a fit may change a rotation's amplitude, either way."""


def qibocal_result(trial: Any, name: str, result: str, parameters: Mapping[str, Any]) -> Estimate:
    """Run one of Qibocal's protocols on a trial's candidate. It needs the extra `qibocal`.

    Args:
        trial: The objective's trial.
        name: The protocol's name in `qibocal.protocols`.
        result: A field of its results that has a number for each target.
        parameters: As in a Qibocal runcard: plain numbers in ns and Hz.

    Returns:
        That field for the trial's target. Its `stderr` is NaN where Qibocal gives none.

    Raises:
        BadInput: Qibocal is not installed, or the protocol, a parameter or the field is unknown.
        NoEstimate: Qibocal's fit gave no number for the field.

    Examples:
        >>> def fidelity(trial):
        ...     name, field = "single_shot_classification", "assignment_fidelity"
        ...     found = qibocal_result(trial, name, field, {"nshots": 500})
        ...     return tuneloop.Estimate(found.value, 0.01)
        >>> result = tuneloop.measure(fidelity, 0)
        >>> result[0].results["fidelity"].value > 0.8
        True
    """
    protocol = load_qibocal(name, parameters)
    protocol.check_result(result)
    run = QibocalRun(protocol, trial.platform, trial.gates.calibration, trial.target)
    run.acquire(seed=int(trial.rng.integers(2**31)))
    found = run.fit()
    if result not in found:
        raise NoEstimate(f"Qibocal's fit gave no number for {result}, only: {', '.join(found)}.")
    return found[result]


def check_qibocal(
    protocol: QibocalProtocol, calibration: Calibration, targets: Sequence[Target]
) -> None:
    """Raise `BadInput` for a target that the protocol cannot take. Nothing plays."""
    for target in targets:
        protocol.check_target(target)


def run_qibocal(
    session: Session, protocol: QibocalProtocol, targets: Sequence[Target], *, propose: bool = True
) -> list[TargetResult]:
    """Run a protocol on one target after another, as a step whose update the session commits."""
    definition = {"the parameters": as_json(protocol.parameters), "propose": propose}
    spec = StepSpec(kind=STEP_KIND, name=protocol.name, targets=[*targets], definition=definition)
    step = session.begin_step(spec)
    results = session.stored_results(step)
    if results is None:
        with session.play_step(step):
            fitted = []
            for position in range(len(targets)):
                record = f"qibocal-{position}"
                if not step.has(record):
                    result = _one_target(session, step, protocol, position, propose)
                    step.save(record, result.model_dump())
                fitted.append(TargetResult.model_validate(step.load(record)))
            results = check_results(session, step, fitted, verify=session.run.record.request.verify)
    return session.commit_step(step, results)


def _one_target(
    session: Session, step: Step, protocol: QibocalProtocol, position: int, propose: bool
) -> TargetResult:
    target, calibration = step.spec.targets[position], step.calibration
    name = label(target)
    session.report(Progress(protocol.name, name, "sweeping", 0.3))
    stand_in = session.device.platform_for(calibration, target, lambda shots: None)
    run = QibocalRun(protocol, stand_in, calibration, target)
    try:
        _acquire(run, int(np.random.default_rng(session.seed(step, position)).integers(2**31)))
        # In Qibocal's own format, and by position, since a name need not suit a folder.
        (folder := step.folder / "raw" / f"qibocal-{position:03d}").mkdir(exist_ok=True)
        run.data.save(folder)
        found = run.fit()
        changes = _checked(run.changes(), found, calibration) if propose else {}
    except (NoEstimate, LimitExceeded) as error:
        return TargetResult(target=name, outcome="failed", reason=str(error))
    finally:
        if run.data is not None:
            save_figures(step, load_figures(step) | {name: figures_of(run)})
    return TargetResult(
        target=name,
        outcome="proposed" if changes else "measured",
        reason=f"Fitted by Qibocal's {protocol.name}.",
        results=found,
        changes=calibration.propose(changes),
        grounds=grounds_of(calibration.propose(changes)),
    )


def _acquire(run: QibocalRun, seed: int) -> None:
    try:
        run.acquire(seed)
    except BadInput as error:
        raise NoEstimate(str(error)) from error
    except (TuneloopError, OSError):
        raise
    except Exception as error:
        fault = f"{type(error).__name__}: {error}"
        raise NoEstimate(f"Qibocal could not acquire ({fault}). Check its parameters.") from error


def _checked(
    changes: dict[str, Any], found: Mapping[str, Estimate], calibration: Calibration
) -> dict[str, Any]:
    """Qibocal's fits give no verdict, so refuse at least what they cannot have measured."""
    for path, value in changes.items():
        if value is None or (isinstance(value, list) and value[:1] == [None]):  # NaN, in JSON.
            raise NoEstimate(f"Qibocal's fit gave no number for {path}.")
        old = calibration.get(path)
        if old and _ROTATION.search(path) and not 1 / _WIDEST_JUMP < value / old < _WIDEST_JUMP:
            raise NoEstimate(
                f"Qibocal's fit would take {path} from {old:.4g} to {value:.4g}, which is "
                "implausible. Check the ranges or, if it is right, set it in parameters.json."
            )
        if not path.endswith(_FAR_FROM_ZERO):
            continue
        for field, estimate in found.items():
            if estimate.value == value and (
                math.isinf(estimate.stderr) or estimate.stderr > _LOOSEST * abs(value) > 0
            ):
                raise NoEstimate(
                    f"Qibocal's {field} is too uncertain to use: {value:.4g} ± "
                    f"{estimate.stderr:.2g}. Check the ranges, or take more shots."
                )
    Inspector(calibration.with_changes(changes)).check_changes(changes)
    return changes
