"""What runs have stored about a target, and the part of it that is worth replaying."""

import json
import math
import zlib
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tuneloop.device.calibration import Target
from tuneloop.device.gates import Gates, GateSchedule
from tuneloop.errors import unknown
from tuneloop.own_functions import FunctionSpec, is_function, load_function
from tuneloop.runs.step import Step
from tuneloop.sequences.program import Program
from tuneloop.twin.physics.arrays import Array

HELD_OUT = 5
"""One trial in this many is kept from the fit, to test it."""
_WORK_PER_PROGRAM = 20
"""A program costs as much to replay as this many more gates."""
_WORK_PER_PAIR_GATE = 4
"""Relative to a gate on one qubit."""


@dataclass(frozen=True)
class ObservedProgram:
    """One program as it was played, and its counts."""

    gates: Gates
    program: Program
    counts: Array
    trial: int
    """Numbers the trials, measurements and verification looks of all the runs."""
    objective: str = ""
    role: str = ""
    """`trial`, `measure`, `pilot`, `before` or `after`."""
    step: str = ""
    """The name of the study or objective that the run's step played."""

    @property
    def duration(self) -> float:
        """Of the program, in ns."""
        return self.schedule.duration

    @cached_property
    def schedule(self) -> GateSchedule:
        return self.gates.schedule(self.program)

    @property
    def work(self) -> int:
        weight = _WORK_PER_PAIR_GATE if len(self.gates.target) > 1 else 1
        return weight * (len(self.program) + _WORK_PER_PROGRAM)


def gather_observations(steps: Iterable[Step]) -> dict[Target, list[ObservedProgram]]:
    """The classified counts in some steps, by target. A pair keeps the order it first had."""
    found: dict[frozenset[str], list[ObservedProgram]] = defaultdict(list)
    for place, step in enumerate(steps):
        played: dict[tuple[Target, str], Gates] = {}
        for record in step.raw():
            # The fit has no model of what a probe does to the qubit.
            measures_twice = any(op.gate == "measure" for op in record.experiment.programs[0])
            if record.experiment.iq or measures_twice:
                continue
            key = (record.target, json.dumps(record.changes))
            if key not in played:
                played[key] = Gates(step.calibration.with_changes(record.changes), record.target)
            trial = zlib.crc32(repr((place, key[1], record.role, record.number)).encode())
            origin = record.objective, record.role, step.spec.name
            found[frozenset(record.target)] += [
                ObservedProgram(played[key], program, counts, trial, *origin)
                for program, counts in zip(record.experiment.programs, record.data, strict=True)
            ]
    return {group[0].gates.target: group for group in found.values()}


def select_observations(
    stored: Mapping[Target, list[ObservedProgram]], choices: Sequence[FunctionSpec]
) -> dict[Target, list[ObservedProgram]]:
    """The observations that have one of the chosen names, and that every function keeps."""
    filters = [load_function(choice, "data filter") for choice in choices if is_function(choice)]
    names = {str(choice).replace("_", "-") for choice in choices if not is_function(choice)}

    def names_of(observation: ObservedProgram) -> set[str]:
        own = (observation.objective, observation.role, observation.step)
        return {name.replace("_", "-") for name in own}

    known = {name for group in stored.values() for each in group for name in names_of(each)}
    if stray := sorted(names - known):
        raise unknown("data", stray[0], sorted(known))

    def is_wanted(observation: ObservedProgram) -> bool:
        if names and not names & names_of(observation):
            return False
        return all(keep(observation) for keep in filters)

    return {target: list(filter(is_wanted, group)) for target, group in stored.items()}


def pick_informative(observations: Sequence[ObservedProgram], work: int) -> list[ObservedProgram]:
    """As many as `work` pays for, shared equally between kinds of program.

    Short programs rule out aliases, long ones give the precision and waits the frequency, so
    each octave of length counts as a kind, with and without waits. Within a kind, those with the
    most shots go first, trial by trial, since a trial's programs share their pulses. What was
    counted plays no part, so the choice cannot bias the fit.
    """
    kinds: dict[tuple[int, int], list[ObservedProgram]] = defaultdict(list)
    for n in np.random.default_rng(0).permutation(len(observations)).tolist():
        program = observations[n].program
        waited = sum(op.amount for op in program if op.gate == "wait")
        kinds[len(program).bit_length(), math.ceil(waited).bit_length()].append(observations[n])
    chosen: list[ObservedProgram] = []
    cheapest_first = sorted(kinds.values(), key=lambda kind: sum(o.work for o in kind))
    for done, kind in enumerate(cheapest_first):
        kind.sort(key=lambda observation: (-observation.counts.sum(), observation.trial))
        spent = np.cumsum([observation.work for observation in kind])
        count = max(1, int(np.searchsorted(spent, work / (len(kinds) - done), side="right")))
        chosen += kind[:count]
        work -= int(spent[count - 1])
    return chosen


def split_held_out(
    observations: Sequence[ObservedProgram],
) -> tuple[list[ObservedProgram], list[ObservedProgram]]:
    """Those to fit, and those held out: whole trials, or single programs if trials are few."""
    trials = sorted({observation.trial for observation in observations})
    if len(trials) >= HELD_OUT:
        held = set(trials[::HELD_OUT])
        flags = [observation.trial in held for observation in observations]
    else:
        flags = [n % HELD_OUT == HELD_OUT - 1 for n in range(len(observations))]
    return (
        [o for o, flag in zip(observations, flags, strict=True) if not flag],
        [o for o, flag in zip(observations, flags, strict=True) if flag],
    )


def group_by_duration(
    observations: Sequence[ObservedProgram], work: int
) -> list[list[ObservedProgram]]:
    """Ever longer programs, and last all of them. The others each take no more than `work`.

    A fit to one group is close enough for the next to have no other minimum nearby.
    """
    durations = np.array([observation.schedule.duration for observation in observations])
    # Programs of a few gates say much about the readout, and little else.
    amplifying = durations[[len(observation.program) > 3 for observation in observations]]
    longest = 1.5 * np.quantile(amplifying, 0.3) if len(amplifying) else math.inf
    groups: list[list[ObservedProgram]] = []
    while not groups or 0 < 2 * longest < durations.max():
        short = [o for o, time in zip(observations, durations, strict=True) if time <= longest]
        groups.append(pick_informative(short, work if groups else work // 3))
        longest *= 4
    return [*groups, list(observations)]
