"""What a study's verification compares, and what the result says of it."""

import contextlib
import math

from tuneloop.device.calibration import Calibration, Target
from tuneloop.device.paths import enclosing
from tuneloop.device.targets import label
from tuneloop.errors import BadInput
from tuneloop.runs.records.comparison import Comparison
from tuneloop.runs.records.results import Outcome, TargetResult
from tuneloop.tuning.spaces.space import bind_space
from tuneloop.tuning.stages import Candidate
from tuneloop.tuning.start import fold_changes
from tuneloop.tuning.study_file import Study
from tuneloop.tuning.verification import Side
from tuneloop.units import format_quantity


def choose_sides(
    study: Study, target: Target, candidate: Candidate, began: Calibration, now: Calibration
) -> tuple[Side, Side] | None:
    """The platform as it is now, and the candidate; None where they are the same.

    Both are given as changes to `began`, the platform at the start of the step. That differs from
    `now` only when an extended study has committed before.
    """
    found = fold_changes(began, candidate.changes)
    committed_paths = [enclosing(path, found) for path in began.differences(now, target)]
    committed_paths += [path for path in found if now.get(path) != began.get(path)]
    committed = {path: now.get(path) for path in committed_paths}
    # The candidate was found without those commits, so it undoes them.
    undone = {path: began.get(path) for path in committed if began.get(path) is not None}
    changes = committed | undone | found
    if not now.propose(changes):
        return None

    current = {name: knob.old for name, knob in candidate.knobs.items()}
    for stage in study.stages:
        if stage.space is None:
            continue
        # A search that began at a design may have knobs that the platform's own pulse lacks.
        with contextlib.suppress(BadInput):
            knobs = bind_space(stage.space, now, target, stage.rx).knobs
            current |= {knob.name: knob.start for knob in knobs}
    recommended = {name: knob.new for name, knob in candidate.knobs.items()}
    return Side(committed, current), Side(changes, current | recommended, candidate.history)


def judge_candidate(
    study: Study,
    target: Target,
    candidate: Candidate,
    *,
    calibration: Calibration,
    sides: tuple[Side, Side] | None,
    verified: Comparison | None,
    guarded: Comparison | None,
) -> TargetResult:
    """A target's result, which proposes changes to `calibration` only for a proven gain."""
    if candidate.failure is not None:
        return TargetResult(target=label(target), outcome="failed", reason=candidate.failure)
    if sides is None or verified is None:
        sentences = list(candidate.notes)
        if candidate.knobs:
            sentences.insert(0, "The search found nothing better than the current values.")
        return TargetResult(target=label(target), outcome="kept", reason=" ".join(sentences))
    current, recommended = sides
    outcome, reason = _decide(verified, guarded)
    shown = guarded if guarded and study.shows_guard else verified
    before, after = shown.means() if shown.before else (None, None)
    return TargetResult(
        target=label(target),
        outcome=outcome,
        reason=" ".join([reason, *candidate.notes]),
        before=before,
        after=after,
        metric=shown.metric,
        changes=calibration.propose(recommended.changes if outcome == "proposed" else {}),
        knobs={
            name: knob.model_copy(update={"old": current.params[name]})
            for name, knob in candidate.knobs.items()
        },
    )


def _decide(verified: Comparison, guarded: Comparison | None) -> tuple[Outcome, str]:
    for comparison in filter(None, (verified, guarded)):
        if comparison.verdict == "failed":
            cause = comparison.failures[-1]
            return "failed", f"Verification with {comparison.objective} failed. {cause}"
        if not comparison.has_enough_looks:
            return "kept", f"Not verified with {comparison.objective}. {comparison.cut_short}"
    if verified.verdict != "better":
        cause = verified.cut_short or ""
        return "kept", f"No proven gain: {_describe_change(verified)}. {cause}".strip()
    if guarded is not None and guarded.verdict == "worse":
        return "kept", f"The gain would spoil the gate: {_describe_change(guarded)}."
    if guarded is not None and guarded.verdict == "unclear":
        cause = guarded.cut_short or "Give the guard more shots."
        return "kept", f"Not proven harmless: {_describe_guard(guarded)}. {cause}"
    before, after = verified.means()
    reason = f"Verified: {_describe_change(verified)}."
    is_negative_by_noise = -4 * after.stderr < after.value < 0
    if is_negative_by_noise and before.value > 0 and not verified.maximize:
        reason += " The new value is too small for these shots to tell from 0."
    if guarded is not None:
        reason += f" Guard: {_describe_guard(guarded)}."
    return "proposed", reason


def _describe_guard(guarded: Comparison) -> str:
    loss, level = guarded.largest_loss(), guarded.means()[0]
    if not loss:
        return f"{_describe_change(guarded)}, which rules out any loss"
    size = format_quantity(float(f"{loss:.2g}"), level.unit)
    if loss < abs(level.value):
        size = f"{math.ceil(100 * loss / abs(level.value))}%"
    return f"{_describe_change(guarded)}, which rules out a loss above {size}"


def _describe_change(comparison: Comparison) -> str:
    before, after = (format_quantity(e.value, e.unit, e.stderr) for e in comparison.means())
    sigmas = comparison.sigmas()
    certainty = f", {sigmas:.1f} sigma" if math.isfinite(sigmas) else ""
    return f"{comparison.metric} {before} before, {after} after ({comparison.objective}{certainty})"
