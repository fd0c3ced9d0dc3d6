"""The one gate that every change passes on its way to a platform.

Under the platform's lock it checks, for each target, the evidence, that nothing on which the
evidence rests has moved, and the limits as they are now. What passes is written as one commit.
"""

import contextlib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tuneloop.commits import history
from tuneloop.commits.changes import compose_changes, new_values, old_values, settings_touched
from tuneloop.commits.grounds import Grounds
from tuneloop.commits.history import TargetEdits
from tuneloop.commits.platform_files import PlatformFiles
from tuneloop.commits.rollbacks import revert_edits
from tuneloop.commits.staleness import basis_paths, find_moved
from tuneloop.commits.transaction import CommitRefused, lock_platform, write_commit
from tuneloop.device import paths
from tuneloop.device.calibration import Calibration, Change
from tuneloop.device.limits import LimitExceeded, Limits, read_limits
from tuneloop.device.playback.inspection import Inspector
from tuneloop.device.targets import parse_label

_OVERRULABLE: dict[Grounds, str] = {
    "unchecked": "it has not been played against the present values",
    "worse": "it is worse than the present values",
}
"""The grounds that the gate refuses unless it is given `--no-verify`, each with its objection."""


@dataclass(frozen=True)
class Proposal:
    """One step's changes to one target, with the evidence for them."""

    target: str
    changes: Mapping[str, Change]
    evidence: str
    """In words, for the history."""
    grounds: Grounds
    measured_on: Calibration
    """The platform as it was when the step began."""
    own_paths: Collection[str] = ()
    """What the same step has changed as well: for other targets, or before it was extended."""
    undoes: Collection[int] = ()
    """The commits that `changes` take back. Their bytes are restored."""


def commit_proposals(
    folder: Path,
    proposals: Sequence[Proposal],
    *,
    run: str,
    origin: str,
    verify: bool = True,
    graph: str | None = None,
) -> dict[str, int | CommitRefused]:
    """Write the proposals that pass as one commit. A target's own pass or fail together.

    Args:
        proposals: In the order in which they were measured.
        run: The run's name, for the history.
        origin: Identifies the proposals, so that a resumed run never commits them twice.
        verify: False lets through what is unchecked or worse, and the history says so.
        graph: The same for all commits of one pass over a graph.

    Returns:
        For each target, the commit's number or the refusal.
    """
    verdicts: dict[str, int | CommitRefused] = {}
    try:
        with lock_platform(folder):
            files = PlatformFiles(folder)
            for target, objection in _find_objections(folder, files, proposals, verify).items():
                # A resumed run finds its own commit in the way. That commit is then the verdict.
                earlier = history.made_from(folder, origin, target)
                verdicts[target] = earlier or CommitRefused(objection)
            accepted: list[TargetEdits] = []
            for target in dict.fromkeys(proposal.target for proposal in proposals):
                if target not in verdicts:
                    own = [proposal for proposal in proposals if proposal.target == target]
                    accepted += _edit_files(folder, files, own)
            if accepted:
                entry = history.new_entry(folder, accepted, run=run, origin=origin, graph=graph)
                write_commit(folder, files, entry)
                verdicts |= {edits.target: entry.id for edits in accepted}
    except CommitRefused as refusal:
        return {proposal.target: verdicts.get(proposal.target, refusal) for proposal in proposals}
    return verdicts


def _find_objections(
    folder: Path, files: PlatformFiles, proposals: Sequence[Proposal], verify: bool
) -> dict[str, str]:
    """Try the proposals out in memory, in order, and say by target why one may not be written.

    After a refusal it starts over without that target, since others may have built on it.
    """
    objections: dict[str, str] = {}
    loaded = files.as_loaded()
    limits = read_limits(folder, proposals[0].measured_on.limits.model_dump())
    while True:
        remaining = [proposal for proposal in proposals if proposal.target not in objections]
        objection = _first_objection(remaining, loaded, limits, verify)
        if not objection:
            return objections
        objections |= objection


def _first_objection(
    proposals: Sequence[Proposal], document: dict[str, Any], limits: Limits, verify: bool
) -> dict[str, str]:
    """The first target that may not be written, with the reason. It is empty if all may."""
    for proposal in proposals:
        now = proposal.measured_on.model_copy(update={"document": document, "limits": limits})
        objection = (
            _check_evidence(proposal, verify)
            or _check_staleness(proposal, now)
            or _check_limits(proposal, now)
        )
        if objection:
            return {proposal.target: objection}
        document = now.with_changes(new_values(proposal.changes)).document
    return {}


def _check_evidence(proposal: Proposal, verify: bool) -> str | None:
    if proposal.grounds == "modelled":
        return "only a model has judged it"
    return _OVERRULABLE.get(proposal.grounds) if verify else None


def _check_staleness(proposal: Proposal, now: Calibration) -> str | None:
    if moved := find_moved(now.document, old_values(proposal.changes)):
        return moved
    if proposal.grounds in ("set", "put back"):
        return None  # No measurement that could go stale speaks for these.
    # What the step has changed itself does not make its evidence stale.
    own = {path: now.get(path) for path in (*proposal.own_paths, *proposal.changes)}
    then = proposal.measured_on.with_changes({p: v for p, v in own.items() if v is not None})
    basis = basis_paths(then, parse_label(proposal.target), proposal.changes)
    return find_moved(now.document, {path: then.get(path) for path in basis})


def _check_limits(proposal: Proposal, now: Calibration) -> str | None:
    changes = new_values(proposal.changes)
    if "bias" in settings_touched(now, changes):
        changes |= _flux_gates_within_limits(now)
    try:
        Inspector(now.with_changes(changes)).check_changes(changes)
    except LimitExceeded as error:
        return str(error).rstrip(".")
    return None


def _flux_gates_within_limits(calibration: Calibration) -> dict[str, Any]:
    """The pairs' natives, by path, that keep to the limits at the present bias.

    A flux pulse adds to the bias, so these have to be checked again under a new one.
    """
    within: dict[str, Any] = {}
    for pair, natives in paths.children(calibration.get("native_gates.two_qubit")):
        for gate, native in paths.children(natives):
            stored = {f"native_gates.two_qubit.{pair}.{gate}": native}
            with contextlib.suppress(LimitExceeded):
                Inspector(calibration).check_changes(stored)
                within |= stored
    return within


def _edit_files(
    folder: Path, files: PlatformFiles, proposals: Sequence[Proposal]
) -> list[TargetEdits]:
    """Edit the files' text for one target."""
    target = proposals[0].target
    evidence = " ".join(proposal.evidence for proposal in proposals)
    if undoes := {number for proposal in proposals for number in proposal.undoes}:
        made = []
        for entry in history.read_history(folder):
            if entry.id in undoes:
                made += [(entry.id, edits) for edits in entry.targets if edits.target == target]
        return revert_edits(files, made, reason=evidence)
    if any(proposal.grounds in _OVERRULABLE for proposal in proposals):
        evidence += " Committed with --no-verify."
    changes = compose_changes(proposal.changes for proposal in proposals)
    edits = [files.set(path, change.new) for path, change in changes.items()]
    return [TargetEdits(target=target, evidence=evidence, edits=edits)]
