"""Bring random chips up from their design values, beside an earlier release on the same chips.

python -m benchmarks.bringup --chips 10
python -m benchmarks.bringup --qubits 1 --chips 3 --rack --earlier PATH_TO_ITS_CHECKOUT
"""

import argparse
import statistics
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import tuneloop
from benchmarks import chip_runs, earlier_release
from benchmarks.lab_time import lab_seconds, whole_usage
from tuneloop.twin import load_platform
from tuneloop.twin.racks import install_rack
from tuneloop.twin.truth import best_pair_error, pair_error

NATIVES = ("RX", "RX90", "both")
WITHIN = 0.05
_FOR_QBLOX = {"t1.max_delay": "64 us"}
"""Without it the first release stops at `t1`, whose waits are too long for the driver."""


@dataclass(frozen=True)
class Chip:
    excesses: list[float]
    """Each qubit's true error, as a fraction above the best over amplitude, beta and frequency."""
    pair_excesses: list[float]
    """The same for each CZ."""
    failed: int
    calls: int
    programs: int
    lab_s: float


def bring_up(seed: int, qubits: int, *, rack: bool, earlier: Path | None = None) -> Chip:
    planted = {"qubits": qubits, "natives": NATIVES[seed % 3]}
    planted |= {"cz": "rectangular"} if qubits > 1 else {}
    with chip_runs.scratch_chip(seed, bringup=True, **planted) as chip:
        if rack:
            install_rack(chip)
        if earlier:
            usage, outcomes = earlier_release.run(earlier, "bringup", chip, seed, _FOR_QBLOX)
        else:
            with whole_usage() as usage:
                result = tuneloop.run("bringup", "all", platform=chip, seed=seed)
            outcomes = [target.outcome for target in result.targets]
        counted = usage if rack else result.cost
        platform, pairs = load_platform(chip), [(q, q + 1) for q in range(qubits - 1)]
        return Chip(
            [chip_runs.excess_error(chip, q, frequency=True) for q in range(qubits)],
            [pair_error(platform, pair) / best_pair_error(platform, pair) - 1 for pair in pairs],
            failed=outcomes.count("failed"),
            calls=counted.calls,
            programs=counted.programs,
            lab_s=lab_seconds(usage) if rack else result.lab_time / 1e9,
        )


def report(name: str, chips: list[Chip]) -> None:
    excesses = [excess for chip in chips for excess in chip.excesses]
    pairs = [excess for chip in chips for excess in chip.pair_excesses]
    chip_runs.print_row(
        [
            f"{name}, {len(chips)} x {len(chips[0].excesses)} qubits",
            f"{sum(excess < WITHIN for excess in excesses)} of {len(excesses)}",
            f"{statistics.median(excesses):.1%}, {max(excesses):.1%}",
            f"{statistics.median(pairs):.0%}, {max(pairs):.0%}" if pairs else "",
            sum(chip.failed for chip in chips),
            f"{statistics.median(chip.calls for chip in chips):.0f}",
            f"{statistics.median(chip.programs for chip in chips):.0f}",
            f"{statistics.median(chip.lab_s for chip in chips):.0f} s",
        ]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--chips", type=int, default=10, help="of each size")
    parser.add_argument("--qubits", type=int, nargs="+", default=[1, 2, 5], help="the sizes")
    parser.add_argument("--rack", action="store_true", help="play through Qibolab's Qblox driver")
    parser.add_argument("--earlier", type=Path, help="a checkout to run too; implies --rack")
    chip_runs.add_executor_flags(parser)
    flags = parser.parse_args()
    seeds = range(flags.first_seed, flags.first_seed + flags.chips)
    chip_runs.print_header(
        "Chips",
        "Qubits within 5%",
        "Above the best: median, worst",
        "CZ above the best",
        "Failed targets",
        "Calls",
        "Programs",
        "Lab time",
    )
    versions = {"now": None} | ({"earlier": flags.earlier} if flags.earlier else {})
    with chip_runs.executor_for(flags) as executor:
        for qubits in flags.qubits:
            for name, earlier in versions.items():
                rack = flags.rack or bool(flags.earlier)
                job = partial(bring_up, qubits=qubits, rack=rack, earlier=earlier)
                report(name, list(executor.map(job, seeds)))


if __name__ == "__main__":
    main()
