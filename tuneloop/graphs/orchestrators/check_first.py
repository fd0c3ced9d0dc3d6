"""Skip what is fresh, check before calibrating, and on bad data go back to what a step needs."""

from collections.abc import Sequence

from tuneloop import Walk
from tuneloop.device.calibration import Target
from tuneloop.graphs.graph import Node, overlap

_Suspected = set[tuple[Node, Target]]


def orchestrate(walk: Walk) -> None:
    suspected: _Suspected = set()
    for step in walk.steps:
        ready = walk.ready(step)
        fresh = [target for target in ready if walk.is_fresh(step, target)]
        walk.skip(step, fresh, "It passed a short while ago.")
        idle = [target for target in ready if _only_follows(walk, step, target)]
        walk.skip(step, idle, "Nothing that it needs had to run.")
        _maintain(walk, step, [t for t in ready if t not in fresh and t not in idle], suspected)


def _only_follows(walk: Walk, step: Node, target: Target) -> bool:
    """A step with no sign of health of its own is as healthy as those that it needs."""
    if step.check or step.fresh or not step.needs:
        return False
    return not any(walk.has_run(earlier, target) for earlier in step.upstream)


def _maintain(walk: Walk, step: Node, targets: Sequence[Target], suspected: _Suspected) -> None:
    health = walk.check(step, targets)
    _diagnose(walk, step, [target for target in targets if health[target] == "bad data"], suspected)
    due = [target for target in walk.ready(step) if health.get(target, "in spec") != "in spec"]
    walk.calibrate(step, due)
    # A calibration that fails is bad data too. It gets another go if something under it was off.
    failed = [target for target in due if walk.outcome(step, target) == "failed"]
    mended = _diagnose(walk, step, failed, suspected)
    walk.calibrate(step, [target for target in walk.ready(step) if target in mended])


def _diagnose(
    walk: Walk, step: Node, targets: Sequence[Target], suspected: _Suspected
) -> list[Target]:
    """Distrust what the step needs, however fresh. Returns the targets for which any of it ran."""
    if not targets:
        return []

    def runs_under(target: Target) -> int:
        return sum(walk.has_run(earlier, target) for earlier in step.upstream)

    before = {target: runs_under(target) for target in targets}
    for need in step.needs:
        suspects = [
            other
            for other in walk.ready(need)
            if any(overlap(other, target) for target in targets) and (need, other) not in suspected
        ]
        suspected.update((need, other) for other in suspects)
        untried = [other for other in suspects if not walk.has_run(need, other)]
        if need.check is None:
            _diagnose(walk, need, untried, suspected)
        _maintain(walk, need, untried, suspected)
    return [target for target in targets if runs_under(target) > before[target]]
