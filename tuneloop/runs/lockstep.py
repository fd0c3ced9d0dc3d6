"""The loop that objectives and protocols share, so that what they ask for can share calls."""

from collections.abc import Sequence
from typing import Any, Protocol, TypeVar


class LockstepTask(Protocol):
    """An objective's estimate or a protocol's sweep in progress, on one target."""

    def advance(self, answer: Any) -> Any:
        """Take the data last asked for, at first None. Return what to play next, at last None."""


_Task = TypeVar("_Task", bound=LockstepTask)
_Task_contra = TypeVar("_Task_contra", bound=LockstepTask, contravariant=True)


class LockstepPlayer(Protocol[_Task_contra]):
    """Plays what several tasks ask for, in as few calls as it can."""

    def play(self, waiting: Sequence[tuple[_Task_contra, Any]]) -> Sequence[Any]:
        """Each task's data, or the `NoEstimate` that says why it has none."""


def run_lockstep(tasks: Sequence[_Task], player: LockstepPlayer[_Task]) -> None:
    """Advance every task to its next experiment, play those together, and repeat until all end."""
    answers: Sequence[Any] = [None] * len(tasks)
    while True:
        waiting = []
        for task, answer in zip(tasks, answers, strict=True):
            asked = task.advance(answer)
            if asked is not None:
                waiting.append((task, asked))
        if not waiting:
            return
        answers = player.play(waiting)
        tasks = [task for task, _ in waiting]
