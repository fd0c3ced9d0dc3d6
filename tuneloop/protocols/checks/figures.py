"""From both sides' shots to a figure of merit before and after, and whether it has got worse."""

import contextlib
import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from tuneloop.analysis.curves.least_squares import Array
from tuneloop.analysis.estimate import Estimate
from tuneloop.analysis.readout.iq_plane import rotate_shots
from tuneloop.device.calibration import Calibration, Target
from tuneloop.device.targets import label
from tuneloop.errors import NoEstimate
from tuneloop.protocols.checks.circuits import (
    CLIFFORDS,
    Group,
    Shots,
    ZReader,
    ideal_parities,
    read_parities,
)
from tuneloop.protocols.checks.trains import ANGLES, coherent_error
from tuneloop.units import format_quantity

GATE_METRIC = "error per Clifford"
READOUT_METRIC = "assignment fidelity"
SECOND_READING_METRIC = "fidelity of a second reading"

TOLERATED_LOSS = 0.1
"""As a share of the present error."""
_LEAST_GATE_LOSS = 2e-5
"""A rise in the error per gate that is always tolerated, however good the gate."""
_LEAST_READOUT_LOSS = 2e-3
"""Two looks could not tell smaller losses than these from none."""
_WORST_WORKING_READOUT = 0.4
"""An assignment error; guessing gives 0.5."""
_SURE_SIGMAS = 2.5
"""A loss at this many standard errors needs no second look."""
_LIKELY_SIGMAS = 1.5
"""After the second look. Doubt favours the present values, which are known to work."""
_GATES_SHARE = {1: 1.0, 2: 1 / 3}
"""Of the error per Clifford, by the number of qubits. The rest of a pair's is its qubits' own."""
_PULSES_PER_CLIFFORD = 5 / 6
_NO_LOSS = Estimate(0.0, 0.0)
_SCRAMBLING_RATE = {1: 6.0, 2: 10 / 3}
"""How fast the squared tip approaches that of a random state, per unit of coherent error and
Clifford: 2 (d + 1) / (d - 1) for d levels, from the small-angle limit."""


@dataclass(frozen=True)
class Merit:
    """A figure of merit of a qubit or a pair, under the present values and under the new ones."""

    target: Target
    metric: str
    before: Estimate | None
    """None where the two states could not be told apart, so that nothing could be read."""
    after: Estimate | None
    worked: bool
    """Whether the present values have anything to lose."""
    loss: Estimate = _NO_LOSS
    """By how much the error has grown. Both sides play the same circuits, so this is finer."""
    tolerated: float = 0.0

    def verdict(self, *, last_look: bool) -> Literal["worse", "no worse", "unclear"]:
        if not self.worked:
            return "no worse"
        if self.after is None:
            return "worse"
        sigmas = _LIKELY_SIGMAS if last_look else _SURE_SIGMAS
        if self.loss.value > max(self.tolerated, sigmas * self.loss.stderr):
            return "worse"
        return "no worse" if last_look or self.loss.value < self.tolerated / 2 else "unclear"

    def describe(self, speaker: Target) -> str:
        """Both figures, naming the qubit or pair unless it is the `speaker` itself."""
        before, after = (
            format_quantity(e.value, e.unit, e.stderr) if e else "unreadable"
            for e in (self.before, self.after)
        )
        owner = "" if set(self.target) == set(speaker) else f" of {label(self.target)}"
        return f"{self.metric}{owner} {before} before, {after} after"


def compare_readouts(
    target: Target, old: tuple[Calibration, Shots], new: tuple[Calibration, Shots], *, moved: bool
) -> Merit:
    """The assignment fidelity of each side's stored classifier.

    A probe that has `moved` also has to match what the present one gives with a new classifier.
    """
    before, after = (_assignment_error(target, *side) for side in (old, new))
    if moved and before.value < _WORST_WORKING_READOUT:
        with contextlib.suppress(NoEstimate):
            renewed = (1 - _fit_reader(old[1], 0).contrast) / 2
            if renewed < before.value - 2 * before.stderr:
                before = Estimate(renewed, before.stderr)
    return _readout_merit(target, READOUT_METRIC, before, after)


def compare_second_readings(
    target: Target, old: tuple[Calibration, Shots], new: tuple[Calibration, Shots]
) -> Merit:
    """The assignment fidelity of a qubit that each side's probe has measured once already."""
    before, after = (_assignment_error(target, *side, again=True) for side in (old, new))
    return _readout_merit(target, SECOND_READING_METRIC, before, after)


def _readout_merit(target: Target, metric: str, before: Estimate, after: Estimate) -> Merit:
    """From the assignment errors of both sides."""
    return Merit(
        target,
        metric,
        before=Estimate(1 - before.value, before.stderr),
        after=Estimate(1 - after.value, after.stderr),
        worked=before.value < _WORST_WORKING_READOUT,
        loss=Estimate(after.value - before.value, math.hypot(before.stderr, after.stderr)),
        tolerated=max(TOLERATED_LOSS * before.value, _LEAST_READOUT_LOSS),
    )


def _assignment_error(
    target: Target, calibration: Calibration, shots: Shots, *, again: bool = False
) -> Estimate:
    config = calibration.get(f"configs.{calibration.qubits[target[0]].acquisition}") or {}
    angle, threshold = config.get("iq_angle") or 0.0, config.get("threshold") or 0.0
    ground = shots.reference("ground again" if again else "ground", 0)
    excited = shots.reference("excited again" if again else "excited", 0)
    wrong = np.concatenate(
        [rotate_shots(ground, angle) > threshold, rotate_shots(excited, angle) <= threshold]
    )
    padded = (wrong.sum() + 1) / (wrong.size + 2)  # No miss in the sample is not certainty.
    return Estimate(float(wrong.mean()), math.sqrt(padded * (1 - padded) / wrong.size))


def compare_gates(target: Target, old: Shots, new: Shots, *, same_readout: bool) -> Merit:
    """The error per Clifford of both sides.

    Each side's is its own coherent error, plus the rest of the error as the better side shows it.
    Only where the new side loses more than that at the poles does it have a rest of its own.
    """
    readers = [_fit_readers(side, len(target)) for side in (old, new)]
    if same_readout:
        readers = [_better_readers(readers)] * 2
    before, after = (
        _GateData(side, own) if own else None for side, own in zip((old, new), readers, strict=True)
    )
    if before is None or after is None:
        alone = [side.error(side.rest()) if side else None for side in (before, after)]
        worked = before is not None and before.works()
        return Merit(target, GATE_METRIC, alone[0], alone[1], worked)
    better = min(before, after, key=lambda side: side.coherent_error(side.telling_group()).value)
    group, rest = better.telling_group(), better.rest()
    errors = [before.error(rest), after.error(rest)]
    loss = _paired_loss(
        after.coherent_error(group, rest).value - before.coherent_error(group, rest).value,
        after.tips[group] - before.tips[group],
    )
    shot_noise = math.hypot(before.survival_noise, after.survival_noise)
    survival_lost = _mean(before.survivals - after.survivals, least_stderr=shot_noise)
    whole_loss = after.whole_error().value - before.whole_error().value
    # Four circuits give a poor scatter, so this takes more standard errors than the tips do.
    if survival_lost.value > 4 * survival_lost.stderr and whole_loss > 2 * max(loss.value, 0):
        errors = [before.whole_error(), after.whole_error()]
        loss = Estimate(whole_loss, whole_loss * survival_lost.stderr / survival_lost.value)
    tolerated = _tolerated(errors[0]) * _GATES_SHARE[len(target)]
    return Merit(target, GATE_METRIC, errors[0], errors[1], before.works(), loss, tolerated)


def compare_pulses(gates: Merit, old: Shots, new: Shots) -> list[Merit]:
    """The errors of one qubit's pi/2 and pi pulse, where its `gates` leave them in doubt.

    After a clear gain they do not, and the old trains may have turned too far to be read.
    """
    if (
        not gates.worked
        or gates.after is None
        or gates.loss.value < -_SURE_SIGMAS * gates.loss.stderr
    ):
        return []
    readers = _better_readers([_fit_readers(side, 1) for side in (old, new)])
    rests = [_GateData(side, readers).rest() for side in (old, new)]
    rest = sum(each.value for each in rests) / 2 / _PULSES_PER_CLIFFORD
    rest_stderr = math.hypot(*(each.stderr for each in rests)) / 2 / _PULSES_PER_CLIFFORD
    merits = []
    for pulse in ANGLES:
        coherent = [
            coherent_error(pulse, readers[0].read(side.circuits(pulse)[:, :, 0]))
            for side in (old, new)
        ]
        before, after = (
            Estimate(e.value + rest, math.hypot(e.stderr, rest_stderr)) for e in coherent
        )
        loss = Estimate(after.value - before.value, math.hypot(*(e.stderr for e in coherent)))
        metric = f"error of the {pulse} pulse"
        merits.append(Merit(gates.target, metric, before, after, True, loss, _tolerated(before)))
    return merits


def _tolerated(error: Estimate) -> float:
    return max(TOLERATED_LOSS * (error.value - error.stderr), _LEAST_GATE_LOSS)


def _better_readers(sides: list[list[ZReader]]) -> list[ZReader]:
    """A bad pi pulse spoils its own references, so both sides use the better ones."""
    return max(sides, key=lambda own: sum(reader.contrast for reader in own))


def _paired_loss(loss: float, differences: Array) -> Estimate:
    """`loss`, with the relative error of the circuit-by-circuit differences that it comes from."""
    mean = _mean(differences)
    return Estimate(loss, abs(loss * mean.stderr / mean.value) if mean.value else 0.0)


class _GateData:
    """What one side's circuits read."""

    def __init__(self, shots: Shots, readers: list[ZReader]) -> None:
        qubits = len(readers)
        self._depths, self._levels = CLIFFORDS[qubits], 2**qubits
        self._rate = _SCRAMBLING_RATE[qubits]
        self.tips: dict[Group, Array] = {}
        """Each equator circuit's squared Z, less what shot noise adds; 1 for a random state."""
        for group in ("short", "long"):
            parities = read_parities(shots.circuits(group), readers)
            squared = parities.mean(axis=1) ** 2 - parities.var(axis=1, ddof=1) / parities.shape[1]
            self.tips[group] = squared.mean(axis=1) * (self._levels + 1)
        parities = read_parities(shots.circuits("pole"), readers)
        agreement = (parities * ideal_parities(shots.outcomes("pole"), qubits)[:, None]).mean(-1)
        self.survivals: Array = agreement.mean(axis=1)
        """Each pole circuit's polarization: 1 if ideal, 0 if fully mixed."""
        self.survival_noise = float(agreement.std() / math.sqrt(agreement.size))

    def works(self) -> bool:
        """Whether short circuits leave the state far from random."""
        return bool(self.tips["short"].mean() < 0.75)

    def telling_group(self) -> Group:
        return "long" if self.tips["long"].mean() < 0.5 else "short"

    def coherent_error(self, group: Group, rest: Estimate | None = None) -> Estimate:
        """Per Clifford. The `rest` of the error shortens the state's vector, and so its tips."""
        depth = self._depths[group]
        faded = 2 * depth * (rest.value if rest else 0.0) * self._levels / (self._levels - 1)
        tips = _mean(self.tips[group] / max(math.exp(-faded), 0.4))
        unscrambled = max(1 - tips.value, 0.1)
        per_tip = 1 / (self._rate * depth)
        return Estimate(-math.log(unscrambled) * per_tip, tips.stderr / unscrambled * per_tip)

    def whole_error(self) -> Estimate:
        survival = _mean(self.survivals, least_stderr=self.survival_noise)
        left = max(survival.value, 0.05)
        per_decay = (self._levels - 1) / self._levels / self._depths["pole"]
        return Estimate(-math.log(left) * per_decay, survival.stderr / left * per_decay)

    def rest(self) -> Estimate:
        """The error that is not coherent. Circuits that a coherent one scrambles cannot tell it."""
        if self.telling_group() == "short":
            return Estimate(0.0, 0.0)
        whole = self.whole_error()
        return Estimate(max(whole.value - self.coherent_error("long").value, 0.0), whole.stderr)

    def error(self, rest: Estimate) -> Estimate:
        coherent = self.coherent_error(self.telling_group(), rest)
        return Estimate(coherent.value + rest.value, math.hypot(coherent.stderr, rest.stderr))


def _fit_reader(shots: Shots, qubit: int) -> ZReader:
    return ZReader.fitted(shots.reference("ground", qubit), shots.reference("excited", qubit))


def _fit_readers(shots: Shots, qubits: int) -> list[ZReader]:
    """One for each qubit, or none at all if some qubit's states look alike."""
    try:
        return [_fit_reader(shots, qubit) for qubit in range(qubits)]
    except NoEstimate:
        return []


def _mean(values: Array, least_stderr: float = 0.0) -> Estimate:
    stderr = float(values.std(ddof=1)) / math.sqrt(len(values))
    return Estimate(float(values.mean()), max(stderr, least_stderr))
