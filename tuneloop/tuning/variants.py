"""Experiments whose programs each play under their own changes to the candidate."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

from tuneloop.device.calibration import Changes
from tuneloop.sequences.experiment import Experiment


@dataclass(frozen=True, kw_only=True)
class Variants(Experiment):
    """Lets one call compare forms of a native, for an objective that then chooses among them."""

    changes: Sequence[Changes]
    """For each program, platform values by path."""


def split_variants(asked: Experiment) -> list[tuple[Changes, Experiment]]:
    """Plain experiments that hold the programs in order, each with its changes."""
    if not isinstance(asked, Variants):
        return [({}, asked)]
    runs = itertools.groupby(zip(asked.changes, asked.programs, strict=True), lambda each: each[0])
    return [
        (changes, Experiment([p for _, p in run], asked.shots, asked.iq, asked.relaxation_time))
        for changes, run in runs
    ]
