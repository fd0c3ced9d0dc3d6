"""Experiments that go beyond the candidate: under further changes, or on further qubits."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

from tuneloop.device.calibration import Changes, Target
from tuneloop.sequences.experiment import Experiment


@dataclass(frozen=True, kw_only=True)
class Variants(Experiment):
    """Lets one call compare forms of a native, for an objective that then chooses among them."""

    changes: Sequence[Changes]
    """For each program, platform values by path."""


@dataclass(frozen=True, kw_only=True)
class WithSpectators(Experiment):
    """Also plays and reads qubits outside the target, to see what the target does to them."""

    spectators: Target
    """Their positions follow the target's own."""


def spectators_of(asked: object) -> Target:
    """The qubits that an experiment plays beside its target."""
    return asked.spectators if isinstance(asked, WithSpectators) else ()


def split_variants(asked: Experiment) -> list[tuple[Changes, Experiment]]:
    """Plain experiments that hold the programs in order, each with its changes."""
    if not isinstance(asked, Variants):
        return [({}, asked)]
    runs = itertools.groupby(zip(asked.changes, asked.programs, strict=True), lambda each: each[0])
    return [
        (changes, Experiment([p for _, p in run], asked.shots, asked.iq, asked.relaxation_time))
        for changes, run in runs
    ]
