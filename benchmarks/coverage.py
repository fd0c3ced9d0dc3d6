"""Whether the error bars of the objectives that decide commits match their scatter."""

import logging
from typing import NamedTuple

import numpy as np

import tuneloop
from benchmarks.chip_runs import scratch_folder
from benchmarks.harm import PAIR_CHIPS, list_subjects, write_chip
from tuneloop.tuning.study_file import load_study


class Deciding(NamedTuple):
    """An objective that verifies or guards a built-in study, as that study uses it."""

    name: str
    options: dict[str, object]
    chip: str
    targets: list[object]


def deciding_objectives() -> list[Deciding]:
    """Each once, on the first kind of chip on which it decides."""
    found: dict[str, Deciding] = {}
    for kind in ("qubit", *PAIR_CHIPS):
        for subject, targets in list_subjects(kind).items():
            command, name = subject.split()
            if command != "optimize" or (kind != "qubit" and targets == [0]):
                continue
            study = load_study(name)
            for objective in filter(None, (study.verifier, study.guard)):
                deciding = Deciding(objective.name, dict(objective.options), kind, targets)
                found.setdefault(f"{objective.name} {targets}", deciding)
    return list(found.values())


def pulls(deciding: Deciding, repeats: int, seed: int) -> list[float]:
    """Each reading's distance from the mean of its repeats, in its own standard errors.

    A bias is the same on both sides of a comparison, so only the scatter can mislead one.
    """
    logging.disable(logging.WARNING)
    with scratch_folder() as scratch:
        name, options, kind, targets = deciding
        with tuneloop.connect(write_chip(scratch / "chip", kind, seed), seed=seed) as lab:
            results = [lab.measure(name, targets, **options).targets[0] for _ in range(repeats)]
    readings: dict[str, list[tuneloop.Estimate]] = {}
    for estimate in filter(None, (result.results.get(name) for result in results)):
        compared = estimate.residuals or {"": estimate}
        for key, reading in compared.items():
            readings.setdefault(key, []).append(reading)
    found = []
    for repeated in (each for each in readings.values() if len(each) > 2):
        values, variances = np.array([(e.value, e.stderr**2) for e in repeated]).T
        others = len(values) - 1
        away = values - (values.sum() - values) / others
        found += (away / np.sqrt(variances + (variances.sum() - variances) / others**2)).tolist()
    return found
