"""Another run's proposal as the place where a search begins."""

from typing import Any

from pydantic import BaseModel

from tuneloop.commits.changes import is_record
from tuneloop.device import paths
from tuneloop.device.calibration import Calibration, Changes, Target
from tuneloop.device.playback.inspection import Inspector
from tuneloop.device.targets import label
from tuneloop.errors import BadInput
from tuneloop.runs.folder import Run
from tuneloop.tuning.stages import Candidate


class Start(BaseModel, frozen=True):
    """A copy of the proposal, so that a study resumes without the run that it came from."""

    run: str
    proposals: dict[str, dict[str, Any]]
    """New values by target and path."""

    @classmethod
    def of(cls, run: Run) -> "Start":
        proposals = {
            result.target: {
                path: change.new for path, change in result.changes.items() if not is_record(path)
            }
            for result in run.results()
        }
        if not any(proposals.values()):
            raise BadInput(
                f"The run {run.name} proposes no pulse or setting to start from. "
                "Give a run of `tuneloop design`, or one made with --no-commit."
            )
        return cls(run=run.name, proposals={name: own for name, own in proposals.items() if own})

    def changes(self, target: Target) -> dict[str, Any]:
        for name, changes in self.proposals.items():
            if set(name.split(",")) == set(target):
                return changes
        raise BadInput(
            f"The run {self.run} proposes nothing for {label(target)}. "
            f"Choose from: {' '.join(self.proposals)}."
        )

    def applied(self, calibration: Calibration, target: Target) -> Calibration:
        """The platform with the proposal in place, if that fits it and keeps to its limits."""
        changes = self.changes(target)
        for path in changes:
            if calibration.get(path.rpartition(".")[0]) is None:
                raise BadInput(
                    f"The run {self.run} sets {path}, which this platform has no place for. "
                    "Give the platform that it was made for."
                )
        changed = calibration.with_changes(changes)
        Inspector(changed).check_changes(changes)
        return changed

    def candidate(self, target: Target) -> Candidate:
        return Candidate(changes=self.changes(target), notes=[f"Started from {self.run}."])


def fold_changes(calibration: Calibration, changes: Changes) -> dict[str, Any]:
    """The same changes with none inside another, so that each can be committed and undone alone."""
    changed = calibration.with_changes(changes)
    outermost = [paths.enclosing(path, changes) for path in changes]
    return {path: changed.get(path) for path in outermost}
