"""From no two-qubit gate to a tuned CNOT, on random fixed-frequency chips.

python -m benchmarks.cnot [--chips 10] [--family good] [--start cold] [--rack]
"""

import argparse
from functools import partial
from typing import NamedTuple

import numpy as np

import tuneloop
from benchmarks.chip_runs import (
    add_executor_flags,
    executor_for,
    print_header,
    print_row,
    scratch_chip,
)
from tuneloop.device.playback.cost import Cost
from tuneloop.twin import load_platform
from tuneloop.twin.builders.fixed_frequency import STARTS, fixed_frequency_chip
from tuneloop.twin.builders.flawed import FAMILIES
from tuneloop.twin.racks import install_rack
from tuneloop.twin.truth import best_pair_error, pair_error

PAIR = (0, 1)
GOOD = 0.2
"""The true error that counts as reached, as a fraction above the best."""


class Tuned(NamedTuple):
    """One chip's true errors, and what its study cost."""

    before: float
    after: float
    best: float
    outcome: str
    cost: Cost


def tune_chip(seed: int, *, family: str, start: str, rack: bool) -> Tuned:
    """A cold chip first gets its gate from Hamiltonian tomography."""
    with scratch_chip(seed, fixed_frequency_chip, family=family, start=start) as chip:
        if rack:
            install_rack(chip)
        if start == "cold":
            tuneloop.run("hamiltonian-tomography", PAIR, platform=chip, seed=seed)
        first = load_platform(chip)
        result = tuneloop.optimize("cnot", PAIR, platform=chip, seed=seed)
        last = load_platform(chip)
        errors = pair_error(first, PAIR), pair_error(last, PAIR), best_pair_error(last, PAIR)
        return Tuned(*errors, result[PAIR].outcome, result.cost)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--chips", type=int, default=10)
    parser.add_argument("--family", choices=FAMILIES, default="good")
    parser.add_argument("--start", choices=STARTS, default="cold")
    parser.add_argument("--rack", action="store_true", help="play through the Qblox driver")
    add_executor_flags(parser)
    flags = parser.parse_args()
    seeds = range(flags.first_seed, flags.first_seed + flags.chips)
    tune = partial(tune_chip, family=flags.family, start=flags.start, rack=flags.rack)
    print_header("Chip", "Before", "After", "Best", "Above it", "Outcome", "Calls", "Lab time")
    chips = []
    with executor_for(flags) as executor:
        for seed, chip in zip(seeds, executor.map(tune, seeds), strict=True):
            errors = (f"{error:.5f}" for error in (chip.before, chip.after, chip.best))
            cost = chip.cost.calls, f"{chip.cost.lab_time / 1e9:.0f} s"
            print_row([seed, *errors, f"{chip.after / chip.best - 1:.0%}", chip.outcome, *cost])
            chips.append(chip)
    excess = np.array([chip.after / chip.best - 1 for chip in chips])
    seconds = [chip.cost.lab_time / 1e9 for chip in chips]
    print(f"\nWithin {GOOD:.0%} of the best: {np.sum(excess < GOOD)} of {len(chips)}.")
    print(f"Made worse: {sum(chip.after > chip.before for chip in chips)}.")
    print(f"Above the best: median {np.median(excess):.0%}, worst {excess.max():.0%}.")
    print(f"Lab time of the study: median {np.median(seconds):.0f} s, most {max(seconds):.0f} s.")


if __name__ == "__main__":
    main()
