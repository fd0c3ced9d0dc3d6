"""From one target's sweep to its verdict: fit, figures and proposal."""

import math
from collections.abc import Mapping
from dataclasses import replace

from tuneloop.analysis.curves.least_squares import Fit
from tuneloop.analysis.estimate import Estimate
from tuneloop.commits.changes import changes_settings
from tuneloop.commits.grounds import Grounds
from tuneloop.device.calibration import Change
from tuneloop.device.faults import placeholder_faults
from tuneloop.device.gates import Gates
from tuneloop.device.limits import LimitExceeded
from tuneloop.device.playback.inspection import Inspector
from tuneloop.errors import NoEstimate, PluginError
from tuneloop.protocols.lookup import ConfiguredProtocol
from tuneloop.protocols.sweep import Sweep
from tuneloop.runs.records.panels import Panel, as_panels
from tuneloop.runs.records.results import Outcome, TargetResult


def failed_result(target: str, error: Exception | str) -> TargetResult:
    """A failed target, with the reason as a sentence."""
    reason = str(error)
    return TargetResult(
        target=target, outcome="failed", reason=f"{reason[:1].upper()}{reason[1:].rstrip('.')}."
    )


def fit_sweep(chosen: ConfiguredProtocol, sweep: Sweep) -> Fit:
    """The protocol's fit, with every result a plain finite number."""
    with chosen.blamed():
        found = chosen.protocol.fit(sweep, chosen.settings)
        results = {
            name: Estimate(float(result.value), float(result.stderr), result.unit)
            for name, result in found.results.items()
        }
    declared = chosen.protocol.results
    for name, result in results.items():
        if declared and name not in declared:
            raise PluginError(f"The fit of {chosen.name} gave {name!r}. Add it to `results`.")
        if not (math.isfinite(result.value) and math.isfinite(result.stderr)):
            raise NoEstimate(f"the fit gave no finite {name}")
    return replace(found, results=results)


def draw_sweep(chosen: ConfiguredProtocol, sweep: Sweep, found: Fit | None) -> list[Panel]:
    with chosen.blamed():
        try:
            return as_panels(chosen.protocol.figures(sweep, found))
        except NoEstimate:
            return []  # The verdict already says what the data lacks.


def judge_sweep(
    chosen: ConfiguredProtocol, target: str, sweep: Sweep, gates: Gates | None
) -> tuple[TargetResult, list[Panel]]:
    """Without `gates` there is no platform to change, and the result is only measured."""
    found = None
    try:
        found = fit_sweep(chosen, sweep)
        changes = _proposal(chosen, found, gates) if gates else None
    except (NoEstimate, LimitExceeded) as error:
        return _failed_fit(chosen, target, error, sweep, gates), draw_sweep(chosen, sweep, found)
    outcome: Outcome = "proposed"
    if changes is None:
        outcome, reason, changes = "measured", f"The fit of {chosen.name} holds.", {}
    elif changes_settings(changes):
        reason = f"The fit of {chosen.name} gave new parameters."
    elif changes:
        reason = f"The fit of {chosen.name} is for the record; the chip's settings stay."
    else:
        outcome, reason = "kept", "The present values agree with the fit."
    result = TargetResult(
        target=target,
        outcome=outcome,
        reason=" ".join([reason, *sweep.notes, *found.notes]),
        changes=changes,
        results=dict(found.results),
        grounds=grounds_of(changes),
    )
    return result, draw_sweep(chosen, sweep, found)


def _failed_fit(
    chosen: ConfiguredProtocol, target: str, error: Exception, sweep: Sweep, gates: Gates | None
) -> TargetResult:
    """A pulse that is stored with an amplitude of 0 is the likeliest cause, so it is named."""
    failed = failed_result(target, error)
    silent = map(str, placeholder_faults(gates.calibration, gates.target)) if gates else ()
    causes = [fault for fault in silent if f"tuneloop run {chosen.name} " not in fault]
    return failed.model_copy(update={"reason": " ".join([failed.reason, *sweep.notes, *causes])})


def grounds_of(changes: Mapping[str, Change]) -> Grounds:
    """A fit is enough for a record. New settings have yet to be played; see `checks`."""
    return "unchecked" if changes_settings(changes) else "fitted"


def _proposal(chosen: ConfiguredProtocol, found: Fit, gates: Gates) -> dict[str, Change] | None:
    propose = chosen.protocol.propose
    with chosen.blamed():
        if propose is None or (wanted := propose(found, gates, chosen.settings)) is None:
            return None
        changes = dict(wanted)
        Inspector(gates.calibration.with_changes(changes)).check_changes(changes)
    return gates.calibration.propose(changes)
