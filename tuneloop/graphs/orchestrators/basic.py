"""Run every step in full, except one that is `only_if_needed` and passes its check."""

from tuneloop import Walk


def orchestrate(walk: Walk) -> None:
    for step in walk.steps:
        due = walk.ready(step)
        if step.only_if_needed:
            due = [target for target, found in walk.check(step, due).items() if found != "in spec"]
        walk.calibrate(step, due)
