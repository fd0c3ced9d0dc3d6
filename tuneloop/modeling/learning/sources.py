"""Which runs, targets and counts a model is learned from."""

import os
from collections.abc import Sequence

from tuneloop.device.calibration import Target
from tuneloop.device.targets import Targets, as_labels, label, resolve
from tuneloop.errors import BadInput
from tuneloop.modeling.learning.observations import (
    HELD_OUT,
    ObservedProgram,
    gather_observations,
    select_observations,
)
from tuneloop.own_functions import FunctionSpec
from tuneloop.runs.folder import Run, find_run

RunSource = str | os.PathLike[str]
_WILDCARDS = {"all", "all,all", "all pairs", "all couplers"}


def find_sources(names: Sequence[RunSource]) -> list[Run]:
    """The runs, oldest first and each once."""
    if not names:
        raise BadInput("No run was given. Name one from `tuneloop runs`.")
    runs = list({run.folder: run for run in map(find_run, names)}.values())
    chips = {(r.record.request.platform, r.record.request.simulate): r.name for r in runs}
    if len([platform for platform, _ in chips if platform]) > 1:
        raise BadInput(
            f"The runs {' and '.join(chips.values())} are of different platforms. "
            "Learn from each on its own."
        )
    return sorted(runs, key=lambda run: run.record.created)


def choose_observations(
    runs: Sequence[Run], targets: Targets, filters: Sequence[FunctionSpec]
) -> dict[Target, list[ObservedProgram]]:
    """The counts of the targets to learn: qubits first, since a pair builds on them."""
    stored = gather_observations([step for run in runs for step in run.steps()])
    kept = select_observations(stored, filters) if stored else stored
    if filters and stored and max(map(len, kept.values())) < HELD_OUT:
        raise BadInput(f"That choice of data leaves fewer than {HELD_OUT} programs. Keep more.")
    usable = {t: found for t, found in kept.items() if len(t) <= 2 and len(found) >= HELD_OUT}
    run_names = ", ".join(run.name for run in runs)
    if not usable:
        raise BadInput(
            f"There are no counts of a qubit or a pair to learn from in {run_names}. Give a run of "
            "`tuneloop optimize` or `tuneloop measure`; a protocol's sweeps are not replayed."
        )
    labels = [] if targets == () else as_labels(targets)
    if labels:
        usable = _keep_asked(usable, labels, run_names)
    return dict(sorted(usable.items(), key=lambda item: len(item[0])))


def _keep_asked(
    usable: dict[Target, list[ObservedProgram]], labels: list[str], run_names: str
) -> dict[Target, list[ObservedProgram]]:
    """A named target must have counts. Under `all`, it is enough that some have."""
    calibration = next(iter(usable.values()))[0].gates.calibration
    asked = {frozenset(target) for target in resolve(calibration, labels)}
    missing = asked - {frozenset(target) for target in usable}
    some_will_do = not _WILDCARDS.isdisjoint(labels)
    if missing and (missing == asked or not some_will_do):
        first = min(sorted(qubits) for qubits in missing)
        raise BadInput(
            f"There are no counts for {label(tuple(first))} in {run_names}. "
            f"Choose from: {' '.join(map(label, usable))}."
        )
    return {target: found for target, found in usable.items() if frozenset(target) in asked}
