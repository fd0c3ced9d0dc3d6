"""Plays present and new values against each other, on all targets at once."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tuneloop.analysis.readout.iq_plane import fit_classifier
from tuneloop.commits.changes import CLASSIFIER_FIELDS
from tuneloop.device.calibration import Calibration
from tuneloop.device.gates import Gates
from tuneloop.device.playback import batching
from tuneloop.errors import BadInput, NoEstimate
from tuneloop.protocols.builtin.readout import classify
from tuneloop.protocols.checks.circuits import Look, Shots, draw_look
from tuneloop.protocols.checks.figures import (
    Merit,
    compare_gates,
    compare_pulses,
    compare_readouts,
    compare_second_readings,
)
from tuneloop.protocols.checks.subjects import Subject
from tuneloop.protocols.playback import check_request_limits
from tuneloop.runs.session import Session
from tuneloop.runs.step import Step

_LOOK_SIZES = (1, 2)
"""A second look, twice as large, is played only where the first leaves a loss open."""
_SEED_KEY = 14
"""Keeps a check's random numbers apart from those of the step's own measurement."""


@dataclass
class SubjectComparison:
    """One subject under two calibrations."""

    subject: Subject
    old: Calibration
    new: Calibration
    renew_classifier: bool = False
    """Whether the new side gets a classifier of its own, fitted to the check's shots."""
    merits: list[Merit] = field(default_factory=list)
    classifier: dict[str, Any] = field(default_factory=dict)
    """The values of that classifier, by path."""
    failure: str | None = None
    """Why it could not be played."""
    worse: list[Merit] = field(default_factory=list)
    _shots: tuple[Shots, Shots] = field(default_factory=lambda: (Shots(), Shots()))

    @property
    def worked(self) -> bool:
        """Whether the old values have anything to lose."""
        return any(merit.worked for merit in self.merits)

    def sides(self) -> tuple[Gates, Gates]:
        """IQ shots need no classifier. Leaving the old one in place lets both share a call."""
        acquisition = f"configs.{self.old.qubits[self.subject.target[0]].acquisition}"
        classifier = [f"{acquisition}.{name}" for name in CLASSIFIER_FIELDS]
        old = {path: self.old.get(path) for path in classifier}
        played = self.new.with_changes({p: v for p, v in old.items() if v != self.new.get(p)})
        return Gates(self.old, self.subject.target), Gates(played, self.subject.target)

    def add_look(self, look: Look, answers: Sequence[batching.Answer], *, last: bool) -> bool:
        """Take both sides' data in. True if another look is needed."""
        old, new = answers
        if isinstance(old, NoEstimate) or isinstance(new, NoEstimate):
            self.failure = str(old if isinstance(old, NoEstimate) else new)
            return False
        self._shots = (self._shots[0].with_look(look, old), self._shots[1].with_look(look, new))
        self.merits = self._read_merits()
        verdicts = [merit.verdict(last_look=last) for merit in self.merits]
        self.worse = [m for m, said in zip(self.merits, verdicts, strict=True) if said == "worse"]
        return "unclear" in verdicts and not self.worse

    def _read_merits(self) -> list[Merit]:
        subject, (old, new) = self.subject, self._shots
        merits = []
        if subject.gates:
            alike = not subject.readout and len(subject.target) == 1
            merits.append(compare_gates(subject.target, old, new, same_readout=alike))
            if subject.pulses and alike:
                merits += compare_pulses(merits[0], old, new)
        if subject.readout:
            if self.renew_classifier:
                with contextlib.suppress(NoEstimate):
                    self.classifier = _propose_classifier(Gates(self.new, subject.target), new)
            sides = (self.old, old), (self.new.with_changes(self.classifier), new)
            merits.append(compare_readouts(subject.target, *sides, moved=self.renew_classifier))
            if subject.disturbance:
                merits.append(compare_second_readings(subject.target, *sides))
        return merits


def play_comparisons(
    session: Session, step: Step, comparisons: Sequence[SubjectComparison]
) -> None:
    """Fill each comparison in. One whose old values cannot even be played gets no merits."""
    undecided = list(comparisons)
    for number, size in enumerate(_LOOK_SIZES):
        seed = session.seed(step, _SEED_KEY, number)
        rng = np.random.default_rng(seed)
        looks = [(each, draw_look(each.subject, rng, size)) for each in undecided]
        looks = [(each, look) for each, look in looks if _can_play(each, look)]
        if not looks:
            return
        session.device.reseed(seed)
        orders = [(gates, look.experiment) for each, look in looks for gates in each.sides()]
        answers = batching.play_experiments(session.device, orders)
        last = size == _LOOK_SIZES[-1]
        undecided = [
            each
            for n, (each, look) in enumerate(looks)
            if each.add_look(look, answers[2 * n : 2 * n + 2], last=last)
        ]


def _can_play(comparison: SubjectComparison, look: Look) -> bool:
    """Old values that lack a gate, or break the limits, have nothing to lose."""
    old, new = comparison.sides()
    for gates in (old, new):
        try:
            check_request_limits(gates, look.experiment)
        except BadInput as error:
            comparison.failure = str(error) if gates is new else None
            return False
    return True


def _propose_classifier(gates: Gates, shots: Shots) -> dict[str, Any]:
    found = fit_classifier(shots.reference("ground", 0), shots.reference("excited", 0))
    return dict(classify.propose(found, gates, classify.ClassifySettings()))
