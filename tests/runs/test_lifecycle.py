import pkgutil
import tempfile

import pytest

import tuneloop
from tuneloop.api.resume import _COMMANDS
from tuneloop.runs.lifecycle import RESUMABLE
from tuneloop.runs.lockstep import run_lockstep


def test_resume_finds_a_function_for_every_resumable_command():
    assert set(_COMMANDS) == set(RESUMABLE)
    assert all(callable(pkgutil.resolve_name(name)) for name in _COMMANDS.values())


def test_a_running_rehearsal_holds_no_scratch_space_for_a_kill_to_leave(chip, lab, monkeypatch):
    (lab / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(lab / "scratch"))
    with tuneloop.connect(chip, simulate=True):
        assert list((lab / "scratch").iterdir()) == []


def test_a_scripts_own_missing_file_is_not_blamed_on_the_data_folder(chip, lab):
    with pytest.raises(FileNotFoundError), tuneloop.connect(chip, name="script"):
        (lab / "absent.csv").read_text()
    assert tuneloop.load("script").to_json()["status"] == "unfinished"


class Countdown:
    def __init__(self, start):
        self.start, self.answers = start, []

    def advance(self, answer):
        self.answers.append(answer)
        left = self.start - len(self.answers)
        return left if left >= 0 else None


class Doubler:
    def __init__(self):
        self.calls = []

    def play(self, waiting):
        self.calls.append([asked for _, asked in waiting])
        return [2 * asked for asked in self.calls[-1]]


def test_tasks_of_different_lengths_share_calls_and_get_their_own_answers():
    tasks, player = [Countdown(1), Countdown(0), Countdown(3)], Doubler()
    run_lockstep(tasks, player)
    assert player.calls == [[0, 2], [1], [0]]
    assert [task.answers for task in tasks] == [[None, 0], [None], [None, 4, 2, 0]]
