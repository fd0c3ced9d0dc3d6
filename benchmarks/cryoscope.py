"""Flatten a flux tail of 2% on random chips, and tune the CZ after it.

python -m benchmarks.cryoscope --chips 10
"""

import argparse
import statistics

import numpy as np

import tuneloop
from benchmarks import chip_runs
from benchmarks.chip_runs import scratch_folder
from benchmarks.planted_errors import cryoscope, played_step, write_chip
from tuneloop.twin import load_platform, truth


def flatten_and_tune(seed: int) -> tuple[str, float, float]:
    """The cryoscope's outcome, the tail that is left, and the CZ's excess over a perfect line's."""
    with scratch_folder() as scratch:
        chip = write_chip("pair", scratch / "chip", seed)
        perfect = truth.best_pair_circuit_error(load_platform(chip.folder), (0, 1))
        cryoscope(chip, (-1) ** seed, time=np.random.default_rng(seed).uniform(30, 300))
        outcome = tuneloop.run("cryoscope", 0, platform=chip.folder, seed=seed)[0].outcome
        tuneloop.optimize("cz", (0, 1), platform=chip.folder, seed=seed)
        error = truth.pair_circuit_error(load_platform(chip.folder), (0, 1))
        return outcome, float(np.abs(played_step(chip) - 1).max()), error / perfect - 1


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--chips", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=500)
    flags = parser.parse_args()
    chip_runs.print_header("Chip", "Cryoscope", "Tail left", "CZ above a perfect line's best")
    rows = []
    for seed in range(flags.first_seed, flags.first_seed + flags.chips):
        outcome, left, excess = flatten_and_tune(seed)
        rows.append((left, excess))
        chip_runs.print_row([seed, outcome, f"{left:.3%}", f"{excess:.1%}"])
    left, excess = map(statistics.median, zip(*rows, strict=True))
    chip_runs.print_row(["median", "", f"{left:.3%}", f"{excess:.1%}"])


if __name__ == "__main__":
    main()
